"""A window as stored records: for each page of members, one record a day and one of the members themselves.

Arrays are stored under their names with their type and shape, so detectors can come and go.
"""

from collections.abc import Iterable
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream.detectors.window import Column, Rows, Window

PAGE = 64  # members: few enough that one late meter rewrites little, enough that writes are rare

# A case marks past days as suspect. Kept with the members, that does not rewrite those days' records.
_WITH_MEMBERS = "suspect"


_name_of = cache(attrgetter("str"))  # numpy spells it out anew each time


class StoredArray(Struct, array_like=True):
    dtype: str
    shape: tuple[int, ...]
    data: bytes
    fill: float = 0.0

    @classmethod
    def of(cls, values: NDArray[Any], fill: float = 0.0) -> "StoredArray":
        return cls(_name_of(values.dtype), values.shape, values.tobytes(), float(fill))

    def values(self) -> NDArray[Any]:
        return np.frombuffer(self.data, self.dtype).reshape(self.shape)


Arrays = dict[str, StoredArray]


def page_count(window: Window) -> int:
    return -(-len(window.meters) // PAGE)


def pages_of(rows: Rows | Iterable[int]) -> set[int]:
    return {int(row) // PAGE for row in rows}


def rows_of(page: int) -> slice:
    return slice(page * PAGE, (page + 1) * PAGE)


def day_arrays(window: Window, page: int, position: int) -> Arrays:
    rows = _in_use(window, page)
    return {
        name: StoredArray.of(_one_day(name, column.values[rows], position), column.fill)
        for name, column in window.columns.items()
        if column.kind == "daily" and name != _WITH_MEMBERS
    }


def member_arrays(window: Window, page: int) -> Arrays:
    rows = _in_use(window, page)
    return {
        name: StoredArray.of(column.values[rows], column.fill)
        for name, column in window.columns.items()
        if column.kind == "memory" or name == _WITH_MEMBERS
    }


def common_arrays(window: Window) -> Arrays:
    return {name: StoredArray.of(values) for name, values in window.shared.items()}


def daily_layout(window: Window) -> Arrays:
    """The daily arrays without their content."""
    return {
        name: StoredArray.of(column.values[:0], column.fill)
        for name, column in window.columns.items()
        if column.kind == "daily"
    }


def restore_layout(window: Window, layout: Arrays) -> None:
    for name, array in layout.items():
        values = np.full((len(window.meters), *array.shape[1:]), array.fill, array.dtype)
        window.columns[name] = Column(values, array.fill, "daily")


def restore_day(window: Window, page: int, position: int, arrays: Arrays, valid: NDArray[np.bool_]) -> None:
    """Put back one day of a page, for the page's rows where `valid` holds."""
    for name, array in arrays.items():
        day, stored = _one_day(name, window.columns[name].values[rows_of(page)], position), array.values()
        if day.shape[1:] == stored.shape[1:]:  # else the detector's parameters have changed since
            keep = np.flatnonzero(valid[: len(stored)])
            day[keep] = stored[keep]


def restore_members(window: Window, page: int, arrays: Arrays) -> None:
    for name, array in arrays.items():
        shape = array.shape[1:]
        target = (
            window.suspect if name == _WITH_MEMBERS else window.memory(name, shape, array.dtype, array.fill)
        )
        target[rows_of(page)][: array.shape[0]] = array.values()


def restore_common(window: Window, arrays: Arrays) -> None:
    window.shared = {name: array.values().copy() for name, array in arrays.items()}


def _in_use(window: Window, page: int) -> slice:
    """A column may have spare rows after them."""
    return slice(page * PAGE, min((page + 1) * PAGE, len(window.meters)))


def _one_day(name: str, values: NDArray[Any], position: int) -> NDArray[Any]:
    return values[:, :, position] if name == "curves" else values[:, position]
