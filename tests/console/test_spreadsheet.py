import csv
import io

import pytest

from stream.console.case_index import CaseIndex
from stream.console.spreadsheet import CASE_LIST, VISIT_LIST
from tests.console.samples import alert, closing, finding


def read_back(*alerts):
    text = CASE_LIST.header + CASE_LIST.lines(CaseIndex(alerts).cases.values())
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1+1", "'-1+1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1+1", "'  =1+1"),
        ("\uff1d1+1", "'\uff1d1+1"),
        ("a;=1+1", "a;'=1+1"),
        ('a;"=1+1', "a;'\"=1+1"),
        ("\t=1+1", "\\t=1+1"),
        ("a\r\n=1+1", "a\\r\\n=1+1"),
        ("541448820012345678", "'541448820012345678"),
        ("12e45", "'12e45"),
        ('Süd, "7"', 'Süd, "7"'),
        ("1200023305967", "1200023305967"),
    ],
)
def test_text_stays_text_in_every_column(text, cell):
    columns = ("meter", "group", "channel", "kind", "unit", "summary", "case")
    [row] = read_back(alert(**dict.fromkeys(columns, text)))
    assert {row[column] for column in columns} == {cell}


@pytest.mark.parametrize(("reason", "cell"), [("Low.", "Low."), (None, alert().summary)])
def test_a_closing_note_does_not_replace_the_reason(reason, cell):
    [row] = read_back(alert(), closing(outcome="confirmed", summary="Closed. Note: seal", reason=reason))
    assert (row["summary"], row["outcome"]) == (cell, "confirmed")


def test_a_feeders_visit_names_the_suspects_worth_trying():
    suspects = [
        {"meter": meter, "share": share} for meter, share in (("M1", 0.8), ("M2", 0.1), ("M3", 0.001))
    ]
    case_index = CaseIndex([alert(meter=None, findings=[finding(details={"suspects": suspects})])])
    case_index.registry["M1"] = {"address": "7 Mill Lane", "account": "A-1"}
    [cells] = csv.reader([VISIT_LIST.lines(case_index.cases.values())])
    assert cells[VISIT_LIST.columns.index("suspects")] == "M1 (80%), 7 Mill Lane, A-1 | M2 (10%)"


def test_numbers_stay_numbers_and_the_unknown_is_empty():
    [row] = read_back(alert(meter=None, observed=-3.5, expected=None))
    assert (row["meter"], row["observed"], row["expected"], row["since"]) == ("", "-3.5", "", "2024-03-24")
