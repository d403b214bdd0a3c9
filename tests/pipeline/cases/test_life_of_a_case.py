"""The life of a case. Each test runs straight through, and again with a restart after every step."""

from functools import partial

import pytest

from stream.messages.alerts import decode_alert, encode_alert, rank
from stream.messages.internal import Departure
from tests.pipeline.group_stage.harness import FIRST, Rig, meter_day, stand_ins, story  # noqa: F401

pytestmark = pytest.mark.usefixtures("stand_ins")


@pytest.fixture(params=[False, True], ids=["straight", "restarted"])
def make_rig(request):
    return partial(Rig, restart=request.param)


@pytest.fixture
def rig(make_rig):
    rig = make_rig()
    assert rig.days(20) == []
    return rig


def test_a_lasting_fault_is_one_case_with_few_alerts(rig):
    alerts = rig.days(30, M1=0.25)
    assert [(a.status, a.revision) for a in alerts] == [("open", 1), ("updated", 2), ("updated", 3)]
    assert len({a.case for a in alerts}) == 1
    first = alerts[0]
    assert (first.meter, first.kind, first.since.toordinal()) == ("M1", "under-registration", FIRST + 20)
    assert (first.expected, first.observed) == (3 * 48, 3 * 12)
    assert first.priority == pytest.approx(0.8 * 108)
    assert decode_alert(encode_alert(first)) == first


def test_evidence_shows_the_usual_days_before_the_onset(rig):
    evidence = rig.days(3, M1=0.25)[0].evidence
    assert evidence.observed == [48] * 20 + [12] * 3
    assert evidence.expected == [48] * 23
    assert evidence.usual_low == evidence.usual_high == [1] * 48
    assert [day[0] for day in evidence.recent] == [1] * 4 + [0.25] * 3


def test_a_case_resolves_on_recovery_and_a_relapse_is_a_new_case(rig):
    rig.days(4, M1=0.25)
    assert story(rig.days(5)) == [("M1", "resolved", "inspect", 26)]
    rig.days(3, M1=0.25)
    assert len({alert.case for alert in rig.alerts}) == 2


def test_silence_is_no_recovery(rig):
    rig.days(4, M1=0.25)
    assert rig.days(10, M1=None) == []


def test_escalation_is_told_at_once(rig):
    rig.days(3, M1=0.8)
    rig.days(3, M1=0.3)
    assert story(rig.alerts) == [("M1", "open", "watch", 22), ("M1", "updated", "inspect", 25)]


def test_a_fault_does_not_become_normal(rig):
    rig.days(34, M1=0.25)  # longer than the 20 healthy days
    assert rig.stage.open_cases() == {("under-registration", "inspect"): 1}


def test_second_opinions_add_confidence_but_open_nothing(make_rig):
    rig = make_rig(second_opinion=("agreeing",))
    rig.days(20)
    (alert,) = rig.days(3, M1=0.25)
    assert [finding.detector for finding in alert.findings] == ["low", "agreeing"]
    assert alert.confidence == pytest.approx(1 - 0.2 * 0.85)
    assert [a.status for a in rig.days(5)] == ["resolved"]


def test_cases_rank_by_severity_then_energy(rig):
    alerts = rig.days(3, M1=0.5, M2=0.1, M3=0.8)
    assert [alert.meter for alert in sorted(alerts, key=rank)] == ["M2", "M1", "M3"]


@pytest.mark.parametrize("outcome", ["confirmed", "false-alarm", "explained"])
def test_feedback_closes_a_case_for_good(rig, outcome):
    case = rig.days(3, M1=0.25)[0].case
    (closed,) = rig.feedback(case, outcome)
    assert (closed.status, closed.outcome, closed.revision) == ("resolved", outcome, 2)
    assert rig.feedback(case, outcome) == []
    assert rig.days(30, M1=0.25) == []
    assert rig.counters.feedback == {outcome: 1}


def test_after_an_explained_change_the_new_level_is_watched(rig):
    rig.feedback(rig.days(3, M1=0.5)[0].case, "explained")
    rig.days(12, M1=0.5)
    (alert,) = rig.days(3, M1=0.2)
    assert (alert.status, alert.expected) == ("open", 3 * 24)


def test_tampering_again_after_a_repair_is_a_new_case(rig):
    rig.feedback(rig.days(3, M1=0.25)[0].case, "confirmed")
    rig.days(3)
    assert story(rig.days(3, M1=0.25)) == [("M1", "open", "inspect", 28)]


def test_dismissing_a_watch_case_does_not_hide_worse(rig):
    rig.feedback(rig.days(3, M1=0.8)[0].case, "false-alarm")
    assert story(rig.days(3, M1=0.2)) == [("M1", "open", "inspect", 25)]


def test_feedback_still_counts_after_the_case_resolved(rig):
    case = rig.days(3, M1=0.25)[0].case
    rig.days(10)
    assert [alert.outcome for alert in rig.feedback(case, "confirmed")] == ["confirmed"]
    assert rig.feedback("unknown", "confirmed") == []


def test_a_correction_withdraws_the_case(rig):
    rig.days(5, M1=0.25)
    assert story(rig.send([meter_day("M1", day) for day in range(20, 25)])) == [
        ("M1", "withdrawn", "inspect", 24)
    ]
    assert rig.days(10) == []


def test_a_correction_that_changes_little_leaves_the_case(rig):
    rig.days(5, M1=0.25)
    assert rig.send([meter_day("M1", day, 0.26) for day in range(20, 25)]) == []


def test_a_resolved_case_is_withdrawn_once_most_of_its_days_are_corrected(rig):
    rig.days(5, M1=0.25)
    rig.days(5)
    assert rig.send([meter_day("M1", day) for day in (20, 21)]) == []
    assert [alert.status for alert in rig.send([meter_day("M1", 22)])] == ["withdrawn"]


def test_an_outage_is_one_alert_about_the_group(rig):
    (alert,) = rig.days(1, **dict.fromkeys(rig.meters, 0.0))
    assert (alert.meter, alert.key, alert.kind) == (None, "g", "group-event")
    assert (alert.expected, alert.observed) == (8 * 48, 0)
    assert story(rig.days(5)) == [(None, "resolved", "watch", 22)]


def test_a_head_end_failure_is_one_case_and_its_backlog_withdraws_it(rig):
    assert story(rig.days(4, **dict.fromkeys(rig.meters))) == [(None, "open", "watch", 20)]
    backlog = [meter_day(meter, day) for day in range(20, 24) for meter in rig.meters]
    assert story(rig.send(backlog)) == [(None, "withdrawn", "watch", 23)]


def test_the_same_finding_on_most_meters_is_one_group_case(rig):
    (alert,) = rig.days(5, **dict.fromkeys(rig.meters[:6], 0.25))
    assert (alert.meter, alert.kind) == (None, "group-event")
    assert alert.findings[0].details == {"meters": rig.meters[:6]}


def test_a_meter_that_leaves_ends_its_case_and_its_row_is_clean_for_the_next(rig):
    rig.days(3, M1=0.25)
    assert story(rig.send([Departure("M1", "import", "g")])) == [("M1", "resolved", "inspect", 22)]
    rig.meters[1] = "new"
    assert rig.days(10, new=0.1) == []
    assert rig.stage.series == 8


def test_a_lost_phase_is_one_alert_about_the_group(make_rig):
    rig = make_rig(meters=21)
    rig.days(20)
    (alert,) = rig.days(5, **dict.fromkeys(rig.meters[:7], 0.0))
    assert (alert.meter, alert.summary) == (
        None,
        "33% of the meters read zero together for 24 h, as in an outage.",
    )


def test_a_head_end_that_is_always_late_is_waited_for_until_it_is_punctual(rig):
    for day in range(20, 50):  # each day comes when the next one is over
        rig.next_day += 1
        rig.send([meter_day(m, day - 1, 0.2 if m == "M1" and day > 40 else 1) for m in rig.meters])
    assert [a.day.toordinal() - FIRST for a in rig.alerts if a.status == "open"] == [20, 21, 42]
    rig.send([meter_day(meter, 49) for meter in rig.meters])
    rig.days(10)
    assert story(rig.days(1, **dict.fromkeys(rig.meters))) == [(None, "open", "watch", 60)]


def test_the_traces_of_a_confirmed_fault_open_no_watch_case(rig):
    rig.feedback(rig.days(3, M1=0.25)[0].case, "confirmed")
    rig.days(10)
    assert rig.days(5, M1=0.8) == []
