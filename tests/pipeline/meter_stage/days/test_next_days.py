import random
from math import inf, nan

import pytest

from stream.local_time import DAY, day_end, day_start, local_day
from stream.messages.internal import MeterEntry, MeterEvent, Reading
from stream.messages.packed_readings import PackedReading, packed
from stream.messages.readings import encode_reading
from stream.pipeline.meter_stage.days.next_days import NextDays
from tests.pipeline.meter_stage.harness import MeterStageDriver, at

ZONES = {"A": "UTC", "B": "Europe/London", "C": "Asia/Kathmandu"}


def mostly_whole_days(seed):
    """Over a clock change. Now and then a block is odd in one way, or other news comes with it."""
    rng, clock = random.Random(seed), at("2024-10-10")

    def rarely(usual, *others):
        return rng.choice(others) if rng.random() < 0.025 else usual

    for _ in range(50):
        clock += rarely(DAY, 0, 3600, 5 * DAY, 45 * DAY)
        items = []
        for meter, zone in ZONES.items():
            for channel in rng.sample(["import", "export"], 2) if meter == "B" else ["import"]:
                day = local_day(clock, zone) - rarely(1, 0, -1, -2, 2, 36, 50)
                start, minutes = day_start(day, zone) + rarely(0, 20, 1800), rarely(30, 15, 60, 1440)
                count = (day_end(day, zone) - day_start(day, zone)) // 60 // minutes + rarely(0, -1, 1)
                values = [rng.choice([0.0, 0.1, 1.234, 20.0]) for _ in range(max(count, 1))]
                values[rng.randrange(len(values))] = rarely(1.0, nan, inf, 1e300, -9999.0)
                block = Reading(meter, start, minutes, values, channel, rarely("kWh", "V"))
                block.group, block.timezone = rarely("a", "b", None), rarely(zone, None, "UTC")
                block.quality, block.register = rarely("actual", "estimated"), rarely(None, "1")
                block.local = rarely(False, True)
                block.original = encode_reading(block)
                items += [block] * rarely(1, 0, 2)
            entry = MeterEntry(meter, rng.choice([None, "c"]), None, 2.0, left=rng.random() < 0.3, price=0.3)
            items += rarely([], [entry], [MeterEvent(meter, clock - 60, "cover-open")])
        yield clock, items, rarely(None, [], [MeterEntry("A", multiplier=3.0)])


def outcome(seed, prepare=lambda reading: reading):
    metering, seen = MeterStageDriver(window_days=35), []
    for clock, items, registry in mostly_whole_days(seed):
        if registry is not None:
            metering.restart(*registry)
        metering.tick(clock, *(prepare(item) if isinstance(item, Reading) else item for item in items))
        seen.append((metering.output, dict(metering.store.records), metering.outcomes))
    return seen, metering.counters.days_closed, metering.counters.days_revised


@pytest.mark.parametrize("seed", range(25))
def test_the_outcome_is_that_of_the_day_assembler(seed, monkeypatch):
    taken, take = [], NextDays.take
    monkeypatch.setattr(NextDays, "take", lambda *given: taken.append(take(*given)) or taken[-1])
    directly = outcome(seed)
    monkeypatch.setattr(NextDays, "take", lambda *_: [])
    assert directly == outcome(seed)
    assert any(taken)
    assert not all(taken)


@pytest.mark.parametrize("seed", range(25))
def test_packing_the_values_changes_nothing(seed):
    given = []
    assert outcome(seed, lambda reading: given.append(packed(reading)) or given[-1]) == outcome(seed)
    assert {type(reading) for reading in given} == {Reading, PackedReading}
