"""CMEP, MSCONS, PRIME, xls, the fields of a ReadingType, and events."""

from datetime import datetime

import pytest

from stream.messages.internal import MeterEvent
from stream.readers import is_document, read_document
from tests.readers import documents
from tests.readers.documents import cim, cim_block, cim_events, cmep, mscons, mscons_channel, prime
from tests.readers.reading import HALF_HOUR, at, convert, load, run

START = at("2024-03-01")
ENDS = ["2024-03-01T00:30:00Z", "2024-03-01T01:00:00Z", "2024-03-01T01:30:00Z"]
CMEP = cmep("202403010030,R0,1", ",E,2", ",N,0", ",A,4", constant="0.5").replace("\r", ",H1A2B\r")
MSCONS = mscons("LOC+172+DE1", *mscons_channel("1-1:1.29.0", "220:0,5", "67:1,5:KWH", "20:0"))
PRIME = prime(("20240301020000000W", "00", 300), ("20240301030000000W", "82", 9))


def test_cmep_times_flags_and_constant(files):
    result = files.read(CMEP, timezone="America/Denver")
    assert result.series("M1", "import") == run("2024-03-01", 30, [0.5, 1, None, 2])
    assert result.qualities() == ["actual", "estimated", "substituted"]


def test_cmep_channels_registers_and_other_records(files):
    two = "202403010030,,10", "202403010100,,12"
    others = cmep(*two, commodity="G", units="THERM") + cmep(*two, units="PF") + "MEPAD01,19970912,A\r\n"
    lone = cmep(two[0], units="KVARHREG", interval="")
    result = files.read(cmep(*two, units="GKWH") + cmep(*two, units="KWHREG") + others + lone)
    assert result.series(channel="export") == run("2024-03-01", 30, [10, 12])
    assert result.series(channel="import") == run("2024-03-01T00:30", 30, [2])
    assert len(result.keys) == 2
    assert "announces 2 values, but has 1" in files.refusal(cmep(*two).replace(f",{two[1]}", ""))


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("'", "'\r\n"),
        lambda text: text.replace("'", "~"),
    ],
)
def test_mscons_qualifiers_and_separators(files, change):
    result = files.read(change(MSCONS))
    assert result.series("DE1", "import") == run("2024-03-01", 15, [0.5, 1.5])
    assert (result.qualities(), result.warnings) == (["actual", "substituted"], "")


def test_mscons_channels_by_obis(files):
    codes = [
        "1-1:2.29.0",
        "1-1:1.5.0",
        "1-1:5.29.0",
        "1-1:6.29.0",
        "1-1:1.6.0",
        "7-20:99.33.17",
        "1-1:2.9.0 G.01",
    ]
    result = files.read(
        mscons("LOC+172+::87:AT1", *(s for code in codes for s in mscons_channel(code, "220:2")))
    )
    found = {(r.meter, r.channel): r.values for r in result.readings}
    assert found == {("AT1", "export"): [2], ("AT1", "import"): [0.5], ("AT1", "reactive"): [4]}


def test_mscons_with_one_start_and_an_interval_length(files):
    segments = "LOC+172+CH1", "DTM+163:202403010100?+01:303", "DTM+672:15:806", "LIN+1", "PIA+5+1-1?:1.29.0"
    text = mscons(*segments, "QTY+220:1", "QTY+220:2")
    assert files.read(text).series() == run("2024-03-01", 15, [1, 2])
    assert "cut short" in files.read(text[:-20]).warnings
    assert "only MSCONS" in files.refusal(text.replace("MSCONS", "UTILMD"))


def test_prime_quality_quadrants_and_magnitude(files):
    result = files.read(PRIME)
    assert result.series("M1", "import") == run("2024-03-01", 60, [0.3, 0.009])
    assert [r.quality for r in result.readings if r.channel == "import"] == ["actual", "estimated"]
    assert result.values(channel="reactive") == [0.007] * 2
    assert "could not read: 1" in result.notes
    assert files.read(PRIME.replace('Magn="1"', 'Magn="1000"')).values(channel="import") == [300, 9]
    assert "only S02" in files.refusal('<Report IdRpt="S05"><Cnc/></Report>')


def test_prime_season_letter_settles_the_repeated_hour(files):
    hours = [
        (f"20241027{hour}0000000{season}", "00", n)
        for n, (hour, season) in enumerate([("02", "S"), ("02", "W"), ("03", "W")])
    ]
    assert files.read(prime(*hours)).series(channel="import") == run(
        "2024-10-26T23:00", 60, [0, 0.001, 0.002]
    )


@pytest.mark.parametrize("text", [CMEP, MSCONS, PRIME], ids=["cmep", "mscons", "prime"])
def test_they_are_also_messages(files, text):
    assert is_document(text.encode())
    assert repr(read_document(text.encode(), "UTC")) == repr(files.read(text).readings) != "[]"


def test_xls(files):
    times = [datetime(2024, 3, 1) + n * HALF_HOUR for n in range(4)]
    rows = [
        ("Datum", "Zeit", "kWh"),
        *((t.date(), t.time(), v) for t, v in zip(times, [1.234, 7, 0.1, 2], strict=True)),
    ]
    assert files.read(documents.old_workbook(rows)).series() == run("2024-03-01", 30, [1.234, 7, 0.1, 2])


def block(values, **fields):
    names = (
        "macro aggregate period accumulation flow commodity kind harmonic _ argument __ tou cpp tier phase"
    )
    code = dict(zip(names.split(), documents.DELTA_KWH.split("."), strict=False)) | fields
    return cim_block(zip(ENDS, values, strict=True), ".".join(map(str, [*code.values(), 3, 72, 0])))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "other",
    [
        *(
            {"macro": 13},
            {"aggregate": 8},
            {"aggregate": 26},
            {"accumulation": 0},
            {"flow": 20},
            {"commodity": 0},
        ),
        *({"kind": 31}, {"kind": 48}, {"harmonic": 3}, {"argument": 2}, {"tou": 1}, {"cpp": 1}, {"tier": 2}),
        *({"phase": 128}, {"phase": 512}, {"phase": 132}, {"phase": 769}),
    ],
    ids=str,
)
def test_no_other_reading_type_replaces_the_energy(files, other, direction):
    blocks = [block(load(3)), block([7, 5, 6], **other)][::direction]
    assert files.read(cim(M1="".join(blocks))).values(channel="import") == load(3)


def test_tariffs_and_tiers_each_add_up_to_the_total(files):
    parts = [
        block([1, 0, 2], tou=1),
        block([0, 3, 0], tou=2),
        block([1, 2, 0], tier=1),
        block([0, 1, 2], tier=2),
    ]
    assert files.read(cim(M1="".join(parts))).values() == [1, 3, 2]


def test_green_button_tiers_daily_totals_and_gas(files):
    hours = [(START + 3600 * n, 3600, 500) for n in range(3)]
    service = "<g:UsagePoint><g:ServiceCategory><g:kind>1</g:kind></g:ServiceCategory></g:UsagePoint>"
    entries = [
        *documents.green_button_entries(1, 1, hours),
        *documents.green_button_entries(1, 2, [(START, 3600, 7)], consumptionTier=2),
        *documents.green_button_entries(1, 3, [(START + 86400 * n, 86400, 9000) for n in (0, 1)]),
        f'<entry><link rel="self" href="RetailCustomer/7/UsagePoint/2"/><content>{service}</content></entry>',
        *documents.green_button_entries(2, 1, hours),
    ]
    expected = run("2024-03-01", 60, [0.5] * 3) + run("2024-03-02", 1440, [9])
    assert files.read(documents.green_button(entries)).series() == expected


def test_a_nem12_stream_of_no_use_refuses_no_message():
    streams = documents.nem_stream(), documents.nem_day(load(48)), documents.nem_stream("G1", "pf", 5)
    text = documents.nem12(*streams, documents.nem_day([0.9] * 288))
    assert {reading.channel for reading in read_document(text.encode(), "UTC")} == {"import"}


def test_end_device_events_in_a_file_and_as_a_message(files):
    codes = {
        **{"3.12.29.212": "cover-open", "3.12.66.257": "magnetic", "3.26.93.219": "reverse-flow"},
        **{"3.21.67.79": "meter-fault", "3.26.0.85": "power-off", "26.26.0.216": "power-on"},
        **{"3.31.0.68": "disconnected", "3.31.0.42": "reconnected", "3.12.66.291": "3.12.66.291"},
    }
    text = cim_events(*codes, "4.12.66.257")
    expected = [MeterEvent("M1", START, name) for name in codes.values()]
    assert list(files.read(text).events) == read_document(text.encode(), "UTC") == expected


def test_events_inside_a_meter_reading(files):
    event = (
        "<m:EndDeviceEvents><m:createdDateTime>2024-03-01T01:00:00</m:createdDateTime>"
        '<m:EndDeviceEventType ref="3.26.0.85"/></m:EndDeviceEvents>'
    )
    result = files.read(cim(M1=event + block(load(3))), timezone="Europe/Rome")
    assert (result.events, result.values()) == ((MeterEvent("M1", START, "power-off"),), load(3))


@pytest.mark.parametrize(
    "lines",
    [
        [
            "meter,time,event,replaces,severity",
            "7,2024-03-01 01:00,Cover open,,2",
            "9,2024-03-02 01:00,exchanged,7,1",
            "8,2024-03-02 01:00,tilt,,3",
        ],
        [
            {"meter": 7, "time": "2024-03-01T01:00", "event": "cover-open"},
            {"meter": 9, "time": "2024-03-02T00:00Z", "event": "exchanged", "replaces": 7},
            {"meter": "8", "time": "2024-03-02T00:00Z", "event": "tilt"},
        ],
    ],
    ids=["table", "json"],
)
def test_convert_prints_events(files, lines):
    assert convert(files.write(lines), "--timezone", "Europe/Rome").content() == [
        ("7", START, "cover-open", None),
        ("9", START + 86400, "exchanged", "7"),
        ("8", START + 86400, "tilt", None),
    ]


def test_a_table_of_readings_and_events(files):
    rows = [f"M1,2024-03-01 0{hour}:00,{value}," for hour, value in enumerate(load(4))]
    result = files.read(["meter,time,value,event", *rows, "M1,2024-03-01 00:12,,magnetic"])
    assert (result.values(), result.events) == (load(4), (MeterEvent("M1", START + 720, "magnetic"),))
