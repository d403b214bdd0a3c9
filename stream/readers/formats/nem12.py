"""AEMO's NEM12: a 200 record for each data stream, a 300 record for each day, 400 records for quality.

The nemreader package needs pandas and holds a whole file in memory, so it serves as the tests' reference.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from math import isfinite, nan
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError
from stream.messages.limits import MAX_MINUTES, NotWanted
from stream.messages.units import is_unit
from stream.readers.job import Job
from stream.readers.opening.decoding import lines, opening
from stream.readers.opening.sources import Source
from stream.readers.profile.model import Measure
from stream.readers.report import shown
from stream.readers.series.samples import ACTUAL, ESTIMATED, SUBSTITUTED, scaled

_START = re.compile(r'"?100"?,"?NEM1[23]|"?200"?,.*[\r\n]+"?300"?,"?\d{8}', re.IGNORECASE)
_QUALITY = re.compile(r"[AEFNSV](\d\d)?")
_QUALITIES = {"A": ACTUAL, "E": ESTIMATED, "F": SUBSTITUTED, "S": SUBSTITUTED}
_NULL, _VARIABLE = 3, 4
_MARKET_OFFSET = 10 * 3600
_NOT_IN_THE_MARKET = ("Australia/Perth", "Australia/West", "Australia/Darwin", "Australia/North")
# A suffix's letter. The market names flows from its own side: E, its export, is the customer's import.
_CHANNELS = {"E": "import", "B": "export", "Q": "import", "K": "export", "N": "net", "V": "voltage"}
_USUAL_UNITS = {
    "E": "kWh",
    "B": "kWh",
    "N": "kWh",
    "Q": "kvarh",
    "K": "kvarh",
    "V": "V",
}  # where none is given


@dataclass
class _Stream:
    series: int
    scale: float
    minutes: int
    zone: str | None


@dataclass
class _Day:
    stream: _Stream
    line: int
    start: int
    values: NDArray[np.float64]
    qualities: NDArray[np.uint8]


def recognises(head: bytes) -> bool:
    return _START.match(opening(head[:4096])) is not None


def read(source: Source, job: Job) -> None:
    job.report.note("NEM12")
    stream: _Stream | NotWanted | None = None
    day: _Day | None = None
    ended = True
    for line, text in lines(source, job):
        cells = [cell.strip(' "') for cell in text.decode().split(",")]
        kind = cells[0]
        if day is not None and kind != "400":
            _add(day, job)
            day = None
        if kind == "100" and "NEM13" in text.decode().upper():
            raise InputError("this is NEM13, which holds accumulation reads and no intervals")
        cause = f"unusable {kind if kind in ('200', '300', '400') else 'other'} record"
        with job.record(cause, line, max(len(cells) - 7, 1) if kind == "300" else 1):
            if kind == "200":
                stream = None
                stream = _stream(cells, job)
            elif kind == "300":
                if isinstance(stream, NotWanted):
                    raise stream.with_traceback(None)
                if stream is None:
                    raise InputError("a 300 record without a usable 200 record above it")
                day = _day(cells, line, stream)
            elif kind == "400":
                if day is not None:
                    _mark(day, cells)
            elif kind in ("100", "900"):
                ended = kind == "900"
            elif kind != "500" and any(cells):
                raise InputError(f"unknown record {shown(kind)}")
    if day is not None:
        _add(day, job)
    if not ended:
        job.report.note("warning: there is no 900 record, so the file may have been cut short")


def _stream(cells: list[str], job: Job) -> _Stream | NotWanted:
    suffix, unit = "".join(cells[4:5]).upper(), "".join(cells[7:8])
    unit = job.options.unit or unit or _USUAL_UNITS.get(suffix[:1] or "E", "")
    if (suffix[:1] not in ("", *_CHANNELS) or unit.lower() == "pf") and not is_unit(unit):
        return NotWanted(
            f"the stream {shown(suffix)}, in {shown(unit)}, is not energy, power, voltage or current"
        )
    if len(cells) < 9 or not re.fullmatch(r"\d{1,4}", cells[8], re.ASCII):
        raise InputError("a 200 record needs a unit and an interval length in its 8th and 9th fields")
    options, minutes = job.options, job.options.minutes or int(cells[8])
    if not 1 <= minutes <= MAX_MINUTES or 1440 % minutes:
        raise InputError(f"intervals of {minutes} minutes cannot be used")
    channel = _CHANNELS.get(suffix[:1], suffix or "import")
    if suffix[:1] in _CHANNELS and suffix[1:] not in ("", "1"):
        channel += f"-{suffix[1:]}"  # another element of the meter, such as a controlled load
    series, scale = job.number(cells[1], Measure(channel=channel, unit=unit), counting="intervals")
    meter = options.meter or cells[1]
    zone = (
        options.stated_zone(meter) or (options.default_timezone != "UTC" and options.default_timezone) or None
    )
    if zone is None or (zone.startswith("Australia/") and zone not in _NOT_IN_THE_MARKET):
        job.report.note(
            "times are market time, UTC+10 all year" + ("" if zone else "; --timezone sets local days")
        )
        zone = None
    else:
        job.report.note(f"times are the standard time of {zone}, all year")
    return _Stream(series, scale, minutes, zone)


def _day(cells: list[str], line: int, stream: _Stream) -> _Day:
    try:
        if not re.fullmatch(r"\d{8}", cells[1], re.ASCII):
            raise ValueError
        midnight = datetime.fromisoformat(cells[1])
    except (ValueError, IndexError):
        raise InputError(f"{shown(''.join(cells[1:2]))} is not a date such as 20240301") from None
    expected = 1440 // stream.minutes
    end = next((place for place in range(2, len(cells)) if _QUALITY.fullmatch(cells[place].upper())), None)
    if end is None:
        if len(cells) < 2 + expected or any(cells[2 + expected : 3 + expected]):
            raise InputError(f"the 300 record has no quality flag after its {expected} values")
        end = 2 + expected
    if end - 2 != expected:
        raise InputError(
            f"the day has {end - 2} values, but the 200 record's {stream.minutes}-minute intervals make "
            f"{expected}; if that length is wrong, give --minutes"
        )
    values = np.array([_number(cell) for cell in cells[2:end]])
    offset = _MARKET_OFFSET
    if stream.zone is not None:
        local = midnight.replace(tzinfo=ZoneInfo(stream.zone))
        utc_offset, summer = local.utcoffset(), local.dst()
        assert utc_offset is not None and summer is not None
        offset = int(utc_offset.total_seconds() - max(summer.total_seconds(), 0))
    start = int(midnight.replace(tzinfo=UTC).timestamp()) - offset
    flag = "".join(cells[end : end + 1]) or "A"
    return _Day(stream, line, start, values, np.full(expected, _quality(flag), np.uint8))


def _number(cell: str) -> float:
    try:
        if not cell or (isfinite(float(cell)) and "_" not in cell):
            return float(cell) if cell else nan
    except ValueError:
        pass
    raise InputError(f"{shown(cell)} is not a number")


def _quality(flag: str) -> int:
    return _QUALITIES.get(letter := flag[0].upper(), _NULL if letter == "N" else _VARIABLE)


def _mark(day: _Day, cells: list[str]) -> None:
    match = re.fullmatch(
        rf"400,(\d{{1,4}}),(\d{{1,4}}),({_QUALITY.pattern})", ",".join(cells[:4]).upper(), re.ASCII
    )
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= len(day.values):
        raise InputError(f"a 400 record needs two intervals from 1 to {len(day.values)} and a quality flag")
    day.qualities[int(match[1]) - 1 : int(match[2])] = _quality(match[3])


def _add(day: _Day, job: Job) -> None:
    unstated, null = day.qualities == _VARIABLE, day.qualities == _NULL
    job.report.remark(
        "values of variable quality with no 400 record, read as estimated", int(unstated.sum()), day.line
    )
    span = 60 * day.stream.minutes
    job.samples.add(
        series=day.stream.series,
        time=day.start + span * np.arange(len(day.values)),
        value=np.where(null, nan, scaled(day.values, day.stream.scale)),
        quality=np.where(unstated, ESTIMATED, day.qualities * ~null),
        line=day.line,
        span=span,
    )
