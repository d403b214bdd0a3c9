"""Recognises a row per day: a run of columns named by time of day, or by number."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError
from stream.local_time import DAY
from stream.readers.options import ReadOptions
from stream.readers.table.columns import Column

_FEWEST = 20
_TIME = re.compile(r"(\d{1,2})[:.h](\d\d)(?::00)?(?: ?([ap])\.?m\.?)?|(\d{1,2}) ?([ap])m", re.IGNORECASE)
_NUMBER = re.compile(r"\d{1,4}", re.ASCII)


@dataclass(frozen=True)
class Slots:
    columns: list[Column]
    starts: NDArray[np.int64]  # seconds after midnight
    span: int
    in_a_run: bool  # no label comes twice, so a day of 23 or 25 hours may simply have fewer or more values
    shared_name: str  # what the columns' names say apart from the time


def find_slots(columns: list[Column], options: ReadOptions) -> Slots | None:
    families: dict[str, list[Column]] = {}
    for column in columns:
        if (column.numeric or not column.cells) and _NUMBER.search(column.name):
            families.setdefault(_NUMBER.sub("", _TIME.sub("", column.name)).strip(), []).append(column)
    found = [
        slots
        for name, family in families.items()
        if len(family) >= _FEWEST and any(column.cells for column in family)
        if (slots := _slots(name, family, options))
    ]
    if not found:
        return None
    if len(found) > 1:
        raise InputError(
            f"several runs of columns could be the day's values, from {found[0].columns[0]} and from "
            f"{found[1].columns[0]}: leave one out with --ignore-columns"
        )
    return found[0]


def _slots(name: str, family: list[Column], options: ReadOptions) -> Slots | None:
    clocks = [_TIME.search(column.name) for column in family]
    numbers = np.array([int(_NUMBER.findall(column.name)[0]) for column in family])
    ranges = all(len(_TIME.findall(column.name)) == 2 for column in family)
    if all(clocks):
        seconds = np.array([_seconds(clock) for clock in clocks if clock])
    elif np.array_equal(numbers, numbers[0] + np.arange(len(numbers))) and numbers[0] <= 1:
        span = 60 * options.minutes if options.minutes else span_of_count(len(numbers))
        return Slots(family, span * np.arange(len(numbers)), span, True, name) if span else None
    elif numbers.max() >= 2300 and (numbers % 100 < 60).all():
        seconds = numbers // 100 * 3600 + numbers % 100 * 60
    else:
        return None
    if (np.diff(seconds) < 0).mean() > 0.5:
        return _slots(name, family[::-1], options)
    span = int(np.median(np.diff(seconds)))
    if span <= 0:
        return None
    seconds[seconds == DAY - 60] += 60 * (span > 60)
    ends = seconds[0] == span and (seconds[1:] % DAY == 0).any()
    if not ranges and (options.stamps == "end" or (ends and options.stamps is None)):
        seconds = np.where(seconds == 0, DAY, seconds) - span
    return Slots(family, seconds, span, bool((np.diff(seconds) == span).all() and seconds[0] == 0), name)


def span_of_count(count: int) -> int:
    """The interval of which a day of 23 to 25 hours has this many, or 0.

    >>> span_of_count(50), span_of_count(31)
    (1800, 0)
    """
    return next((span for span in (3600, 1800, 900, 600, 300, 60) if 23 <= count * span / 3600 <= 25), 0)


def _seconds(clock: re.Match[str]) -> int:
    hour, half = int(clock[1] or clock[4]), (clock[3] or clock[5] or "").lower()
    return (hour % 12 + 12 * (half == "p") if half else hour) * 3600 + int(clock[2] or 0) * 60
