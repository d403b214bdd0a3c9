"""Finds the length of each interval from the spacing of a series' stamps."""

import numpy as np
from numpy.typing import NDArray

from stream.local_time import DAY
from stream.messages.limits import MAX_MINUTES
from stream.readers.report import Report, shown
from stream.readers.series.samples import Rows, copied

_SHORT_RUN = 3  # equal gaps in a row that show the finest interval: one stray stamp makes two
_LONG_RUN = 8  # the same for a coarser one, which missing readings could mimic

Seconds = NDArray[np.int64]


def commonest(numbers: NDArray[np.integer]) -> int:
    """The smallest of the most frequent, or 0."""
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()]) if len(distinct) else 0


def spans_of(times: Seconds, usual: int) -> Seconds:
    """The interval that starts at each of these rising times. `usual` is the file's, or 0.

    >>> (spans_of(np.array([0, 30, 60, 90, 105, 120, 135, 165]) * 60, 0) // 60).tolist()
    [30, 30, 30, 15, 15, 15, 15, 15]
    """
    gaps = np.diff(times)
    if len(gaps) >= _SHORT_RUN and (gaps == gaps[0]).all():
        return np.full(len(times), gaps[0])
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    lengths, steps = np.diff(firsts, append=len(gaps)), gaps[firsts]
    sure = lengths >= _SHORT_RUN
    if not sure.any():
        fitting = [step for step in (usual, gaps.min(initial=2**40)) if step and not (gaps % step).any()]
        return np.full(len(times), (fitting[0] if fitting else commonest(gaps)) if len(gaps) else usual)
    at_edge = (firsts == 0) | (firsts + lengths == len(gaps))
    sure &= (steps == steps[sure].min()) | (lengths >= _LONG_RUN) | at_edge
    known = np.flatnonzero(sure)
    runs = np.arange(len(steps))
    before = steps[known[np.maximum(np.searchsorted(known, runs, "right") - 1, 0)]]
    after = steps[known[np.minimum(np.searchsorted(known, runs), len(known) - 1)]]
    # Between two sure runs the old length holds until the first gap that it does not fit.
    misfits = np.cumsum((steps % before != 0) & ~sure)
    changed = misfits > np.maximum.accumulate(np.where(sure, misfits, 0))
    spans = np.repeat(np.where(changed, after, before), lengths)
    return np.append(spans, spans[-1])


def to_whole_minutes(rows: Rows) -> Rows:
    """Forgive the seconds by which a logger or a spreadsheet misses the minute."""
    if not (rows["time"] % 60).any():
        return rows
    gaps = np.diff(rows["time"])
    if gaps.any() and np.median(gaps[gaps > 0]) < 45:
        return rows
    rows = rows.copy()
    rows["time"] = (rows["time"] + 30) // 60 * 60
    return rows


def _without_replaced(rows: Rows, report: Report) -> Rows:
    """Short intervals give way to a longer one that covers them and comes later in the file."""
    if not rows["span"].any():
        return rows
    stops = rows["time"] + rows["span"]
    covered = np.append(False, np.maximum.accumulate(stops)[:-1] >= stops[1:]) & (rows["span"] > 0)
    if not covered.any():
        return rows
    cover = np.maximum.accumulate(np.where(covered, 0, np.arange(len(rows))))
    replaced = covered & (rows["line"][cover] > rows["line"])
    report.remark("values replaced by a longer interval on a later line", int(replaced.sum()))
    return rows[~replaced]


def _why_unusable(span: int) -> str:
    if not span:
        return "a single reading does not show its interval length: give --minutes"
    if abs(span - DAY) <= 3600:
        return "a day's total must begin at a local midnight: give the meter's zone with --timezone"
    return (
        f"intervals of {span / 60:g} minutes; whole minutes from 1 to {MAX_MINUTES}, or days, are needed "
        "(if readings are only missing, give --minutes)"
    )


def with_spans(rows: Rows, ends: bool, usual: int, minutes: int | None, meter: str, report: Report) -> Rows:
    """Rows with distinct rising times, now all with a span and stamped at its start. Misfits are left out."""

    def without(bad: NDArray[np.bool_], cause: str, detail: str) -> Rows:
        lines = rows["line"][bad & ~np.isnan(rows["value"])]
        if len(lines):
            report.reject(cause, int(lines[0]), f"meter {shown(meter)}: {detail}", len(lines), taken=True)
        return rows[~bad]

    rows = copied(rows if ends else _without_replaced(rows, report))
    times = rows["time"]
    if ends and len(times) > 1 and np.median(np.diff(times)) >= 240:
        times[times % 300 == 240] += 60 * ((times % 300 == 0) | (times % 300 == 240)).all()  # 23:59 for 24:00
    if minutes:
        rows["span"] = minutes * 60
    declared, gaps = rows["span"] > 0, np.diff(times)
    stated = rows["span"][1:] if ends else rows["span"][:-1]
    if declared.all() and (gaps == stated).all():
        spaced = rows["span"]
    else:
        spaced = spans_of(-times[::-1], usual)[::-1] if ends else spans_of(times, usual)
        overlaps = (gaps < stated).sum() > len(gaps) / 2
        never_meets = not minutes and len(gaps) >= _LONG_RUN and (gaps > stated).all() and stated.all()
        if overlaps or (never_meets and (gaps == commonest(gaps)).mean() > 0.9):
            return without(
                np.ones(len(rows), np.bool_),
                "the stated interval disagrees with the stamps",
                f"intervals are said to be {commonest(stated) / 60:g} minutes long, but the stamps are "
                f"{commonest(gaps) / 60:g} minutes apart; settle it with --minutes",
            )
    rows["span"] = np.where(declared, rows["span"], np.minimum(spaced, 2**31 - 1))
    crowded = gaps < (rows["span"][1:] if ends else rows["span"][:-1])
    if crowded.any():
        phases = times % np.maximum(rows["span"], 1)
        stray = (np.append(crowded, False) | np.append(False, crowded)) & (phases != commonest(phases))
        rows = without(
            stray, "between two intervals", "the time is off the grid of the meter's other readings"
        )
    spans = rows["span"]
    if (unusable := (spans == 0) | (spans > MAX_MINUTES * 60) | (spans % 60 != 0)).any():
        length = int(spans[unusable][0])
        rows = without(
            unusable,
            "unusable interval length",
            _why_unusable(length),
        )
    if ends:
        rows["time"] -= rows["span"]
    return rows
