"""Keeps a stage's windows within a bound on memory. A cohort is needed once a day, and lies on disk between.

The arrays go there as they are, with the detectors' caches, and come back by themselves when they are next
read. So paging changes no alert, and a restart does not need what it wrote.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from stream.detectors.window import Column, Window, detach
from stream.pipeline.group_stage.cohort import Cohort
from stream.pipeline.storage.scratch_file import Extent, ScratchFile

# An array's window, name, kind (None: a common one), fill, type, and shape without the rows.
Layout = tuple[tuple[int, str, Any, float | None, np.dtype[Any], tuple[int, ...]], ...]

_BYTES_BESIDE_AN_ARRAY = 250


class MemoryBound:
    """For one process. Its group stages have equal shares."""

    def __init__(self, megabytes: float, folder: Path | None = None) -> None:
        self._bytes, self.folder = megabytes * 1e6, folder
        self.users: WeakSet[Paging] = WeakSet()

    @property
    def share(self) -> float:
        return self._bytes / max(len(self.users), 1)


class Paging:
    def __init__(self, bound: MemoryBound) -> None:
        self._bound, self._file = bound, ScratchFile(bound.folder)
        self._sizes: dict[Cohort, int] = {}  # of those in memory, the most recently used last
        self._total = 0
        self._on_disk: dict[Cohort, tuple[Layout, Extent]] = {}
        # A batch's arrays stay joined, so that tomorrow's stack has nothing to copy. It leaves memory whole.
        self._batch_of: dict[Cohort, list[Cohort]] = {}
        self.before_leaving: Callable[[Cohort], None] = lambda cohort: None
        bound.users.add(self)

    def fetch(self, cohorts: list[Cohort]) -> None:
        """Those on disk are read side by side, so that a stack of them has nothing left to copy."""
        cohorts = [cohort for cohort in cohorts if cohort in self._on_disk]
        first, rows = 0, (sum(len(cohort.window.meters) for cohort in cohorts), len(cohorts))
        joined: dict[object, NDArray[Any]] = {}
        for place, cohort in enumerate(cohorts):
            self._page_in(cohort, (first, place), rows, joined)
            first += len(cohort.window.meters)

    def put_back(self, cohorts: list[Cohort]) -> None:
        """After work on some cohorts, whose arrays may have grown, or have become parts of a stack's."""
        self._leave_batches(cohorts)
        batch = [cohort for cohort in cohorts if cohort not in self._on_disk]
        for cohort in batch:
            self._note_size(cohort)
        self._batch_of |= dict.fromkeys(batch, batch)
        self.keep_within_bound()
        _detach([cohort for cohort in batch if cohort in self._sizes])

    def forget(self, cohort: Cohort) -> None:
        self.fetch([cohort])  # which frees its room on disk
        self._total -= self._sizes.pop(cohort, 0)
        self._leave_batches([cohort])

    def keep_within_bound(self) -> None:
        """Call this only where nobody holds an array to write to.

        The batch that was used last goes first: they take turns, so it has the longest wait.
        """
        while self._total > self._bound.share:
            last = next(reversed(self._sizes))
            for cohort in self._batch_of.get(last, [last]):
                self.before_leaving(cohort)
                self._page_out(cohort)
                self._batch_of.pop(cohort, None)

    def _leave_batches(self, cohorts: list[Cohort]) -> None:
        """Those that stay behind must not keep the rows of these in memory."""
        batches = {id(batch): batch for cohort in cohorts if (batch := self._batch_of.pop(cohort, None))}
        for batch in batches.values():
            batch[:] = [cohort for cohort in batch if cohort in self._batch_of]
            _detach(batch)

    def _note_size(self, cohort: Cohort) -> None:
        size = _bytes_of(cohort.window) + _bytes_of(cohort.total)
        self._total += size - self._sizes.pop(cohort, 0)
        self._sizes[cohort] = size

    def _page_out(self, cohort: Cohort) -> None:
        layout: list[Any] = []
        arrays = []
        for number, window in enumerate(windows := (cohort.window, cohort.total)):
            for name, column in sorted(window.columns.items()):
                arrays.append(values := np.ascontiguousarray(column.values[: len(window.meters)]))
                fill = column.fill if column.fill == column.fill else None  # NaN would not equal itself
                layout.append((number, name, column.kind, fill, values.dtype, values.shape[1:]))
            for name, common in sorted(window.shared.items()):
                arrays.append(np.ascontiguousarray(common))
                layout.append((number, name, None, None, common.dtype, common.shape))
        self._on_disk[cohort] = _shared(tuple(layout)), self._file.put(arrays)
        for window in windows:
            window.drop_arrays(partial(self.fetch, [cohort]))
        self._total -= self._sizes.pop(cohort)

    def _page_in(
        self,
        cohort: Cohort,
        firsts: tuple[int, int],
        rows: tuple[int, int],
        joined: dict[object, NDArray[Any]],
    ) -> None:
        """Its window and its total get the rows from `firsts` on, of the `rows` of the arrays `joined`."""
        (layout, extent), windows, arrays = self._on_disk.pop(cohort), (cohort.window, cohort.total), []
        for window in windows:
            window.columns, window.shared = {}, {}
        for entry in layout:
            number, name, kind, fill, dtype, shape = entry
            window, first = windows[number], firsts[number]
            if kind is None:
                values = window.shared[name] = np.empty(shape, dtype)
            else:
                if (whole := joined.get(entry)) is None:
                    whole = joined[entry] = np.empty((rows[number], *shape), dtype)
                values = whole[first : first + len(window.meters)]
                window.columns[name] = Column(values, np.nan if fill is None else fill, kind, first)
            arrays.append(values)
        self._file.take(extent, arrays)
        self._sizes[cohort] = extent.size + _BYTES_BESIDE_AN_ARRAY * len(layout)
        self._total += self._sizes[cohort]


@lru_cache(maxsize=1024)
def _shared(layout: Layout) -> Layout:
    """Most cohorts have the same one, which would outweigh a small group's own data."""
    return layout


def _detach(cohorts: list[Cohort]) -> None:
    detach(window for cohort in cohorts for window in (cohort.window, cohort.total))


def _bytes_of(window: Window) -> int:
    arrays = [*[column.values for column in window.columns.values()], *window.shared.values()]
    return sum([values.nbytes for values in arrays]) + _BYTES_BESIDE_AN_ARRAY * len(arrays)
