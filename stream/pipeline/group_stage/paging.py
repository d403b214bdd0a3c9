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

from stream.detectors.window import Column, Window
from stream.pipeline.group_stage.cohort import Cohort
from stream.pipeline.storage.scratch_file import Extent, ScratchFile

# An array's window, name, kind (None: a common one), fill, type, and shape without the rows.
Layout = tuple[tuple[int, str, Any, float | None, np.dtype[Any], tuple[int, ...]], ...]

_ALIGNED = 16
_PADDING = [bytes(-size % _ALIGNED) for size in range(_ALIGNED)]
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
        self._sizes: dict[Cohort, int] = {}  # of those in memory, the least recently used first
        self._total = 0
        self._on_disk: dict[Cohort, Callable[[], None]] = {}  # with what fetches it
        self.before_leaving: Callable[[Cohort], None] = lambda cohort: None
        bound.users.add(self)

    def note_use(self, cohort: Cohort) -> None:
        """Its arrays may have grown."""
        if cohort not in self._on_disk:
            size = sum(map(_bytes_of, (cohort.window, cohort.total)))
            self._total += size - self._sizes.pop(cohort, 0)
            self._sizes[cohort] = size

    def forget(self, cohort: Cohort) -> None:
        if cohort in self._on_disk:
            self._on_disk[cohort]()  # which frees its room there
        self._total -= self._sizes.pop(cohort, 0)

    def keep_within_bound(self) -> None:
        """Call this only where nobody holds an array to write to."""
        while self._total > self._bound.share:
            self.before_leaving(cohort := next(iter(self._sizes)))
            self._page_out(cohort)

    def _page_out(self, cohort: Cohort) -> None:
        layout: list[Any] = []
        parts: list[NDArray[Any] | bytes] = []
        for number, window in enumerate(windows := (cohort.window, cohort.total)):
            rows = len(window.meters)
            for name, column in window.columns.items():
                values, fill = np.ascontiguousarray(column.values[:rows]), column.fill
                layout.append(
                    (
                        number,
                        name,
                        column.kind,
                        fill if fill == fill else None,
                        values.dtype,
                        values.shape[1:],
                    )
                )
                parts += values, _PADDING[values.nbytes % _ALIGNED]
            for name, values in window.shared.items():
                layout.append((number, name, None, None, values.dtype, values.shape))
                parts += np.ascontiguousarray(values), _PADDING[values.nbytes % _ALIGNED]
        fetch = partial(self._page_in, cohort, _shared(tuple(layout)), self._file.put(parts))
        for window in windows:
            window.drop_arrays(fetch)
        self.forget(cohort)
        self._on_disk[cohort] = fetch

    def _page_in(self, cohort: Cohort, layout: Layout, extent: Extent) -> None:
        data, start, windows = self._file.take(extent), 0, (cohort.window, cohort.total)
        for window in windows:
            window.columns, window.shared = {}, {}
        for number, name, kind, fill, dtype, shape in layout:
            window = windows[number]
            values: NDArray[Any] = np.ndarray(
                (len(window.meters), *shape) if kind else shape, dtype, data, start
            )
            start += -(-values.nbytes // _ALIGNED) * _ALIGNED
            if kind:
                window.columns[name] = Column(values, np.nan if fill is None else fill, kind)
            else:
                window.shared[name] = values
        del self._on_disk[cohort]
        self._sizes[cohort] = size = extent.size + _BYTES_BESIDE_AN_ARRAY * len(layout)
        self._total += size


@lru_cache(maxsize=1024)
def _shared(layout: Layout) -> Layout:
    """Most cohorts have the same one, which would outweigh a small group's own data."""
    return layout


def _bytes_of(window: Window) -> int:
    arrays = [*[column.values for column in window.columns.values()], *window.shared.values()]
    return sum([values.nbytes for values in arrays]) + _BYTES_BESIDE_AN_ARRAY * len(arrays)
