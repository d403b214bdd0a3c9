import random

import pytest

from stream.errors import InputError
from stream.messages.internal import MeterEntry
from stream.messages.readings import Unusable
from stream.messages.registry import encode_entry, parse_entry, read_registry

PLAIN = "meter,group,timezone,multiplier,balance\n007,Süd,Europe/Berlin,2.5,true\nM2,,,,\n"
ENTRIES = {"007": MeterEntry("007", "Süd", "Europe/Berlin", 2.5, True), "M2": MeterEntry("M2")}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "meters.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_registry(tmp_path / "meters.csv")

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", " , ") + "\n,,,,\nM2\n",
        '1 March\r\n\r\nMeter ID;Feeder;Time Zone;CT ratio;Is balance\r\n="007";Süd;'
        "Europe/Berlin;2,5;Yes\r\nM2;NULL;;1;no\r\n",
    ],
)
def test_everyday_files(read, content):
    assert read(content) == ENTRIES


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header line"),
        ("M1,a\n", "no header line"),
        ("meter,colour\nM1,red\n", "no column to use"),
        ("meter,group,multipler\nM1,a,40\n", "is `multiplier` meant"),
        ("meter,group,group\nM1,a,b\n", "two columns"),
        ("meter,group\nM1,a\nM1,b\n", "line 3: meter 'M1'"),
        ("meter,group\n,a\n", "line 2: `meter` is empty"),
        ('meter,group\nM1,"a\nM2,b\n', "end of data"),
        ("meter,multiplier\nM1,2,5\n", "line 2 has 3 cells"),
        ("meter;multiplier\nM1;1,200\n", "thousands or decimals"),
        ("meter;multiplier\nM1;1.200\n", "thousands or decimals"),
        ("meter,multiplier\nM1,0\n", "line 2: .*multiplier"),
        ("meter,multiplier\nM1,inf\n", "line 2: .*multiplier"),
        ("meter,timezone\nM1,Mars\n", "line 2: unknown time zone"),
        ("meter,balance\nM1,maybe\n", "true or false"),
        (b"PK\3\4\0\0", "save it as CSV"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, words):
    with pytest.raises(InputError, match=f"meters.csv: .*{words}"):
        read(content)


def test_columns_that_decide_nothing_are_named(read, caplog):
    read("meter,group,Zeitzone\nM1,a,Europe/Berlin\n")
    assert "Zeitzone" in caplog.text


def test_address_account_price_and_further_fields_survive_the_topic(read):
    entry = read('Meter;Service address;Account No;Price;Tariff\nM1;"1; Weg";="007";0,285;night\n')["M1"]
    details = {"address": "1; Weg", "account": "007", "Tariff": "night"}
    assert entry == MeterEntry("M1", price=0.285, details=details)
    assert parse_entry(b"M1", encode_entry(entry)) == entry


@pytest.mark.parametrize(
    ("further", "details"),
    [
        ('"price": "standard"', {"price": "standard"}),
        ('"price": -1', {"price": "-1"}),
        ('"prices": 1, "accounting": null', {"prices": "1"}),
        (
            '"address": {"street": "Weg 1", "town": "Ulm"}, "account": 7',
            {"address": "Weg 1, Ulm", "account": "7"},
        ),
    ],
)
def test_no_further_field_costs_a_meter_its_group(further, details):
    entry = parse_entry(b"M1", f'{{"group": "a", {further}}}'.encode())
    assert entry == MeterEntry("M1", "a", details=details)


def test_a_meter_on_two_lines_gets_the_later_details(read):
    assert read("meter,group,account\nM1,a,1\nM1,a,2\n")["M1"].details == {"account": "2"}


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot read the meter registry"):
        read_registry(tmp_path / "absent.csv")


def test_fuzzed_files_are_read_or_refused(read):
    rng, refused = random.Random(0), 0
    for _ in range(1000):
        data = bytearray(PLAIN.encode())
        place = rng.randrange(len(data))
        data[place : place + rng.randrange(4)] = rng.choice(
            [rng.randbytes(2), b'"', b"\n", b";", b",", b"\r"]
        )
        try:
            assert all(entry.meter and entry.multiplier > 0 for entry in read(bytes(data)).values())
        except InputError:
            refused += 1
    assert 100 < refused < 900


def test_messages():
    full = '{"group": "Süd", "timezone": "Europe/Berlin", "multiplier": 2.5, "balance": true}'
    assert parse_entry(b"007", full.encode()) == ENTRIES["007"]
    assert parse_entry(None, b'{"meter": "M2"}') == ENTRIES["M2"]
    assert parse_entry(b"M2", None) == MeterEntry("M2", left=True)


@pytest.mark.parametrize(
    ("key", "value"),
    [(None, None), (b"\xff", b"{}"), (b"M1", b'{"grup": "a"}'), (b"M1", b'{"multiplier": -1}'), (b"M1", b"")],
)
def test_unusable_messages(key, value):
    with pytest.raises(Unusable):
        parse_entry(key, value)
