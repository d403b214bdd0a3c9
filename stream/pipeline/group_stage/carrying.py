"""Carries members from one cohort to another, with their days, their cases and what detectors remember."""

from collections.abc import Collection

import numpy as np
from msgspec import Struct, structs

from stream.detectors.window import Rows, Window
from stream.pipeline.cases.case import Case
from stream.pipeline.storage.window_records import Arrays, StoredArray


class CarriedMeter(Struct, tag=12, array_like=True):
    """A series on its way to `group`. With `today` at 0 it had not been judged yet, and brings nothing."""

    meter: str
    channel: str
    group: str
    today: int = 0
    came_from: str = ""
    unit: str = ""
    timezone: str = ""
    detectors: list[str] = []  # those that watched it
    daily: Arrays = {}
    memory: Arrays = {}
    cases: list[Case] = []
    replaces: str | None = None  # the serial that it had, if it was exchanged
    exchanged_on: int = 0

    def with_row(self, window: Window, row: int) -> "CarriedMeter":
        daily, memory = (
            {
                name: StoredArray.of(column.values[row : row + 1], column.fill)
                for name, column in sorted(window.columns.items())
                if column.kind == kind
            }
            for kind in ("daily", "memory")
        )
        about = {"today": window.today, "came_from": window.group, "unit": window.unit}
        return structs.replace(self, **about, daily=daily, memory=memory)

    def as_window(self, like: Window, detectors: Collection[str]) -> Window:
        """A window of this one member, without the arrays of detectors that no longer watch it."""
        window, unused = Window(like.days, like.slots), set(self.detectors) - set(detectors)
        window.join([self.meter])
        window.today = self.today
        for kind, arrays in (("daily", self.daily), ("memory", self.memory)):
            for name, array in arrays.items():
                if name.rpartition(".")[0] not in unused:
                    window.array(name, kind, array.shape[1:], array.dtype, array.fill)[:] = array.values()
        return window


def copy_rows(source: Window, source_rows: Rows, target: Window, target_rows: Rows) -> None:
    """Replace all that `target` holds of some members. The windows are equally long, but may end apart."""
    other_days = np.flatnonzero(source.ordinals() != target.ordinals())
    for column in target.columns.values():
        column.values[target_rows] = column.fill
    for name, column in source.columns.items():
        shape = column.values.shape[1:]
        # An array of another shape was made with other parameters, and says nothing about the target's.
        if column.kind == "cache" or (target.has(name) and target.columns[name].values.shape[1:] != shape):
            continue
        values = column.values[source_rows]
        if column.kind == "daily":
            np.moveaxis(values, day_axis(name), 0)[other_days] = column.fill
        target.array(name, column.kind, shape, values.dtype, column.fill)[target_rows] = values


def keep_lasting(before: Window, before_rows: Rows, after: Window, after_rows: Rows) -> None:
    """Give members that were judged again what they had learnt from days that have left the window."""
    for name in sorted(after.lasting & after.columns.keys() & before.columns.keys()):
        column = after.columns[name]
        old, new = before.columns[name].values[before_rows], column.values[after_rows]
        if old.shape == new.shape:
            unwritten = np.isnan(new) if np.isnan(column.fill) else new == column.fill
            column.values[after_rows] = np.where(unwritten, old, new)


def day_axis(name: str) -> int:
    """Of a daily array."""
    return 2 if name == "curves" else 1
