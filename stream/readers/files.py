"""Reads files of any format, and accounts for each."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from stream.errors import InputError
from stream.messages.internal import MeterEvent, Reading
from stream.readers.formats import format_of
from stream.readers.job import Job
from stream.readers.opening import sources
from stream.readers.opening.decoding import opening
from stream.readers.opening.sources import Source
from stream.readers.options import ReadOptions
from stream.readers.profile.detected import Detected
from stream.readers.report import OUT_OF_SCOPE, NotMeterData, Report, shown
from stream.readers.series.assembly import assemble
from stream.readers.series.cumulative import difference
from stream.readers.series.samples import Samples
from stream.readers.table.words.labels import label

_MOST_BLOCKS = 500_000
_OTHER_FILES = {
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
    detected: Detected | None = None,
) -> Iterator[Reading | MeterEvent]:
    """The content of each file in turn, then the readings from registers, which may run on from file to file.

    `tell` is given each file's name and the notes on how it was read, `advance` the bytes done, and
    `detected` what a profile of the files would say.
    """
    with closing(Samples(Report())) as registers:
        reader = _Files(options or ReadOptions(), registers, tell, detected or Detected())
        for path in paths:
            with sources.of_path(path, reader.options.max_unpacked, advance) as source:
                yield from reader.read(source)
        yield from reader.finish()


@dataclass
class _Files:
    options: ReadOptions
    registers: Samples
    tell: Callable[[str, list[str]], None]
    detected: Detected
    _given: int = 0  # readings and events
    _blocks: dict[tuple[str, str, int, int], tuple[int, str]] = field(default_factory=dict)  # see `_compare`

    def read(self, source: Source) -> Iterator[Reading | MeterEvent]:
        name, found = source.name, False
        try:
            for part in sources.unpack(source):
                name, report = part.name, Report(self.options.strict)
                try:
                    yield from self._compare(self._read_part(part, report), name, report)
                    found = True
                except NotMeterData as error:
                    if not part.in_archive or self.options.strict or report.taken:
                        raise
                    report.note(f"warning: skipped: {error}")
                self._account(name, report)
                name = source.name
            if not found:
                raise InputError("the archive holds no readings")
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def finish(self) -> Iterator[Reading]:
        report, held = Report(self.options.strict), self.registers.report
        report.taken, report.has_columns, report.unit_assumed = (
            held.taken,
            held.has_columns,
            held.unit_assumed,
        )
        for reading in difference(self.registers, self.options, report):
            report.count(reading)
            yield reading
        self._account("cumulative registers", report)
        if not self._given:  # a register that is of no use must not refuse the intervals beside it
            report.check()

    def _account(self, name: str, report: Report) -> None:
        for doubt in report.doubts:
            self.detected.doubt(doubt)
        if notes := list(report.lines()):
            self.tell(name, notes)

    def _read_part(self, source: Source, report: Report) -> Iterator[Reading | MeterEvent]:
        reader = format_of(source.head)
        if reader is None:
            raise NotMeterData(f"this is {_what_else(source.head)}")
        with closing(Samples(report)) as samples:
            job = Job(self.options, report, samples, self.detected)
            yield from reader.read(source, job) or ()
            samples.finish()
            report.check()
            yield from assemble(job, self.registers)
            if not report.taken:
                raise report.nothing_taken()
            yield from job.events
        if (
            report.has_columns
            and not (self.options.stated or self.options.channel)
            and _sounds_like_fuel(source.stem)
        ):
            report.doubt(
                f"the file's name speaks of another commodity, and {OUT_OF_SCOPE}. "
                "If it is electricity, give --channel import"
            )

    def _compare(
        self, items: Iterator[Reading | MeterEvent], name: str, report: Report
    ) -> Iterator[Reading | MeterEvent]:
        """Counts a file's items. Two files that disagree about one meter may be of two meters."""
        blocks: dict[tuple[str, str, int, int], tuple[int, str]] = {}
        meters: set[str] = set()
        for item in items:
            report.count(item)
            self._given += 1
            if len(meters) < 2 and report.has_columns and isinstance(item, Reading):
                meters.add(item.meter)
                blocks[item.meter, item.channel, item.start, len(item.values)] = hash(repr(item.values)), name
            yield item
        if len(meters) != 1:
            return
        shared = [(self._blocks[key], own) for key, own in blocks.items() if key in self._blocks]
        differing = [earlier[1] for earlier, own in shared if earlier[0] != own[0]]
        if len(differing) > len(shared) / 2 and not (self.options.repeats or self.options.meter):
            report.doubt(
                f"{differing[0]} has other values for meter {shown(meters.pop())} at the same times, "
                "and these replace them. If they are two meters, name the column or the line above the "
                "table that tells them apart with --columns meter=NAME; if this is a correction, give "
                "--repeats last"
            )
        if len(self._blocks) < _MOST_BLOCKS:
            self._blocks |= blocks


def _sounds_like_fuel(name: str) -> bool:
    return label(name).has("fuel") and not re.search("(?i)ele[ck]|stro[mo]", name)


def _what_else(head: bytes) -> str:
    for magic, description in _OTHER_FILES.items():
        if head.startswith(magic):
            return description
    if head[257:262] == b"ustar":
        return "a tar archive: unpack it first"
    if not opening(head):
        return "an empty file"
    if opening(head).startswith("<"):
        return "XML or HTML, but not Green Button, IEC 61968-9 or PRIME S02"
    return "not text, nor any of Excel, Parquet, gzip and zip"
