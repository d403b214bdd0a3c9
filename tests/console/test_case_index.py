import json
import tracemalloc
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.console.case_index import CaseIndex, Filter
from stream.messages.actions import Action
from stream.messages.alerts import decode_alert, encode_alert
from tests.console.samples import DAY, alert, closing, evidence

STORY = [alert(severity="watch"), alert(revision=2, evidence=evidence(days=40)), closing(revision=3)]


def detail(case_index):
    return json.loads(msgspec.json.encode(case_index.cases["c1"].detail()))


def listed(case_index, **wanted):
    return [case.latest.case for case in case_index.select(Filter(**wanted))]


def test_a_closed_case_keeps_its_last_evidence_and_findings():
    shown = detail(CaseIndex(STORY))
    assert shown["status"] == "resolved"
    assert len(shown["evidence"]["observed"]) == 40
    assert [finding["detector"] for finding in shown["findings"]] == ["peers"]
    assert [change["severity"] for change in shown["history"]] == ["watch", "inspect", "inspect"]


@given(st.permutations(STORY * 2))
def test_order_and_redelivery_change_nothing(alerts):
    assert detail(CaseIndex(alerts)) == detail(CaseIndex(STORY))


@pytest.mark.parametrize(
    ("wanted", "cases"),
    [
        ({}, "bac"),
        ({"state": "all"}, "bacd"),
        ({"state": "closed"}, "d"),
        ({"severity": "watch"}, "c"),
        ({"kind": "flat"}, "b"),
        ({"group": "feeder-1"}, "ba"),
        ({"q": "süd  LESS"}, "c"),
        ({"q": "m-a flat"}, ""),
    ],
)
def test_ranking_and_filters(wanted, cases):
    alerts = [
        closing("d", priority=99),
        alert("c", severity="watch", priority=50, meter=None, group="SÜD"),
        alert("a", priority=1),
        alert("b", priority=2, kind="flat"),
    ]
    assert listed(CaseIndex(alerts), **wanted) == list(cases)


@given(st.permutations(range(4)))
def test_current_figures_count_in_any_order_and_never_reopen_a_case(order):
    later = {"day": DAY + timedelta(5), "observed": 9.0, "summary": "Now.", "evidence": evidence(days=9)}
    case_index = CaseIndex()
    messages = [
        (case_index.add, alert()),
        (case_index.add_current, alert(**later)),
        (case_index.add_current, alert("d", **later)),
        (case_index.add, closing("d")),
    ]
    for add, message in (messages[place] for place in order):
        add(message)
    shown = detail(case_index)
    assert (shown["as_of"], shown["loss"], shown["summary"]) == ("2024-04-04", 62, "Now.")
    assert (len(shown["evidence"]["observed"]), len(shown["history"])) == (9, 1)
    assert listed(case_index) == ["c1"]


@pytest.mark.parametrize(
    ("wanted", "cases"),
    [
        ({"sort": "-worth"}, "bacde"),
        ({"sort": "-value"}, "cabde"),
        ({"sort": "value"}, "dbace"),
        ({"sort": "-worth", "losses": True}, "bac"),
        ({"work": "visit"}, "ab"),
        ({"cases": "e,a"}, "ae"),
    ],
)
def test_money(wanted, cases):
    alerts = [
        alert("a", probability=0.1, price=1.0),
        alert("b", probability=0.5, price=0.5),
        alert("c", probability=0.002, price=9.0, severity="watch"),
        alert("d", probability=0.002, price=1.0, severity="watch", kind="high-consumption", observed=999),
        alert("e", probability=0.0, price=1.0, severity="watch", kind="group-event"),
    ]
    assert listed(CaseIndex(alerts), **wanted) == list(cases)


def test_the_latest_step_counts_whenever_it_arrives_and_can_be_erased():
    def assign(to, hour):
        return Action(
            id=to,
            case="c1",
            action="assign",
            by="A",
            time=datetime(2024, 4, 1, hour, tzinfo=UTC),
            assignee=to,
        )

    case_index = CaseIndex()
    assert [case_index.add_action(a) for a in (assign("y", 2), assign("x", 1), assign("y", 2))] == [1, 1, 0]
    case_index.add(alert())
    assert (detail(case_index)["assignee"], case_index.summary()["assignees"]) == ("y", ["y"])
    case_index.erase_action("c1/y")
    assert listed(case_index, assignee="x") == ["c1"]


def test_results_count_each_inspect_case_once_and_outlast_the_case():
    april = {"day": DAY + timedelta(4), "value": 10.0}
    alerts = [
        *(alert(case) for case in "abc"),
        closing("a", outcome="false-alarm", value=5.0),
        closing("a", 3, outcome="confirmed", **april),
        closing("b", outcome="confirmed", kind="flat", **april),
        closing("c", outcome="explained", **april),
        closing("w", outcome="false-alarm", severity="watch"),
    ]
    results = CaseIndex(alerts * 2, keep_closed=1).results()
    assert (results["hit_rate"], results["confirmed_value"], results["watch_cases_closed"]) == (2 / 3, 15, 1)
    by_month = [(line["month"], line["hit_rate"], line["days_to_close"]) for line in results["by_month"]]
    assert by_month == [("2024-03", 1, 0), ("2024-04", 0.5, 4)]
    assert [line["visits"] for line in results["by_kind"]] == [1, 2]


def test_an_update_moves_a_case_in_the_ranking():
    case_index = CaseIndex([alert("a", priority=2), alert("b", priority=1)])
    assert listed(case_index) == ["a", "b"]
    case_index.add(alert("b", 2, priority=3))
    assert listed(case_index) == ["b", "a"]


def test_old_closed_cases_are_dropped_and_a_redelivery_does_not_revive_them():
    case_index = CaseIndex([alert("open"), closing("a"), closing("b"), closing("c")], keep_closed=2)
    assert not case_index.add(alert("a"))
    assert listed(case_index, state="all") == ["open", "b", "c"]


def test_a_case_takes_far_less_memory_than_its_decoded_alert():
    messages = [encode_alert(alert(f"c{n}", evidence=evidence(phase=n))) for n in range(100)]

    def held(build):
        tracemalloc.start()
        kept = build(decode_alert(message) for message in messages)
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        del kept
        return size

    assert held(CaseIndex) < held(list) / 5
