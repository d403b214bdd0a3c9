"""Reads files of any format, and accounts for each."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from stream.errors import InputError
from stream.messages.internal import Reading
from stream.readers.formats import format_of
from stream.readers.job import Job
from stream.readers.opening import sources
from stream.readers.opening.decoding import opening
from stream.readers.opening.sources import Source
from stream.readers.options import ReadOptions
from stream.readers.report import NotMeterData, Report
from stream.readers.series.assembly import assemble
from stream.readers.series.cumulative import difference
from stream.readers.series.samples import Samples

_OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as .xlsx or CSV",
    b"%PDF": "a PDF: export the readings as CSV",
    b"7z\xbc\xaf": "a 7z archive: unpack it first",
    b"Rar!": "a RAR archive: unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
}


def read_paths(
    paths: Iterable[str],
    options: ReadOptions | None = None,
    tell: Callable[[str, list[str]], None] = lambda name, notes: None,
    advance: Callable[[int], object] = lambda size: None,
) -> Iterator[Reading]:
    """The readings of each file in turn, then those from registers, which may run on from file to file.

    `tell` is given each file's name and the notes on how it was read, and `advance` the bytes done.
    """
    options = options or ReadOptions()
    with closing(Samples(Report())) as registers:
        for path in paths:
            with sources.of_path(path, options.max_unpacked, advance) as source:
                yield from _read_parts(source, options, registers, tell)
        report = Report(options.strict)
        report.taken = registers.report.taken
        for reading in difference(registers, options, report):
            report.count(reading)
            yield reading
        if notes := list(report.lines()):
            tell("cumulative registers", notes)
        report.check()


def _read_parts(
    source: Source, options: ReadOptions, registers: Samples, tell: Callable[[str, list[str]], None]
) -> Iterator[Reading]:
    name, found = source.name, False
    try:
        for part in sources.unpack(source):
            name, report = part.name, Report(options.strict)
            try:
                for reading in _read(part, options, report, registers):
                    report.count(reading)
                    yield reading
                found = True
            except NotMeterData as error:
                if not part.in_archive or options.strict or report.taken:
                    raise
                report.note(f"warning: skipped: {error}")
            tell(name, list(report.lines()))
            name = source.name
        if not found:
            raise InputError("the archive holds no readings")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _read(source: Source, options: ReadOptions, report: Report, registers: Samples) -> Iterator[Reading]:
    reader = format_of(source.head)
    if reader is None:
        raise NotMeterData(f"this is {_what_else(source.head)}")
    with closing(Samples(report)) as samples:
        job = Job(options, report, samples)
        yield from reader.read(source, job) or ()
        samples.finish()
        report.check()
        if not report.taken:
            raise report.nothing_taken()
        yield from assemble(job, registers)


def _what_else(head: bytes) -> str:
    for magic, description in _OTHER_FILES.items():
        if head.startswith(magic):
            return description
    if head[257:262] == b"ustar":
        return "a tar archive: unpack it first"
    if not opening(head):
        return "an empty file"
    if opening(head).startswith("<"):
        return "XML or HTML, but neither Green Button nor IEC 61968-9 MeterReadings"
    return "not text, nor any of xlsx, Parquet, gzip and zip"
