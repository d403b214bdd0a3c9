"""Several cohorts' windows as one, so that a kernel runs once for many small groups."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stream.detectors.window import Arrival, Column, Curves, Rows, Window


class Stack(Window):
    """The rows of `windows`, one group after another. They share their day, unit, channel and settings.

    An array is joined when it is first asked for. From then on each window holds a view of its own rows, so
    both see every change; `detach` ends that. A stack of one window copies nothing.
    A stack serves one day's work, in which no member joins. No result may depend on which windows it holds.
    """

    def __init__(self, windows: Sequence[Window]) -> None:
        first = windows[0]
        super().__init__(first.days, first.slots, first.group, first.channel)
        self.windows, self.unit, self.today = windows, first.unit, first.today
        self.starts = [0]  # of each group's rows, and then their end
        for window in windows:
            self.starts.append(self.starts[-1] + len(window.meters))
        self.meters = (
            [meter for window in windows for meter in window.meters] if windows[1:] else first.meters
        )
        self._new_day: Curves | None = None  # kept because each slot of a window's day lies elsewhere

    def advance(self, day: int, curves: Curves) -> Arrival:
        self._new_day = np.asarray(curves, np.float32)
        return super().advance(day, curves)

    def curves_on(self, rows: Rows, position: int) -> Curves:
        if self._new_day is None or position != self.position(self.today):
            return super().curves_on(rows, position)
        return self._new_day[rows]

    def revise(self, day: int, rows: Rows, curves: Curves) -> Arrival:
        self._new_day = None
        return super().revise(day, rows, curves)

    # Arrays.

    def has(self, name: str) -> bool:
        return name in self.columns or any(name in window.columns for window in self.windows)

    def array(self, name: str, kind: Any, shape: tuple[int, ...], dtype: DTypeLike, fill: float) -> Any:
        column = self.columns.get(name)
        if column is None or column.values.shape[1:] != shape:
            parts = [window.array(name, kind, shape, dtype, fill) for window in self.windows]
            joined = self._join(name, parts) if len(parts) > 1 else parts[0]
            column = self.columns[name] = Column(joined, fill, kind)
        return column.values

    def _join(self, name: str, parts: list[NDArray[Any]]) -> NDArray[Any]:
        columns, whole = [window.columns[name] for window in self.windows], parts[0].base
        placed = list(zip(columns, self.starts, self.starts[1:], strict=False))
        in_place = all(column.values.base is whole and column.first == first for column, first, _ in placed)
        if (
            in_place
            and isinstance(whole, np.ndarray)
            and whole.shape == (self.starts[-1], *parts[0].shape[1:])
        ):
            return whole
        whole = np.concatenate(parts)
        for column, first, end in placed:
            column.values, column.first = whole[first:end], first
        return whole

    def note_lasting(self, name: str) -> None:
        for window in self.windows:
            window.note_lasting(name)

    def common(self, name: str, *given: Any, **named: Any) -> Any:
        raise TypeError(f"each group of a stack has its own {name!r}: use `by_group`")

    def by_group(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: DTypeLike = np.float32,
        fill: float = np.nan,
        lasting: bool = False,
    ) -> Any:
        """Groups x `shape`: each window's `common` array."""
        if name not in self.shared:
            parts = [window.common(name, shape, dtype, fill, lasting) for window in self.windows]
            self.shared[name] = np.array(parts) if len(parts) > 1 else parts[0][None]
            for window, view in zip(self.windows, self.shared[name] if len(parts) > 1 else (), strict=False):
                window.shared[name] = view
        return self.shared[name]

    @property
    def group_events(self) -> NDArray[np.bool_]:
        """Groups x days: each window's `group_event`."""
        return self.by_group("group_event", (self.days,), np.bool_, False)

    def event_days(self, rows: Rows | int) -> NDArray[np.bool_]:
        return self.group_events[self.owner[rows]]

    def _begin(self, day: int) -> None:
        for name, column in self.windows[0].columns.items():
            if column.kind == "daily":
                self.array(name, column.kind, column.values.shape[1:], column.values.dtype, column.fill)
        self._clear(day)
        self.group_events[:, self.position(day)] = False
        for window in self.windows:
            window.today = day

    # Groups.

    @cached_property
    def owner(self) -> Rows:
        """By row: its group's place."""
        return np.repeat(np.arange(len(self.windows)), np.diff(self.starts))

    @property
    def sizes(self) -> Rows:
        """By group: how many `members` it has."""
        return self.count(self.members)

    def count(self, rows: Rows) -> Rows:
        """By group: how many of `rows` it has."""
        return np.bincount(self.owner[rows], minlength=len(self.windows))

    def locate(self, row: int) -> tuple[Window, int]:
        """A member's own window, and its row there."""
        place = self.owner[row]
        return self.windows[place], row - self.starts[place]

    def members_beside(self, row: int) -> Rows:
        """The `members` of a row's group."""
        place = self.owner[row]
        return self.windows[place].members + self.starts[place]

    def bounds(self, rows: Rows) -> Rows:
        """Where each group begins among `rows`, and where the last ends. As below, `rows` must be sorted."""
        return np.searchsorted(rows, self.starts)

    def split(self, rows: Rows) -> Iterator[tuple[int, slice]]:
        """Each group's place, and its part of `rows`."""
        bounds = self.bounds(rows).tolist()
        return ((place, slice(bounds[place], bounds[place + 1])) for place in range(len(self.windows)))

    def arrivals(self, arrival: Arrival) -> Iterator[Arrival]:
        """As each window would have got it."""
        for place, part in self.split(arrival.rows):
            rows = arrival.rows[part] - self.starts[place]
            yield Arrival(arrival.day, rows, arrival.replaced[part], arrival.revision)

    def reduce(self, combine: np.ufunc, rows: Rows, values: NDArray[Any]) -> NDArray[Any]:
        """Groups x ...: the `values` of each group's `rows`, combined. 0 for a group without any."""
        bounds, kind = self.bounds(rows), np.intp if values.dtype == np.bool_ else values.dtype
        used, found = bounds[1:] > bounds[:-1], np.zeros((len(self.windows), *values.shape[1:]), kind)
        found[used] = combine.reduceat(values, bounds[:-1][used], dtype=kind)
        return found

    def grid(self, rows: Rows) -> "Grid":
        return Grid(self.owner[rows])


class Grid:
    """Some sorted rows, laid out with a line for each group that has any."""

    def __init__(self, owners: Rows) -> None:
        is_first = np.ones(len(owners), np.bool_)
        is_first[1:] = owners[1:] != owners[:-1]
        self.groups = owners[is_first]  # by line
        self.lines = is_first.cumsum() - 1  # by row
        self._places = np.arange(len(owners)) - np.flatnonzero(is_first)[self.lines]

    def lay(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """From rows x ... to lines x places x ..., with NaN after a group's last row."""
        laid = np.full((len(self.groups), self._places.max(initial=0) + 1, *values.shape[1:]), np.nan)
        laid[self.lines, self._places] = values
        return laid

    def pick(self, laid: NDArray[Any]) -> NDArray[Any]:
        """The reverse of `lay`."""
        return laid[self.lines, self._places]
