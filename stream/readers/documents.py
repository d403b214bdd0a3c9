"""What arrives as a Kafka message: a document in a standard format, or a record that a profile describes."""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

from stream.errors import InputError
from stream.messages.internal import MeterEvent, Reading
from stream.messages.limits import Unusable, check_size
from stream.readers.formats import DOCUMENTS, format_of
from stream.readers.job import Job
from stream.readers.opening.decoding import opening
from stream.readers.opening.sources import of_bytes
from stream.readers.options import ReadOptions
from stream.readers.profile.records import Records
from stream.readers.report import Report
from stream.readers.series.assembly import assemble
from stream.readers.series.cumulative import as_register_readings
from stream.readers.series.samples import Samples

_START = re.compile(r'<|"?([12]00|MEP[A-Z]{2}\d\d|MLA01)"?,|UN[ABH]')

Items = list[Reading | MeterEvent]


def is_document(data: bytes) -> bool:
    """Whether a message is in one of the `DOCUMENTS` formats, and not JSON.

    >>> is_document(b"100,NEM12,202403010000,A,B"), is_document(b'{"meter": "M1"}')
    (True, False)
    """
    return data[:1] != b"{" and _START.match(opening(data[:512])) is not None


def read_document(data: bytes, timezone: str) -> Items:
    """A document's content, or `Unusable`: any fault refuses it whole, so that the sender can send it again.

    Times without an offset are in `timezone`. Registers stay cumulative, to be joined with other messages'.
    """
    report = Report(strict=True)
    if not (items := _read(_document_reader(data), ReadOptions(default_timezone=timezone), report)):
        raise Unusable("bad-document", str(report.nothing_taken()))
    return items


class MessageReader:
    """For a head-end's own topic. Nothing is sent again, so a fault costs only the values that it is in."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = replace(options, one_message=True)
        self._records = Records(self._options) if options.stated else None

    def document(self, data: bytes) -> tuple[Items, str]:
        """The content, and what had to be left out, if anything."""
        return self._account(_document_reader(data))

    def record(self, record: Any, key: str | None) -> tuple[Items, str]:
        """The same for decoded JSON or Avro. Each item of a list is a record."""

        def add(job: Job) -> None:
            assert self._records is not None
            for item in record if isinstance(record, list) else [record]:
                self._records.add(item, 0, job, key=key)

        return self._account(add)

    def _account(self, add: Callable[[Job], object]) -> tuple[Items, str]:
        report = Report(partial=True)
        items = _read(add, self._options, report)
        if not (items or report.left_out or report.passed_over):
            return [], "the message holds no value or event where the profile says"
        return items, report.faults() if report.left_out else ""


def _document_reader(data: bytes) -> Callable[[Job], object]:
    check_size(data)
    source = of_bytes("message", data)
    if (reader := format_of(source.head, DOCUMENTS)) is None:
        raise Unusable("bad-document", "not NEM12, CMEP, MSCONS, PRIME S02, Green Button or IEC 61968-9")
    return lambda job: reader.read(source, job)


def _read(add: Callable[[Job], object], options: ReadOptions, report: Report) -> Items:
    with closing(Samples(report)) as samples, closing(Samples(Report())) as registers:
        job = Job(options, report, samples)
        try:
            add(job)
            samples.finish()
            return [*assemble(job, registers), *as_register_readings(registers), *job.events]
        except InputError as error:
            raise Unusable("bad-document", str(error)) from None
