"""Damages files of every format at random. A reader may refuse one, but must not crash or give nonsense."""

import gzip
import io
import json
import random
import re
import warnings
from datetime import datetime
from functools import cache

import pyarrow as pa
from pyarrow import parquet

from stream.errors import InputError
from stream.messages.limits import Unusable
from stream.messages.readings import encode_reading, parse_message
from stream.readers import is_document, read_document
from tests.readers import documents
from tests.readers.reading import HALF_HOUR, at, load, read_files, result_of

PIECES = [
    *(
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\t",
        b" ",
        b"-",
        b".",
        b"\xff",
        b"<",
        b">",
        b"{",
        b"[",
        b"&",
    ),
    *(
        b"0",
        b"1",
        b"-1",
        b"24",
        b"25",
        b"60",
        b"9999",
        b"9" * 30,
        b"1e308",
        b"1e999",
        b"NaN",
        b"null",
        b"1,234",
    ),
    *(
        b"0001-01-01",
        b"9999-12-31",
        b"1970-01-01",
        b"24:00",
        b"+14:00",
        b"kW",
        b"V",
        b"time",
        b"date",
        b"hour",
    ),
    *(b"meter", b"end", b"year", b"unit", b"Total", b"minutes", b"channel", "٣²".encode(), b"x" * 300),
]
OPTIONS = [
    *(
        {},
        {},
        {},
        {"plain": True},
        {"timezone": "Europe/Berlin", "plain": True},
        {"timezone": "Europe/Berlin"},
    ),
    *({"timezone": "Pacific/Apia", "stamps": "end"}, {"minutes": 30}, {"values": "cumulative"}),
    *({"layout": "wide"}, {"layout": "long", "repeats": "sum"}, {"dates": "ymd", "decimal": ","}),
    *(
        {"minutes": 1440},
        {"local_times": True, "multiplier": -2.0},
        {"columns": (("import", "2"), ("export", "3"))},
    ),
    *({"columns": (("time", "2"), ("value", "1"))}, {"columns": (("end", "1"), ("meter", "2"))}),
]


@cache
def seeds():
    times = [datetime(2024, 10, 27) + n * HALF_HOUR for n in range(10)]
    rows = list(zip(times, load(10), strict=True))

    def table(header, row):
        return "\n".join(
            [header, *(row.format(t=t, e=t + HALF_HOUR, v=v, n=n + 1) for n, (t, v) in enumerate(rows))]
        )

    day = ",".join(map(str, load(24)))
    messages = [{"meter": "M1", "time": str(t), "minutes": 30, "values": [v, None]} for t, v in rows]
    texts = [
        table("meter_id,timestamp,value", "M1,{t},{v}"),
        table("time,A,B\n,kWh,kW", "{t:%FT%TZ},{v},{n}"),
        table(
            "EAN;1\n\nDatum;von;bis;Register;Wert;Einheit;Status",
            '{t:%d.%m.%Y;%H:%M};{e:%H:%M};HT;"{n},5";kW;E',
        ),
        table("CUPS;Fecha;Hora;AE_kWh;multiplier", "ES1;{t:%d/%m/%Y};{n};{v};2"),
        table("time,Import T1 kWh,Import T2 kWh", "{t},80{n:02}.5,4000"),
        table("Period,Usage,minutes", "{t} to {e},{v},30")
        + "\n"
        + table("Period,Usage,minutes", "{t} to {e},-{v},30"),
        table("year,month,day,hour,minute,kWh", "{t:%Y,%m,%d,%H,%M},{v}"),
        "date," + ",".join(f"{hour}:00" for hour in range(24)) + f"\n2024-03-31,{day}\n2024-10-27,{day},1",
        "\n".join(map(json.dumps, [*messages[:4], messages[5] | {"register": "t1"}])),
        json.dumps({"data": [{"ts": at(str(t)), "kwh": v} for t, v in rows]}),
        json.dumps(
            {"m": [{"id": "M1", "start": str(times[0]), "interval": 30, "values": load(5)}], "unit": "Wh"}
        ),
        json.dumps({"unit": "kWh", "series": {"M1": {str(t): v for t, v in rows}}}),
        "meter,2024-03-30,2024-03-31,2024-04-01\nM1,1,2,3\nM2,4,,6",
        "time,kWh\n27/10/2024,\n" + "\n".join(f"{t:%H:%M},{v}" for t, v in rows),
        table("meter,time,event,replaces", "M{n},{t},exchanged,M0"),
        table("time,Day,Night,Gas m3,factor", "{t},{v},{n},{v},2"),
        documents.cmep("202403010030,R0,1", ",E,2", ",N,0")
        + documents.cmep("202403010030,,9", units="KWHREG"),
        documents.mscons("LOC+172+DE1", *documents.mscons_channel("1-1:1.29.0", "220:0,5", "67:1:KWH")),
        documents.prime(("20240301020000000W", "00", 300), ("20240301030000000W", "82", 9)),
        documents.cim_events("3.12.29.212", "3.26.0.85"),
        documents.nem12(
            documents.nem_stream(minutes=60), documents.nem_day(load(24), quality="V"), "400,1,9,A,,"
        ),
        documents.green_button(
            documents.green_button_entries(1, 1, [(at(str(t)), 1800, 5, 8) for t in times[:3]])
        ),
        documents.cim(
            M1=documents.cim_block([(t.isoformat(), v, "3.8.0") for t, v in rows[:3]]),
            M2=documents.cim_block(
                [(f"{t:%FT%TZ}", 7) for t in times[:3]], documents.DELTA_KWH.replace("5.4", "5.1")
            ),
        ),
    ]
    parquet.write_table(
        pa.table({"time": times, "kwh": load(10)}), columns := io.BytesIO(), compression="none"
    )
    packed = [
        gzip.compress(texts[0].encode(), mtime=0),
        documents.zipped({"a": texts[1]}),
        columns.getvalue(),
        documents.old_workbook([("time", "kWh"), *rows]),
    ]
    return [*(text.encode() for text in texts), *packed, documents.workbook(Sheet=[("time", "kWh"), *rows])]


def damaged(rng):
    data = rng.choice(seeds())
    for _ in range(rng.choice((1, 1, 2, 4))):
        place, lines = rng.randrange(len(data) + 1), data.split(b"\n")
        word = rng.choice(re.findall(rb"\w+", data) or [b"a"])
        match rng.randrange(7):
            case 0:
                data = data[:place] + rng.choice(PIECES) + data[place + rng.choice((0, 1, 1, 8)) :]
            case 1:
                data = data[:place] + bytes([rng.randrange(256)]) + data[place + 1 :]
            case 2:
                data = data[:place] if rng.random() < 0.7 else data[place:]
            case 3 | 4:
                data = re.sub(rb"\b%s\b" % word, rng.choice(PIECES), data, count=rng.choice((0, 1)))
            case 5:
                lines.insert(
                    rng.randrange(len(lines)), rng.choice([*lines, *rng.choice(seeds()).split(b"\n")[:3]])
                )
                data = b"\n".join(lines)
            case 6:
                del lines[rng.randrange(len(lines))]
                data = b"\n".join(lines)
    return data


def try_one(seed, folder):
    """Whether the file was read. Raises for anything but a reading that a worker would take, or a refusal."""
    rng = random.Random(seed)
    (path := folder / "damaged").write_bytes(data := damaged(rng))
    readings, read = [], True
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            readings += read_files(path, **rng.choice(OPTIONS)).readings
        except InputError:
            read = False
        try:
            readings += result_of(read_document(data, "Europe/Berlin") if is_document(data) else []).readings
        except Unusable:
            read = False
    for reading in readings:
        again = parse_message(encode_reading(reading))
        assert (again.meter, again.start, again.minutes) == (reading.meter, reading.start, reading.minutes)
    return read
