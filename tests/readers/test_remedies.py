"""Every remedy that a refusal or a warning names is tried, and must give the right values."""

import ast
import gzip
import json
import re
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pytest

import stream.readers
from tests.readers import documents
from tests.readers.home import HOURS, LEVELS, SUN, USE, ZONE, hourly, rows
from tests.readers.reading import Files, at, convert, run

HOME, ROOF = {"import": hourly(USE)}, {"export": hourly(SUN)}
FIRST, FEW = HOURS[:1], HOURS[:24]
PLAIN = rows("time,kWh", "{t},{use}")
QUARTER = {"import": run("2024-03-01", 15, [2])}
IN_MSCONS = "LOC+172+DE1", *documents.mscons_channel("1-1:1.29.0", "220:2")
FLAGGED = (
    '[columns]\ntime = "time"\nvalue = "kWh"\nquality = "Jelzo"\n[qualities]\nM = "actual"\nB = "estimated"'
)
SLOTS = [f"{name}{hour + 1}" for name in ("A", "B") for hour in range(24)]


def times(factor, values=USE):
    return {"import": hourly([factor * value for value in values])}


class Case(NamedTuple):
    content: str | bytes
    remedies: dict  # flags, or a profile's text; and the series by channel that they must give
    flags: tuple = ()  # with which the file is first read, beside the time zone
    name: str = "export.csv"


CASES = {
    "gas by its name": Case(PLAIN, {"--channel import": HOME}, name="gas.csv"),
    "one id in two files": Case(
        documents.zipped(
            {n: rows(f"Account Number,77\nLocation,S-{n}\ntime,kWh", f"{{t}},{{{n}}}") for n in ("use", "wh")}
        ),
        {
            "--columns meter=Location": {"import": sorted(hourly(USE) + times(1000)["import"])},
            "--repeats last": {"import": sorted(hourly(USE) + times(1000)["import"])},
        },
    ),
    "local time as UTC": Case(
        documents.green_button(
            documents.green_button_entries(1, 1, [(at(str(h.t)), 3600, h.wh) for h in HOURS])
        ),
        {"--local-times": HOME},
    ),
    "MSCONS unit": Case(documents.mscons(*IN_MSCONS).replace("220:2", "220:2:Z99"), {"--unit kWh": QUARTER}),
    "MSCONS product": Case(
        documents.mscons(*IN_MSCONS).replace("1-1?:1.29.0", "9993"), {"--channel import --unit kWh": QUARTER}
    ),
    "NEM12 length": Case(
        documents.nem12(documents.nem_stream(), documents.nem_day(USE[:24], "20240614")),
        {"--minutes 60": {"import": [(t + 3600, 60, v) for t, _, v in hourly(USE[:24])]}},
    ),
    "JSON list": Case(json.dumps({"id": "M1", "start": str(HOURS[0].t), "kwh": USE}), {"--minutes 60": HOME}),
    "JSON date": Case(
        json.dumps({"id": "M1", "start": "06/14/2024 00:00", "interval": 60, "kwh": USE}),
        {"--dates mdy": HOME},
    ),
    "JSON time": Case(
        rows("", '{{"at": "{t:%Y-%j/%H}", "v": {use}}}'),
        {"--time-format %Y-%j/%H": HOME},
        ("--profile", 'unit = "kWh"\n[columns]\ntime = "at"\nvalue = "v"'),
    ),
    "PRIME magnitude": Case(
        documents.prime(("20240614010000000S", "00", 300), magnitude=""),
        {"--unit Wh": {"import": hourly([0.3]), "export": hourly([0.001])}},
    ),
    "alphabet": Case(
        rows("meter,time,kWh", "Ελλάδα,{t},{use}").encode("cp1253"), {"--encoding cp1253": HOME}
    ),
    "wrong encoding": Case(
        f"é\n{PLAIN}".encode("cp1252"), {"--encoding cp1252": HOME}, ("--encoding", "utf-8")
    ),
    "unpacked size": Case(
        gzip.compress(PLAIN.encode()), {"--max-unpacked 1": HOME}, ("--max-unpacked", "1e-7")
    ),
    "one meter stamped otherwise": Case(
        rows("meter,time,kWh", "A,{t},{use}", "B,{end},{use}"),
        {"--stamps start": {"import": sorted(hourly(USE) + hourly(USE, 1))}},
    ),
    "ends from noon": Case(
        rows("time,kWh", "{end},{use}", hours=HOURS[12:]), {"--stamps end": {"import": hourly(USE[12:], 12)}}
    ),
    "two values a time": Case(
        rows("time,comment,kWh", "{t},import,{sun}", "{t},export,{use}"),
        {
            "--repeats last": HOME,
            "--repeats sum": {"import": hourly(map(sum, zip(USE, SUN, strict=True)))},
            "--columns meter=comment": {"import": sorted(hourly(USE) + hourly(SUN))},
        },
    ),
    "two values and a label": Case(
        rows("meter,time,circuit,kWh", "A,{t},roof,{sun}", "A,{t},house,{use}"),
        {"--columns channel=circuit": {"house": hourly(USE), "roof": hourly(SUN)}, "--repeats last": HOME},
    ),
    "corrections": Case(
        "time,kWh\n" + "".join(f"2024-10-27 0{hour}:00,{n}\n" for n, hour in enumerate((0, 1, 2, 2, 3, 4))),
        {f"--timezone {ZONE}": {"import": run("2024-10-26T22:00", 60, range(6))}},
        ("--timezone", "UTC"),
    ),
    "no summer time": Case(
        "time,kWh\n" + "".join(f"2024-03-31 0{hour}:00,{hour % 2 + 1}\n" for hour in range(6)),
        {"--timezone Etc/GMT-1": {"import": run("2024-03-30T23:00", 60, [1, 2] * 3)}},
    ),
    "25 hours": Case(
        "date,hour,kWh\n" + "".join(f"2024-10-27,{hour + 1},{USE[hour]}\n" for hour in range(25)),
        {f"--timezone {ZONE}": {"import": run("2024-10-26T22:00", 60, USE[:25])}},
        ("--timezone", "UTC"),
    ),
    "coarse register": Case(
        rows("time,kWh", lambda h: f"{h.t},{int(h.level) - 5200}"),
        {
            "--values cumulative": {"import": hourly(int(b) - int(a) for a, b in pairwise(LEVELS[:72]))},
            "--values intervals": {"import": hourly(int(level) - 5200 for level in LEVELS[:72])},
        },
    ),
    "megawatts": Case(rows("time,value", "{t},{wh}"), {"--unit Wh": HOME, "--unit kWh": times(1000)}),
    "swapped": Case(
        rows("time,Delivered,Received", "{t},{sun},{use}"),
        {"--columns import=Received,export=Delivered": HOME | ROOF},
    ),
    "solar import": Case(
        rows("time,kWh", "{t},{sun}"), {"--channel export": ROOF, "--channel import": {"import": hourly(SUN)}}
    ),
    "export at night": Case(
        rows("Zeit,Lieferung (kWh)", "{t},{use}"),
        {"--channel import": HOME, "--channel export": {"export": hourly(USE)}},
    ),
    "negative": Case(
        rows("time,kWh", "{t},-{use}"), {"--multiplier -1": HOME, "--channel export": {"export": hourly(USE)}}
    ),
    "one reading": Case(
        rows("time,kWh", "{t},{use}", hours=FIRST), {"--minutes 60": {"import": hourly(USE[:1])}}
    ),
    "days in UTC": Case(
        "time,kWh\n" + "".join(f"2024-06-{day}T22:00:00Z,{day % 3}\n" for day in (13, 14, 15, 16)),
        {f"--timezone {ZONE}": {"import": run("2024-06-13T22:00", 1440, [1, 2, 0, 1])}},
        ("--timezone", "UTC"),
    ),
    "sparse": Case(
        rows("time,kWh", "{t},{use}", hours=HOURS[:8:2]), {"--minutes 60": {"import": hourly(USE)[:8:2]}}
    ),
    "wrong length": Case(rows("time,minutes,kWh", "{t},15,{use}"), {"--minutes 60": HOME}),
    "unknown flag": Case(rows("time,kWh,status", "{t},{use},Z9"), {'[qualities]\nZ9 = "estimated"': HOME}),
    "unknown flags": Case(
        rows("time,kWh,Jelzo", lambda h: f"{h.t},{h.use},{'MB'[h.n > 9]}"),
        {FLAGGED: HOME, "--ignore-columns Jelzo": HOME},
    ),
    "factor in the header": Case(rows("time,kWh x 1000", "{t},{wh}"), {"--multiplier 0.001": HOME}),
    "factor above": Case(f"CT ratio,40\n{PLAIN}", {"--multiplier 40": times(40), "--multiplier 1": HOME}),
    "factor of unknown name": Case(
        rows("time,kWh,szorzo", "{t},{use},1000"),
        {"--columns multiplier=szorzo": times(1000), "--ignore-columns szorzo": HOME},
    ),
    "power": Case(rows("time,power", "{t},{wh}"), {"--unit W": HOME, "--unit kW": times(1000)}),
    "decimal mark": Case(
        rows("time;Wh", lambda h: f"{h.t};{h.wh:,}".replace(",", ".")), {"--decimal comma": HOME}
    ),
    "separator": Case(PLAIN.replace(",", "~"), {"--separator ~": HOME}),
    "no dates": Case(rows("x,kWh", lambda h: f"{45457 + h.n / 24:.7f},{h.use}"), {"--columns time=x": HOME}),
    "no time column": Case(
        rows("Reading period,kWh", lambda h: f"{45457 + h.n / 24:.7f},{h.use}"), {"--columns time=1": HOME}
    ),
    "zone in the header": Case(PLAIN.replace("time", "time (CEST)"), {f"--timezone {ZONE}": HOME}, None),
    "ignored solar": Case(
        rows("time,Import (kWh),Ki (kWh)", "{t},{use},{sun}"),
        {"--columns import=2,export=3": HOME | ROOF, "--ignore-columns 3": HOME},
    ),
    "no values": Case(rows("time,charge", "{t},{use}"), {"--columns value=charge": HOME}),
    "by turns": Case(
        rows("time,Gunduz (kWh),Gece (kWh)", "{t},{day},{night}"),
        {
            "--columns import=2,import=3": HOME,
            "--layout wide": {
                "import": sorted(hourly(h.day for h in HOURS) + hourly(h.night for h in HOURS))
            },
        },
    ),
    "in proportion": Case(
        rows("time,Tarbimine,Maksumus", lambda h: f"{h.t},{h.use},{h.use / 4}"),
        {
            "--columns import=Tarbimine": HOME,
            "--layout wide": {"import": sorted(hourly(USE) + times(0.25)["import"])},
        },
    ),
    "one name twice": Case(
        rows("time,M1,M1", lambda h: f"{h.t},{h.use},{USE[-h.n]}"), {"--ignore-columns 3": HOME}
    ),
    "emptier": Case(
        rows("time,Usage,Billed import", lambda h: f"{h.t},{h.use},{h.use if h.n < 24 else ''}"),
        {"--columns value=3": {"import": hourly(USE[:24])}},
    ),
    "two columns": Case(
        rows("meter,time,a,b", "M,{t},{use},{wh}"),
        {"--columns value=a": HOME, "--layout wide": {"import": sorted(hourly(USE) + times(1000)["import"])}},
    ),
    "two runs": Case(
        f"date,{','.join(SLOTS)}\n2024-06-14,{','.join(map(str, USE[:48]))}\n",
        {f"--ignore-columns {','.join(SLOTS[24:])}": {"import": hourly(USE[:24])}},
    ),
    "day or month": Case(
        rows("time,kWh", "06/07/2024 {t:%H:%M},{use}", hours=FEW),
        {"--dates mdy": {"import": hourly(USE[:24], -7 * 24)}},
    ),
    "dates both ways": Case(
        rows("time,kWh", "{t:%d/%m/%Y %H:%M},{use}", hours=FEW)
        + rows("", "{t:%m/%d/%Y %H:%M},1", hours=HOURS[24:30]),
        {"--dates dmy": {"import": hourly(USE[:24])}},
    ),
    "two times": Case(rows("a,b,kWh", "{t:2020-01-%d %T},{t},{use}"), {"--columns time=b": HOME}),
    "numbered intervals": Case(
        rows("date,period,kWh", lambda h: f"{h.t:%F},{h.n + 1},{h.use}", hours=HOURS[:6]),
        {"--minutes 60": {"import": hourly(USE[:6])}},
    ),
}


def attempt(case, *remedy):
    with TemporaryDirectory() as folder:
        files = Files(Path(folder))
        flags = [*(() if case.flags is None else ("--timezone", ZONE, *case.flags)), *remedy]
        flags = [files.write(flag, "source.toml") if "\n" in flag else flag for flag in flags]
        return convert(files.write(case.content, case.name), *flags)


@cache
def first_message(name):
    return attempt(CASES[name]).notes


@pytest.mark.parametrize(
    ("name", "remedy"), [(name, remedy) for name in CASES for remedy in CASES[name].remedies]
)
def test_a_remedy_is_named_and_works(name, remedy):
    words = ["--profile", remedy] if "\n" in remedy else remedy.split()
    assert words[0].lstrip("-") in first_message(name)
    result = attempt(CASES[name], *words)
    assert result.status == 0, result.notes
    assert {channel: result.series(channel=channel) for _, channel in result.keys} == CASES[name].remedies[
        remedy
    ]


def test_every_message_that_names_a_flag_has_a_case():
    """Apart from notes on how a file was read, and complaints about the flags themselves."""
    texts = [
        node.value
        for path in Path(stream.readers.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and path.name != "options.py"
    ]
    advice = [
        text
        for text in texts
        if re.search(r" --[a-z]", text) and not re.search("changes that|sets local", text)
    ]
    seen = "\n".join(map(first_message, CASES))
    assert len(advice) > 40
    assert [text for text in advice if text not in seen] == []
