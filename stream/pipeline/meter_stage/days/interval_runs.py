"""A day's raw intervals, as sorted runs of consecutive intervals that do not overlap.

The same intervals therefore give the same runs, in whatever order and blocks they came.
Times here are minutes since the epoch.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import groupby
from math import isnan
from operator import attrgetter

from msgspec import Struct

WIDTH = 4  # bytes in a value


class Run(Struct, array_like=True, frozen=True, gc=False):
    """Consecutive intervals of one length and quality, none missing."""

    start: int
    end: int
    minutes: int
    values: bytes  # float32
    estimated: bool = False


_start, _end = attrgetter("start"), attrgetter("end")


def runs_of(start: int, minutes: int, values: list[float], estimated: bool) -> list[Run]:
    """The stretches of `values` between NaNs."""
    if not isnan(sum(values)):
        return [Run(start, start + minutes * len(values), minutes, array("f", values).tobytes(), estimated)]
    runs = []
    for missing, stretch in groupby(values, isnan):
        packed = array("f", stretch)
        end = start + minutes * len(packed)
        if not missing:
            runs.append(Run(start, end, minutes, packed.tobytes(), estimated))
        start = end
    return runs


def cut(run: Run, start: int, end: int, summed: bool) -> list[Run]:
    """The part of a run between two times. An interval that is cut shares its energy by time."""
    if start <= run.start and run.end <= end:
        return [run]
    start, end, pieces = max(start, run.start), min(end, run.end), []
    while start < end:
        first, into = divmod(start - run.start, run.minutes)
        count = 0 if into else (end - start) // run.minutes
        minutes = run.minutes if count else min(run.minutes - into, end - start)
        values = run.values[first * WIDTH : (first + (count or 1)) * WIDTH]
        if summed and not count:
            values = array("f", [array("f", values)[0] * minutes / run.minutes]).tobytes()
        pieces.append(Run(start, start + minutes * (count or 1), minutes, values, run.estimated))
        start = pieces[-1].end
    return pieces


def lay(runs: list[Run], new: Run, summed: bool, corrects: bool = True) -> int:
    """Put `new` over `runs`, but over an actual only if it `corrects` and is no estimate.

    Returns how many intervals were news.
    """
    if not runs or runs[-1].end <= new.start:
        _append(runs, new)
        return len(new.values) // WIDTH
    first, last = _overlapping(runs, new)
    under, pieces = runs[first:last], [new]
    if new.estimated or not corrects:
        actual = [run for run in under if not run.estimated]
        free = zip([new.start, *map(_end, actual)], [*map(_start, actual), new.end], strict=True)
        pieces = [piece for start, end in free for piece in cut(new, start, end, summed)]
    if len(under) == 1 and cut(under[0], new.start, new.end, summed) == pieces:
        return 0
    held = {i for run in under for part in cut(run, new.start, new.end, summed) for i in _intervals(part)}
    news = {(i[0] - new.start) // new.minutes for piece in pieces for i in _intervals(piece) if i not in held}
    if news:
        for piece in pieces:
            _overwrite(runs, piece, summed)
    return len(news)


def value_at(runs: list[Run], time: int) -> bytes | None:
    """The packed value of the interval that covers a time."""
    place = bisect_right(runs, time, key=_end)
    if place == len(runs) or runs[place].start > time:
        return None
    first = (time - runs[place].start) // runs[place].minutes * WIDTH
    return runs[place].values[first : first + WIDTH]


def _overlapping(runs: list[Run], new: Run) -> tuple[int, int]:
    return bisect_right(runs, new.start, key=_end), bisect_left(runs, new.end, key=_start)


def _intervals(run: Run) -> Iterator[tuple[int, int, float, bool]]:
    for place, value in enumerate(array("f", run.values)):
        yield run.start + place * run.minutes, run.minutes, value, run.estimated


def _overwrite(runs: list[Run], new: Run, summed: bool) -> None:
    first, last = _overlapping(runs, new)
    first, last = max(first - 1, 0), last + 1  # with the neighbours, which may now join up
    near = runs[first:last]
    before = [piece for run in near for piece in cut(run, run.start, new.start, summed)]
    after = [piece for run in near for piece in cut(run, new.end, run.end, summed)]
    joined: list[Run] = []
    for run in (*before, new, *after):
        _append(joined, run)
    runs[first:last] = joined


def _append(runs: list[Run], new: Run) -> None:
    if runs:
        last = runs[-1]
        if last.end == new.start and last.minutes == new.minutes and last.estimated == new.estimated:
            runs[-1] = Run(last.start, new.end, new.minutes, last.values + new.values, new.estimated)
            return
    runs.append(new)
