"""Reads a table: finds its header, plans its columns, and turns each batch of rows into samples."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

import numpy as np
import pyarrow as pa

from stream.errors import InputError
from stream.local_time import DAY
from stream.readers.job import Job
from stream.readers.report import NotMeterData, shown
from stream.readers.table.columns import Columns
from stream.readers.table.extraction import Extraction
from stream.readers.table.header import SEARCHED_ROWS, Banner, could_be_header, find_header, read_banner
from stream.readers.table.meaning import Meaning
from stream.readers.table.mixed_rows import refuse_mixed_rows
from stream.readers.table.numbers import decimal_mark, is_number
from stream.readers.table.plan import Plan, make_plan
from stream.readers.table.rows import Batch, Table, first_rows
from stream.readers.table.times.slots import find_slots
from stream.readers.table.times.timing import Times, find_timing
from stream.readers.table.words.labels import TIMES, label, words_of
from stream.readers.table.words.vocabulary import ZONE_NAMES

_SAMPLE_ROWS = 60_000
_MOST_HEADERS = 50  # different ones in one table
_ODD_ROWS_SEEN = 20_000  # in a batch; more than this are only counted
_MOST_UNDATED = 50_000  # beyond the number of values so far
_OWN_HEADER = ["meter_id", "timestamp", "value"]


def read_table(table: Table, job: Job) -> None:
    top = first_rows(table.batches(), SEARCHED_ROWS)
    header = find_header([row for _, row in top], job.options)
    if header is None:
        raise NotMeterData(_why_no_header(top))
    banner = read_banner([row for _, row in top[: header.above]], Banner(channel=label(table.title).channel))
    reader = _Reader(table, job, banner)
    reader.begin_section(header.names, top[header.below][0])
    for batch in _from_line(table, top[header.below][0]):
        reader.read(batch)
    reader.finish()


def _why_no_header(top: list[tuple[int, list[str]]]) -> str:
    if not top:
        return "it is empty"
    if len(top) == 1:
        return f"it has no rows below {shown(', '.join(top[0][1]))}"
    line, row = top[min(len(top) - 1, 5)]
    return (
        f"no column of dates was found (line {line} is {shown(', '.join(row))}). A table needs a time "
        "such as 2024-03-01 00:30 and a value in each row; --separator and --columns time=NAME may help"
    )


def _from_line(table: Table, line: int) -> Iterator[Batch]:
    for batch in table.batches():
        if len(batch) and batch.lines[-1] >= line:
            yield batch[int(np.searchsorted(batch.lines, line)) :]


class _Reader:
    """A header that comes again, with or without a banner of its own, begins a new section."""

    def __init__(self, table: Table, job: Job, banner: Banner) -> None:
        self._table, self._job, self._banner = table, job, banner
        self._plans: dict[tuple[str, ...], tuple[Plan, Callable[[], str]]] = {}
        self._sections: Counter[object] = Counter()
        self._text: list[list[str]] = []  # the rows since the last value
        self._edges = np.zeros(0)  # the two earliest and the latest wall times
        self._undated = 0
        self._extraction: Extraction

    def begin_section(self, names: list[str], line: int) -> None:
        key, job = tuple(names), self._job
        if key not in self._plans:
            if len(self._plans) == _MOST_HEADERS:
                raise InputError(f"line {line}: the table has more than {_MOST_HEADERS} different headers")
            self._plans[key] = self._plan(names, lambda: _from_line(self._table, line))
        plan, decimal = self._plans[key]
        meter = job.options.meter or self._banner.meter or self._table.name
        if not (plan.meter or plan.wide or job.options.meter):
            origin = (
                "named above the table" if self._banner.meter else "after the file, as no column names it"
            )
            job.report.note(f"the meter is {shown(meter)}, {origin} (--meter changes that)")
        meaning = Meaning(plan, self._banner, min(self._sections[key, meter], 3), job.options, job.report)
        self._sections[key, meter] += 1
        self._names, self._extraction = (
            names,
            Extraction(meaning, meter, decimal, job, bool(self._table.separator)),
        )

    def _plan(
        self, names: list[str], batches: Callable[[], Iterator[Batch]]
    ) -> tuple[Plan, Callable[[], str]]:
        options, sample = self._job.options, next(batches(), None)
        if sample is None:
            raise NotMeterData("it has no rows below its header")
        columns = Columns(names, sample[:_SAMPLE_ROWS], options)
        timing = find_timing(columns, options, batches)
        slots = None
        if not (timing.clock or timing.count or options.layout):
            times = timing.times(columns.sample).time
            if len(np.unique(times[~np.isnan(times)] % DAY)) <= 2:
                slots = find_slots(columns.free, options)
        plan = make_plan(columns, timing, slots, options)
        if options.repeats is None:
            refuse_mixed_rows(plan, columns.sample)

        def cells() -> Iterator[Iterator[str]]:
            for batch in batches():
                batch_times = timing.times(batch, slots is not None).time
                dated = pa.array(~np.isnan(batch_times))
                found = (batch.column(value.column.place) for value in plan.values)
                texts = (column.filter(dated).unique() for column in found if pa.types.is_string(column.type))
                yield (cell for column in texts for cell in column[:50_000].to_pylist() if cell)

        @cache
        def decimal() -> str:
            mark = options.decimal or decimal_mark(cells, self._table.separator)
            if mark == ",":
                self._job.report.note("numbers have a decimal comma")
            return mark

        self._job.report.note(self._table.description)
        self._job.report.note("; ".join(plan.describe()))
        zones = [word for word in words_of(timing.date[0].name) if ZONE_NAMES.get(word)]
        if zones and options.timezone is None:
            self._job.report.note(
                f"warning: the header says {zones[0].upper()}: name the zone with --timezone"
            )
        return plan, decimal

    def read(self, batch: Batch) -> None:
        size = len(batch)
        while len(batch):
            done, names = self._read_section(batch[:size])
            if names:
                self._banner, self._text = read_banner(self._text, self._banner), []
                self.begin_section(names, int(batch.lines[done - 1]) + 1)
            # Where sections are short, do not go through the whole batch for each.
            batch, size = batch[done:], max(256, 4 * done)

    def _read_section(self, batch: Batch) -> tuple[int, list[str] | None]:
        """Read up to and including the next header. Returns the rows done, and that header."""
        plan = self._extraction.plan
        times = plan.timing.times(batch, plan.slots is not None)
        odd = np.flatnonzero(np.isnan(times.time)).tolist()
        done, names, previous = len(batch), None, -1
        for place, row in zip(odd, batch.rows(odd[:_ODD_ROWS_SEEN]), strict=False):
            if place != previous + 1:
                self._text = []
            previous = place
            if row and self._is_header(row, batch, place):
                done, names = place + 1, row
                break
            if row:
                self._pass_over(row, int(batch.lines[place]))
        else:
            if len(odd) > _ODD_ROWS_SEEN:
                done = odd[_ODD_ROWS_SEEN]
            elif previous != len(batch) - 1:
                self._text = []
        times = times.of(slice(done))
        if not np.isnan(times.time).all():
            self._extraction.add(batch[:done], times)
            self._note_edges(times)
        return done, names

    def _is_header(self, row: list[str], batch: Batch, place: int) -> bool:
        if row == self._names or tuple(row) in self._plans:
            return True
        if not could_be_header(row) or not any(label(cell).tags & TIMES for cell in row[:40]):
            return False
        below = [cells for cells in batch.rows(range(place + 1, min(place + 4, len(batch)))) if cells]
        header = find_header([row, *below], self._job.options)
        return bool(
            header and header.names == row and header.fit == len(below) and not any(map(is_number, row[:3]))
        )

    def _pass_over(self, row: list[str], line: int) -> None:
        plan, report = self._extraction.plan, self._job.report
        places = (value.column.place for value in plan.values)
        values = sum(is_number(row[place]) for place in places if place < len(row))
        self._undated += 1
        if self._undated > _MOST_UNDATED + report.taken:
            raise InputError(f"most lines have no usable time, such as line {line}: {shown(', '.join(row))}")
        cut_short = 1 < len(row) < plan.width and plan.meter and row[0] in plan.meter.cells
        if not (values or cut_short) or (len(row) <= 2 and label(row[0]).tags and not row[0][:1].isdigit()):
            self._text = [*self._text[-SEARCHED_ROWS:], row]
            report.remark("lines of text passed over", 1, line)
        elif any(label(cell).has("total") for cell in islice(row, 40)):
            report.remark("rows of totals passed over", 1, line)
        else:
            cells = [row[column.place] for column in plan.timing.columns if column.place < len(row)]
            report.reject("no usable time", line, f"{shown(' '.join(cells))} is not a time", max(values, 1))

    def _note_edges(self, times: Times) -> None:
        timing = self._extraction.plan.timing
        if timing.stamps == "unstated" and not self._extraction.plan.slots:
            wall = times.time + times.offset
            wall = np.concatenate((self._edges, wall[~np.isnan(wall)]))
            first = wall.min()
            self._edges = np.array([first, wall[wall > first].min(initial=wall.max()), wall.max()])

    def finish(self) -> None:
        """Whole days that run from one interval after midnight up to midnight are stamped at the end."""
        job, timing = self._job, self._extraction.plan.timing
        at_end = False
        if len(self._edges):
            first, second, last = self._edges
            at_end = bool(0 < second - first == first % DAY <= 3600 and last % DAY == 0)
        if at_end and self._names == _OWN_HEADER:
            job.report.note("times run up to a midnight: if they are the intervals' ends, give --stamps end")
        elif at_end or timing.stamps == "end":
            job.report.note("a time is the end of its interval (--stamps start changes that)")
            job.samples.unstated_stamps = "end" if at_end else job.samples.unstated_stamps
