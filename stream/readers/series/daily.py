"""Finds the values that stand for a whole local day."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stream.local_time import DAY, EPOCH_DAY, day_start, local_day, wall_time
from stream.messages.internal import WHOLE_DAY
from stream.readers.series.samples import Clock, Rows, Track
from stream.readers.series.spacing import commonest

_SHORTEST, _LONGEST = DAY - 3600, DAY + 3600
_FEWEST_AMONG_INTERVALS = 7  # lone midnights that are daily totals, and not the rest of days with gaps

Times = NDArray[np.int64]


def split_off_days(track: Track, zone: str, minutes: int | None) -> list[Track]:
    """The track's intervals and its days. Those are given the instant of their midnight in `zone`."""
    series, rows = track
    if minutes not in (None, WHOLE_DAY):
        return [track]
    daily = (rows["span"] >= _SHORTEST) & (rows["span"] <= _LONGEST) | (minutes == WHOLE_DAY)
    stated = daily.copy()
    if not minutes and (rows["span"] == 0).any():
        daily |= (rows["span"] == 0) & _a_day_apart(rows["time"])
    if not daily.any():
        return [track]
    wall = _wall(rows[daily], zone)
    midnights = (wall + DAY // 2) // DAY * DAY
    near = np.abs(wall - midnights) <= np.where(stated[daily], 3600, 60)
    daily[daily] = near
    days = rows[daily]
    days["time"] = _each(midnights[near] // DAY + EPOCH_DAY, day_start, zone)
    days["span"], days["clock"], days["offset"] = DAY, Clock.UTC, 0
    stamps = series.stamps
    if stamps != "period" and near.any() and (midnights - wall)[near].min() in range(1, 61):
        stamps = "end"  # 23:59 closes its day
    parts = Track(series, rows[~daily]), Track(series._replace(daily=True, stamps=stamps), days)
    return [part for part in parts if len(part.rows)]


def day_before(rows: Rows, zone: str) -> Times:
    """The starts of the days that end at these rows' midnights."""
    return _each(_each(rows["time"], local_day, zone) - 1, day_start, zone)


def wall_times(times: Times, zone: str) -> Times:
    return _each(times, wall_time, zone)


def day_starts(wall: Times, zone: str) -> Times:
    return _each(wall // DAY + EPOCH_DAY, day_start, zone)


def _a_day_apart(times: Times) -> NDArray[np.bool_]:
    if len(times) < 2 or not (np.abs(np.diff(times)) >= _SHORTEST).any():
        return np.zeros(len(times), np.bool_)
    distinct = np.unique(times)
    wide = np.diff(distinct) >= _SHORTEST
    lone = np.append(True, wide) & np.append(wide, True)
    enough = lone.all() or lone.sum() >= _FEWEST_AMONG_INTERVALS
    daily = enough and commonest((np.diff(distinct[lone]) + DAY // 2) // DAY) == 1
    return np.isin(times, distinct[lone]) & daily


def _wall(rows: Rows, zone: str) -> Times:
    """The time as written, if that is local or a midnight; else the time in `zone`."""
    written = rows["time"] + 60 * rows["offset"].astype(np.int64)
    as_written = (rows["clock"] != Clock.UTC) | ((written + 60) % DAY <= 60)
    return written if as_written.all() else np.where(as_written, written, wall_times(rows["time"], zone))


def _each(numbers: Times, convert: Callable[[int, str], int], zone: str) -> Times:
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array([convert(number, zone) for number in distinct.tolist()], np.int64)[places]
