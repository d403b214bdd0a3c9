"""Turns the dated rows of a planned table into samples, a batch at a time."""

from collections.abc import Callable
from math import nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from stream.local_time import DAY
from stream.messages.limits import Unusable
from stream.readers.job import Job
from stream.readers.report import EXAMPLES, shown
from stream.readers.series.samples import Clock, Series, scaled
from stream.readers.table.columns import Column
from stream.readers.table.header import minutes_in
from stream.readers.table.meaning import NOT_WANTED, Meaning, RowLabels, meter_id
from stream.readers.table.numbers import numbers
from stream.readers.table.rows import Batch
from stream.readers.table.times.timing import Times
from stream.readers.table.words.labels import NO_VALUE, quality_of

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]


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
        self._numbers: dict[tuple[int, RowLabels, str], tuple[int, float] | Unusable] = {}
        self._templates: dict[tuple[int, RowLabels], tuple[Series, float]] = {}

    def add(self, batch: Batch, times: Times) -> None:
        plan = self.plan
        dated = ~np.isnan(times.time)
        if not dated.all():
            batch = Batch([column.filter(pa.array(dated)) for column in batch.columns], batch.lines[dated])
            times = times.of(dated)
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
        if plan.multiplier:
            factors, bad = numbers(batch.column(plan.multiplier.place), self._decimal)
            self._reject_cells(
                "bad multiplier", batch, plan.multiplier.place, bad | (factors <= 0), "a multiplier"
            )
            usable &= ~(bad | (factors <= 0))
            scale = scale * np.nan_to_num(factors, nan=1.0)
        quality = self._qualities(batch, len(places))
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
        fields |= {"span": span, "quality": quality % NO_VALUE, "clock": clock}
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
        for texts, places in filter(None, coded):
            if len(texts) > 1:
                combination = (
                    pa.array(combination * len(texts) + places).dictionary_encode().indices.to_numpy()
                )
                combination = combination.astype(np.int64)
        examples = np.zeros(combination.max() + 1, np.int64)
        examples[combination[::-1]] = np.arange(len(batch))[::-1]
        cells = [
            [""] * len(examples) if c is None else [c[0][p] for p in c[1][examples].tolist()] for c in coded
        ]
        different = 1 if plan.slots else len(plan.values)
        series, scale = np.full((different, len(examples)), -1), np.ones((different, len(examples)))
        for example, (meter, group, unit, zone, channel, *kinds) in enumerate(zip(*cells, strict=True)):
            labels = RowLabels(group, unit, zone, channel, tuple(kinds))
            for row in range(different):
                found = self._number(row, labels, meter)
                if not isinstance(found, Unusable):
                    series[row, example], scale[row, example] = found
                    continue
                rows = slice(None) if plan.slots else row
                if lost := int((usable[rows] & ~np.isnan(values[rows]) & (combination == example)).sum()):
                    line, report = int(batch.lines[examples[example]]), self._job.report
                    if found.cause == NOT_WANTED:
                        report.pass_over(str(found), line, lost)
                    else:
                        report.reject(found.cause.replace("-", " "), line, str(found), lost)
        return series[:, combination], scale[:, combination]

    def _number(self, row: int, labels: RowLabels, meter: str) -> tuple[int, float] | Unusable:
        if (found := self._numbers.get((row, labels, meter))) is None:
            value = self.plan.values[row]
            try:
                if (row, labels) not in self._templates:
                    self._templates[row, labels] = self._meaning.series(value, labels)
                template, scale = self._templates[row, labels]
                name = meter if self.plan.meter else value.meter or self._meter
                if self._job.options.meter and (not self.plan.wide or len(self.plan.values) == 1):
                    name = self._job.options.meter
                found = (
                    self._job.samples.number(Series(meter_id(name, self._job.report), *template[1:])),
                    scale,
                )
            except Unusable as error:
                found = error
            self._numbers[row, labels, meter] = found
        return found

    def _qualities(self, batch: Batch, rows: int) -> NDArray[np.uint8]:
        quality = np.zeros((rows, len(batch)), np.uint8)
        for column, about in self.plan.qualities:
            texts, places = batch.distinct(column.place)
            known = [quality_of(text, column.label) for text in texts]
            for text in [text for text, flag in zip(texts, known, strict=True) if flag is None][:EXAMPLES]:
                self._job.report.note(
                    f"warning: the flag {shown(text)} in {column} is unknown, and read as actual"
                )
            chosen = slice(None) if len(about) == len(self.plan.values) else about
            quality[chosen] = np.maximum(
                quality[chosen], np.array([flag or 0 for flag in known], np.uint8)[places]
            )
        return quality

    def _spans(self, batch: Batch, spans: Floats) -> Floats:
        column: Column | None = self.plan.minutes
        if column is None:
            return np.where(spans > 0, spans, 60 * (self._meaning.banner.minutes or 0))
        texts, places = batch.distinct(column.place)
        stated = np.array([minutes_in(text) or 0 for text in texts], np.float64)
        bare = np.array([text.replace(".", "").isdigit() for text in texts])
        in_seconds = bare & (column.label.has("seconds") | (np.isin(stated, (300, 600, 900, 1800, 3600))))
        stated = np.minimum(np.where(in_seconds, stated, 60 * stated).round(), 2**30)[places]
        return np.where(stated > 0, stated, spans)
