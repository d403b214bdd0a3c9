"""Turns a series' wall-clock times into instants, across days of 23 and 25 hours."""

from collections import defaultdict
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError
from stream.local_time import DAY, EPOCH_DAY, day_start, instants, stamp, wall_time
from stream.readers.report import Report
from stream.readers.series.samples import Clock, Rows

_SKIPPED = np.iinfo(np.int64).min

Times = NDArray[np.int64]


def to_instants(rows: Rows, zone: str, ends: bool, report: Report) -> Rows:
    """The rows, which are in the file's order, with UTC times and without those that no clock showed."""
    clocks = rows["clock"]
    if not clocks.any() or (zone == "UTC" and clocks.max() < Clock.OVERFLOW):
        return rows
    rows = _count_from_midnight(rows.copy(), zone) if clocks.max() >= Clock.NUMBERED else rows.copy()
    local = rows["clock"] != Clock.UTC
    wall, values = rows["time"][local], rows["value"][local]
    times = _resolve(wall, values, zone)
    if ends:
        # Files differ on whether an interval that ends as the clock changes goes by the old clock.
        by_old_clock = _resolve(wall - 1, values, zone)
        by_old_clock[by_old_clock != _SKIPPED] += 1
        times = min(by_old_clock, times, key=_misfits)
    rows["time"][local] = times
    skipped = rows["time"] == _SKIPPED
    if not skipped.any():
        return rows
    lost = np.nan_to_num(rows["value"][skipped]) != 0
    report.remark("empty or zero places in the hour that the clock skips", int((~lost).sum()))
    if lost.any():
        when = stamp(int(wall[times == _SKIPPED][lost][0])).removesuffix("Z")
        report.reject(
            "in the hour that the clock skips",
            int(rows["line"][skipped][lost][0]),
            f"there is no {when} in {zone}; if the file ignores summer time, give --timezone a fixed zone",
            int(lost.sum()),
            taken=True,
        )
    return rows[~skipped]


def without_lone_repeats(rows: Rows, zone: str, report: Report) -> Rows:
    """In one message, a time in the repeated hour that comes only once could be of either pass."""
    times = rows["time"][rows["clock"] == Clock.WALL].tolist()
    twice = [t for t in times if _steady_offset(t // DAY, zone) == _SKIPPED and len(_instants(t, zone)) == 2]
    lone = np.isin(rows["time"], [time for time in twice if twice.count(time) == 1]) & (
        rows["clock"] == Clock.WALL
    )
    if count := int(np.count_nonzero(~np.isnan(rows["value"][lone]))):
        when = stamp(int(rows["time"][lone][0])).removesuffix("Z")
        report.reject(
            "in the repeated hour", 0, f"{when} comes twice in {zone}, and has no offset", count, taken=True
        )
    return rows[~lone]


def _misfits(times: Times) -> int:
    return len(times) - len(np.unique(times[times != _SKIPPED]))


@lru_cache(maxsize=1 << 16)
def _steady_offset(day: int, zone: str) -> int:
    """The zone's offset all through a day since the epoch, or `_SKIPPED` near a change."""
    before, after = (wall_time(edge * DAY, zone) - edge * DAY for edge in (day - 1, day + 2))
    return before if before == after else _SKIPPED


def _resolve(wall: Times, values: NDArray[np.float64], zone: str) -> Times:
    days, day_of = np.unique(wall // DAY, return_inverse=True)
    offsets = np.array([_steady_offset(day, zone) for day in days.tolist()], np.int64)[day_of]
    near_change = offsets == _SKIPPED
    times = wall - np.where(near_change, 0, offsets)
    places: list[int] = _oldest_first(wall, np.flatnonzero(near_change)).tolist()
    repeated: defaultdict[int, list[int]] = defaultdict(list)  # turns, by wall time
    for turn, place in enumerate(places):
        choices = _instants(int(wall[place]), zone)
        times[place] = choices[0] if choices else _SKIPPED
        if len(choices) == 2:
            repeated[int(wall[place])].append(turn)
    turned_back: dict[int, int] = {}  # by day, the turn at which a time first came round again
    for moment, turns in sorted(repeated.items()):
        if len(turns) == 1:
            later = turns * (turns[0] > turned_back.get(moment // DAY, len(places)))
        else:  # more than two come from a file that repeats its rows
            first = values[places[turns[0]]]
            later = [turn for turn in turns[1:] if values[places[turn]] != first] or turns[-1:]
            turned_back.setdefault(moment // DAY, later[0])
        times[[places[turn] for turn in later]] = _instants(moment, zone)[1]
    return times


def _oldest_first(times: Times, places: Times) -> Times:
    return places[::-1] if np.sign(np.diff(times)).sum() < 0 else places


_instants = lru_cache(maxsize=1 << 14)(instants)


def _has_duplicates(rows: Rows) -> bool:
    """More rows share a time than one repeated hour explains."""
    return bool(rows["span"][1:][np.diff(rows["time"]) == 0].sum() > 3600)


def _count_from_midnight(rows: Rows, zone: str) -> Rows:
    """Numbered intervals run on through a clock change if the day has just enough of them.

    Otherwise their numbers follow the wall clock, as in a feed that always sends 48 half hours.
    """
    numbered, overflow = rows["clock"] >= Clock.NUMBERED, rows["clock"] == Clock.OVERFLOW
    days = rows["time"] // DAY - overflow
    present = ~np.isnan(rows["value"])
    counts = present & (rows["value"] != 0)
    keep = ~overflow
    for day in np.unique(days[numbered]).tolist():
        if _steady_offset(day, zone) != _SKIPPED:
            continue
        first = day_start(day + EPOCH_DAY, zone)
        length = day_start(day + EPOCH_DAY + 1, zone) - first
        today = numbered & (days == day)
        elapsed = rows["time"] - day * DAY
        places = _oldest_first(rows["time"], np.flatnonzero(today & present))
        places = places[np.argsort(elapsed[places], kind="stable")]
        if length != DAY and rows["span"][places].sum() == length and not _has_duplicates(rows[places]):
            keep[today] = present[today]
            rows["time"][places] = first + np.cumsum(rows["span"][places]) - rows["span"][places]
            rows["clock"][today] = Clock.UTC
            continue
        beyond = today & (elapsed >= min(length, DAY))
        if length < DAY:
            skipped = np.zeros(len(rows), np.bool_)
            skipped[today] = [not _instants(moment, zone) for moment in rows["time"][today].tolist()]
            runs_on = not (beyond & present).any() or (
                (skipped & counts).any() and not (beyond & counts).any()
            )
        else:
            runs_on = length > DAY and bool((beyond & present).any())
        if runs_on:
            keep[today] = elapsed[today] < length
            rows["time"][today] = first + elapsed[today]
            rows["clock"][today] = Clock.UTC
    if (surplus := ~keep & counts).any():
        raise InputError(
            f"line {rows['line'][surplus][0]}: {stamp(int(days[surplus][0]) * DAY)[:10]} has more intervals "
            f"than that day holds in {zone}: give the meters' zone with --timezone"
        )
    return rows[keep]
