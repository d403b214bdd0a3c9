"""Report S02 of PRIME's STG-DC interface: the load profiles that a data concentrator has collected."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from stream.errors import InputError
from stream.readers.job import Job
from stream.readers.opening.safe_xml import Element, decimal, elements, is_xml_with
from stream.readers.opening.sources import Source
from stream.readers.profile.model import Measure
from stream.readers.report import NotMeterData, shown
from stream.readers.series.samples import ACTUAL, ESTIMATED, Clock, scaled_one

MAX_ROWS = 1_000_000  # of one meter, which are held until its element ends

_USUAL_ZONE = "Europe/Madrid"
_INVALID = 0x80  # in the quality byte, Bc
_MEASURES = {
    "AI": Measure(channel="import", unit="Wh", values="intervals"),
    "AE": Measure(channel="export", unit="Wh", values="intervals"),
    **{
        f"R{n}": Measure(
            channel="import" if n < 3 else "export", unit="varh", tariff=f"q{n}", values="intervals"
        )
        for n in (1, 2, 3, 4)
    },
}


def recognises(head: bytes) -> bool:
    return is_xml_with(head, r"<([\w.-]+:)?Report\s[^>]*IdRpt\s*=")


def read(source: Source, job: Job) -> None:
    job.report.note("PRIME S02")
    rows: list[Element] = []
    for element in elements(source, job):
        name, attributes = element.path[-1], element.attributes
        if name == "S02":
            rows.append(element)
            if len(rows) > MAX_ROWS:
                raise InputError(f"line {element.line}: one meter has over {MAX_ROWS:,} rows")
        elif name == "Cnt":
            if "ErrCat" in attributes:
                job.report.remark("meters that the concentrator could not read", 1, element.line)
            for row in rows:
                with job.record("unusable S02", row.line, len(_MEASURES)):
                    _add(row, attributes, job)
            rows = []
        elif name == "Report" and attributes.get("IdRpt") != "S02":
            raise NotMeterData(
                f"this is report {shown(attributes.get('IdRpt', ''))}; only S02 holds load profiles"
            )


def _add(row: Element, meter: dict[str, str], job: Job) -> None:
    name, magnitude = meter.get("Id", ""), decimal(meter.get("Magn", ""))
    if not magnitude > 0 and not job.options.unit:
        raise InputError("the meter has no Magn, so its unit is unknown: give --unit Wh or --unit kWh")
    zone = job.options.stated_zone(name) or job.options.default_timezone
    if zone == "UTC" and not job.options.stated_zone(name):
        job.report.note(f"times are read as {(zone := _USUAL_ZONE)} (--timezone changes that)")
    end, flags = _time(row.attributes.get("Fh", ""), zone), row.attributes.get("Bc", "00")
    if not re.fullmatch(r"[\da-fA-F]{1,2}", flags):
        raise InputError(f"the quality {shown(flags)} is not a byte such as 00")
    quality = ESTIMATED if int(flags, 16) & _INVALID else ACTUAL
    values = {key: decimal(row.attributes[key]) for key in _MEASURES if key in row.attributes}
    for key, value in values.items():
        if job.options.unit and key.startswith("R"):
            continue
        series, scale = job.number(name, _MEASURES[key], stamps="end")
        scale *= 1 if job.options.unit else magnitude
        # The report does not state the length. It is an hour, unless the times of several rows say less.
        job.samples.add_one(series, end, scaled_one(value, scale), row.line, 0, quality, Clock.UTC)
        job.samples.usual_span = 3600


def _time(text: str, zone: str) -> int:
    """The last letter says whether it is summer time, which settles the hour that is repeated.

    >>> _time("20241027020000000W", "Europe/Madrid") - _time("20241027020000000S", "Europe/Madrid")
    3600
    """
    try:
        if not re.fullmatch(r"(19|2\d)\d{12}(\d{3})?[SW]", text, re.ASCII):
            raise ValueError
        wall = datetime.fromisoformat(f"{text[:8]}T{text[8:14]}")
    except ValueError:
        raise InputError(f"{shown(text)} is not a time such as 20240301010000000W") from None
    offsets = [wall.replace(month=month, day=1, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7)]
    seconds = sorted(int(offset.total_seconds()) for offset in offsets if offset is not None)
    return int(wall.replace(tzinfo=UTC).timestamp()) - seconds[text[-1] == "S"]
