import gzip
import json
import subprocess
import sys

import pytest

from stream.cli.main import main

TABLE = "Zeit;Bezug [Wh];Status\n01.03.2024 00:00;9;\n01.03.2024 00:15;;\n01.03.2024 00:30;250;geschätzt\n"


@pytest.fixture
def convert(tmp_path, capfd):
    def run(text, *flags):
        (path := tmp_path / "home.csv").write_text(text)
        status = main(["convert", str(path), *flags])
        return status, *capfd.readouterr()

    return run


def test_prints_messages_in_utc_and_kwh_and_says_how_it_read(convert):
    status, out, notes = convert(TABLE, "--timezone", "Europe/Vienna", "--group", "feeder-7")
    common = {"meter": "home", "minutes": 15, "channel": "import", "unit": "kWh", "group": "feeder-7"}
    common["timezone"] = "Europe/Vienna"
    assert status == 0
    assert list(map(json.loads, out.splitlines())) == [
        common | {"time": "2024-02-29T23:00:00Z", "values": [0.009, None], "quality": "actual"},
        common | {"time": "2024-02-29T23:30:00Z", "value": 0.25, "quality": "estimated"},
    ]
    assert "semicolons" in notes
    assert "import: 2 values, 0.259 kWh" in notes


def test_output_reads_back_identically(convert):
    _, out, _ = convert(TABLE, "--timezone", "Europe/Vienna")
    assert convert(out)[1] == out != ""


def test_zone_of_the_registry_or_the_settings(convert, tmp_path, monkeypatch):
    (registry := tmp_path / "meters.csv").write_text("meter,timezone\nhome,Asia/Tokyo\n")
    assert "2024-02-29T15:00:00Z" in convert(TABLE, "--meters", str(registry))[1]
    assert "read as UTC (--timezone" in convert(TABLE)[2]
    monkeypatch.setenv("AMI_TIMEZONE", "America/Lima")
    assert "2024-03-01T05:00:00Z" in convert(TABLE)[1]


def test_flags_reach_the_reader(convert):
    table = "a:b:c:d\nM1:9:01/02/24 0h30:1.500\n"
    flags = "--separator : --columns meter=a,time=c --ignore-columns 2 --dates mdy --decimal comma --unit W"
    status, out, _ = convert(table, *flags.split(), "--minutes", "30", "--stamps", "end")
    message = json.loads(out)
    assert (status, message["meter"], message["time"], message["value"]) == (
        0,
        "M1",
        "2024-01-02T00:00:00Z",
        0.75,
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--timezone Mars/Olympus", "unknown time zone"),
        ("--unit pints", "unknown unit"),
        ("--minutes 0", "--minutes must be"),
        ("--encoding hex", "unknown encoding"),
        ("--separator ab", "one character"),
        ("--columns colour=a", "ROLE=NAME"),
        ("--columns value=Strom", "there is no column 'Strom'"),
        ("--max-unpacked nan", "positive number"),
        ("absent.csv", "cannot read absent.csv"),
    ],
)
def test_unusable_options(convert, flags, cause):
    status, out, message = convert(TABLE, *flags.split())
    assert (status, out) == (2, "")
    assert cause in message


def test_text_from_a_file_cannot_drive_the_terminal(convert):
    status, _, notes = convert(
        "meter,time,kWh,channel\n" + "M1,2024-03-01 00:00,1,a\x1b[2J\n" + " " * 200, "--minutes", "5"
    )
    assert status == 0
    assert "\x1b" not in notes
    assert "a\\x1b[2J" in notes


def test_standard_input_and_a_folder(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    command = [sys.executable, "-m", "stream", "convert", "-", str(tmp_path)]
    done = subprocess.run(command, input=gzip.compress(TABLE.encode()), capture_output=True, check=True)
    assert [json.loads(line)["meter"] for line in done.stdout.splitlines()] == ["stdin", "stdin", "a", "a"]
