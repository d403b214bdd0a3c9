"""Cuts a series into readings of consecutive intervals, a UTC day at most."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stream.local_time import DAY
from stream.messages.internal import Reading
from stream.messages.packed_readings import LongReading
from stream.messages.readings import QUALITIES
from stream.readers.series.samples import Rows, Series


def blocks(series: Series, rows: Rows, register: str | None = None, long: bool = False) -> Iterator[Reading]:
    """From rows with spans, in time order. A block with no value at all is no reading.

    With `long`, consecutive days that lack no value come as one `LongReading`.
    """
    if not len(rows):
        return
    times, spans, values, qualities = rows["time"], rows["span"], rows["value"], rows["quality"]
    gaps, missing = np.diff(times), np.isnan(values)
    breaks = (gaps != spans[:-1]) | (spans[1:] != spans[:-1]) | (qualities[1:] != qualities[:-1])
    firsts = np.flatnonzero(np.append(True, breaks | (np.diff(times // DAY) != 0)))
    overlapping, joined = (gaps < spans[:-1]).any(), np.zeros(len(firsts), np.bool_)
    if long and not overlapping:
        whole = ~np.logical_or.reduceat(missing, firsts) & (spans[firsts] < DAY)
        joined[:-1] = whole[:-1] & whole[1:] & ~breaks[firsts[1:] - 1]  # with the next
        begins = np.append(True, ~joined[:-1])
        firsts, joined = firsts[begins], joined[begins]
    lasts = np.append(firsts[1:], len(rows))
    order = np.flatnonzero(np.logical_or.reduceat(~missing, firsts))
    if overlapping:  # where intervals of two lengths overlap, the later line must come later
        order = order[np.argsort(rows["line"][firsts[order]], kind="stable")]
    firsts, lasts = firsts[order], lasts[order]
    columns = (firsts, lasts, times[firsts], spans[firsts] // 60, qualities[firsts], joined[order])
    for first, last, start, minutes, quality, is_long in zip(*(c.tolist() for c in columns), strict=True):
        own: Any = values[first:last]
        yield (LongReading if is_long else Reading)(
            series.meter,
            start,
            minutes,
            own if is_long else own.tolist(),
            series.channel,
            series.unit,
            series.group,
            QUALITIES[quality],
            series.timezone,
            register,
        )
