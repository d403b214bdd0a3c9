"""Green Button (NAESB ESPI): an Atom feed whose entries refer to each other by their links."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from stream.errors import InputError
from stream.local_time import DAY, wall_time
from stream.messages.limits import NotWanted
from stream.readers.formats.iec.reading_type import ReadingType
from stream.readers.job import Job
from stream.readers.opening.safe_xml import Element, decimal, elements, is_xml_with
from stream.readers.opening.sources import Source
from stream.readers.report import shown
from stream.readers.series.samples import ACTUAL, ESTIMATED, SUBSTITUTED, Clock, scaled_one

_FIELDS = {
    "uom": "unit",
    "powerOfTenMultiplier": "power_of_ten",
    "flowDirection": "flow",
    "accumulationBehaviour": "accumulation",
    "commodity": "commodity",
    "tou": "tariff",
    "phase": "phase",
    "intervalLength": "seconds",
    "kind": "kind",
    "dataQualifier": "aggregate",
    "measuringPeriod": "period",
    "cpp": "critical_peak",
    "consumptionTier": "tier",
    "interharmonic/numerator": "harmonic",
}
# QualityOfReading: edited by hand; estimated from a reference day, interpolated, questionable, projected.
_QUALITIES = {"7": SUBSTITUTED, "8": ESTIMATED, "9": ESTIMATED, "10": ESTIMATED, "12": ESTIMATED}
_NOT_ELECTRICITY = "7"  # natural gas stands for whatever other service a UsagePoint names
_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")


@dataclass
class _Entry:
    kind: str = ""
    links: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)

    @property
    def address(self) -> str:
        return next(iter(self.links["self"] or self.links["up"]), "")


def recognises(head: bytes) -> bool:
    return is_xml_with(head, r"naesb\.org/espi|<(\w+:)?IntervalBlock[\s>]")


def read(source: Source, job: Job) -> None:
    """Entries may come in any order, so one pass finds what each block measures, and a second its values."""
    job.report.note("Green Button XML")
    owners = _owners(list(_entries(elements(source, job))), source.stem)
    known: dict[tuple[str, ReadingType], tuple[int, float]] = {}
    entry, block_start, position, first, last = 0, "", 0, 2**40, 0
    reading: dict[str, str] = {}
    for path, text, _, line in elements(source, job):
        if path[-1] == "entry":
            entry += 1
        elif path[-3:] == ("IntervalBlock", "interval", "start"):
            block_start, position = text, 0
        elif "IntervalReading" in path[:-1]:
            if path[-1] != "quality" or text in _QUALITIES or "quality" not in reading:
                reading[path[-1]] = text
        elif path[-1] == "IntervalReading":
            with job.record("unusable IntervalReading", line):
                meter, kind, usual_quality = _owner(owners.get(entry))
                if (meter, kind) not in known:
                    series, scale = kind.series(meter, job)
                    stamped = series._replace(stamps="period" if series.counting == "cumulative" else "start")
                    known[meter, kind] = job.samples.number(stamped), scale
                number, scale = known[meter, kind]
                span = _seconds(reading.get("duration") or str(kind.seconds), "duration", 2**30)
                start = _seconds(reading.get("start") or block_start, "start", 2**40)
                start += 0 if reading.get("start") else position * span
                value = scaled_one(decimal(reading.get("value", "")), scale)
                quality = _QUALITIES.get(reading.get("quality", usual_quality), ACTUAL)
                if span > DAY + 3600 and not job.options.minutes:
                    raise NotWanted(f"periods of {span / 3600:g} hours are not intervals")
                job.samples.add_one(number, start, value, line, span, quality, Clock.UTC)
                first, last = min(first, start), max(last, start + span)
            reading, position = {}, position + 1
    in_utc_days = first < last < 2**37 and first % DAY == last % DAY == 0
    if (
        in_utc_days
        and not job.options.local_times
        and wall_time(first, zone := job.options.zone("")) != first
    ):
        job.report.doubt(
            f"the values fill whole days of UTC, not of {zone}. Some utilities write local time as if "
            "it were UTC; if this one does, give --local-times"
        )


def _seconds(text: str, name: str, limit: int) -> int:
    if not re.fullmatch(r"\d{1,13}(\.0*)?", text, re.ASCII) or float(text) > limit:
        raise InputError(f"the {name} {shown(text)} is not a number of seconds")
    return int(float(text))


def _entries(found: Iterator[Element]) -> Iterator[_Entry]:
    entry = _Entry()
    for path, text, attributes, _ in found:
        if path[-1] == "entry":
            yield entry
            entry = _Entry()
        elif path[-2:] == ("entry", "link"):
            entry.links[attributes.get("rel", "")].append(attributes.get("href", "").rstrip("/"))
        elif path[-1] in _KINDS:
            entry.kind = path[-1]
        elif outer := next((name for name in ("ReadingType", "UsagePoint") if name in path[-3:-1]), None):
            entry.fields["/".join(path[path.index(outer) + 1 :])] = text
    yield entry


def _owners(entries: list[_Entry], unnamed: str) -> dict[int, tuple[str, _Entry | None]]:
    """For each entry of values, its meter and its ReadingType: by links, else the nearest above it."""
    types = {_tail(entry.address): entry for entry in entries if entry.kind == "ReadingType"}
    every_type = [entry for entry in entries if entry.kind == "ReadingType"]
    parents = {
        link: entry
        for entry in entries
        if entry.kind == "MeterReading"
        for link in (entry.address, *(link for link in entry.links["related"] if "IntervalBlock" in link))
    }
    linked = any(_tail(link) in types for parent in parents.values() for link in parent.links["related"])
    points = (entry for entry in entries if entry.kind == "UsagePoint")
    services = {
        _usage_point(point.address) or unnamed: point.fields.get("ServiceCategory/kind") or "0"
        for point in points
    }
    above: dict[str, _Entry] = {}
    owners = {}
    for number, entry in enumerate(entries):
        above[entry.kind] = entry
        if entry.kind != "IntervalBlock":
            continue
        addresses = (*entry.links["up"], entry.address, entry.address.partition("/IntervalBlock")[0])
        parent = next((parents[link] for link in addresses if link in parents and link), None)
        parent = parent or above.get("MeterReading", _Entry())
        kind = next((types[_tail(link)] for link in parent.links["related"] if _tail(link) in types), None)
        if kind is None and (len(every_type) == 1 or not linked):
            kind = above.get("ReadingType") or (every_type[0] if len(every_type) == 1 else None)
        named = (entry.address, parent.address, above.get("UsagePoint", _Entry()).address)
        meter = next(filter(None, map(_usage_point, named)), unnamed)
        if kind and services.get(meter, "0") != "0" and kind.fields.get("commodity", "0") == "0":
            kind = _Entry(fields=kind.fields | {"commodity": _NOT_ELECTRICITY})
        owners[number] = meter, kind
    return owners


def _tail(link: str) -> str:
    """Some feeds give one link in full and another relative."""
    return "".join(link.rpartition("ReadingType")[1:]) if "/UsagePoint/" not in link else link


def _usage_point(link: str) -> str:
    """
    >>> _usage_point("RetailCustomer/9b6c/UsagePoint/01/MeterReading/01")
    '9b6c-01'
    """
    match = re.search(r"(?:(?:RetailCustomer|Subscription|User)/([^/]+)/)?UsagePoint/([^/]+)", link)
    return "-".join(filter(None, match.groups())) if match else ""


def _owner(owner: tuple[str, _Entry | None] | None) -> tuple[str, ReadingType, str]:
    if owner is None or owner[1] is None:
        raise InputError("the IntervalBlock has no ReadingType, so its unit is unknown")
    meter, fields = owner[0], owner[1].fields
    try:
        codes: dict[str, Any] = {name: int(fields[tag]) for tag, name in _FIELDS.items() if fields.get(tag)}
        codes["argument"] = tuple(
            int(fields.get(f"argument/{part}") or 0) for part in ("numerator", "denominator")
        )
    except ValueError:
        raise InputError("a code of the ReadingType is not a whole number") from None
    return meter, ReadingType(**codes), fields.get("defaultQuality", "")
