"""Layouts, spellings and faults of tables."""

from datetime import datetime, timedelta

import pytest

from stream.readers.opening import decoding
from stream.readers.series import samples
from tests.readers.reading import HALF_HOUR, load, run
from tests.readers.tables import EXPECTED, START, TIMES, VALUES, long


@pytest.mark.parametrize(
    "header",
    [
        "Meter ID,Date/Time,Usage",
        "Zählernummer,Zeitstempel,Verbrauch",
        "Compteur,Date et heure,Consommation",
        "Contador,Fecha y hora,Consumo",
        "POD,Data,Valore",
        "Meternummer,Tijdstip,Verbruik",
        "Anläggnings-ID,Tidpunkt,Förbrukning",
        "meterId,readingTime,consumptionKwh",
        "foo,bar,baz",
    ],
)
def test_header_names(files, header):
    assert files.read(long(header)).series("M1", "import") == EXPECTED


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M",
        "%-m/%-d/%Y %-I:%M:%S %p",
        "%d.%m.%y %H.%M",
        "%Y/%m/%d %H:%M",
        "%d %b %Y %H:%M",
        "%d-%b-%y %T",
        "%d%b%Y:%T",
        '"%a, %B %-d, %Y %I:%M%p"',
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%SZ",
        "%F %T.000000 UTC",
        "%F %Hh%M",
        "%F %T+00",
    ],
)
def test_ways_to_write_a_time(files, form):
    assert files.read(long(row=f"M1,{{t:{form}}},{{v}}")).series() == EXPECTED


@pytest.mark.parametrize(
    "write",
    [
        lambda second: second,
        lambda second: second * 1000,
        lambda second: f"{second / 86400 + 25569:.6f}",
        lambda second: f"{datetime(1970, 1, 1) + timedelta(seconds=second + 3600)} CET",
        lambda second: f"{datetime(1970, 1, 1) + timedelta(seconds=second - 3600):%F %H:%M}-01:00",
    ],
)
def test_times_as_numbers_and_with_zones(files, write):
    lines = [f"M1,{write(second)},{value}" for second, _, value in EXPECTED]
    assert files.read(["meter,time,value", *lines]).series() == EXPECTED


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,time,kWh", "{t:%F},{t:%H:%M},{v}"),
        ("date,time,kWh", "{t:%F} 00:00:00,{t:%H%M},{v}"),
        ("kWh,time,date", "{v},{t:%I:%M %p},{t:%Y%m%d}"),
        ("date,hour,minute,kWh", "{t:%F},{t.hour},{t.minute},{v}"),
        ("year,month,day,hour,minute,kWh", "{t.year},{t.month},{t.day},{t.hour},{t.minute},{v}"),
        ("id,time,value,cost,temperature,notes", "{n},{t},{v},0.1{n},1{n}.5,fine"),
        (",time,value", "{n},{t},{v}"),
        ("time,value,inserted_at", "{t},{v},2024-04-01 08:00:0{n}"),
        ("time;value", "{t};{v} kWh"),
        ("read_date,read_time,usage", "{t:%Y%m%d},{t:%H%M%S},{v}"),
        ("time,previous reading,current reading,usage", "{t},500{n},600{n},{v}"),
        ("time,Actual kWh,Estimated kWh,Estimated bill", "{t},{v},,1"),
        ("time|value", "{t}|{v}"),
        ("time value", "{t:%FT%T}  {v}"),
    ],
)
def test_columns(files, header, row):
    result = files.read(long(header, row), name="home 7.csv")
    assert result.series("home 7", "import") == EXPECTED == result.series()


def test_period_in_one_cell(files):
    lines = [f"{t:%d.%m.%Y %H:%M}-{t + HALF_HOUR:%H:%M};{v}" for t, v in zip(TIMES, VALUES, strict=True)]
    assert files.read(["Zeit;kWh", *lines]).series() == EXPECTED


@pytest.mark.parametrize("meter", ["M1", "1001"])
def test_no_header(files, meter):
    lines = [*long(row=meter + ",{t},{v}")[1:], *long(row=meter + "2,{t},{v}")[1:]]
    assert files.read(lines).series(meter) == EXPECTED


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(files, encoding, end):
    text = end.join(long("Zähler\tZeit\tWert", "Müller 1\t{t}\t{v}"))
    assert files.read(text.encode(encoding)).series("Müller 1") == EXPECTED


def test_other_alphabets_need_the_encoding_and_stray_bytes_do_not(files):
    data = "\n".join(long(row="Ελλάδα,{t},{v}"))
    assert "--encoding" in files.refusal(data.encode("cp1253"))
    assert files.read(data.encode("cp1253"), encoding="cp1253").series("Ελλάδα") == EXPECTED
    assert files.read(b"Caf\xe9\n" + data.encode()).series("Ελλάδα") == EXPECTED


def test_banner_units_row_and_totals(files):
    header, *rows = long("meter,time,energy")
    lines = [
        "sep=,",
        "Report",
        "From,2024-03-13",
        "To,2024-03-14",
        "",
        header,
        ",,Wh",
        *rows,
        ",,",
        "Total,,1237.6",
    ]
    result = files.read(lines)
    assert result.values() == [round(value / 1000, 9) for value in VALUES]
    assert "warning" not in result.notes


@pytest.mark.parametrize(
    "cells",
    [
        ["0,21", "1.234,5", "0", "-1,5", "3", ",4"],
        ["0,21", "1\xa0234,5", "0,0", "1,5-", "+3", "4e-1"],
        ["0.21", "1,234.5", "0.", "(1.5)", "3E0", "0.400"],
        ["0.21", "1'234.5", "0", "\N{MINUS SIGN}1.5", "\N{FULLWIDTH DIGIT THREE}", " 0.4 "],
    ],
)
def test_ways_to_write_a_number(files, cells):
    assert files.read(long("time;value", "{t};{v}", cells)).series() == EXPECTED


@pytest.mark.parametrize("word", ["", "Null", "NULL", "NaN", "n/a", "#N/A", "-", "?", "None"])
def test_missing_is_not_zero(files, word):
    result = files.read(long(values=[0.5, word, 0.25]))
    assert result.series() == run("2024-03-13", 30, [0.5, None, 0.25])
    assert "missing values: 1" in result.notes


@pytest.mark.parametrize(
    ("header", "row", "channel", "value"),
    [
        ("time,Wh", "{t},500", "import", 0.5),
        ("time,Power (W)", "{t},500", "import", 0.25),
        ("time,power_w", "{t},500", "import", 0.25),
        ("time,Export [MWh]", "{t},0.002", "export", 2),
        ("time,Einspeisung kWh", "{t},-0.5", "export", 0.5),
        ("time,PV kW", "{t},3", "generation", 1.5),
        ("time,voltage", "{t},231.5", "voltage", 231.5),
        ("time,value,unit", "{t},231.5,V", "voltage", 231.5),
        ("time,value,uom", "{t},3,KW", "import", 1.5),
        ("time,value,unit,direction", "{t},3,kvarh,export", "reactive-export", 3),
        ("time,value,channel", "{t},3,heat pump", "heat pump", 3),
        ("time,value,multiplier", "{t},0.5,40", "import", 20),
        ("time,Net usage (kWh)", "{t},-0.5", "net", -0.5),
        ("time,kW,kWh", "{t},3,1.5", "import", 1.5),
        ("time,Peak kWh,Off-peak kWh", "{t},0.25,0.5", "import", 0.75),
        ("time,HT (kWh),NT (kWh),Total (kWh)", "{t},0.25,0.5,0.75", "import", 0.75),
        ("time,L1 (W),L2 (W),L3 (W)", "{t},100,200,300", "import", 0.3),
    ],
)
def test_units_and_channels(files, header, row, channel, value):
    result = files.read(long(header, row))
    assert result.keys == {("export", channel)}
    assert result.values() == [value] * 6


def test_quantities_are_kept_apart(files):
    header = "meter,time,import_kwh,export_kwh,generation_kwh,Voltage L1 (V),Voltage L2 (V),kvarh"
    result = files.read(long(header, "M1,{t},1,2,3,230,231,4"))
    assert {(r.channel, r.unit, r.values[0]) for r in result.readings} == {
        ("import", "kWh", 1),
        ("export", "kWh", 2),
        ("generation", "kWh", 3),
        ("voltage-l1", "V", 230),
        ("voltage-l2", "V", 231),
        ("reactive", "kvarh", 4),
    }


def test_unit_that_changes_from_row_to_row(files):
    lines = long(
        "time,value,unit", "{t},{v}", ["500,Wh", "0.25,kWh", "100,Wh", "0.75,kWh", "4,pints", "5,m3"]
    )
    result = files.read(lines)
    assert result.series() == run("2024-03-13", 30, [0.5, 0.25, 0.1, 0.75])
    assert "line 6: unknown unit 'pints'" in result.notes
    assert "'m3' is not a measure of electricity: 1 (first at line 7)" in result.notes


def test_rows_of_other_kinds_do_not_join_the_energy(files):
    kinds = {"consumption": 1, "temperature": 20, "cost": 3, "boiler": 4}
    lines = ["time,type,value", *(f"{t},{kind},{v}" for t in TIMES for kind, v in kinds.items())]
    result = files.read(lines)
    assert {(r.channel, r.values[0]) for r in result.readings} == {("import", 1), ("boiler", 4)}


def test_a_day_with_half_the_values_of_its_header(files):
    lines = ["date," + ",".join(f"{START + n * HALF_HOUR:%H:%M}" for n in range(48))]
    lines += [
        f"2024-03-{day}," + ",".join(map(str, load(n)))
        for day, n in ((13, 48), (14, 24), (15, 96), (16, 48), (17, 48), (18, 48))
    ]
    result = files.read(lines)
    assert result.values() == load(48) * 4
    assert "line 3: the row has fewer cells than the header: 24 of 48" in result.notes
    assert "line 4: the row has more cells" in result.notes


def test_quality_flags(files):
    flags = ["A", "Estimated", "S14", "", "missing", "Z9"]
    result = files.read(long("time,value,quality", "{t},1,{v}", flags))
    assert result.qualities() == ["actual", "estimated", "substituted", "actual", "actual"]
    assert "the flag 'Z9'" in result.notes
    result = files.read(long("time,value,is_estimated", "{t},1,{v}", ["false", "TRUE", "0", "1"]))
    assert result.qualities() == ["actual", "estimated"] * 2


def test_group_column_and_overrides(files):
    lines = long("meter,feeder,time,value", "007,{n:.0f},{t},{v}")[:1] + long(row="007,12,{t},{v}")[1:]
    assert {(r.meter, r.group, r.timezone) for r in files.read(lines).readings} == {("007", "12", None)}
    result = files.read(lines, meter="X", group="G", channel="generation", unit="kW", timezone="Asia/Tokyo")
    assert result.series("X", "generation") == run("2024-03-12T15:00", 30, [value / 2 for value in VALUES])
    assert {(r.group, r.timezone) for r in result.readings} == {("G", "Asia/Tokyo")}


@pytest.mark.parametrize(
    ("names", "meters"),
    [
        ("A,B", None),
        ("1001,1002", None),
        ("T1,T2", None),
        ("meter_1,meter_2", None),
        ("Feeder 1,Feeder 2", None),
        ("Solar Street 5,Mill StepRunner 2", None),
        ("House 1 (kWh),House 2 (kWh)", ["House 1", "House 2"]),
    ],
)
@pytest.mark.parametrize("other", ["7.5", "7"])
def test_column_per_meter(files, names, meters, other):
    first, second = meters or names.split(",")
    result = files.read(long(f"time,{names},Total", f"{{t}},{{v}},{other},99"))
    assert result.keys == {(first, "import"), (second, "import")}
    assert result.series(first) == EXPECTED


def test_meters_whose_names_sound_like_other_things(files):
    lines = long("time,Library,Museum,Water Tower,Office Max,Outdoor temperature,Gas", "{t}" + ",{v}" * 6)
    assert files.read(lines).keys == {
        (m, "import") for m in ("Library", "Museum", "Water Tower", "Office Max")
    }


def test_zone_in_the_header_asks_for_its_name(files):
    assert "the header says CET" in files.read(long("Time (CET),kWh", "{t},{v}")).notes


def test_column_per_meter_and_channel(files):
    expected = {(meter, channel) for meter in ("M1", "M2") for channel in ("import", "export")}
    row = "{t},{v},2,3,4"
    assert files.read(long("time,M1 import,M1 export,M2 import,M2 export", row)).keys == expected
    assert files.read([",M1,,M2,", *long("time,import,export,import,export", row)]).keys == expected


def test_meter_that_joins_late_in_a_wide_table(files):
    values = [""] * 96 + load(48)
    assert files.read(long("time,A,B", "{t},1,{v}", values)).series("B") == run("2024-03-15", 30, load(48))


@pytest.mark.parametrize(
    "label",
    [
        lambda n: f"{START + n * HALF_HOUR:%H:%M}",
        lambda n: f"{START + (n + 1) * HALF_HOUR:%H:%M}",
        lambda n: f"{START + n * HALF_HOUR:%I:%M %p}",
        lambda n: f"KWH_{START + (n + 1) * HALF_HOUR:%H%M}",
        lambda n: f"HH{n + 1:02}",
        lambda n: f"{n + 1}",
    ],
)
def test_row_per_day(files, label):
    lines = ["meter,date," + ",".join(map(label, range(48))) + ",Total"]
    lines += [f"M1,2024-03-1{day}," + ",".join(map(str, load(48, day))) + ",25" for day in (4, 3)]
    assert files.read(lines).series("M1") == run("2024-03-13", 30, load(48, 3) + load(48, 4))


def test_numbered_meters_are_not_hours(files):
    result = files.read(long("time," + ",".join(map(str, range(1, 25))), "{t}" + ",{v}" * 24))
    assert result.series("24") == EXPECTED


def test_the_result_is_the_same_in_small_chunks_and_from_disk(files, monkeypatch):
    lines = ["meter_id,timestamp,value"]
    lines += [f"M{m},{START + n * HALF_HOUR},{(n * 7 + m) % 13}" for n in range(200) for m in range(n % 3, 9)]
    lines += [f"M4,{START},99"]
    whole = files.read(lines)
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 1500)
    monkeypatch.setattr(samples, "HELD_ROWS", 300)
    assert files.read("\r\n".join(lines)).readings == whole.readings
    assert whole.values("M4")[0] == 99
    assert max(len(reading.values) for reading in whole.readings) == 48
