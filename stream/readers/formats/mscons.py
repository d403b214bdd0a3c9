"""EDIFACT MSCONS: LOC names a metering point, PIA a channel, QTY a value, and DTM its times."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import nan

from stream.errors import InputError
from stream.messages.limits import NotWanted
from stream.readers.job import Job
from stream.readers.opening.decoding import opening, wide_encoding
from stream.readers.opening.safe_xml import decimal
from stream.readers.opening.sources import Source
from stream.readers.profile.model import Measure
from stream.readers.report import shown
from stream.readers.series.samples import ACTUAL, ESTIMATED, NO_VALUE, SUBSTITUTED, Clock, scaled_one

_READ_BYTES = 1 << 16
_LONGEST_SEGMENT = 1 << 16
_START, _END, _LENGTH, _READ_AT = "163", "164", "672", ("7", "9")  # qualifiers of DTM
_QUALITIES = {
    **dict.fromkeys(("220", "46", "79", "136"), ACTUAL),  # read, delivered, summed, of the period
    **dict.fromkeys(("99", "187", "201", "Z18"), ESTIMATED),  # estimated, forecast, proposed, provisional
    **{"67": SUBSTITUTED, "20": NO_VALUE, "Z30": NO_VALUE},
}
_UNITS = {
    "KWH": "kWh",
    "WHR": "Wh",
    "MWH": "MWh",
    "KWT": "kW",
    "WTT": "W",
    "MAW": "MW",
    "K3": "kvarh",
    "KVR": "kvar",
}
_OBIS = re.compile(
    r"(\d{1,3})-\d{1,3}:(\d{1,3})\.(\d{1,3})\.(\d{1,3})(?:\*\d+)?(?: ?([A-Z])\.\d+\w*)?", re.ASCII
)
# OBIS value group C: the channel, its quadrant, and whether it is reactive.
_QUANTITIES = {
    **{1: ("import", "", False), 2: ("export", "", False), 16: ("net", "", False)},
    **{3: ("import", "", True), 5: ("import", "q1", True), 6: ("import", "q2", True)},
    **{4: ("export", "", True), 7: ("export", "q3", True), 8: ("export", "q4", True)},
}
_REGISTER, _MEAN_POWER, _ENERGIES = 8, 5, (9, 29)  # value group D

Segment = list[list[str]]  # its elements, each with its components
Time = tuple[int, Clock]


@dataclass
class _Quantity:
    number: int  # of its segment
    components: list[str]
    times: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class _Place:
    """A metering point, and the channel that is being read."""

    meter: str = ""
    times: dict[str, list[str]] = field(default_factory=dict)
    product: str = ""
    position: int = 0


def recognises(head: bytes) -> bool:
    return re.match(r"UNA.{6}\s*UN[BH]|UN[BH]\+", opening(head[:512]), re.DOTALL) is not None


def read(source: Source, job: Job) -> None:
    job.report.note("EDIFACT MSCONS")
    job.report.place = "segment"
    place, quantity, opened = _Place(), None, 0
    for number, segment in enumerate(_segments(source), 1):
        tag, first, second = segment[0][0], *([*segment, [""], [""]][1:3])
        if quantity and tag not in ("DTM", "STS"):
            _add(quantity, place, job)
            quantity = None
        if tag == "UNH":
            if second[0] != "MSCONS":
                raise InputError(f"this is EDIFACT {shown(second[0])}, and only MSCONS holds readings")
            place, opened = _Place(), number
        elif tag == "UNT":
            if first[0].lstrip("0") != str(number - opened + 1):
                job.report.note(
                    f"warning: the UNT at segment {number} miscounts its message; a part may be missing"
                )
            opened = 0
        elif tag == "LOC" and (first[0] in ("172", "90") or not place.meter):
            place = _Place(second[0] or second[-1])
        elif tag == "LIN":
            place.product, place.position = "".join(segment[3][:1] if len(segment) > 3 else ()), 0
        elif tag == "PIA" and first[0] == "5":
            place.product = second[0] if _OBIS.match(second[0]) else ":".join(second[:2])
        elif tag == "QTY":
            quantity = _Quantity(number, [*first, "", ""])
        elif tag == "DTM":
            (quantity or place).times[first[0]] = [*first[1:], "", ""]
    if quantity:
        _add(quantity, place, job)
    if opened:
        job.report.note("warning: the last message has no UNT segment, so the file may have been cut short")


def _segments(source: Source) -> Iterator[Segment]:
    """A piece at a time, since an interchange is often one long line."""
    advice = opening(source.head[:512])
    component, element, _, release, _, end = list(advice[3:9] if advice.startswith("UNA") else ":+.? '")
    release = "\0" if release == " " else release
    marks = re.compile(f"{re.escape(release)}(.)|([{re.escape(component + element)}])", re.DOTALL)
    whole = re.compile(
        f"((?:{re.escape(release)}.|[^{re.escape(release + end)}])*+){re.escape(end)}", re.DOTALL
    )
    rest = ""
    for text in _text(source):
        rest += text if end in "\r\n" else text.replace("\r", "").replace("\n", "")
        position = 9 if rest.startswith("UNA") else 0
        while match := whole.match(rest, position):
            position = match.end()
            yield _split(match[1].strip(), marks, element)
        if len(rest := rest[position:]) > _LONGEST_SEGMENT:
            raise InputError(f"a segment is longer than the limit of {_LONGEST_SEGMENT:,} characters")


def _text(source: Source) -> Iterator[str]:
    """The usual character sets of EDIFACT are parts of Latin-1."""
    decode = codecs.getincrementaldecoder(wide_encoding(source.head) or "latin-1")("replace").decode
    with source.open() as stream:
        yield decode(stream.read(_READ_BYTES).removeprefix(codecs.BOM_UTF8)).lstrip()
        while data := stream.read(_READ_BYTES):
            yield decode(data)


def _split(text: str, marks: re.Pattern[str], element: str) -> Segment:
    first, *pieces = marks.split(text)
    segment = [[first]]
    for released, mark, following in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if released:
            segment[-1][-1] += released + following
        elif mark == element:
            segment.append([following])
        else:
            segment[-1].append(following)
    return segment


def _add(quantity: _Quantity, place: _Place, job: Job) -> None:
    qualifier, amount, unit, *_ = quantity.components
    place.position += 1
    with job.record("unusable quantity", quantity.number):
        measure = _measure(place.product, unit, job)
        series, scale = job.number(place.meter, measure)
        if (quality := _QUALITIES.get(qualifier)) is None:
            job.report.note(f"warning: the qualifier {shown(qualifier)} is unknown, and read as estimated")
            quality = ESTIMATED
        (time, clock), span = _when(quantity, place, measure.values == "cumulative")
        value = nan if quality == NO_VALUE else scaled_one(decimal(amount.replace(",", ".")), scale)
        job.samples.add_one(series, time, value, quantity.number, span, quality % NO_VALUE, clock)


def _measure(product: str, unit: str, job: Job) -> Measure:
    if not (obis := _OBIS.fullmatch(product)):
        if not (job.options.channel and (unit in _UNITS or job.options.unit)):
            raise InputError(
                f"the product {shown(product)} is no OBIS code: give --channel, and --unit if QTY has none"
            )
        return Measure(unit=_UNITS.get(unit), values="intervals")
    medium, what, how, tariff = map(int, obis.groups()[:4])
    if medium != 1:
        raise NotWanted(f"OBIS medium {medium} is not electricity")
    if (
        what not in _QUANTITIES
        or how not in (_REGISTER, _MEAN_POWER, *_ENERGIES)
        or obis[5] not in (None, "P")
    ):
        raise NotWanted(f"{product} is not the meter's energy or mean power")
    if unit and unit.upper() not in _UNITS and not job.options.unit:
        raise InputError(f"the unit {shown(unit)} is unknown: give --unit")
    channel, quadrant, reactive = _QUANTITIES[what]
    usual = ("kvar" if reactive else "kW") + "h" * (how != _MEAN_POWER)
    return Measure(
        channel=channel,
        unit=_UNITS.get(unit.upper(), usual),
        tariff=f"t{tariff}" * bool(tariff) + quadrant or None,
        values="cumulative" if how == _REGISTER else "intervals",
    )


def _when(quantity: _Quantity, place: _Place, is_register: bool) -> tuple[Time, int]:
    times = quantity.times
    if is_register and (key := next((key for key in (*_READ_AT, _END, _START) if key in times), None)):
        return _time(*times[key][:2]), 0
    if _START in times:
        start = _time(*times[_START][:2])
        span = _time(*times[_END][:2])[0] - start[0] if _END in times else 0
        if span > 25 * 3600:
            raise NotWanted("periods of more than a day are not intervals")
        crosses_change = start[1] == Clock.WALL and 3600 < span <= 7200
        return start, 0 if crosses_change else max(span, 0)
    length = place.times.get(_LENGTH, [""])[0]
    if _START not in place.times or not re.fullmatch(r"\d{1,4}", length, re.ASCII):
        raise InputError("the QTY has no DTM+163, and its LOC no start and interval length")
    time, clock = _time(*place.times[_START][:2])
    return (time + 60 * int(length) * (place.position - 1), clock), 60 * int(length)


def _time(text: str, form: str) -> Time:
    """
    >>> _time("197001020100+01", "303")[0], _time("19700102", "102")[0]
    (86400, 86400)
    """
    match = re.fullmatch(
        r"(\d{8})(?:([01]\d|2[0-4])([0-5]\d)([0-5]\d)?)?([+-][01]\d|UTC|GMT)?", text, re.ASCII
    )
    try:
        if not match:
            raise ValueError
        midnight = int(datetime.fromisoformat(match[1]).replace(tzinfo=UTC).timestamp())
    except ValueError:
        raise InputError(
            f"{shown(text)} (format {shown(form)}) is not a time such as 202403010030+01"
        ) from None
    hour, minute, second = (int(part or 0) for part in match.groups()[1:4])
    offset = int(match[5]) if match[5] and not match[5].isalpha() else 0
    return midnight + 3600 * (hour - offset) + 60 * minute + second, Clock.UTC if match[5] else Clock.WALL
