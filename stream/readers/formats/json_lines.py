"""JSON: reading messages, one a line or in an array; or flat records, which are read as a table."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import msgspec
import numpy as np

from stream.errors import InputError
from stream.messages.internal import Reading
from stream.messages.limits import Unusable
from stream.messages.readings import QUALITIES, parse_message
from stream.messages.strict_json import load_object
from stream.pipeline.meter_stage import wall_clock
from stream.pipeline.meter_stage.failed_reads import failed_reads, marks
from stream.readers.job import Job
from stream.readers.opening.decoding import chunks, lines, opening
from stream.readers.opening.sources import Source
from stream.readers.report import NotMeterData
from stream.readers.series.samples import Clock, Series, quantity
from stream.readers.table.reader import read_table
from stream.readers.table.rows import Table, batched

MAX_DOCUMENT_BYTES = 256 << 20  # of JSON that is not one record a line, which is held in memory
_START = re.compile(r"(?:(?:```|//|#).*[\r\n]\s*){0,20}(?:\{\s*[\"'}]|\[\s*[{\]])")
_ASIDES = (b"```", b"//", b"#")
_TRIAL = 50
_FAILED_READS = "warning: values such as -9999 that look like failed reads (scan and worker leave those out)"

Records = Callable[[], Iterator[tuple[int, bytes]]]


def recognises(head: bytes) -> bool:
    if _START.match(text := opening(head)):
        return True
    return sum(line.startswith('{"') for line in text.splitlines()[1:4]) >= 2  # cut off in its first line


def read(source: Source, job: Job) -> Iterator[Reading]:
    records = _records(source, job)
    trial = [found for _, record in islice(records(), _TRIAL) if (found := _object(record)) is not None]
    if not trial or any(_is_message(record) for record in trial):
        job.report.note("reading messages, JSON")
        yield from _messages(records, job)
    else:
        names = list(dict.fromkeys(chain.from_iterable(trial)))
        read_table(Table(lambda: batched(_as_rows(records, names)), "JSON records", source.stem), job)
        for line, record in records():
            if _object(record) is None:
                job.report.reject("not json", line, "not a JSON object")


def _object(record: bytes) -> dict[str, Any] | None:
    try:
        return load_object(record)
    except Unusable:
        return None


def _is_message(record: dict[str, Any]) -> bool:
    return "values" in record or "clock" in record or record.keys() >= {"meter", "time", "minutes"}


def _records(source: Source, job: Job) -> Records:
    def by_line() -> Iterator[tuple[int, bytes]]:
        return (
            (n, line.removesuffix(b",")) for n, line in lines(source, job) if not line.startswith(_ASIDES)
        )

    text = opening(source.head)
    first = text.partition("\n")[0].partition("\r")[0].strip()
    if not (first.startswith("[") or first == "{" or re.match(r"\{.{0,2000}?:\s*\[\s*\{", first)):
        return by_line
    document = bytearray()
    for chunk in chunks(source, job, MAX_DOCUMENT_BYTES):
        document += chunk
        if len(document) > MAX_DOCUMENT_BYTES:
            raise InputError(f"one JSON value of over {MAX_DOCUMENT_BYTES >> 20} MiB: write a record a line")
    try:
        items = _items(document)
    except (msgspec.DecodeError, RecursionError) as error:
        if first.startswith("{") and _object(first.encode()) is not None:
            return by_line
        raise InputError(f"not valid JSON: {error}") from None
    job.report.place = "record"
    return lambda: ((number, bytes(item)) for number, item in enumerate(items, 1))


def _items(document: bytearray) -> list[msgspec.Raw]:
    """An array's items; or those of an object's only array of objects, as web services send them."""
    top = msgspec.json.decode(document, type=list[msgspec.Raw] | dict[str, msgspec.Raw])
    if isinstance(top, list):
        return top
    arrays = [value for value in top.values() if re.match(rb"\[\s*\{", memoryview(value))]
    if len(arrays) > 1:
        raise NotMeterData("the JSON holds several lists: write the readings one a line")
    return (
        msgspec.json.decode(arrays[0], type=list[msgspec.Raw]) if arrays else [msgspec.Raw(bytes(document))]
    )


def _messages(records: Records, job: Job) -> Iterator[Reading]:
    report, options = job.report, job.options
    for line, record in records():
        try:
            reading = parse_message(_overridden(record, job))
        except Unusable as error:
            report.reject(error.cause.replace("-", " "), line, str(error))
            continue
        if not isinstance(reading, Reading):
            report.remark("clock messages passed over", 1, line)
            continue
        reading.timezone = reading.timezone or options.timezone
        if options.plain and (reading.local or reading.register is not None):
            _add_samples(reading, line, job)
        else:
            report.taken += len(reading.values)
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
    if reading.local and len(reading.values) > 1:
        parts, skipped = wall_clock.place(reading, zone, lambda *_: None)
        clock = Clock.UTC
        if lost := sum(map(wall_clock.has_energy, skipped)):
            job.report.reject("in the hour that the clock skips", line, f"that hour is not in {zone}", lost)
    span = 60 * reading.minutes
    for start, values in parts:
        for place, value in enumerate(values):
            job.samples.add_one(number, start + place * span, value, line, span, quality, clock)


def _as_rows(records: Records, names: list[str]) -> Iterator[tuple[int, list[str]]]:
    yield 0, names
    for line, record in records():
        if (found := _object(record)) is not None:
            yield line, [_text(found.get(name)) for name in names]


def _text(value: object) -> str:
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.17e}"  # so that its point cannot be taken for a thousands mark
    return "" if value is None else str(value)
