"""NEM12, Green Button and IEC 61968-9, as files and as messages."""

import pytest

from stream.messages.limits import MAX_MESSAGE_BYTES, Unusable
from stream.messages.readings import encode_reading, parse_message
from stream.readers import is_document, read_document
from tests.readers.documents import (
    cim,
    cim_block,
    green_button,
    green_button_entries,
    nem12,
    nem_day,
    nem_stream,
)
from tests.readers.reading import Result, at, load, run

MARKET_MIDNIGHT = "2024-02-29T14:00"
START = at("2024-03-01")
ENDS = ["2024-03-01T00:30:00Z", "2024-03-01T01:00:00Z", "2024-03-01T02:30:00+01:00"]
NEM12 = nem12(nem_stream(), nem_day(load(48)))
GREEN_BUTTON = green_button(green_button_entries(1, 1, [(START, 900, 250), (START + 900, 900, 9)]))
CIM = cim(M1=cim_block(zip(ENDS, load(3), strict=True)))


def test_nem12_streams_units_and_lengths(files):
    result = files.read(
        nem12(
            *(nem_stream(), nem_day(load(48)), "500,O,S01,20240302000000,"),
            *(nem_stream(minutes=5), nem_day(load(288), "20240302")),
            *(nem_stream("E2", "WH"), nem_day([9] * 48)),
            *(nem_stream("B1", "MWh", 15), nem_day([0.002] * 96)),
            *(nem_stream("Q1", "kVArh"), nem_day([3] * 48)),
        )
    )
    days = run(MARKET_MIDNIGHT, 30, load(48)) + run("2024-03-01T14:00", 5, load(288))
    assert result.series("NMI0000001", "import") == days
    assert result.values(channel="import-2") == [0.009] * 48
    assert result.values(channel="export") == [2] * 96
    assert {r.unit for r in result.readings if r.channel == "reactive"} == {"kvarh"}


def test_nem12_quality_records(files):
    records = ["400,1,10,A,,", "400,11,20,E52,,", "400,21,30,F14,76,", "400,31,40,N,,"]
    days = (nem_day(load(48), quality="V"), *records, nem_day(load(48), "20240302", "S14"))
    result = files.read(nem12(nem_stream(), *days))
    expected = ["actual"] * 10 + ["estimated"] * 10 + ["substituted"] * 10 + ["estimated"] * 8
    assert result.qualities() == expected + ["substituted"] * 48
    assert result.values() == load(48)[:30] + load(48)[40:] + load(48)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        (None, MARKET_MIDNIGHT),
        ("Australia/Sydney", MARKET_MIDNIGHT),
        ("Australia/Adelaide", MARKET_MIDNIGHT),
        ("Australia/Perth", "2024-02-29T16:00"),
        ("Pacific/Auckland", "2024-02-29T12:00"),
        ("UTC", "2024-03-01T00:00"),
    ],
)
def test_nem12_knows_no_summer_time(files, zone, start):
    result = files.read(NEM12, timezone=zone)
    assert result.series() == run(start, 30, load(48))
    assert {reading.timezone for reading in result.readings} == {zone}


def test_nem12_day_whose_count_disagrees_with_the_declared_interval(files):
    days = [nem_day(load(48)), nem_day(load(24), "20240302"), nem_day(load(48), "20240303")]
    result = files.read(nem12(nem_stream(), *days))
    assert result.values() == load(48) * 2
    assert "line 4: the day has 24 values, but the 200 record's 30-minute intervals make 48" in result.notes
    wrong = nem12(nem_stream(), nem_day(load(96)))
    assert "--minutes" in files.refusal(wrong)
    assert files.read(wrong, minutes=15).series() == run(MARKET_MIDNIGHT, 15, load(96))


@pytest.mark.parametrize(("first", "second"), [(15, 30), (30, 15), (30, 30)])
def test_nem12_day_sent_again(files, first, second):
    old, new = [5] * (1440 // first), load(1440 // second)
    text = nem12(nem_stream(minutes=first), nem_day(old), nem_stream(minutes=second), nem_day(new))
    assert files.read(text).series() == run(MARKET_MIDNIGHT, second, new)


def test_nem12_days_never_go_to_the_stream_before_a_bad_one(files):
    good = (nem_stream(), nem_day(load(48)), nem_day(load(48), "20240302"))
    result = files.read(nem12(*good, nem_stream("B1", "bananas"), nem_day([7] * 48, "20240303")))
    assert result.values() == load(48) * 2
    assert "unknown unit 'bananas'" in result.notes


def test_nem12_without_its_first_or_last_record(files):
    lines = NEM12.split()
    assert files.read(lines[1:-1]).values() == load(48)
    assert "cut short" in files.read(lines[:-1]).notes
    assert "NEM13" in files.refusal(["100,NEM13,202403020400,A,B", "250,NMI,11", "900"])


def test_nem12_agrees_with_nemreader(files):
    from nemreader import NEMFile

    days = (nem_day(load(96), quality="V"), "400,1,50,A,,", "400,51,96,S14,1,")
    text = nem12(nem_stream(minutes=15), *days, nem_stream("B1"), nem_day(load(48, 3)))
    theirs = NEMFile(files.write(text, "nem.csv")).nem_data().readings["NMI0000001"]
    ours = files.read(text, timezone="UTC")
    for suffix, channel in (("E1", "import"), ("B1", "export")):
        expected = [
            (at(str(r.t_start)), (r.t_end - r.t_start).seconds // 60, r.read_value) for r in theirs[suffix]
        ]
        assert ours.series(channel=channel) == expected


@pytest.mark.parametrize("direction", [1, -1])
def test_green_button_follows_its_links_in_any_order(files, direction):
    hours = [(START + 3600 * n, 3600, 500 + n) for n in range(3)]
    entries = [
        *green_button_entries(1, 1, hours, flowDirection=1),
        *green_button_entries(1, 2, hours, flowDirection=19, powerOfTenMultiplier=-1),
        *green_button_entries(1, 3, [(START, 86400, 12000)], flowDirection=1),
        *green_button_entries(
            2, 1, [(START, 900, 2), (START + 900, 900, 4, 8)], uom=38, powerOfTenMultiplier=3
        ),
        *green_button_entries(3, 1, hours, uom=169, commodity=7),
    ]
    result = files.read(green_button(entries[::direction]))
    assert result.keys == {("7-1", "import"), ("7-1", "export"), ("7-2", "import")}
    assert result.series("7-1", "import") == run("2024-03-01", 60, [0.5, 0.501, 0.502])
    assert result.values("7-1", "export") == [0.05, 0.0501, 0.0502]
    assert [(r.values, r.quality) for r in result.readings if r.meter == "7-2"] == [
        ([0.5], "actual"),
        ([1], "estimated"),
    ]
    assert "commodity 7 is not electricity: 3" in result.notes


def test_green_button_register(files):
    levels = [(START + 3600 * n, 3600, level) for n, level in enumerate((70_000, 70_400, 71_000))]
    result = files.read(green_button(green_button_entries(1, 1, levels, accumulationBehaviour=1)))
    assert result.series() == run("2024-03-01T01:00", 60, [0.4, 0.6])


def test_green_button_without_a_reading_type(files):
    entries = green_button_entries(1, 1, [(START, 900, 250)])
    assert "no ReadingType" in files.refusal(green_button(entries[::2]))


def test_cim_stamps_are_ends_and_codes_give_the_meaning(files):
    flagged = [(ENDS[0], 100, "1.0.0"), (ENDS[1], 200, "1.0.0", "3.8.0"), (ENDS[2], 0, "2.5.259")]
    blocks = cim_block(flagged, "0.0.5.4.19.1.12.0.0.0.0.0.0.0.0.0.72.0")
    blocks += cim_block([(end, 2305) for end in ENDS], "0.2.5.6.0.1.54.0.0.0.0.0.0.0.128.-1.29.0")
    blocks += cim_block([(ENDS[0], 9)], "0.8.5.6.1.1.8.0.0.0.0.0.0.0.0.3.38.0")
    result = files.read(cim(M1=cim_block(zip(ENDS, load(3), strict=True)), M2=blocks))
    assert result.series("M1", "import") == run("2024-03-01", 30, load(3))
    assert [(v, r.quality) for r, _, v in result.intervals() if r.channel == "export"] == [
        (0.1, "actual"),
        (0.2, "estimated"),
    ]
    assert result.values("M2", "voltage-l1") == [230.5] * 3
    assert len(result.keys) == 3


def test_cim_registers_are_summed_over_tariffs_in_files_and_kept_in_messages(files):
    blocks = "".join(
        cim_block(zip(ENDS, levels, strict=True), f"0.0.5.1.1.1.12.0.0.0.0.{tariff}.0.0.0.3.72.0")
        for tariff, levels in ((1, (100, 101, 101)), (2, (50, 50.5, 52.5)))
    )
    assert files.read(cim(M1=blocks)).series() == run("2024-03-01T00:30", 30, [1.5, 2])
    found = [
        (r.register, r.start, r.minutes, r.values) for r in read_document(cim(M1=blocks).encode(), "UTC")
    ]
    assert found == [("t1", START + 1800, 30, [100, 101, 101]), ("t2", START + 1800, 30, [50, 50.5, 52.5])]


def test_cim_reading_with_its_own_period_in_local_time(files):
    reading = (
        '<m:Readings><m:value>0.7</m:value><m:ReadingType ref="0.0.0.4.1.1.12.0.0.0.0.0.0.0.0.3.72.0"/>'
        "<m:timePeriod><m:end>2024-03-01T00:15:00</m:end><m:start>2024-03-01T00:00:00</m:start>"
        "</m:timePeriod></m:Readings>"
    )
    readings = read_document(cim(M1=reading).encode(), "Europe/Rome")
    assert Result(readings, "").series() == run("2024-02-29T23:00", 15, [0.7])


def test_cim_declared_interval_that_disagrees_with_the_stamps(files):
    hourly = "0.0.7.4.1.1.12.0.0.0.0.0.0.0.0.3.72.0"
    assert "said to be 60 minutes" in files.refusal(
        cim(M1=cim_block(zip(ENDS, load(3), strict=True), hourly))
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><MeterReadings>&b;</MeterReadings>', "DOCTYPE"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "other.xml">]><MeterReadings>&b;</MeterReadings>', "DOCTYPE"),
        ("<MeterReadings>" + "<a>" * 100, "nested deeper than the limit of 64"),
        ("<MeterReadings>" + "x" * (5 << 20), "over 4 MiB in one element"),
        (CIM[:-30], "not well-formed XML"),
        (CIM.replace(".0.0.0.0.3.72.0", ""), "not a code of 18 numbers"),
    ],
    ids=range(6),
)
def test_unsafe_or_broken_xml(files, content, cause):
    assert cause in files.refusal(content)


@pytest.mark.parametrize("text", [NEM12, GREEN_BUTTON, CIM], ids=["nem12", "green button", "cim"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_document_means_the_same_as_a_message_and_as_a_file(files, text, encoding):
    data = text.encode(encoding)
    assert is_document(data)
    readings = read_document(data, "UTC")
    assert readings == files.read(text).readings != []
    assert (
        Result([parse_message(encode_reading(r)) for r in readings], "").series() == files.read(data).series()
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (nem12(nem_stream(), nem_day(load(48)), nem_day(load(47))), "bad-document"),
        (nem12(), "bad-document"),
        ("<html/>", "bad-document"),
        (NEM12 + " " * MAX_MESSAGE_BYTES, "too-large"),
    ],
    ids=range(4),
)
def test_a_faulty_message_is_refused_whole(text, cause):
    with pytest.raises(Unusable) as caught:
        read_document(text.encode(), "UTC")
    assert caught.value.cause == cause
