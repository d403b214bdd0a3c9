"""IEC 61968-9 MeterReadings and EndDeviceEvents, bare or inside a message or SOAP envelope."""

import re
from dataclasses import dataclass, field

from stream.errors import InputError
from stream.readers.formats.iec.cim_events import Event
from stream.readers.formats.iec.reading_type import DAILY, ReadingType
from stream.readers.job import Job
from stream.readers.opening.safe_xml import decimal, elements, is_xml_with, moment
from stream.readers.opening.sources import Source
from stream.readers.report import shown
from stream.readers.series.samples import ACTUAL, ESTIMATED, SUBSTITUTED, Clock, scaled_one

MAX_READINGS = 1_000_000  # in one MeterReading, which is held until its Meter is known

# The measuringPeriod codes, in minutes.
_PERIODS = {1: 10, 2: 15, 3: 1, 4: 1440, 5: 30, 6: 5, 7: 60, 10: 2, 14: 3, 31: 20, 78: 12}
_PERIODS |= {50: 60, 51: 30, 52: 20, 53: 15, 54: 10, 55: 5, 56: 1}  # the fixed blocks of demand
# The second part of a quality code: failed a test, edited, estimated, questionable, projected.
_QUALITIES = {
    "5": ESTIMATED,
    "6": ESTIMATED,
    "7": SUBSTITUTED,
    "8": ESTIMATED,
    "10": ESTIMATED,
    "12": ESTIMATED,
}
_KNOWN_MISSING = ".259"
_IDS = (  # a usage point outlasts its meters, but a head-end knows the meter
    ("Meter", "Names", "name"),
    ("Meter", "mRID"),
    ("Meter", "serialNumber"),
    ("MeterAsset", "mRID"),
    ("MeterAsset", "name"),
    ("UsagePoint", "Names", "name"),
    ("UsagePoint", "mRID"),
    ("ServiceDeliveryPoint", "mRID"),
)
_VALUES = ("IntervalReadings", "IReading", "Readings")


@dataclass
class _Value:
    line: int = 0
    kind: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    qualities: list[str] = field(default_factory=list)


def recognises(head: bytes) -> bool:
    return is_xml_with(head, r"<([\w.-]+:)?(MeterReading|EndDeviceEvent)s?[\s>]")


def read(source: Source, job: Job) -> None:
    job.report.note("IEC 61968-9")
    values: list[_Value] = []
    ids: dict[tuple[str, ...], str] = {}
    value, block_kind, block_first = _Value(), "", 0
    event, events = Event(), []
    for element in elements(source, job):
        path, text, attributes, line = element
        in_reading = "MeterReading" in path
        if (name := "EndDeviceEvents" if in_reading else "EndDeviceEvent") in path:
            if path[-1] != name:
                event.take(path[path.index(name) + 1 :], element)
                continue
            event.line = line
            if in_reading:
                events.append(event)
            else:
                event.add_to(job)
            event = Event()
            continue
        if not in_reading:
            continue
        inside = path[path.index("MeterReading") + 1 :]
        within = next((inside[place + 1 :] for place, name in enumerate(inside) if name in _VALUES), None)
        reference = attributes.get("ref") or text
        if not inside:
            meter = next((ids[key] for key in _IDS if ids.get(key)), "")
            _add(meter, values, job)
            for held in events:
                held.add_to(job, meter)
            values, events, ids, block_first = [], [], {}, 0
        elif within == ():
            value.line = line
            values.append(value)
            value = _Value()
            if len(values) > MAX_READINGS:
                raise InputError(f"line {line}: one MeterReading has over {MAX_READINGS:,} values")
        elif within and within[0] == "ReadingType":
            value.kind = value.kind or reference
        elif within and within[0] == "ReadingQualities":
            value.qualities += [reference] * ("ReadingQualityType" in within or "quality" in within)
        elif within:
            value.fields[within[-1]] = text
        elif inside[:2] == ("IntervalBlocks", "ReadingType"):
            block_kind = block_kind or reference
        elif inside == ("IntervalBlocks",):
            for member in values[block_first:]:
                member.kind = member.kind or block_kind
            block_kind, block_first = "", len(values)
        elif inside in _IDS:
            ids.setdefault(inside, text)


def _add(meter: str, values: list[_Value], job: Job) -> None:
    known: dict[tuple[str, bool], tuple[int, float, int, bool]] = {}
    for value in values:
        with job.record("unusable reading", value.line):
            start, end = value.fields.get("start"), value.fields.get("end")
            if (key := (value.kind, bool(start))) not in known:
                if not (meter or job.options.meter):
                    raise InputError("the MeterReading names no Meter or UsagePoint")
                kind = _reading_type(value.kind)
                series, scale = kind.series(meter, job)
                # A timeStamp is the end of its interval, or the moment at which a register was read.
                from_start = bool(start) and series.counting != "cumulative"
                stamps = (
                    "start" if from_start or series.counting == "cumulative" else job.options.stamps or "end"
                )
                known[key] = (
                    job.samples.number(series._replace(stamps=stamps)),
                    scale,
                    kind.seconds,
                    from_start,
                )
            number, scale, span, from_start = known[key]
            time, clock = moment(
                (start if from_start else end or value.fields.get("timeStamp") or start) or ""
            )
            if from_start and end and 0 < (stated := moment(end)[0] - time) < 2**30:
                span = stated if clock == Clock.UTC or not span else span
            amount = scaled_one(decimal(value.fields.get("value", "")), scale)
            if any(code.endswith(_KNOWN_MISSING) for code in value.qualities):
                amount = float("nan")
            flags = (
                _QUALITIES.get(code.partition(".")[2].partition(".")[0], ACTUAL) for code in value.qualities
            )
            job.samples.add_one(number, time, amount, value.line, span, max(flags, default=ACTUAL), clock)


def _reading_type(code: str) -> ReadingType:
    """
    >>> kind = _reading_type("0.0.2.4.1.1.12.0.0.0.0.0.0.0.0.3.72.0")
    >>> kind.seconds, kind.unit, kind.power_of_ten
    (900, 72, 3)
    """
    if not re.fullmatch(r"-?\d{1,6}(\.-?\d{1,6}){17}", code, re.ASCII):
        raise InputError(f"the ReadingType {shown(code)} is not a code of 18 numbers")
    macro, aggregate, period, accumulation, flow, commodity, kind, *rest = map(int, code.split("."))
    harmonic, _, numerator, denominator, tariff, critical_peak, tier, phase, power_of_ten, unit, _ = rest
    seconds = 60 * _PERIODS.get(period, 1440 * (macro == DAILY))
    return ReadingType(
        *(unit, power_of_ten, flow, accumulation, commodity, kind, aggregate, macro, period, seconds),
        *(harmonic, (numerator, denominator), tariff, critical_peak, tier, phase),
    )
