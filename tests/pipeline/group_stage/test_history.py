"""History beside a live feed. Each test runs straight through, and again with a restart after every step."""

import random
from collections import Counter
from functools import partial

import numpy as np
import pytest

from stream.detectors import registry
from stream.detectors.base import Detector
from stream.messages.internal import Departure
from stream.pipeline.group_stage.history import rejudging
from tests.kafka.fleet import open_cases
from tests.pipeline.group_stage.harness import FIRST, GroupStageDriver, meter_day, stand_ins, story  # noqa: F401

pytestmark = pytest.mark.usefixtures("stand_ins")

DAYS = 50  # the window has 40


class Remembering(Detector):
    """Remembers each week's last level for a year, and counts the days that the group was judged."""

    name = "remembering"

    def observe(self, window, arrival):
        levels = window.level[arrival.rows, window.position(arrival.day)]
        window.memory("remembering.weeks", (52,), lasting=True)[arrival.rows, arrival.day // 7 % 52] = levels
        window.common("remembering.days", (1,), fill=0, lasting=True)[0] += not arrival.revision

    def judge(self, window, rows):
        return []


@pytest.fixture(params=[False, True], ids=["straight", "restarted"])
def make(request):
    return partial(GroupStageDriver, restart=request.param)


def level(meter, day):
    """M1 steals from before the window on, M2 did for a while, and M3 has begun lately."""
    low = {"M1": day >= 8, "M2": 20 <= day < 30, "M3": day >= 44}.get(meter, False)
    return 0.25 if low else 1.0


def past(meters=8, days=range(DAYS)):
    return [meter_day(f"M{n}", day, level(f"M{n}", day)) for day in days for n in range(meters)]


def in_order(days=DAYS):
    driver = GroupStageDriver()
    for day in range(days):
        driver.days(1, **{meter: level(meter, day) for meter in driver.meters})
    return driver


def going_live(make, **options):
    driver = make(**options)
    driver.next_day = DAYS
    assert driver.send(past(len(driver.meters), [DAYS - 1]), live=True) == []
    return driver


def cohort_of(driver):
    [cohort] = driver.stage.cohorts()
    return cohort


ORDERS = {
    "by day": lambda day: day.day,
    "newest first": lambda day: -day.day,
    "by meter": lambda day: day.meter,
    "shuffled": lambda day: random.Random(f"{day.meter}{day.day}").random(),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("feed", ["with a feed", "without"])
def test_in_any_order_it_gives_the_open_cases_of_scan_and_no_other_alert(make, order, feed):
    driver = going_live(make) if feed == "with a feed" else make()
    driver.next_day = DAYS
    driver.send([], live=True)
    days = sorted(past(), key=ORDERS[order])
    for start in range(0, len(days), 35):
        assert driver.live(days[start : start + 35]) == []
    assert driver.stage.awaiting_history == 8
    assert story(driver.wait(30)) == [("M1", "open", "inspect", 49), ("M3", "open", "inspect", 49)]
    expected = in_order()
    assert open_cases(driver.alerts) == open_cases(expected.alerts)
    assert {a.case for a in driver.alerts} <= {a.case for a in expected.alerts}
    assert driver.stage.awaiting_history == 0
    assert story(driver.days(4, M1=0.25))[-1:] == story(expected.days(4, M1=0.25))[-1:] != []


@pytest.mark.parametrize("order", ORDERS)
def test_at_a_slow_pace_it_learns_to_wait(make, order):
    driver, days = going_live(make), sorted(past(), key=ORDERS[order])
    for start in range(0, len(days), 40):
        driver.live(days[start : start + 40])
        driver.live(seconds=60), driver.live(seconds=240)
    driver.live(seconds=3600)
    assert open_cases(driver.alerts) == open_cases(in_order().alerts)
    assert {alert.status for alert in driver.alerts} == {"open"}
    assert driver.counters.days_judged_again <= 2 * 8 * DAYS


def test_instalments_days_apart_are_judged_together_and_then_let_go(make):
    driver, expected = going_live(make), in_order(DAYS + 2)
    driver.send(past(days=range(25)))
    driver.days(2, M1=0.25, M3=0.25)
    driver.send(past(days=range(25, DAYS)))
    assert open_cases(driver.alerts) == open_cases(expected.alerts)
    assert {alert.meter for alert in driver.alerts} == {"M1", "M2", "M3"}
    assert "withdrawn" not in {alert.status for alert in driver.alerts}
    assert any("/5/" in key for key in driver.store.records)
    driver.days(8)
    assert not any("/5/" in key or "/6/" in key for key in driver.store.records)


def test_days_that_come_again_change_nothing(make):
    driver = make()
    driver.days(DAYS)
    before = dict(driver.store.records)
    assert driver.send([meter_day(meter, day) for day in range(DAYS) for meter in driver.meters]) == []
    assert driver.store.records == before


def test_the_work_is_spread_over_ticks_while_other_groups_go_on(make):
    driver = going_live(make, history_rate=30)
    driver.live(past())
    assert driver.wait(25) == [] and 0 < driver.counters.days_judged_again < 8 * DAYS
    driver.live([meter_day("other", DAYS - 1, group="h")])
    assert driver.counters.group_days_closed == 2
    assert open_cases(driver.wait(30)) == open_cases(in_order().alerts)


def test_a_case_keeps_its_id_and_gets_its_true_onset(make):
    driver = make()
    driver.next_day = 10
    driver.days(10, M1=0.7)
    [first] = driver.days(3, M1=0.2)
    [second] = driver.send(
        [meter_day(m, day, 3 if m == "M1" else 1) for day in range(-15, 10) for m in driver.meters]
    )
    assert (second.case, second.status, second.since.toordinal() - FIRST) == (first.case, "updated", 10)


def test_a_case_that_history_overturns_is_withdrawn_and_its_id_not_used_again(make):
    driver = make()
    driver.next_day = 20
    driver.days(6)
    [first] = driver.days(3, M1=0.5)
    earlier = [[meter_day("M1", day, value) for day in range(20)] for value in (0.5, 1.0)]
    assert [(a.case, a.status) for a in driver.send(earlier[0])] == [(first.case, "withdrawn")]
    [again] = driver.send(earlier[1])
    assert again.status == "open" and again.case != first.case


@pytest.mark.parametrize("outcome", ["confirmed", "false-alarm", "explained"])
@pytest.mark.parametrize("value", [0.25, 0.8], ids=["inspect", "watch"])
def test_feedback_outlasts_history(make, outcome, value):
    driver = make()
    driver.next_day = 20
    driver.days(10)
    driver.feedback(driver.days(3, M1=value)[0].case, outcome)
    assert driver.send([meter_day(meter, day) for day in range(20) for meter in driver.meters]) == []
    assert driver.days(5, M1=value) == []


@pytest.mark.parametrize("silent", [1, 6], ids=["one meter", "most meters"])
def test_an_old_group_keeps_what_the_window_cannot_tell_again(make, monkeypatch, silent):
    monkeypatch.setitem(registry.BUILT_IN, "remembering", f"{__name__}:Remembering")
    driver = make(detectors=("low", "remembering"))
    driver.days(20)
    [case] = {alert.case for alert in driver.days(25, M7=0.25)}
    away = dict.fromkeys(driver.meters[:silent])
    driver.days(10, M7=0.25, **away)
    alerts = driver.send([meter_day(m, day, 0.2 if m == "M0" else 1) for day in range(45, 55) for m in away])
    assert [(a.meter, a.status) for a in alerts if a.meter] == [("M0", "open")]
    cohort = cohort_of(driver)
    assert case in {open_case.id for open_case in cohort.cases.open.values()}
    assert np.isfinite(cohort.window.columns["remembering.weeks"].values[:8]).sum(axis=1).min() >= 8
    assert cohort.window.shared["remembering.days"][0] == 55


def test_a_newcomer_to_a_large_group_is_judged_beside_some_of_it(make, monkeypatch):
    monkeypatch.setattr(rejudging, "PEERS", 5)
    driver = make(meters=70)
    driver.days(20)
    alerts = driver.send([meter_day("new", day, 1 if day < 15 else 0.2) for day in range(20)])
    assert story(alerts) == [("new", "open", "inspect", 19)]
    assert driver.counters.days_judged_again == 6 * 20
    driver.meters.append("new")
    assert story(driver.days(3)) == [("new", "resolved", "inspect", 22)]


def test_a_meter_that_leaves_takes_its_history_with_it(make):
    driver = going_live(make)
    driver.live(past())
    driver.live([Departure("M1", "import", "g")])
    assert [alert.meter for alert in driver.wait(30)] == ["M3"]
    driver.live([Departure(meter, "import", "g") for meter in driver.meters])
    assert driver.store.records == {}


def test_history_that_stops_short_of_today_is_no_head_end_failure_until_the_next_day(make):
    driver = make()
    driver.next_day = DAYS
    driver.send(past(days=range(DAYS - 3)), live=True)
    assert {alert.meter for alert in driver.wait(30)} == {"M1", "M3"}
    assert story(driver.days(1, **dict.fromkeys(driver.meters))) == [(None, "open", "watch", DAYS)]


def unruly_run(seed, restart):
    """Days, history, corrections, moves, departures and feedback, in ticks of both kinds."""
    chance, driver = (
        random.Random(seed),
        GroupStageDriver(restart=restart, history_rate=300),
    )
    driver.next_day, groups = 60, {f"M{n}": "g" for n in range(5)}
    driver.send([], live=True)

    def days_of(meter, numbers, low_from):
        return [meter_day(meter, n, 0.3 if n >= low_from else 1, groups[meter]) for n in numbers]

    for _ in range(40):
        draw, meter, today = chance.random(), chance.choice(sorted(groups)), driver.next_day
        first = today - chance.choice([2, 5, 20, 55])
        if draw < 0.25:
            driver.next_day += chance.choice([1, 1, 1, 9, 20])
            sent = [
                d for m in groups for d in days_of(m, range(today, driver.next_day), 50 + 15 * int(m[1:]))
            ]
            driver.send([day for day in sent if chance.random() < 0.95], live=True)
        elif draw < 0.5:
            some = chance.sample(sorted(groups), chance.choice([1, 2, 5]))
            driver.live(
                [d for m in some for d in days_of(m, range(first, today), today - chance.randrange(9))]
            )
        elif draw < 0.6:
            leaving = Departure(
                meter, "import", groups[meter], chance.choice([None, "gh"[groups[meter] == "g"]])
            )
            groups[meter] = leaving.to or groups[meter]
            driver.live([leaving, *days_of(meter, range(first, today) if leaving.to else (), today - 4)])
        elif draw < 0.7 and driver.alerts:
            driver.feedback(chance.choice(driver.alerts).case, chance.choice(["confirmed", "explained"]))
        elif draw < 0.75:
            driver.send([])
        else:
            driver.live(seconds=chance.choice([5, 5, 30]))
    driver.send([])
    return driver


@pytest.mark.parametrize("seed", range(2))
def test_restarts_change_nothing_and_subscribers_see_the_stages_cases(seed):
    steady, restarted = unruly_run(seed, False), unruly_run(seed, True)
    assert [alert.id for alert in restarted.alerts] == [alert.id for alert in steady.alerts]
    revisions = Counter()
    for alert in steady.alerts:
        revisions[alert.case] += 1
        assert alert.revision == revisions[alert.case]
    held = {c.id for cohort in steady.stage.cohorts() for c in cohort.cases.open.values() if c.revision}
    assert held == {alert.case for alert in {a.case: a for a in steady.alerts}.values() if alert.is_open}
    assert steady.stage.series == restarted.stage.series and not steady.stage.awaiting_history
