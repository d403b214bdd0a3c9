"""What holds for any input to the meter stage, in any order and across restarts."""

import random
from math import isnan, nan

from hypothesis import given, settings
from hypothesis import strategies as st

from stream.local_time import DAY
from stream.messages.internal import MeterEntry, Reading
from tests.pipeline.meter_stage.harness import MeterStageDriver, at, days_of


@given(
    minutes=st.sampled_from([5, 7, 15, 30, 45, 60]),
    offset=st.sampled_from([0, 13]),
    start=st.sampled_from(["2024-03-30", "2024-10-26"]),
    register=st.sampled_from([None, "1"]),
    seed=st.integers(),
)
def test_order_duplication_and_blocks_do_not_change_a_day(minutes, offset, start, register, seed):
    rng, start = random.Random(seed), at(start) + 60 * offset
    values = [nan if rng.random() < 0.05 else rng.random() for _ in range(3000 // minutes)]
    if register:
        values = [value + number for number, value in enumerate(values)]
    estimated = rng.randrange(len(values) - 3)

    def block(first, last):
        quality = "estimated" if first >= estimated else "actual"
        time = start + 60 * minutes * first
        return Reading("M1", time, minutes, values[first:last], quality=quality, register=register)

    cuts = sorted({0, estimated, len(values), *rng.sample(range(len(values)), rng.randrange(40))})
    blocks = list(map(block, cuts, cuts[1:]))
    blocks += rng.choices(blocks, k=5)
    rng.shuffle(blocks)
    metering, latest = MeterStageDriver(timezone="Europe/London"), {}
    while blocks:
        batch, blocks = blocks[: (size := rng.randint(1, 9))], blocks[size:]
        latest |= {day.day: day for day in metering.tick(start + 3 * DAY, *batch)}
    latest |= {day.day: day for day in metering.tick(start + 9 * DAY)}
    expected = days_of(block(0, estimated), block(estimated, None), timezone="Europe/London")
    assert [day for _, day in sorted(latest.items())] == expected
    assert metering.outcomes["accepted"] == sum(not isnan(value) for value in values)


def unruly_ticks(seed):
    """Ticks with every sort of input: late, early, overlapping, moving, leaving."""
    rng, clock = random.Random(seed), at("2024-10-20")
    zones = [None] * 6 + ["Europe/London", "Asia/Kathmandu"]
    for _ in range(30):
        clock += rng.choice([0, 7, 3600, 3600, 30_000, DAY, DAY, 3 * DAY, 30 * DAY])
        items = []
        for _ in range(rng.randrange(6)):
            meter, group = rng.choice(["A", "B/1", "C"]), rng.choice([None] * 4 + ["a", "b"])
            if rng.random() < 0.08:
                items.append(
                    MeterEntry(
                        meter, group, rng.choice(zones), rng.choice([1.0, 2.0]), left=rng.random() < 0.3
                    )
                )
                continue
            start = (clock + rng.choice([-450, -90, -40, -30, -3, -1, -1, -1, 0, 2]) * DAY) // 3600 * 3600
            values = rng.choices([nan, 0.0, 0.5, 0.5, 1.0, 2.0, 1e9], k=rng.choice([1, 2, 48, 70]))
            item = Reading(
                meter, start, rng.choice([7, 30, 30, 60]), values, rng.choice(["import", "x"]), group=group
            )
            item.quality, item.timezone = rng.choice(["actual"] * 3 + ["estimated"]), rng.choice(zones)
            item.register, item.local = rng.choice([None] * 4 + ["1"]), rng.random() < 0.2
            items += [item] * rng.choice([1, 1, 2])
        yield clock, items


@settings(max_examples=20)
@given(st.integers())
def test_every_value_is_accounted_for(seed):
    metering, values = MeterStageDriver(window_days=35), []
    for clock, items in unruly_ticks(seed):
        rejected = metering.counters.readings["rejected"]
        days = metering.tick(clock, *items)
        values += [value for item in items if isinstance(item, Reading) for value in item.values]
        assert len({(day.meter, day.channel, day.day) for day in days}) == len(days)
        assert metering.rejections or metering.counters.readings["rejected"] == rejected
    counts = metering.counters.readings
    assert min(counts.values()) >= 0
    assert counts["missing"] == sum(map(isnan, values))
    assert counts.total() == len(values)


@settings(max_examples=20)
@given(st.integers())
def test_restarts_and_partitions_change_nothing(seed):
    steady, restarted = MeterStageDriver(window_days=35), MeterStageDriver(window_days=35)
    partitions = {meter: MeterStageDriver(window_days=35) for meter in ("A", "B/1", "C")}
    for clock, items in unruly_ticks(seed):
        steady.tick(clock, *items)
        restarted.restart()
        restarted.tick(clock, *items)
        assert restarted.output == steady.output
        assert restarted.store.records == steady.store.records
        for meter, partition in partitions.items():
            partition.tick(clock, *(item for item in items if item.meter == meter))
        assert [event for partition in partitions.values() for event in partition.output] == steady.output
