"""Tables that are ambiguous, or partly or wholly unusable."""

from datetime import datetime

import pytest

from stream.readers.opening import decoding
from tests.readers.reading import HALF_HOUR, run
from tests.readers.tables import EXPECTED, VALUES, long


@pytest.mark.parametrize(
    ("lines", "flag", "options", "expected"),
    [
        (long(row="M1,{t:01/02/2024 %H:%M},{v}"), "--dates", {"dates": "mdy"}, run("2024-01-02", 30, VALUES)),
        (
            long("time;Wh", "{t};{v}", ["1.234", "980", "2.500"]),
            "--decimal",
            {"decimal": ","},
            run("2024-03-13", 30, [1.234, 0.98, 2.5]),
        ),
        (
            long("meter,time,a,b", "M1,{t},9.5,{v}"),
            "--columns value=",
            {"columns": (("value", "b"),)},
            EXPECTED,
        ),
        (
            long("meter,time,a,b", "M1,{t},9.5,{v}"),
            "--columns value=",
            {"ignore_columns": ("3",)},
            EXPECTED,
        ),
        (
            long("a,b,kWh", "{t:2020-01-01 %T},{t},{v}"),
            "--columns time=",
            {"columns": (("time", "b"),)},
            EXPECTED,
        ),
        (long()[:2], "--minutes", {"minutes": 30}, EXPECTED[:1]),
        (
            [*long(values=[1] * 6), *long()[1:]],
            "--repeats",
            {"repeats": "last"},
            EXPECTED,
        ),
        (
            long("time,minutes,kWh", "{t},60,{v}"),
            "said to be 60 minutes long, but the stamps are 30 minutes apart; settle it with --minutes",
            {"minutes": 30},
            EXPECTED,
        ),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(files, lines, flag, options, expected):
    assert flag in files.refusal(lines)
    assert files.read(lines, **options).series() == expected


def test_evidence_late_in_the_file_settles_dates_and_decimals(files, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 2000)
    cells = ["1.250", "7"] * 400 + ["0,5"]
    lines = [f"{datetime(2024, 3, 1) + n * HALF_HOUR:%m/%d/%Y %H:%M};{cell}" for n, cell in enumerate(cells)]
    assert files.read(["time;kWh", *lines]).series() == run("2024-03-01", 30, [1250, 7] * 400 + [0.5])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("M1,2024-03-13T01:00:00,about 3", "line 4: 'about 3' in column 3 is not a number"),
        ("M1,2024-03-13T01:00:00,inf", "line 4: 'inf'"),
        ("M1,2024-03-13T01:00:00,#DIV/0!", "line 4: '#DIV/0!'"),
        ("M1,2024-03-13T01:00:00,0,5", "line 4: the row has more cells"),
        ('M1,2024-03-13T01:00:00,"3', "line 4: '\"3'"),
        ("M1,2024-02-31T01:00:00,3", "line 4: '2024-02-31T01:00:00' is not a time"),
        ("M1,,3", "line 4: '' is not a time"),
        ("M1,2024-03-13T0", "line 4: '2024-03-13T0' is not a time"),
        ("M1,2024-03-13T01:00:00", "line 4: the row has fewer cells"),
        ("M1,1900-01-01T01:00:00,3", "line 4: a time before 1970"),
        (",2024-03-13T01:00:00,3", "line 4: `meter` is empty"),
        ("M" * 300 + ",2024-03-13T01:00:00,3", "line 4: `meter` has 300 characters"),
    ],
)
def test_a_bad_row_is_reported_and_the_rest_are_read(files, row, cause):
    lines = long()
    lines[3] = row
    result = files.read(lines)
    assert result.series() == EXPECTED[:2] + EXPECTED[3:]
    assert cause in result.notes
    assert "left out 1 value" in result.notes
    assert cause in files.refusal(lines, strict=True)


def test_quoted_note_over_several_lines(files):
    lines = long("time,note,value", "{t},{v}", ['"a, b\nc",1', ",2", '"5"" pipe",3', ",x"])
    result = files.read(lines)
    assert result.values() == [1, 2, 3]
    assert "line 6: 'x'" in result.notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "an empty file"),
        (long()[:1], "no rows below"),
        (["a,b", "1,2", "3,4"], "no column of dates"),
        (long("meter,time,cost", "M1,{t},{v}"), "no column of electricity values"),
        (long("time,Gas (m3)", "{t},{v}"), "no column of electricity values"),
        (long(values=[""] * 4), "no values"),
        (long(values=["x", "y", "z", 1]), "3 of 4 values cannot be used"),
        (
            ["date,kWh", *(f"2024-03-{day},{day % 5}" for day in range(1, 30, 7))],
            "intervals of 10080 minutes",
        ),
        (["time,W", *(f"2024-03-13 00:00:{s}0,{s % 3}" for s in range(6))], "whole minutes"),
        (long(row="M1,{v} 00:00,1", values=["13/01/2024", "01/14/2024"]), "both ways round"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as .xlsx"),
        pytest.param([*long(), *["x"] * 60_000], "most lines have no usable time", id="junk"),
        (bytes(range(256)) * 4, "not text"),
        ("<html><body>Please log in</body></html>", "XML or HTML"),
    ],
)
def test_unusable_files_name_the_cause(files, content, cause):
    assert cause in files.refusal(content)
