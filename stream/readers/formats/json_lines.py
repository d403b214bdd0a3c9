"""JSON, a record a line or in one document: our own messages, or records in the sender's layout."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from stream.errors import InputError
from stream.messages.internal import WHOLE_DAY, MeterEvent, Reading
from stream.messages.limits import MAX_MESSAGE_BYTES, Unusable
from stream.messages.readings import QUALITIES, parse_message
from stream.messages.strict_json import load_json, load_object
from stream.pipeline.meter_stage.days import wall_clock
from stream.pipeline.meter_stage.days.failed_reads import failed_reads, marks
from stream.readers.formats.nested_json import read_nested
from stream.readers.job import Job
from stream.readers.opening.decoding import chunks, lines, opening
from stream.readers.opening.sources import Source
from stream.readers.profile.records import Records
from stream.readers.series.samples import Clock, Series, quantity, scaled

MAX_DOCUMENT_BYTES = 256 << 20  # of JSON that is not one record a line, which is held in memory
_START = re.compile(r"(?:(?:```|//|#).*[\r\n]\s*){0,20}(?:\{\s*[\"'}]|\[\s*[{\[\]])")
_ASIDES = (b"```", b"//", b"#")
_TRIAL = 50
_FAILED_READS = "warning: values such as -9999 that look like failed reads (scan and worker leave those out)"

Lines = Callable[[], Iterator[tuple[int, bytes]]]


def recognises(head: bytes) -> bool:
    if _START.match(text := opening(head)):
        return True
    return sum(line.startswith('{"') for line in text.splitlines()[1:4]) >= 2  # cut off in its first line


def read(source: Source, job: Job) -> Iterator[Reading]:
    records = _records(source, job)

    def documents() -> Iterator[tuple[int, Any]]:
        return ((line, found) for line, record in records() if (found := _decoded(record)) is not None)

    trial = [found for _, record in islice(records(), _TRIAL) if (found := _decoded(record)) is not None]
    if not job.options.stated and (not trial or any(map(_is_message, trial))):
        job.report.note("reading messages, JSON")
        yield from _messages(records, job)
        return
    if job.options.stated:
        job.report.note("JSON records, read by the profile")
        reader = Records(job.options)
        for line, document in documents():
            reader.add(document, line, job, source.stem)
    else:
        read_nested(documents, source.stem, job)
    for line, record in records():
        if _decoded(record) is None:
            job.report.reject("not json", line, "not a JSON object")


def _decoded(record: bytes) -> dict[str, Any] | list[Any] | None:
    try:
        found = load_json(record) if len(record) <= MAX_MESSAGE_BYTES else msgspec.json.decode(record)
    except (Unusable, msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return found if isinstance(found, dict | list) else None


def _is_message(record: Any) -> bool:
    """One of ours, though perhaps a faulty one."""
    if not isinstance(record, dict):
        return False
    is_block = "values" in record and record.keys() & {"time", "minutes"} and "meter" in record
    is_block = is_block or record.keys() >= {"time", "minutes", "values"}
    is_single = record.keys() >= {"meter", "time"} and (
        "minutes" in record or ("event" in record and len(record) < 6 and "value" not in record)
    )
    return bool(is_block or is_single or "clock" in record)


def _records(source: Source, job: Job) -> Lines:
    def by_line() -> Iterator[tuple[int, bytes]]:
        return (
            (n, line.removesuffix(b",")) for n, line in lines(source, job) if not line.startswith(_ASIDES)
        )

    text = opening(source.head)
    first = text.partition("\n")[0].partition("\r")[0].strip()
    is_whole = first.startswith("{") and _decoded(first.removesuffix(",").encode()) is not None
    goes_on = (
        first.startswith("[") or re.search(r"[{\[,:]$", first) or re.match(r"\{.{0,2000}?:\s*[\[{]", first)
    )
    if not goes_on or (is_whole and text.count("\n{")):
        return by_line
    document = bytearray()
    for chunk in chunks(source, job, MAX_DOCUMENT_BYTES):
        document += chunk
        if len(document) > MAX_DOCUMENT_BYTES:
            raise InputError(f"one JSON value of over {MAX_DOCUMENT_BYTES >> 20} MiB: write a record a line")
    try:
        items = _items(document, job)
    except (msgspec.DecodeError, RecursionError) as error:
        if is_whole:
            return by_line
        raise InputError(f"not valid JSON: {error}") from None
    job.report.place = "record"
    return lambda: ((number, bytes(item)) for number, item in enumerate(items, 1))


def _items(document: bytearray, job: Job) -> list[msgspec.Raw]:
    """An array's items; or the messages in an object's list, as web services send them; or the object."""
    top = msgspec.json.decode(document, type=list[msgspec.Raw] | dict[str, msgspec.Raw])
    if isinstance(top, list):
        return top
    arrays = [value for value in top.values() if re.match(rb"\[\s*\{", memoryview(value))]
    items = msgspec.json.decode(arrays[0], type=list[msgspec.Raw]) if len(arrays) == 1 else []
    are_ours = items and not job.options.stated and _is_message(_decoded(bytes(items[0])))
    return items if are_ours else [msgspec.Raw(bytes(document))]


def _messages(records: Lines, job: Job) -> Iterator[Reading]:
    report, options = job.report, job.options
    for line, record in records():
        try:
            reading = parse_message(_overridden(record, job), options.zone(""))
        except Unusable as error:
            report.reject(error.cause.replace("-", " "), line, str(error))
            continue
        if isinstance(reading, MeterEvent):
            with job.record("unusable event", line):
                job.add_event(
                    reading.meter,
                    reading.time,
                    Clock.UTC,
                    options.profile.event(reading.event),
                    reading.replaces or "",
                )
            continue
        if not isinstance(reading, Reading):
            report.remark("clock messages passed over", 1, line)
            continue
        reading.timezone = reading.timezone or options.timezone
        if options.plain and (reading.local or reading.register is not None):
            _add_samples(reading, line, job)
        else:
            report.taken += len(reading.values)
            if options.multiplier and reading.unit.endswith("h"):
                reading.values = scaled(reading.values, options.multiplier).tolist()
            if reading.register is None and not marks(reading.minutes).isdisjoint(reading.values):
                failed = failed_reads(np.array(reading.values), reading.unit, reading.minutes)
                report.remark(_FAILED_READS, int(failed.sum()), line)
            yield reading


def _overridden(record: bytes, job: Job) -> bytes:
    options = job.options
    if not (options.meter or options.channel or options.unit or options.group or options.minutes):
        return record
    fields = {name: getattr(options, name) for name in ("meter", "channel", "unit", "group", "minutes")}
    return msgspec.json.encode(load_object(record) | {name: given for name, given in fields.items() if given})


def _add_samples(reading: Reading, line: int, job: Job) -> None:
    """Resolve what a worker would: local times, and registers."""
    measured = quantity(reading.channel, reading.unit)
    series = Series(
        reading.meter,
        measured.channel,
        measured.unit,
        tariff=reading.register or "",
        group=reading.group,
        timezone=reading.timezone,
        counting="intervals" if reading.register is None else "cumulative",
    )
    zone = job.options.stated_zone(reading.meter, reading.timezone) or job.options.default_timezone
    number, quality = job.samples.number(series), QUALITIES.index(reading.quality)
    parts, clock = [(reading.start, reading.values)], Clock.WALL if reading.local else Clock.UTC
    if reading.local and len(reading.values) > 1 and reading.minutes != WHOLE_DAY:
        parts, skipped = wall_clock.place(reading, zone, lambda *_: None)
        clock = Clock.UTC
        if lost := sum(map(wall_clock.has_energy, skipped)):
            job.report.reject("in the hour that the clock skips", line, f"that hour is not in {zone}", lost)
    span = 60 * reading.minutes
    for start, values in parts:
        for place, value in enumerate(values):
            job.samples.add_one(number, start + place * span, value, line, span, quality, clock)
