"""The life of a case. Each test runs straight through, and again with a restart after every step."""

from functools import partial

import pytest

from stream.messages.alerts import decode_alert, encode_alert, rank
from stream.messages.internal import Departure
from tests.pipeline.group_stage.harness import FIRST, GroupStageDriver, meter_day, stand_ins, story  # noqa: F401

pytestmark = pytest.mark.usefixtures("stand_ins")


@pytest.fixture(params=[False, True], ids=["straight", "restarted"])
def make_rig(request):
    return partial(GroupStageDriver, restart=request.param)


@pytest.fixture
def driver(make_rig):
    driver = make_rig()
    assert driver.days(20) == []
    return driver


def test_a_lasting_fault_is_one_case_with_few_alerts(driver):
    alerts = driver.days(30, M1=0.25)
    assert [(a.status, a.revision) for a in alerts] == [("open", 1), ("updated", 2), ("updated", 3)]
    assert len({a.case for a in alerts}) == 1
    first = alerts[0]
    assert (first.meter, first.kind, first.since.toordinal()) == ("M1", "under-registration", FIRST + 20)
    assert (first.expected, first.observed) == (3 * 48, 3 * 12)
    assert first.priority == pytest.approx(0.8 * 108)
    assert decode_alert(encode_alert(first)) == first


def test_evidence_shows_the_usual_days_before_the_onset(driver):
    evidence = driver.days(3, M1=0.25)[0].evidence
    assert evidence.observed == [48] * 20 + [12] * 3
    assert evidence.expected == [48] * 23
    assert evidence.usual_low == evidence.usual_high == [1] * 48
    assert [day[0] for day in evidence.recent] == [1] * 4 + [0.25] * 3


def test_a_case_resolves_on_recovery_and_a_relapse_is_a_new_case(driver):
    driver.days(4, M1=0.25)
    assert story(driver.days(5)) == [("M1", "resolved", "inspect", 26)]
    driver.days(3, M1=0.25)
    assert len({alert.case for alert in driver.alerts}) == 2


def test_silence_is_no_recovery(driver):
    driver.days(4, M1=0.25)
    assert driver.days(10, M1=None) == []


def test_escalation_is_told_at_once(driver):
    driver.days(3, M1=0.8)
    driver.days(3, M1=0.3)
    assert story(driver.alerts) == [("M1", "open", "watch", 22), ("M1", "updated", "inspect", 25)]


def test_a_fault_does_not_become_normal(driver):
    driver.days(34, M1=0.25)  # longer than the 20 healthy days
    assert driver.stage.open_cases() == {("under-registration", "inspect"): 1}


def test_second_opinions_add_confidence_but_open_nothing(make_rig):
    driver = make_rig(second_opinion=("agreeing",))
    driver.days(20)
    (alert,) = driver.days(3, M1=0.25)
    assert [finding.detector for finding in alert.findings] == ["low", "agreeing"]
    assert alert.confidence == pytest.approx(1 - 0.2 * 0.85)
    assert [a.status for a in driver.days(5)] == ["resolved"]


def test_cases_rank_by_severity_then_energy(driver):
    alerts = driver.days(3, M1=0.5, M2=0.1, M3=0.8)
    assert [alert.meter for alert in sorted(alerts, key=rank)] == ["M2", "M1", "M3"]


@pytest.mark.parametrize("outcome", ["confirmed", "false-alarm", "explained"])
def test_after_feedback_the_same_finding_opens_no_case_for_weeks(driver, outcome):
    case = driver.days(3, M1=0.25)[0].case
    (closed,) = driver.feedback(case, outcome)
    assert (closed.status, closed.outcome, closed.revision) == ("resolved", outcome, 2)
    assert driver.feedback(case, outcome) == []
    assert driver.days(20 if outcome == "confirmed" else 30, M1=0.25) == []
    assert driver.counters.feedback == {outcome: 1}


def test_after_an_explained_change_the_new_level_is_watched(driver):
    driver.feedback(driver.days(3, M1=0.5)[0].case, "explained")
    driver.days(12, M1=0.5)
    (alert,) = driver.days(3, M1=0.2)
    assert (alert.status, alert.expected) == ("open", 3 * 24)


def test_tampering_again_after_a_repair_is_a_new_case(driver):
    driver.feedback(driver.days(3, M1=0.25)[0].case, "confirmed")
    driver.days(3)
    assert story(driver.days(3, M1=0.25)) == [("M1", "open", "inspect", 28)]


def test_dismissing_a_watch_case_does_not_hide_worse(driver):
    driver.feedback(driver.days(3, M1=0.8)[0].case, "false-alarm")
    assert story(driver.days(3, M1=0.2)) == [("M1", "open", "inspect", 25)]


def test_feedback_still_counts_after_the_case_resolved(driver):
    case = driver.days(3, M1=0.25)[0].case
    driver.days(10)
    assert [alert.outcome for alert in driver.feedback(case, "confirmed")] == ["confirmed"]
    assert driver.feedback("unknown", "confirmed") == []


def test_a_correction_withdraws_the_case(driver):
    driver.days(5, M1=0.25)
    assert story(driver.send([meter_day("M1", day) for day in range(20, 25)])) == [
        ("M1", "withdrawn", "inspect", 24)
    ]
    assert driver.days(10) == []


def test_a_correction_that_changes_little_leaves_the_case(driver):
    driver.days(5, M1=0.25)
    assert driver.send([meter_day("M1", day, 0.26) for day in range(20, 25)]) == []


def test_a_resolved_case_is_withdrawn_once_most_of_its_days_are_corrected(driver):
    driver.days(5, M1=0.25)
    driver.days(5)
    assert driver.send([meter_day("M1", day) for day in (20, 21)]) == []
    assert [alert.status for alert in driver.send([meter_day("M1", 22)])] == ["withdrawn"]


def test_an_outage_is_one_alert_about_the_group(driver):
    (alert,) = driver.days(1, **dict.fromkeys(driver.meters, 0.0))
    assert (alert.meter, alert.key, alert.kind) == (None, "g", "group-event")
    assert (alert.expected, alert.observed) == (8 * 48, 0)
    assert story(driver.days(5)) == [(None, "resolved", "watch", 22)]


def test_a_head_end_failure_is_one_case_and_its_backlog_withdraws_it(driver):
    assert story(driver.days(4, **dict.fromkeys(driver.meters))) == [(None, "open", "watch", 20)]
    backlog = [meter_day(meter, day) for day in range(20, 24) for meter in driver.meters]
    assert story(driver.send(backlog)) == [(None, "withdrawn", "watch", 23)]


def test_the_same_finding_on_most_meters_is_one_group_case(driver):
    (alert,) = driver.days(5, **dict.fromkeys(driver.meters[:6], 0.25))
    assert (alert.meter, alert.kind) == (None, "group-event")
    assert alert.findings[0].details == {"meters": driver.meters[:6]}


def test_a_meter_that_leaves_ends_its_case_and_its_row_is_clean_for_the_next(driver):
    driver.days(3, M1=0.25)
    assert story(driver.send([Departure("M1", "import", "g")])) == [("M1", "resolved", "inspect", 22)]
    driver.meters[1] = "new"
    assert driver.days(10, new=0.1) == []
    assert driver.stage.series == 8


def test_a_lost_phase_is_one_alert_about_the_group(make_rig):
    driver = make_rig(meters=21)
    driver.days(20)
    (alert,) = driver.days(5, **dict.fromkeys(driver.meters[:7], 0.0))
    assert (alert.meter, alert.summary) == (
        None,
        "33% of the meters read zero at the same time for 24 h, which suggests an outage. "
        "In all, 672 kWh were recorded where 1,008 kWh were expected: 33% less.",
    )


def test_a_head_end_that_is_always_late_is_waited_for_until_it_is_punctual(driver):
    for day in range(20, 50):  # each day comes when the next one is over
        driver.next_day += 1
        driver.send([meter_day(m, day - 1, 0.2 if m == "M1" and day > 40 else 1) for m in driver.meters])
    assert [a.day.toordinal() - FIRST for a in driver.alerts if a.status == "open"] == [20, 21, 42]
    driver.send([meter_day(meter, 49) for meter in driver.meters])
    driver.days(10)
    assert story(driver.days(1, **dict.fromkeys(driver.meters))) == [(None, "open", "watch", 60)]


def test_the_traces_of_a_confirmed_fault_open_no_watch_case(driver):
    driver.feedback(driver.days(3, M1=0.25)[0].case, "confirmed")
    driver.days(10)
    assert driver.days(5, M1=0.8) == []
