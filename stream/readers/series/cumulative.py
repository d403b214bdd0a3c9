"""Tells cumulative registers from interval values, and turns them into intervals."""

from collections.abc import Iterator

import numpy as np

from stream.local_time import DAY
from stream.messages.internal import Reading
from stream.messages.limits import MAX_MINUTES
from stream.pipeline.meter_stage.registers import Register, to_intervals
from stream.readers.options import ReadOptions
from stream.readers.report import Report, shown
from stream.readers.series.blocks import blocks
from stream.readers.series.repeats import without_repeats
from stream.readers.series.samples import ROW, Rows, Samples, Series, Track, in_time_order, joined
from stream.readers.series.spacing import commonest, to_whole_minutes

_LENGTHS = np.array([1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60])  # minutes
_LONGEST_SILENCE = 31 * DAY  # energy is not spread over more than this
_LARGE_KWH = 100  # more than a home uses in any interval


def is_cumulative(track: Track) -> bool | None:
    """Whether the values are a register's. None: they could be, but show too little.

    Interval values fall about as often as they rise. A register hardly ever falls, and stands far above
    its steps, unless it is new; then it takes many uneven steps to be sure.
    """
    series, values = track.series, track.rows["value"]
    if series.counting in ("intervals", "cumulative") or series.power or not series.unit.endswith("h"):
        return series.counting == "cumulative"
    values = values[np.abs(values) < 1e15]
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.count_nonzero(steps < 0)
    rarely_falls = falls <= 0.05 * len(rises) or (falls <= 2 and len(rises) >= 3 * falls)
    if series.counting == "named cumulative":
        return bool(rarely_falls or np.median(np.abs(values)) >= 100 * np.median(np.abs(steps)))
    if not rarely_falls:
        return False
    if len(rises) < 2:
        return None
    step = np.median(rises)
    stands_high = values[values != 0][0] >= step * (20 if len(rises) >= 6 else 500)
    if stands_high and np.percentile(values, 75) >= _LARGE_KWH and (falls <= 2 or falls <= len(rises) / 100):
        return True
    uneven = np.mean(np.abs(rises - step) > step / 10) > 0.25
    return True if uneven and len(rises) >= 40 and falls <= len(rises) / 200 else None


def difference(registers: Samples, options: ReadOptions, report: Report) -> Iterator[Reading]:
    """Each channel's energy per interval, summed over its registers."""
    for batch in registers.batches():
        for tracks in batch:
            channels: dict[Series, list[Rows]] = {}
            for series, rows in tracks:
                rows = in_time_order(rows[~np.isnan(rows["value"])])
                if len(rows):
                    rows = without_repeats(to_whole_minutes(rows), report)[0]
                    channels.setdefault(series._replace(tariff=""), []).append(rows)
            for series, tariffs in channels.items():
                yield from _differenced(series, tariffs, options.minutes, report)


def as_register_readings(registers: Samples) -> Iterator[Reading]:
    """The registers as they are, for the meter stage to difference."""
    for batch in registers.batches():
        for series, rows in (track for tracks in batch for track in tracks):
            rows = in_time_order(rows).copy()
            rows["span"] = 60 * _minutes(rows)
            yield from blocks(series, rows, series.tariff or "total")


def _minutes(rows: Rows) -> int:
    gaps = np.diff(np.unique(rows["time"]))
    seconds = np.median(gaps) if len(gaps) > 2 else commonest(rows["span"]) or gaps.min(initial=3600)
    return int(_LENGTHS[np.abs(_LENGTHS * 60 - seconds).argmin()])


def _differenced(
    series: Series, tariffs: list[Rows], minutes: int | None, report: Report
) -> Iterator[Reading]:
    every = in_time_order(joined(tariffs))
    times = np.unique(every["time"])
    if len(times) < 2 or np.percentile(np.diff(times), 25) > 1.5 * 60 * MAX_MINUTES:
        detail = (
            f"the {series.channel} register of meter {shown(series.meter)} is read less often than hourly"
        )
        report.reject("too few register readings", 0, detail, len(every), taken=True)
        return
    minutes = minutes or _minutes(every)
    step = 60 * minutes
    phases = times % step
    phase = commonest(phases) if np.mean(phases == commonest(phases)) > 0.5 else 0
    for stretch in np.split(times, np.flatnonzero(np.diff(times) > _LONGEST_SILENCE) + 1):
        first, last = int(stretch[0]), int(stretch[-1])
        start, end = first + (phase - first) % step, last - (last - phase) % step
        if start >= end:
            report.remark("register readings with no neighbour", len(stretch))
            continue
        parts = (rows[slice(*np.searchsorted(rows["time"], (first, last + 1)))] for rows in tariffs)
        energy, estimated = to_intervals(
            [Register(rows["time"], rows["value"], rows["quality"] > 0) for rows in parts],
            start,
            end,
            minutes,
            signed=series.channel == "net",
        )
        report.remark("intervals left empty, as at a meter swap", int(np.isnan(energy).sum()))
        rows = np.zeros(len(energy), ROW)
        rows["time"], rows["span"] = np.arange(start, end, step), step
        rows["value"], rows["quality"] = energy, estimated
        yield from blocks(series, rows)
