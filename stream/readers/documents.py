"""NEM12 and XML documents that arrive as messages."""

import re
from contextlib import closing

from stream.errors import InputError
from stream.messages.internal import Reading
from stream.messages.limits import MAX_MESSAGE_BYTES, Unusable
from stream.readers.formats import DOCUMENTS, format_of
from stream.readers.job import Job
from stream.readers.opening.decoding import opening
from stream.readers.opening.sources import of_bytes
from stream.readers.options import ReadOptions
from stream.readers.report import Report
from stream.readers.series.assembly import assemble
from stream.readers.series.cumulative import as_register_readings
from stream.readers.series.samples import Samples

_START = re.compile(r'<|"?[12]00"?,')


def is_document(data: bytes) -> bool:
    """Whether a message is NEM12 or XML, and not JSON.

    >>> is_document(b"100,NEM12,202403010000,A,B"), is_document(b'{"meter": "M1"}')
    (True, False)
    """
    return data[:1] != b"{" and _START.match(opening(data[:512])) is not None


def read_document(data: bytes, timezone: str) -> list[Reading]:
    """A document's readings, or `Unusable`: any fault refuses it whole, so that the sender can send it again.

    Times without an offset are in `timezone`. Registers stay cumulative, to be joined with other messages'.
    """
    if len(data) > MAX_MESSAGE_BYTES:
        raise Unusable(
            "too-large", f"the message has {len(data):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}"
        )
    source, report = of_bytes("message", data), Report(strict=True)
    reader = format_of(source.head, DOCUMENTS)
    if reader is None:
        raise Unusable("bad-document", "not NEM12, Green Button or IEC 61968-9 MeterReadings")
    with closing(Samples(report)) as samples, closing(Samples(Report())) as registers:
        job = Job(ReadOptions(default_timezone=timezone), report, samples)
        try:
            reader.read(source, job)
            samples.finish()
            if not report.taken:
                raise report.nothing_taken()
            return [*assemble(job, registers), *as_register_readings(registers)]
        except InputError as error:
            raise Unusable("bad-document", str(error)) from None
