"""Reads a table: finds its header, plans its columns, and turns each batch of rows into samples."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np
import pyarrow as pa

from stream.errors import InputError
from stream.local_time import DAY
from stream.readers.job import Job
from stream.readers.report import NotMeterData, shown
from stream.readers.table.banner import Banner, facts_in, read_banner
from stream.readers.table.columns import Columns
from stream.readers.table.extraction import Extraction
from stream.readers.table.header import SEARCHED_ROWS, could_be_header, find_header
from stream.readers.table.meaning import Meaning
from stream.readers.table.numbers import decimal_mark, is_number
from stream.readers.table.reshape import (
    from_date_columns,
    side_by_side,
    with_dates_carried_down,
    with_time_format,
)
from stream.readers.table.roles.description import describe
from stream.readers.table.roles.mixed_rows import refuse_mixed_rows
from stream.readers.table.roles.plan import Plan, make_plan
from stream.readers.table.rows import Batch, Table, first_rows
from stream.readers.table.times.slots import find_slots
from stream.readers.table.times.timing import find_timing
from stream.readers.table.words.codes import names_a_fuel
from stream.readers.table.words.labels import TIMES, label, words_of
from stream.readers.table.words.vocabulary import ZONE_NAMES

_SAMPLE_ROWS = 60_000
_MOST_HEADERS = 50  # different ones in one table
_ODD_ROWS_SEEN = 20_000  # in a batch; more than this are only counted
_MOST_UNDATED = 50_000  # beyond the number of values so far
_MOST_EXAMPLES = 60  # columns that a draft profile shows
_OWN_HEADER = ["meter_id", "timestamp", "value"]


def read_table(table: Table, job: Job) -> None:
    job.report.has_columns = True
    top = first_rows(table.batches(), SEARCHED_ROWS)
    for reshape in (
        partial(with_time_format, options=job.options),
        from_date_columns,
        with_dates_carried_down,
    ):
        if reshaped := reshape(table, top):
            table, top = reshaped, first_rows(reshaped.batches(), SEARCHED_ROWS)
    header = find_header([row for _, row in top], job.options)
    if header is None:
        raise NotMeterData(_why_no_header(top))
    if parts := side_by_side(table, top, header, job.options):
        for part, options in parts:
            read_table(part, replace(job, options=options))
        return
    above = [row for _, row in top[: header.above]]
    job, meter_key = _with_meter_from_above(job, header.names, above)
    fuel = table.title if names_a_fuel("", table.title) else None
    banner = read_banner(above, Banner(channel=label(table.title).channel), meter_key)
    reader = _Reader(table, job, replace(banner, fuel=banner.fuel or fuel), meter_key)
    reader.begin_section(header.names, top[header.below][0])
    for batch in _from_line(table, top[header.below][0]):
        reader.read(batch)


def _with_meter_from_above(job: Job, names: list[str], above: list[list[str]]) -> tuple[Job, str | None]:
    """The name that the user gives the meter's column may be that of a fact above the table."""
    keys = {key.casefold() for key, _ in facts_in(above)} - {name.casefold() for name in names}
    chosen = next(
        (pair for pair in job.options.columns if pair[0] == "meter" and pair[1].casefold() in keys), None
    )
    if chosen is None:
        return job, None
    columns = tuple(pair for pair in job.options.columns if pair != chosen)
    return replace(job, options=replace(job.options, columns=columns)), chosen[1]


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

    def __init__(self, table: Table, job: Job, banner: Banner, meter_key: str | None) -> None:
        self._table, self._job, self._banner, self._meter_key = table, job, banner, meter_key
        self._plans: dict[tuple[str, ...], tuple[Plan, Callable[[], str]]] = {}
        self._sections: Counter[object] = Counter()
        self._text: list[list[str]] = []  # the rows since the last value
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
        if not (
            job.options.stated or job.options.multiplier or plan.multiplier
        ) and self._banner.factor not in (None, 1):
            job.report.doubt(
                f"a factor of {self._banner.factor:g} stands above the table, and is not applied. If "
                f"the values need it, give --multiplier {self._banner.factor:g}; if not, --multiplier 1"
            )
        meaning = Meaning(
            plan, self._banner, min(self._sections[key, meter], 3), job, bool(self._table.paths)
        )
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
        for column in columns.all:
            name = self._table.paths.get(column.name) or columns.called(column)
            if column.cells:
                self._job.detected.examples.setdefault(name, column.cells[:3])
            if column.place == _MOST_EXAMPLES:
                break
        timing = find_timing(columns, options, batches)
        slots = None
        if options.layout == "days" and not (slots := find_slots(columns.free, options)):
            raise InputError(f"no run of columns for the times of day among {columns.names()}")
        if not (timing.clock or timing.count or options.layout or options.stated):
            times = timing.times(columns.sample).time
            if len(np.unique(times[~np.isnan(times)] % DAY)) <= 2:
                slots = find_slots(columns.free, options)
        plan = make_plan(columns, timing, slots, options, self._job.report)
        plan.called = lambda column: self._table.paths.get(column.name) or columns.called(column)
        describe(plan, self._table, self._banner, self._job)
        self._job.samples.ends_may_be_inferred &= names != _OWN_HEADER
        if options.repeats is None and plan.values:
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
            if not self._table.paths or mark == ",":
                self._job.detected.agree({"decimal": mark}, {})
            if mark == ",":
                self._job.report.note("numbers have a decimal comma")
            return mark

        zones = [word for word in words_of(timing.date[0].name) if ZONE_NAMES.get(word)]
        if zones and options.timezone is None:
            self._job.report.doubt(f"the header says {zones[0].upper()}: name the zone with --timezone")
        return plan, decimal

    def read(self, batch: Batch) -> None:
        size = len(batch)
        while len(batch):
            done, names = self._read_section(batch[:size])
            if names:
                self._banner, self._text = read_banner(self._text, self._banner, self._meter_key), []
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
