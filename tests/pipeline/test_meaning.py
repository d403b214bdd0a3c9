"""What readings mean for alerts: both stages together, with the default detectors."""

from datetime import date
from zlib import crc32

import numpy as np
import pytest
from msgspec import structs

from stream.counters import Counters
from stream.local_time import DAY, EPOCH_DAY, day_end, day_start, wall_time
from stream.messages.internal import MeterEntry, Reading, Tick
from stream.pipeline import in_process
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings

FIRST = date(2024, 1, 1).toordinal()
METERS = [f"M{number}" for number in range(12)]
ONSET, DAYS = 38, 50
SETTINGS = Settings(window_days=60)


def home_day(meter, day, zone="UTC"):
    """A home that lives by the wall clock."""
    times = range(day_start(day, zone), day_end(day, zone), 1800)
    hours = np.array([wall_time(time, zone) % DAY / 3600 for time in times])
    shape = 0.2 + 0.4 * np.exp(-((hours - 7.5) ** 2)) + 0.8 * np.exp(-((hours - 19) ** 2) / 4)
    rng = np.random.default_rng([crc32(meter.encode()), day])
    values = shape * rng.lognormal(0, 0.05) * rng.lognormal(0, 0.2, len(hours))
    return Reading(meter, times[0], 30, values.round(3).tolist(), group="a")


def closing(number):
    return Tick(day_end(FIRST + number, "UTC") + 6 * 3600)


def fleet(change, days=DAYS):
    """Day by day. From the onset, M0's readings are what `change` makes of them."""
    for number in range(days):
        yield from (home_day(meter, FIRST + number) for meter in METERS[1:])
        usual = home_day("M0", FIRST + number)
        yield from change(usual) if number >= ONSET else [usual]
        yield closing(number)


def scaled(reading, **changes):
    return [structs.replace(reading, values=[0.2 * value for value in reading.values], **changes)]


def alerts_for(*inputs, settings=SETTINGS):
    return list(in_process.run(inputs, settings, Counters(), lambda rejection: None))


def story(alerts, meter="M0"):
    return [(a.status, a.kind) for a in alerts if a.meter == meter and a.status != "updated"]


@pytest.mark.parametrize(
    ("zone", "change", "local"),
    [
        ("Europe/London", date(2024, 3, 31), False),
        ("Europe/Berlin", date(2024, 10, 27), True),
        ("America/Los_Angeles", date(2024, 3, 10), True),
        ("Australia/Sydney", date(2024, 4, 7), False),
    ],
)
def test_a_clock_change_raises_no_alert(zone, change, local):
    days = range(change.toordinal() - 35, change.toordinal() + 10)
    readings = [home_day(meter, day, zone) for day in days for meter in METERS]
    if local:
        readings = [structs.replace(r, start=wall_time(r.start, zone), local=True) for r in readings]
    settings, counters, rejections = structs.replace(SETTINGS, timezone=zone), Counters(), []
    inputs = in_time_order(readings, settings, now=(days[-1] + 9 - EPOCH_DAY) * DAY)
    assert list(in_process.run(inputs, settings, counters, rejections.append)) == rejections == []
    assert +counters.readings == {"accepted": sum(len(reading.values) for reading in readings)}
    assert counters.days_closed == len(readings)


@pytest.mark.parametrize(
    ("fault", "inspect"), [(scaled, True), (lambda reading: [], False)], ids=["low", "silent"]
)
def test_late_data_withdraws_a_case(fault, inspect):
    late = [home_day("M0", FIRST + number) for number in range(ONSET, DAYS)]
    alerts = alerts_for(*fleet(fault), *late, closing(DAYS - 1))
    assert [status for status, _ in story(alerts)] == ["open", "withdrawn"]
    assert any(alert.severity == "inspect" for alert in alerts) == inspect


def test_estimates_accuse_no_one():
    alerts = alerts_for(*fleet(lambda reading: scaled(reading, quality="estimated")))
    assert story(alerts) == [("open", "data-quality")]
    assert {alert.meter for alert in alerts} == {"M0"}


def test_a_meter_keeps_its_history_when_it_changes_group():
    inputs = list(fleet(scaled))
    moved = [MeterEntry(meter, "b") for meter in METERS[:8]]
    place = inputs.index(closing(ONSET - 1))
    alerts = alerts_for(*inputs[:place], *moved, *inputs[place:])
    assert {(a.meter, a.group) for a in alerts if a.severity == "inspect"} == {("M0", "b")}


def test_a_meter_that_leaves_is_not_silent():
    inputs = list(fleet(lambda reading: []))
    inputs.insert(inputs.index(closing(ONSET)), MeterEntry("M0", left=True))
    assert alerts_for(*inputs) == []


def test_a_meter_known_only_by_a_future_time_gets_a_case():
    inputs = list(fleet(None, days=8))
    inputs.insert(inputs.index(closing(3)), Reading("new", 4_000_000_000, 30, [1.0], group="a"))
    assert story(alerts_for(*inputs), "new")[0] == ("open", "data-quality")
    assert not any("no longer watched" in alert.summary for alert in alerts_for(*inputs))
