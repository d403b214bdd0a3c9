"""Cuts a series into readings of consecutive intervals, a UTC day at most."""

from collections.abc import Iterator

import numpy as np

from stream.local_time import DAY
from stream.messages.internal import Reading
from stream.messages.readings import QUALITIES
from stream.readers.series.samples import Rows, Series


def blocks(series: Series, rows: Rows, register: str | None = None) -> Iterator[Reading]:
    """From rows with spans, in time order. A block with no value at all is no reading."""
    if not len(rows):
        return
    times, spans, values, qualities = rows["time"], rows["span"], rows["value"], rows["quality"]
    gaps = np.diff(times)
    breaks = (gaps != spans[:-1]) | (spans[1:] != spans[:-1]) | (qualities[1:] != qualities[:-1])
    firsts = np.flatnonzero(np.append(True, breaks | (np.diff(times // DAY) != 0)))
    lasts = np.append(firsts[1:], len(rows))
    order = np.flatnonzero(np.logical_or.reduceat(~np.isnan(values), firsts))
    if (gaps < spans[:-1]).any():  # where intervals of two lengths overlap, the later line must come later
        order = order[np.argsort(rows["line"][firsts[order]], kind="stable")]
    firsts, lasts = firsts[order], lasts[order]
    columns = (firsts, lasts, times[firsts], spans[firsts] // 60, qualities[firsts])
    for first, last, start, minutes, quality in zip(*(column.tolist() for column in columns), strict=True):
        yield Reading(
            series.meter,
            start,
            minutes,
            values[first:last].tolist(),
            series.channel,
            series.unit,
            series.group,
            QUALITIES[quality],
            series.timezone,
            register,
        )
