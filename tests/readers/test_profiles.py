"""Profiles for files: applying them, their faults, and drafts."""

import re
from pathlib import Path

import pytest

from stream.readers.options import checked_options
from stream.readers.profile.model import load_profile
from tests.readers.home import HOURS, LEVELS, SUN, USE, ZONE, hourly, rows
from tests.readers.reading import convert

BASE = f'timezone = "{ZONE}"\nunit = "kWh"\n'
WITH_LOGIN = "http://user:secret@127.0.0.1"  # a profile must not hold a password
COLUMNS = '[columns]\ntime = "time"\nvalue = "x"\n'


@pytest.fixture
def read(files):
    return lambda profile, content, *flags: convert(
        files.write(content), "--profile", files.write(profile, "source.toml"), *flags
    )


def test_a_table_in_words_that_are_not_known(read):
    profile = f"""timezone = "{ZONE}"\nstamps = "end"\ntime_format = "%Y%j%H"
        [columns]\nmeter = "Mero"\ntime = "Ido"\nvalue = "Ertek"
        channel = "Irany"\nunit = "Egyseg"\nquality = "Jel"
        [channels]\nBE = "import"\nKI = {{channel = "export", multiplier = -1}}\n"*" = "ignore"
        [units]\n30 = "Wh"\n31 = "kWh"
        [qualities]\nM = "actual"\nB = "estimated"
    """
    forms = "7;{end:%Y%j%H};BE;{wh};30;M", "7;{end:%Y%j%H};KI;-{sun};31;b", "7;{end:%Y%j%H};PF;1;31;M"
    result = read(profile, rows("Mero;Ido;Irany;Ertek;Egyseg;Jel", *forms))
    assert (result.series("7", "import"), result.series("7", "export")) == (hourly(USE), hourly(SUN))
    assert {(r.channel, r.quality) for r in result.readings} == {
        ("import", "actual"),
        ("export", "estimated"),
    }
    assert not result.warnings


def test_nothing_is_guessed(read):
    """Detection would find the meter, the factor, a register, and times at the ends."""
    result = read(BASE + COLUMNS, rows("meter,time,x,factor", "M1,{end},{level},2"))
    assert result.series("export", "import") == hourly(LEVELS[:72], 1)


def test_a_flag_wins_over_the_profile(read):
    assert read(BASE + COLUMNS, rows("time,x", "{t},{wh}"), "--unit", "Wh").series() == hourly(USE)


def test_a_code_that_is_not_listed_is_never_read_as_actual(read):
    profile = f'{BASE}{COLUMNS}quality = "q"\n[qualities]\nA = "actual"'
    result = read(profile, rows("time,x,q", lambda h: f"{h.t},{h.use},{'AX'[h.n > 69]}"))
    assert result.series() == hourly(USE[:70])
    assert "line 72: the profile does not list 'X' under [qualities]" in result.notes


def test_a_changed_source_is_refused(read):
    assert "there is no column 'x'" in read(BASE + COLUMNS, rows("time,y", "{t},{use}")).notes


def test_a_table_of_event_codes(read):
    profile = f'{BASE}[columns]\nmeter = "m"\ntime = "at"\nevent = "code"\n'
    profile += '[events]\n40 = "cover-open"\n1 = "ignore"'
    result = read(profile, rows("m,at,code", "M1,{t},40", "M1,{t},1", "M2,{t},7", hours=HOURS[:1]))
    assert result.content() == [("M1", HOURS[0].epoch, "cover-open", None), ("M2", HOURS[0].epoch, "7", None)]


def test_what_stands_above_a_table_is_left_to_each_file(files, tmp_path):
    header = "Zählpunkt;AT{0}\nEnergierichtung;{1}\nEinheit;{2}\nZeit;Wert"
    first = files.write(rows(header.format(1, "Bezug", "kWh"), "{t};{use}"), "a.csv")
    second = files.write(
        rows(header.format(2, "Einspeisung", "Wh"), lambda h: f"{h.t};{h.sun * 1000:.0f}"), "b.csv"
    )
    convert(first, "--timezone", ZONE, "--write-profile", profile := tmp_path / "portal.toml")
    assert convert(second, "--profile", profile).series("AT2", "export") == hourly(SUN)


@pytest.mark.parametrize(
    "content",
    [
        rows("time,M1,M2 (Wh),Total", lambda h: f"{h.t},{h.use},{USE[-h.n] * 1000:.0f},9"),
        rows("year,month,day,hour,minute,kWh", "{t.year},{t.month},{t.day},{t.hour},0,{use}"),
        rows("date,hour ending,kWh", lambda h: f"{h.t:%m/%d/%Y},{h.t.hour + 1},{h.use}"),
        rows("date,time,kWh", lambda h: f"{h.t:%F},{h.t.hour + 1}:00,{h.use}"),
        rows("time,offset,in kWh,status,Export kWh,status", "{t},+01:00,{use},A,{sun},E"),
        "date," + ",".join(f"{h}:00" for h in range(1, 25)) + "\n2024-06-14," + ",".join(map(str, USE[:24])),
    ],
    ids=range(6),
)
def test_the_written_profile_of_each_layout(files, tmp_path, content):
    detected = convert(path := files.write(content), "--write-profile", profile := tmp_path / "source.toml")
    assert convert(path, "--profile", profile).content() == detected.content() != []


def test_the_written_profiles_of_real_exports(shared, tmp_path):
    for path in sorted((shared / "formats").glob("[defgp]*.csv")):
        profile = tmp_path / f"{path.stem}.toml"
        detected = convert(path, "--timezone", "Europe/Paris", "--write-profile", profile)
        assert convert(path, "--profile", profile).content() == detected.content() != []


def test_a_draft_says_what_is_in_doubt_and_works_once_settled(files, tmp_path):
    profile = tmp_path / "source.toml"
    path = files.write(rows("Ido;Be (kWh);Ki (kWh)", "{t};{use};{sun}"))
    assert convert(path, "--timezone", ZONE, "--write-profile", profile).status == 2
    draft = profile.read_text()
    assert "could be meters, or one meter's channels" in draft
    assert f"#   Be (kWh): {USE[0]}, {USE[1]}" in draft
    assert "it is a draft" in convert(path, "--profile", profile).notes
    settled = draft.replace("draft = true", "").replace('time = "NAME"', 'time = "Ido"')
    profile.write_text(
        settled.replace("[series.NAME]", '[series."Be (kWh)"]\n[series."Ki (kWh)"]\nchannel = "export"')
    )
    result = convert(path, "--profile", profile)
    assert (result.series(channel="import"), result.series(channel="export")) == (hourly(USE), hourly(SUN))
    assert "takes a new file" in convert(path, "--write-profile", profile).notes


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ("unit = ", "Invalid value"),
        ('unti = "Wh"', "unknown field `unti`"),
        ('unit = "m3"', "unknown unit 'm3'"),
        ("multiplier = 0", "cannot be right"),
        ("minutes = 90", "from 1 to 60"),
        ('timezone = "Mars"', "Mars"),
        ('[columns]\nwhen = "time"', "'when'"),
        ('[columns]\nvalue = "x"', "must name the `time`"),
        ('[columns]\ntime = "time"', "must name a `value`"),
        (f'{COLUMNS}meter = ["a", "b"]', "only one column"),
        (COLUMNS, "gives the `unit`"),
        ('[qualities]\nA = "good"', "'good'"),
        (f'{COLUMNS}[avro]\nregistry = "{WITH_LOGIN}"', "avro.registry"),
    ],
)
def test_a_faulty_profile_names_its_fault(read, profile, words):
    result = read(profile, rows("time,x", "{t},{use}"))
    assert (result.status, result.readings) == (2, [])
    assert words in result.notes
    assert "secret" not in result.notes


@pytest.mark.parametrize(("path", "words"), [("a b", "no JMESPath"), ("other[].at", "goes through a list")])
def test_a_faulty_path(read, path, words):
    assert words in read(f'{BASE}[columns]\ntime = "{path}"\nvalue = "reads[].v"', [{"reads": []}]).notes


def test_the_profiles_in_the_manual_are_valid(files):
    manual = (Path(__file__).parents[2] / "docs" / "profiles.md").read_text("utf-8")
    shown = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert len(shown) >= 3
    for text in shown:
        assert checked_options(load_profile(str(files.write(text, "shown.toml")))).stated
