"""What the numbers in a table's first rows show about its columns, whatever those are called."""

from functools import cache, cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from stream.local_time import DAY, wall_time
from stream.readers.options import ReadOptions
from stream.readers.series.cumulative import is_register
from stream.readers.series.samples import LAST_TIME, Clock
from stream.readers.series.sense import follows_the_sun
from stream.readers.table.columns import Column
from stream.readers.table.numbers import number, unit_suffix
from stream.readers.table.rows import Batch
from stream.readers.table.times.timing import Timing

_ROWS_SEEN = 3000

Floats = NDArray[np.float64]


class Evidence:
    """It looks at one series: the rows that have the commonest meter and labels, in time order."""

    def __init__(self, sample: Batch, timing: Timing, keys: list[Column], options: ReadOptions) -> None:
        self._sample, self._timing, self._keys, self._options = sample, timing, keys, options
        self.numbers = cache(self._numbers)

    @cached_property
    def _series(self) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """Its rows, and their local times."""
        times = self._timing.times(self._sample)
        rows = np.flatnonzero((times.time > DAY) & (times.time < LAST_TIME))
        for key in self._keys if len(rows) else ():
            codes = self._sample.distinct(key.place)[1][rows]
            rows = rows[codes == np.bincount(codes).argmax()]
        rows = rows[np.unique(times.time[rows], return_index=True)[1]][:_ROWS_SEEN]
        wall = (times.time + times.offset)[rows].astype(np.int64)
        if len(rows) and times.clock[rows[0]] == Clock.UTC and not times.offset[rows[0]]:
            wall += wall_time(int(wall[0]), self._options.zone("")) - wall[0]
        return rows, wall

    def cells(self, column: Column) -> list[str]:
        texts, places = self._sample.distinct(column.place)
        return [texts[place] for place in places[self._series[0]].tolist()]

    def _numbers(self, column: Column) -> Floats:
        suffix, cells = unit_suffix(column.cells[:12]), self.cells(column)
        commas, points = (
            sum(cell.rfind(a) > cell.rfind(b) for cell in column.cells) for a, b in (",.", ".,")
        )
        mark = self._options.decimal or ("," if commas > points else ".")
        values = np.array([number(cell, mark, suffix) for cell in cells], np.float64)
        return np.where(np.abs(values) < 1e15, values, np.nan)

    def is_register(self, column: Column) -> bool:
        values, named = self.numbers(column), column.label.has("cumulative")
        verdict = is_register(self._series[1], values, named)
        return named and bool(np.nan_to_num(values).any()) if verdict is None else verdict

    def amounts(self, column: Column) -> Floats:
        """The energy of each interval, with zero for none."""
        values = self.numbers(column)
        return np.nan_to_num(np.diff(values, prepend=np.nan).round(9) if self.is_register(column) else values)

    def are_alike(self, first: Column, second: Column) -> bool:
        return np.array_equal(self.numbers(first), self.numbers(second), equal_nan=True)

    def counts(self, register: Column, column: Column) -> bool:
        """Whether one column is the running sum of another."""
        steps, values = np.nan_to_num(np.diff(self.numbers(register))), np.nan_to_num(self.numbers(column))
        return _match(steps, values[1:]) or _match(steps, values[:-1])

    def exclude_each_other(self, columns: list[Column]) -> bool:
        active = np.count_nonzero([self.amounts(column) for column in columns], axis=0)
        return bool((active > 1).sum() <= 0.1 * (active > 0).sum())

    def take_turns(self, columns: list[Column]) -> bool:
        """As tariffs do: one at a time, and back again. A meter that replaces another does not hand back."""
        amounts = np.abs([self.amounts(column) for column in columns])
        busy = np.asarray(amounts.any(axis=0))
        turns = np.count_nonzero(np.diff(amounts.argmax(axis=0)[busy]))
        return bool(
            busy.sum() >= max(12, 0.8 * len(busy)) and turns >= 2 and self.exclude_each_other(columns)
        )

    def is_solar(self, column: Column) -> bool:
        return follows_the_sun(self._series[1], self.amounts(column))

    def sum_among(self, columns: list[Column]) -> tuple[Column, ...]:
        """A column and those that add up to it; or two that are in proportion."""
        amounts = {column: self.amounts(column) for column in columns if self.amounts(column).any()}
        for total in amounts:
            others = [column for column in amounts if column is not total]
            for size in sorted({2, 3, len(others)} - {0, 1}):
                for parts in combinations(others, size):
                    if _match(amounts[total], np.sum([amounts[part] for part in parts], axis=0)):
                        return total, *parts
        for first, second in combinations(amounts, 2):
            sizes = np.abs(amounts[first]), np.abs(amounts[second])
            if _match(sizes[0] / sizes[0].sum(), sizes[1] / sizes[1].sum(), 0.03):
                return first, second
        return ()

    def filled(self, columns: list[Column]) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan([self.numbers(column) for column in columns]).all(axis=0))

    def longest_stretch(self, rows: NDArray[np.bool_]) -> int:
        """In seconds, of consecutive rows."""
        bounds = np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
        return int((self._series[1][bounds[:, 1] - 1] - self._series[1][bounds[:, 0]]).max(initial=0))


def _match(first: Floats, second: Floats, tolerance: float = 0.01) -> bool:
    """Closely, and with so many different values that it is no chance."""
    return (
        len(np.unique(first.round(9))) > 5 and np.abs(first - second).sum() < tolerance * np.abs(first).sum()
    )
