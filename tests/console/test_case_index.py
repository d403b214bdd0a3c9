import json
import tracemalloc

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.console.case_index import CaseIndex, Filter
from stream.messages.alerts import decode_alert, encode_alert
from tests.console.samples import alert, closing, evidence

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
