"""Meters that send one total or one register reading a day."""

from collections import defaultdict

import numpy as np
import pytest

from stream.counters import Counters
from stream.detectors.shared.data_faults import DataFault
from stream.local_time import DAY
from stream.messages.internal import MeterEntry, MeterEvent, Reading, Tick
from stream.pipeline.group_stage.closing import close_due_days
from stream.pipeline.group_stage.cohort import Cohort, CohortKey
from stream.pipeline.in_process import run
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings
from tests.pipeline.meter_stage.harness import MeterStageDriver, at, curve, date_of, days_of

LONDON = {"timezone": "Europe/London", "clock": "2024-11-01"}


def daily(time, values, meter="M1", **fields):
    return Reading(meter, at(time), 1440, values, **fields)


def totals(days):
    return {date_of(day)[5:]: round(float(curve(day).sum()), 3) for day in days if day.minutes}


@pytest.mark.parametrize("start", [("2024-10-25T23:00", False), ("2024-10-26", False), ("2024-10-26", True)])
def test_totals_are_local_days_also_when_the_clocks_change(start):
    days = days_of(daily(start[0], [12, 24, 36], local=start[1]), **LONDON)
    assert totals(days) == {"10-26": 12, "10-27": 24, "10-28": 36}
    assert {(day.minutes, day.faults, len(set(curve(day)))) for day in days} == {(1440, 0, 1)}


def test_a_register_is_read_near_midnight_and_may_roll_over():
    times = "2024-10-25T22:50", "2024-10-27T02:00", "2024-10-28T00:05", "2024-10-29T00:00"
    sent = [daily(t, [level], register="1") for t, level in zip(times, (9980, 9992, 6, 16), strict=True)]
    assert totals(days_of(*sent, **LONDON)) == {"10-26": 12, "10-27": 14, "10-28": 10}


def test_a_late_time_zone_keeps_each_value_on_its_day():
    metering = MeterStageDriver()
    levels = daily("2024-03-01", [5, 8], "M2", register="1")
    metering.tick("2024-03-05", daily("2024-03-01", [12, 24]), levels)
    moved = metering.tick("2024-03-05", *(MeterEntry(m, timezone="America/Denver") for m in ("M1", "M2")))
    assert [(day.meter, curve(day).sum()) for day in moved if day.minutes] == [
        ("M1", 12),
        ("M1", 24),
        ("M2", 3),
    ]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("hours", "minutes"), [(3, 1440), (24, 60)])
def test_intervals_win_if_they_cover_half_of_the_day(order, hours, minutes):
    sent = [daily("2024-10-20", [24]), Reading("M1", at("2024-10-20"), 60, [1.0] * hours)]
    assert [day.minutes for day in days_of(*sent[::order], clock="2024-11-01")] == [minutes]


def test_estimates_repeats_and_failed_reads():
    metering = MeterStageDriver()
    sent = daily("2024-03-01", [5, -9999]), daily("2024-03-01", [7, np.nan, 7], quality="estimated")
    actual, failed, estimated = metering.tick("2024-03-05", *sent, sent[0])
    assert curve(actual).sum() == pytest.approx(5)
    assert (failed.faults, estimated.estimated) == (DataFault.IMPOSSIBLE, 48)
    assert metering.outcomes == {"accepted": 3, "duplicate": 3, "missing": 1}


def test_the_window_tells_such_days_apart_and_counts_them_in_the_total():
    settings = Settings(detectors=(), on_total=(), second_opinion=())
    cohort = Cohort(CohortKey("default", "import", 0, 0), settings, Counters())
    hourly = [Reading(meter, at("2024-03-01"), 60, [1.0] * 24) for meter in ("M2", "M3")]
    for day in days_of(daily("2024-03-01", [12]), *hourly, clock="2024-03-03"):
        cohort.take(day)
    cohort.take_in(at("2024-03-02T12:00"))
    close_due_days([cohort], defaultdict(list))
    position = cohort.window.position(cohort.window.today)
    assert cohort.window.daily_only[:, position].tolist() == [True, False, False]
    assert (cohort.total.level[0, position], cohort.total.minutes[0, position]) == (60, 60)


def test_events_keep_their_place_in_time_and_move_no_clock():
    start, counters = at("2024-03-01"), Counters()
    events = [MeterEvent("M1", start + days * DAY + 60, "cover-open") for days in (-9, 1, 9)]
    ordered = list(in_time_order([*events, daily("2024-03-01", [1, 2, 3])], Settings(), 2e9))
    alone = list(in_time_order([daily("2024-03-01", [1, 2, 3])], Settings(), 2e9))
    assert [item for item in ordered if item not in events] == alone
    assert [ordered.index(event) for event in events[:2]] == [0, ordered.index(Tick(start + DAY)) + 1]
    list(run(ordered, Settings(detectors=(), on_total=()), counters, pytest.fail))
    assert counters.events == 3
