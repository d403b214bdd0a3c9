import json
import time
from dataclasses import replace
from datetime import UTC, date, datetime

import msgspec
import numpy as np
import pytest

from stream.counters import Counters
from stream.demo.fleet import make_fleet
from stream.detectors.base import Finding
from stream.messages.alerts import CaseEvent
from stream.messages.internal import MeterEntry, Tick
from stream.messages.views import Question
from stream.pipeline.in_process import Pipeline
from stream.pipeline.time_order import in_time_order
from stream.pipeline.views.current import CurrentState, whole_status
from stream.pipeline.views.group import group_view
from stream.pipeline.views.meter import meter_view
from stream.pipeline.views.questions import answer
from stream.settings import Settings
from tests.pipeline.group_stage.harness import FIRST, GroupStageDriver, LowUse, meter_day, stand_ins  # noqa: F401

pytestmark = pytest.mark.usefixtures("stand_ins")


def look(driver, meter):
    return meter_view(meter, answer(Question(about="meter", names=[meter]), {}, [driver.stage]))


def current(driver):
    return {case.meter: case for case in CurrentState(driver.stage).changed_cases()}


@pytest.mark.parametrize("restart", [False, True])
def test_each_state_has_its_reason_and_its_count(restart):
    driver = GroupStageDriver(restart=restart)
    driver.days(12, M7=None)
    driver.days(4, M1=0.3, M2=None)
    seen = {meter: look(driver, meter) for meter in ("M0", "M1", "M2", "M7")}
    assert {meter: (view.state, view.reason) for meter, view in seen.items()} == {
        "M0": ("normal", "It was judged, and nothing has been unusual for long enough to open a case."),
        "M1": ("case", "Low. In all, 57.6 kWh were recorded where 192 kWh were expected: 70% less."),
        "M2": ("not-judged", "It has sent no readings since 2024-01-12."),
        "M7": ("learning", "Its normal use is still being learnt, from 4 days of readings."),
    }
    assert [(v.detector, v.verdict) for v in seen["M1"].channels[0].verdicts] == [("low", "outlier")]
    assert seen["M2"].channels[0].readings[-5:-3] == [[1.0] * 48, [None] * 48]
    assert look(driver, "nobody") is None
    status = whole_status([CurrentState(driver.stage).status()])
    assert status.meters == {"case": 1, "normal": 5, "learning": 1, "not-judged": 1}
    assert (status.series, status.last_day) == (8, date(2024, 1, 16))


def test_an_open_case_is_current_each_day_without_an_alert():
    driver = GroupStageDriver(price=0.5)
    driver.days(12)
    [opened] = driver.days(3, M1=0.5)
    following = CurrentState(driver.stage)
    assert list(following.changed_cases()) == [opened]
    assert list(following.changed_cases()) == []
    assert driver.days(2, M1=0.5) == []
    [now] = following.changed_cases()
    assert (now.case, now.revision, now.day.toordinal()) == (opened.case, 1, FIRST + 16)
    assert (opened.value, now.expected, now.observed, now.value) == (36, 240, 120, 60)
    assert driver.days(1) == []
    quiet = current(driver)["M1"]
    assert (quiet.expected, quiet.observed) == (288, 168) == (48 * 6, sum(quiet.evidence.observed[-6:]))
    [closed] = driver.feedback(opened.case, "confirmed")
    assert (closed.reason, closed.value, closed.inspect_since) == (quiet.summary, 60, opened.day)


def test_the_registrys_price_wins_and_a_high_meter_has_lost_nothing():
    driver = GroupStageDriver(meters=0, price=0.5, restart=True)
    for day in range(15):
        driver.next_day += 1
        low = 0.5 if day >= 12 else 1
        driver.send([meter_day("own", day, low, price=2.0), meter_day("other", day, low)])
    assert {meter: case.value for meter, case in current(driver).items()} == {"own": 144, "other": 36}


def test_the_chart_follows_a_detector_that_states_only_a_total(monkeypatch):
    judge = LowUse.judge

    def stating(self, window, rows):
        for said in judge(self, window, rows):
            yield replace(said, expected=300.0, observed=72.0) if isinstance(said, Finding) else said

    monkeypatch.setattr(LowUse, "judge", stating)
    driver = GroupStageDriver()
    driver.days(12)
    [alert] = driver.days(3, M1=0.5)
    assert (alert.expected, alert.evidence.expected[-4:]) == (300, [48, 100, 100, 100])


def test_events_reach_the_meter_and_its_case(monkeypatch):
    opened = CaseEvent(datetime(2024, 1, 12, 9, 12, tzinfo=UTC), "cover-open")
    for user in ("cases.alert_builder", "views.meter"):
        monkeypatch.setattr(f"stream.pipeline.{user}.events_of", lambda window, row: [opened] * (row == 1))
    driver = GroupStageDriver()
    driver.days(12)
    [alert] = driver.days(3, M1=0.3)
    shown = json.loads(msgspec.json.encode(look(driver, "M1")))
    assert shown["events"] == [{"time": "2024-01-12T09:12:00Z", "event": "cover-open"}]
    assert (alert.events, look(driver, "M0").events) == ([opened], [])


@pytest.fixture(scope="module")
def fleet():
    return make_fleet(feeders=1, homes=10, inverters=0, days=58)


@pytest.fixture(scope="module")
def runs(fleet):
    """With every default detector, run once undisturbed and once with everything read each day."""
    settings = Settings(false_alarm_budget=2)
    spare = MeterEntry("spare", details={"address": "7 Mill Lane"})
    inputs = [*fleet.registry.values(), spare, *in_time_order(fleet.readings(), settings, time.time())]
    plain, read = (Pipeline(settings, Counters(), print) for _ in range(2))
    alerts, cases, following = [], [], CurrentState(read.groups)
    for item in inputs:
        alerts += read.run([item])
        if isinstance(item, Tick):
            cases += following.changed_cases()
            following.status()
            for meter in fleet.values:
                ask(read, "meter", meter)
            ask(read, "group", "feeder-1")
    return list(plain.run(inputs)), alerts, cases, read


def test_reading_changes_no_alert(runs):
    assert runs[0] == runs[1] != []


def test_sentence_table_and_chart_agree_every_day(runs):
    measured = [case for case in runs[2] if case.expected is not None]
    assert len(measured) > 20
    for case in measured:
        days = slice((case.since - case.evidence.first_day).days, None)
        drawn = np.array([case.evidence.expected[days], case.evidence.observed[days]], float)
        assert drawn[:, np.isfinite(drawn[1])].sum(axis=1) == pytest.approx(
            [case.expected, case.observed], rel=0.02
        )
        stated = float(case.summary.rpartition(": ")[2].partition("%")[0])
        assert stated == pytest.approx(100 * abs(case.observed / case.expected - 1), abs=0.51)


def test_a_group_has_its_baseline_and_balance(runs, fleet):
    [cohort] = group_view("feeder-1", ask(runs[3], "group", "feeder-1")).channels
    homes = [np.nansum(values[:48]) for meter, values in fleet.values.items() if meter.startswith("home")]
    assert cohort.balance.supplied[0] == pytest.approx(fleet.values["feeder-1-head"][:48].sum(), rel=1e-3)
    assert cohort.balance.recorded[0] == pytest.approx(sum(homes), rel=1e-3)
    assert min(homes) <= cohort.baseline.low[0] < cohort.baseline.median[0] < max(homes)
    assert [(m.balance, m.state) for m in cohort.members[:2]] == [(True, "normal"), (False, "case")]
    assert sum(cohort.states.values()) == len(cohort.members) == 11


def test_a_meter_is_found_by_its_address_before_it_has_readings(runs):
    assert ask(runs[3], "search", "LANE", "mill").registry == {"spare": {"address": "7 Mill Lane"}}
    view = meter_view("spare", ask(runs[3], "meter", "spare"))
    assert (view.state, view.last_day) == ("not-judged", None)
    assert "no readings" in view.reason


def ask(pipeline, about, *names):
    return answer(Question(about=about, names=list(names)), {0: pipeline.meters}, [pipeline.groups])
