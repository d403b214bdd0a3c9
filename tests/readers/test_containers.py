"""Archives, workbooks, Parquet and JSON."""

import bz2
import gzip
import io
import json
import lzma
from datetime import datetime, time, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest
from pyarrow import parquet

from stream.readers.opening import sources
from tests.readers.documents import workbook, zipped
from tests.readers.reading import HALF_HOUR, at, load, run

TIMES = [datetime(2024, 3, 1) + number * HALF_HOUR for number in range(4)]
VALUES = [1.234, 7, 0.1, 2.5]
ROWS = list(zip(TIMES, VALUES, strict=True))
EXPECTED = run("2024-03-01", 30, VALUES)
CSV = "".join(["meter,time,kWh\n", *(f"M1,{t},{v}\n" for t, v in ROWS)]).encode()
MESSAGES = [{"meter": "M1", "time": f"{t:%FT%TZ}", "minutes": 30, "value": v} for t, v in ROWS]


def as_parquet(**columns):
    parquet.write_table(pa.table(columns), data := io.BytesIO(), row_group_size=3)
    return data.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda data: zipped({"a/b": data}),
        lambda data: gzip.compress(zipped({"c": gzip.compress(data)})),
    ],
)
@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "json"])
def test_recognised_by_content_inside_any_archive(files, pack, kind):
    data = {
        "csv": lambda: CSV,
        "xlsx": lambda: workbook(Sheet=[("meter", "time", "kWh"), *(("M1", *row) for row in ROWS)]),
        "parquet": lambda: as_parquet(meter=["M1"] * 4, time=TIMES, value=VALUES),
        "json": lambda: json.dumps(MESSAGES).encode(),
    }[kind]()
    assert files.read(pack(data), name="download").series("M1") == EXPECTED


def test_other_files_in_an_archive_are_named_and_skipped(files):
    members = {
        "README.txt": "Thank you.\nGoodbye.",
        "__MACOSX/._a": "\0\5",
        "a.csv": CSV,
        "b.pdf": "%PDF-1.4",
    }
    result = files.read(zipped(members))
    assert result.series() == EXPECTED
    assert result.notes.count("warning: skipped") == 2
    assert "holds no readings" in files.refusal(zipped({"README.txt": "Thank you."}))


def test_damaged_archives(files):
    assert "damaged" in files.refusal(gzip.compress(CSV)[:-12])
    assert "damaged" in files.refusal(zipped({"a.csv": CSV})[:-30])
    assert "not a readable xlsx" in files.refusal(zipped({"[Content_Types].xml": "<a/>"}))
    assert "not a readable Parquet" in files.refusal(as_parquet(time=TIMES, value=VALUES)[:-9])


def test_limits_on_unpacking(files, monkeypatch):
    nested = CSV
    for _ in range(5):
        nested = gzip.compress(nested)
    assert "nested more than 4 deep" in files.refusal(nested)
    assert "a line is longer" in files.refusal(gzip.compress(b"x" * (21 << 20), 1))
    monkeypatch.setattr(sources, "UNPACKED_FLOOR", 1 << 20)
    padded = CSV + b"\n" * (3 << 18)
    assert files.read(gzip.compress(padded)).series() == EXPECTED  # though it is read several times over
    both = zipped({"a": padded, "b": padded})
    assert "--max-unpacked" in files.refusal(both)
    assert len(files.read(both, max_unpacked=2 << 20).values()) == 8


def test_workbook_with_typed_cells_a_title_and_a_sheet_of_notes(files):
    rows = [("Report",), (), ("Meter", 1001), (), (None, "Datum", "Uhrzeit", "Wert [kWh]")]
    rows += [(None, t.date(), t.time(), v) for t, v in ROWS]
    result = files.read(workbook(Notes=[("About", "this file")], Daten=rows))
    assert result.series("1001") == EXPECTED
    assert "skipped sheet 'Notes'" in result.notes


def test_workbook_with_times_as_headers_and_hour_24(files):
    day = datetime(2024, 3, 1)
    by_day = [("Date", *(time(hour) for hour in range(24))), (day, *load(24))]
    by_hour = [("Date", "Time", "kWh"), *((day, timedelta(hours=n), v) for n, v in enumerate(load(24), 1))]
    for rows in (by_day, by_hour):
        assert files.read(workbook(Sheet=rows)).series() == run("2024-03-01", 60, load(24))


def test_sheets_as_meters_channels_or_months(files):
    rows = [("time", "kWh"), *ROWS]
    assert files.read(workbook(M1=rows, M2=rows)).keys == {("M1", "import"), ("M2", "import")}
    assert files.read(workbook(Import=rows, Export=rows), name="a").keys == {("a", "import"), ("a", "export")}
    assert files.read(workbook(Feb=rows[:3], March=rows[:1] + rows[3:]), name="a").series("a") == EXPECTED
    assert files.read(workbook(M1=rows, M2=rows), sheet="M2", name="a").keys == {("a", "import")}
    assert "only 'M1'" in files.refusal(workbook(M1=rows), sheet="M3")


@pytest.mark.parametrize(
    "times",
    [
        pa.array(TIMES, pa.timestamp("ns")),
        pa.array(TIMES, pa.timestamp("ms")).cast(pa.timestamp("ms", "Asia/Tokyo")),
        [at(str(t)) for t in TIMES],
        list(map(str, TIMES)),
    ],
)
@pytest.mark.parametrize(
    "values", [VALUES, pa.array(VALUES, pa.float32()), [Decimal(str(value)) for value in VALUES]]
)
def test_parquet_types(files, times, values):
    meters = pa.array([7] * 4).dictionary_encode()
    assert (
        files.read(as_parquet(meter_id=meters, ts=times, kwh=values, tags=[[1]] * 4)).series("7") == EXPECTED
    )


def test_parquet_with_a_column_per_meter(files):
    result = files.read(as_parquet(A=VALUES, B=[1, None, 3, 2], __index_level_0__=TIMES))
    assert result.series("A") == EXPECTED
    assert result.series("B") == run("2024-03-01", 30, [1, None, 3, 2])


def test_json_lines_report_bad_lines_and_pass_on_the_rest(files):
    lines = ["// export", *MESSAGES, "", '{"meter": "M1", "ti', {"clock": "2024-03-02T00:00:00Z"}]
    result = files.read(lines, timezone="Europe/Oslo")
    assert result.series() == EXPECTED
    assert {reading.timezone for reading in result.readings} == {"Europe/Oslo"}
    assert "line 7: the message is not JSON" in result.notes
    assert "clock messages passed over: 1" in result.notes
    assert files.read(MESSAGES, unit="kW", meter="X").values("X") == [value / 2 for value in VALUES]


def test_json_in_other_shapes(files):
    assert files.read(json.dumps(MESSAGES, indent=2)).series() == EXPECTED
    assert files.read(json.dumps(MESSAGES[0], indent=2)).series() == EXPECTED[:1]
    records = [{"meter_id": "M1", "timestamp": str(t), "kwh": v} for t, v in ROWS]
    assert files.read(records).series("M1") == EXPECTED
    assert "line 5: not a JSON object" in files.read([*records, "{"]).notes
    assert "not valid JSON" in files.refusal('[{"a":' * 5000)


def test_local_times_and_registers_in_messages_are_left_to_the_worker_unless_plain(files):
    lines = [
        {"meter": "M1", "time": "2024-03-01T01:00", "minutes": 30, "values": [10, 11, 13], "register": "t1"}
    ]
    (reading,) = files.read(lines, timezone="Europe/Oslo").readings
    assert (reading.local, reading.register, reading.timezone) == (True, "t1", "Europe/Oslo")
    assert files.read(lines, timezone="Europe/Oslo", plain=True).series() == run("2024-03-01", 30, [1, 2])
