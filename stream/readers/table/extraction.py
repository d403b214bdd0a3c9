"""Turns the dated rows of a planned table into samples, a batch at a time."""

import re
from collections.abc import Callable
from itertools import chain
from math import nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from stream.local_time import DAY
from stream.messages.limits import NotWanted, Unusable
from stream.readers.job import Job
from stream.readers.report import EXAMPLES, shown
from stream.readers.series.samples import NO_VALUE, Clock, Series, scaled
from stream.readers.table.columns import Column
from stream.readers.table.meaning import Meaning, RowLabels, meter_id
from stream.readers.table.numbers import numbers
from stream.readers.table.rows import Batch
from stream.readers.table.times.stamps import seconds_in
from stream.readers.table.times.timing import Times
from stream.readers.table.words.codes import factor_kind
from stream.readers.table.words.labels import quality_of

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]

_UNKNOWN = NO_VALUE + 1  # a flag that the profile does not list


class Extraction:
    """Arrays here have a row for each value column and a column for each row of the table."""

    def __init__(
        self, meaning: Meaning, meter: str, decimal: Callable[[], str], job: Job, is_text: bool
    ) -> None:
        self._is_text = is_text
        self.plan, self._meaning, self._meter, self._decimal, self._job = (
            meaning.plan,
            meaning,
            meter,
            decimal,
            job,
        )
        self._numbers: dict[tuple[str, ...], list[float]] = {}  # what `_numbers_for` gave
        self._unusable: dict[tuple[int, tuple[str, ...]], Unusable] = {}
        self._templates: dict[tuple[int, RowLabels], tuple[Series, float]] = {}
        self._last_written: dict[int, str] = {}

    def add(self, batch: Batch, times: Times) -> None:
        plan = self.plan
        dated = ~np.isnan(times.time)
        batch, times = self._filled_down(batch.where(dated)), times if dated.all() else times.of(dated)
        if plan.event:
            others = self._add_events(batch, times, plan.event)
            batch, times = batch.where(others), times.of(others)
        if len(batch) and plan.values:
            self._add_values(batch, times)

    def _filled_down(self, batch: Batch) -> Batch:
        columns = list(batch.columns)
        for place in (column.place for column in self.plan.carried if column.place < len(columns)):
            texts, rows = batch.distinct(place)
            cells = pa.array([self._last_written.get(place), *(text or None for text in texts)], pa.string())
            columns[place] = pc.fill_null_forward(cells.take(np.append(0, rows + 1)))[1:]
            self._last_written[place] = columns[place][-1].as_py()
        return Batch(columns, batch.lines)

    def _add_events(self, batch: Batch, times: Times, names: Column) -> Flags:
        """Returns the rows that hold more than an event."""
        plan, job = self.plan, self._job
        others = np.ones(len(batch), np.bool_)
        texts, places = batch.distinct(names.place)
        rows = [row for row, place in enumerate(places.tolist()) if texts[place] or not plan.values]
        for row, cells in zip(rows, batch.rows(rows), strict=True):
            cells += [""] * plan.width
            meter, old = (cells[column.place] if column else "" for column in (plan.meter, plan.replaces))
            others[row] = any(cells[value.column.place] for value in plan.values)
            with job.record("unusable event", int(batch.lines[row])):
                name = job.options.profile.event(cells[names.place])
                job.add_event(
                    meter if plan.meter else self._meter,
                    int(times.time[row]),
                    Clock(times.clock[row]),
                    name,
                    old,
                )
        return others

    def _factors(self, batch: Batch, column: Column) -> tuple[Floats, Flags]:
        """What the column multiplies each row by, and where it is usable."""
        texts, places = batch.distinct(column.place)
        commas = any(re.fullmatch(r"0,\d+", text) for text in texts)
        factors, bad = numbers(
            pa.array(texts),
            lambda: "," if commas else "." if any(t.startswith("0.") for t in texts) else self._decimal(),
        )
        if factor_kind(column.name) == "exponent" or (
            not (factors > 0).any() and "scale" in column.name.lower()
        ):
            bad |= np.abs(factors) > 12
            factors = 10.0 ** factors.clip(-12, 12)
        bad, empty = (bad | (factors <= 0))[places], np.isnan(factors)[places]
        if empty.any():  # a meter that has no factor needs none; one that has, needs it in every row
            meters = batch.distinct(self.plan.meter.place)[1] if self.plan.meter else np.zeros(len(batch))
            bad |= empty & np.isin(meters, meters[~empty & (factors[places] != 1)])
        self._reject_cells("bad multiplier", batch, column.place, bad, "a multiplier")
        return np.nan_to_num(factors, nan=1.0)[places], ~bad

    def _add_values(self, batch: Batch, times: Times) -> None:
        plan = self.plan
        places = [value.column.place for value in plan.values]
        starts = None if plan.slots is None else plan.slots.starts
        if plan.slots and starts is not None and plan.slots.in_a_run and places[-1] == plan.width - 1:
            extra = min(len(batch.columns) - plan.width, (DAY + 3600 - starts[-1]) // plan.slots.span - 1)
            places += range(plan.width, plan.width + extra)  # a day of 25 hours runs past the header
            starts = plan.slots.span * np.arange(len(places))
        values, usable = self._values(batch, places)
        usable &= self._fits_header(batch, max(plan.width, max(places) + 1), values)
        if self._is_text:
            usable &= self._long_enough(batch)
        series, scale = self._series(batch, values, usable)
        usable &= series >= 0
        if plan.multiplier and not self._job.options.multiplier:
            factors, sound = self._factors(batch, plan.multiplier)
            scale, usable = scale * factors, usable & sound
        quality = self._qualities(batch, len(places))
        usable &= quality != _UNKNOWN
        values[quality == NO_VALUE] = nan
        time, span, clock = times.time, self._spans(batch, times.span), times.clock
        if plan.slots and starts is not None:
            time, span = time + starts[:, None], np.array(plan.slots.span)
            usable &= (starts < DAY)[:, None] | ~np.isnan(values)
            if plan.slots.in_a_run:
                clock = np.where(starts < DAY, Clock.NUMBERED, Clock.OVERFLOW).astype(np.uint8)[:, None]
        fields: dict[str, ArrayLike] = {
            "time": time,
            "value": scaled(values, scale),
            "series": series,
            "line": batch.lines,
        }
        fields |= {"span": span, "quality": quality % NO_VALUE, "clock": clock, "offset": times.offset // 60}
        if plan.timing.stamps == "unstated" and not plan.slots:
            in_utc = not (times.offset.any() or times.clock.any())
            self._job.samples.edges.add((times.time + times.offset).astype(np.int64), in_utc)
        keep = slice(None) if usable.all() else usable.T.ravel()
        self._job.samples.add(
            **{k: np.broadcast_to(v, values.shape).T.ravel()[keep] for k, v in fields.items()}
        )

    def _values(self, batch: Batch, places: list[int]) -> tuple[Floats, Flags]:
        values, bad = np.empty((len(places), len(batch))), np.empty((len(places), len(batch)), np.bool_)
        alike: dict[tuple[object, str], list[int]] = {}
        for row, place in enumerate(places):
            suffix = self.plan.values[min(row, len(self.plan.values) - 1)].suffix
            alike.setdefault((batch.column(place).type, suffix), []).append(row)
        for (_, suffix), rows in alike.items():
            cells = pa.concat_arrays([batch.column(places[row]) for row in rows])
            values[rows], bad[rows] = (
                part.reshape(len(rows), -1) for part in numbers(cells, self._decimal, suffix)
            )
        for row in np.flatnonzero(bad.any(axis=1)).tolist():
            self._reject_cells("not a number", batch, places[row], bad[row], "a number")
        return values, ~bad

    def _fits_header(self, batch: Batch, width: int, values: Floats) -> Flags:
        """Cells beyond the header mean that the row has slipped, as at a decimal comma without quotes."""
        over = np.zeros(len(batch), np.bool_)
        for column in batch.columns[width:]:
            filled = pc.match_substring_regex(column.cast(pa.string()), r"\S").fill_null(False)
            over |= filled.to_numpy(zero_copy_only=False)
        if over.any():
            detail = f"the row has more cells than the header's {self.plan.width}"
            count = max(int((~np.isnan(values[:, over])).sum()), 1)
            self._job.report.reject("too many cells", int(batch.lines[over][0]), detail, count)
        return ~over

    def _long_enough(self, batch: Batch) -> Flags:
        """A row may leave out empty cells at its end, but not all its values, nor half of a day's."""
        plan, report = self.plan, self._job.report
        columns = [batch.column(value.column.place) for value in plan.values]
        if not columns[-1].null_count:
            return np.ones(len(batch), np.bool_)
        cells = np.sum([column.is_valid().to_numpy(zero_copy_only=False) for column in columns], axis=0)
        short = cells < len(columns)
        bad = (cells == 0) | (short & (len(columns) % np.maximum(cells, 1) == 0) & (plan.slots is not None))
        for row in np.flatnonzero(bad).tolist():
            detail = f"the row has fewer cells than the header: {cells[row]} of {len(columns)} values"
            report.reject("too few cells", int(batch.lines[row]), detail, max(int(cells[row]), 1))
        if len(lines := batch.lines[short & ~bad]):
            report.remark("rows that end early, read from the left", len(lines), int(lines[0]))
        return ~bad

    def _reject_cells(self, cause: str, batch: Batch, place: int, bad: Flags, wanted: str) -> None:
        rows = np.flatnonzero(bad).tolist()
        for number, row in enumerate(rows[:EXAMPLES], 1):
            detail = f"{shown(str(batch.column(place)[row]))} in column {place + 1} is not {wanted}"
            count = 1 if number < EXAMPLES else len(rows) - EXAMPLES + 1
            self._job.report.reject(cause, int(batch.lines[row]), detail, count)

    def _series(self, batch: Batch, values: Floats, usable: Flags) -> tuple[NDArray[np.int64], Floats]:
        """Each value's series, or -1, and its factor. Each combination of labels is looked at once."""
        plan = self.plan
        columns = [plan.meter, plan.group, plan.unit, plan.zone, plan.channel, *plan.kinds]
        coded = [batch.distinct(column.place) if column else None for column in columns]
        combination = np.zeros(len(batch), np.int64)
        for number, (texts, places) in enumerate(c for c in coded if c and len(c[0]) > 1):
            combination = combination * len(texts) + places
            if number:
                combination = pa.array(combination).dictionary_encode().indices.to_numpy().astype(np.int64)
        examples = np.zeros(combination.max() + 1, np.int64)
        examples[combination[::-1]] = np.arange(len(batch))[::-1]
        cells = [
            [""] * len(examples) if c is None else [c[0][p] for p in c[1][examples].tolist()] for c in coded
        ]
        keys, known = list(zip(*cells, strict=True)), self._numbers
        found = chain.from_iterable([known.get(key) or self._numbers_for(key) for key in keys])
        series, scale = np.fromiter(found, np.float64).reshape(len(keys), -1, 2).T
        for example, row in np.argwhere(series.T < 0).tolist():
            rows, why = slice(None) if plan.slots else row, self._unusable[row, keys[example]]
            if lost := int((usable[rows] & ~np.isnan(values[rows]) & (combination == example)).sum()):
                line, report = int(batch.lines[examples[example]]), self._job.report
                if isinstance(why, NotWanted):
                    report.pass_over(str(why), line, lost)
                else:
                    report.reject(why.cause.replace("-", " "), line, str(why), lost)
        return series.astype(np.int64).take(combination, axis=1), scale.take(combination, axis=1)

    def _numbers_for(self, cells: tuple[str, ...]) -> list[float]:
        """For each value column in turn: the number of its series, or -1, and its factor."""
        meter, group, unit, zone, channel, *kinds = cells
        labels, found = RowLabels(group, unit, zone, channel, tuple(kinds)), list[float]()
        for row in range(1 if self.plan.slots else len(self.plan.values)):
            try:
                found += self._number(row, labels, meter)
            except Unusable as error:
                self._unusable[row, cells] = error
                found += -1, 1
        self._numbers[cells] = found
        return found

    def _number(self, row: int, labels: RowLabels, meter: str) -> tuple[int, float]:
        value = self.plan.values[row]
        if (row, labels) not in self._templates:
            self._templates[row, labels] = self._meaning.series(value, labels)
        template, scale = self._templates[row, labels]
        name = meter if self.plan.meter else value.meter or self._meter
        if self._job.options.meter and (not self.plan.wide or len(self.plan.values) == 1):
            name = self._job.options.meter
        return self._job.samples.number(Series(meter_id(name, self._job.report), *template[1:])), scale

    def _qualities(self, batch: Batch, rows: int) -> NDArray[np.uint8]:
        quality = np.zeros((rows, len(batch)), np.uint8)
        for column, about in self.plan.qualities:
            texts, places = batch.distinct(column.place)
            _, firsts, counts = np.unique(places, return_index=True, return_counts=True)
            found = zip(texts, batch.lines[firsts].tolist(), (counts * len(about)).tolist(), strict=True)
            flags = [self._flag(text, column, line, count) for text, line, count in found]
            chosen = slice(None) if len(about) == len(self.plan.values) else about
            quality[chosen] = np.maximum(quality[chosen], np.array(flags, np.uint8)[places])
        return quality

    def _flag(self, text: str, column: Column, line: int, count: int) -> int:
        job, profile = self._job, self._job.options.profile
        try:
            if job.options.stated or text in profile.qualities:
                return profile.flag(text)
        except Unusable as error:
            job.report.reject("unknown code", line, str(error), count)
            return _UNKNOWN
        flag = quality_of(text, column.label)
        job.detected.flag(text, flag)
        if flag is None:
            job.report.doubt(
                f"the flag {shown(text)} in {column} is unknown, and read as actual. Say what it means under "
                "[qualities] in a profile (--write-profile)"
            )
        return flag or 0

    def _spans(self, batch: Batch, spans: Floats) -> Floats:
        column: Column | None = self.plan.minutes
        if column is None:
            return np.where(spans > 0, spans, 60 * (self._meaning.banner.minutes or 0))
        texts, places = batch.distinct(column.place)
        stated = np.array([seconds_in(text, column.label) for text in texts], np.float64)[places]
        return np.where(stated > 0, stated, spans)
