"""The California Metering Exchange Protocol: an MEPMD01 record holds values of one channel."""

import csv
import re
from datetime import UTC, datetime
from math import nan

from stream.errors import InputError
from stream.messages.limits import NotWanted
from stream.readers.job import Job
from stream.readers.opening.decoding import lines, opening
from stream.readers.opening.safe_xml import decimal
from stream.readers.opening.sources import Source
from stream.readers.profile.model import Measure
from stream.readers.report import shown
from stream.readers.series.samples import ACTUAL, ESTIMATED, NO_VALUE, SUBSTITUTED, Clock, scaled_one

_FIELDS = 14  # before the triples of time, flag and value
_UNITS = re.compile(r"([GNS]?)([KM]?(?:WH|VARH|VAH|W|VAR|VA)|V(?=OLTS?$|$))(?:OLTS?)?(REG)?")
_FLOWS = {"": None, "G": "export", "N": "net", "S": "total"}
_FLAGS = {"": ACTUAL, "R": ACTUAL, "E": ESTIMATED, "A": SUBSTITUTED, "N": NO_VALUE}  # raw; adjusted; no value


def recognises(head: bytes) -> bool:
    return re.match(r'"?(MEP[A-Z]{2}\d\d|MLA01)"? ?,', opening(head[:512])) is not None


def read(source: Source, job: Job) -> None:
    job.report.note(
        "CMEP" + ("" if job.options.local_times else "; times are UTC (--local-times changes that)")
    )
    for line, text in lines(source, job):
        with job.record("unusable record", line, max((text.count(b",") + 1 - _FIELDS) // 3, 1)):
            try:
                cells = [cell.strip() for cell in next(csv.reader([text.decode()], skipinitialspace=True))]
            except csv.Error as error:
                raise InputError(f"the record cannot be split into fields: {error}") from None
            if cells[0] != "MEPMD01":
                if recognises(text):
                    raise NotWanted(f"{cells[0]} records hold no intervals")
                raise InputError(f"unknown record {shown(cells[0])}")
            _add(cells, line, job)


def _add(cells: list[str], line: int, job: Job) -> None:
    if len(cells) < _FIELDS or not re.fullmatch(r"\d{1,5}", cells[13], re.ASCII):
        raise InputError("an MEPMD01 record needs the number of its values in the 14th field")
    meter, _, commodity, units, constant, interval, count = cells[7:_FIELDS]
    triples, after = cells[_FIELDS:][: 3 * int(count)], cells[_FIELDS + 3 * int(count) :]
    if len(triples) < 3 * int(count) or any(after[1:]):  # a checksum may follow
        raise InputError(f"the record announces {count} values, but has {(len(cells) - _FIELDS) // 3}")
    if commodity.upper() not in ("E", ""):
        raise NotWanted(f"commodity {shown(commodity)} is not electricity")
    if not (unit := _UNITS.fullmatch((job.options.unit and "KWH") or units.upper())):
        raise NotWanted(f"the unit {shown(units)} is not energy, power or voltage")
    measure = Measure(
        channel=_FLOWS[unit[1]],
        unit=unit[2],
        values="cumulative" if unit[3] else "intervals",
        multiplier=_number(constant) if constant else None,
    )
    series, scale = job.number(meter, measure, stamps=job.options.stamps or "end")
    span, end, values = _span(interval), None, []
    for time, flag, value in zip(triples[::3], triples[1::3], triples[2::3], strict=True):
        if not time and (end is None or not span):
            raise InputError("a value has no time, and none follows from the interval")
        end = _time(time) if time or end is None else end + span
        if (quality := _FLAGS.get(flag[:1].upper())) is None:
            job.report.note(f"warning: the flag {shown(flag[:1])} is unknown, and read as estimated")
        amount = nan if quality == NO_VALUE else scaled_one(_number(value), scale)
        values.append((end, amount, ESTIMATED if quality is None else quality % NO_VALUE))
    for end, amount, quality in values:
        job.samples.add_one(series, end, amount, line, span, quality, Clock.UTC)


def _number(text: str) -> float:
    return decimal(text.upper().replace("D", "E"))


def _span(interval: str) -> int:
    """
    >>> _span("00000015"), _span("00000100"), _span("00010000")
    (900, 3600, 86400)
    """
    if not re.fullmatch(r"\d{0,8}", interval, re.ASCII):
        raise InputError(f"the interval {shown(interval)} is not MMDDHHMM, such as 00000015")
    months, days, hours, minutes = (int(interval.zfill(8)[place : place + 2]) for place in range(0, 8, 2))
    if months or days > 1:
        raise NotWanted("periods of more than a day are not intervals")
    return 60 * (1440 * days + 60 * hours + minutes)


def _time(text: str) -> int:
    try:
        if not re.fullmatch(r"\d{8}([01]\d[0-5]\d|2[0-3][0-5]\d|2400)", text, re.ASCII):
            raise ValueError
        midnight = datetime.fromisoformat(text[:8]).replace(tzinfo=UTC)
    except ValueError:
        raise InputError(f"{shown(text)} is not a time such as 202403010030") from None
    return int(midnight.timestamp()) + 3600 * int(text[8:10]) + 60 * int(text[10:])
