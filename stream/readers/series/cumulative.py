"""Tells cumulative registers from interval values, and turns them into intervals."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stream.local_time import DAY
from stream.messages.internal import WHOLE_DAY, Reading
from stream.pipeline.meter_stage.days.registers import Register, to_intervals
from stream.readers.options import ReadOptions
from stream.readers.report import Report, shown
from stream.readers.series.blocks import blocks
from stream.readers.series.daily import day_starts, wall_times
from stream.readers.series.parts import alternatives, first_available
from stream.readers.series.samples import ROW, Rows, Samples, Series, Track, in_time_order, joined
from stream.readers.series.sense import HOME_KW, check_sense
from stream.readers.series.spacing import commonest, to_whole_minutes

_LENGTHS = np.array([1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60])  # minutes
_LONGEST_SILENCE = 31 * DAY  # energy is not spread over more than this
_LARGE_KWH = 100  # more than a home uses in any interval

Floats = NDArray[np.float64]


def is_register(times: NDArray[np.int64], values: Floats, named: bool) -> bool | None:
    """Whether the values are a register's. None: they could be, but show too little.

    Interval values fall about as often as they rise. A register hardly ever falls, and stands far above
    its steps, unless it is new; then it takes many uneven steps to be sure. `named` says that the source
    calls it one, which portals also do with the intervals that they work out from it.
    """
    values = values[present := np.abs(values) < 1e15]
    steps = np.diff(values)
    ups, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    rarely_falls = falls <= 0.05 * ups or (falls <= 2 and ups >= 3 * falls)
    if named:
        level = np.median(np.abs(values)) if len(values) else 0
        if not steps.any():
            return True if level >= 1 else None
        moves = np.abs(steps if falls <= len(steps) / 10 and level >= 1 else steps[steps != 0])
        return bool(rarely_falls or level >= 100 * np.median(moves))
    if not rarely_falls:
        return False
    if ups < 2:
        return None
    times, rises = times[present], steps[steps > 0]
    step = np.median(rises)
    stands_high = values[values != 0][0] >= step * (20 if len(rises) >= 6 else 500)
    if stands_high and np.percentile(values, 75) >= _LARGE_KWH and (falls <= 2 or falls <= len(rises) / 100):
        return True
    long_rise = len(rises) >= 40 and falls <= len(rises) / 200
    all_day = (
        not falls and len(rises) >= 6 and len(values) >= 20 and (stands_high or np.ptp(times) >= DAY * 0.8)
    )
    return True if _uneven(rises) and (long_rise or all_day) else None


def _uneven(rises: Floats) -> bool:
    return bool(np.mean(np.abs(rises - np.median(rises)) > np.median(rises) / 10) > 0.25)


def _is_open(series: Series) -> bool:
    return series.counting in ("named cumulative", "unstated")


def registers_among(meters: list[list[Track]], report: Report) -> list[list[bool]]:
    """For each track, whether it is a register. An idle one shows nothing, and goes with the others."""
    verdicts = [
        [
            is_register(rows["time"], rows["value"], series.counting != "unstated")
            if _is_open(series)
            else series.counting == "cumulative"
            for series, rows in tracks
        ]
        for tracks in meters
    ]
    said = [verdict for of_meter in verdicts for verdict in of_meter]
    mostly_registers = said.count(True) > said.count(False)
    kinds: list[list[bool]] = []
    for tracks, of_meter in zip(meters, verdicts, strict=True):
        kinds.append([])
        for (series, rows), verdict in zip(tracks, of_meter, strict=True):
            if verdict is None:
                by_name = series.counting == "named cumulative" and False not in of_meter
                verdict = mostly_registers or True in of_meter or by_name
                if not verdict and _hardly_falls(rows):
                    report.doubt(
                        "values hardly ever fall, but are read as energy per interval. If they are a "
                        "register's, give --values cumulative; if not, --values intervals"
                    )
            kinds[-1].append(verdict)
    return kinds


def _hardly_falls(rows: Rows) -> bool:
    """Of a series that does not often fall: whether it rises, or stands higher than a home's use."""
    rows = rows[np.abs(rows["value"]) < 1e15]
    if len(rows) <= 3:
        return False
    rises = np.count_nonzero(np.diff(rows["value"]) > 0)
    high = rows["value"].min() * 3600 > HOME_KW * np.median(np.diff(rows["time"]))
    return bool(rises == len(rows) - 1 or (len(rows) >= 12 and (rises >= 3 or high)))


def without_daily_resets(track: Track, report: Report) -> Track:
    """A count that starts from nothing each day, as an inverter's does, is made to run on."""
    series, rows = track
    if series.counting == "intervals" or series.daily:
        return track
    values = rows["value"][present := np.abs(rows["value"]) < 1e15]
    steps = np.diff(values)
    falls, rising = np.flatnonzero(steps < 0), steps > 0
    if not len(falls) or np.count_nonzero(rising) < 5 * (len(falls) + 1) or not _uneven(steps[rising]):
        return track
    rows = rows.compress(present)
    days_apart = np.abs((np.diff(rows["time"][falls + 1]) + DAY // 2) % DAY - DAY // 2) <= 3600
    every_day = len(falls) >= np.ptp(rows["time"]) / DAY - 1.05
    from_nothing = (values[falls + 1] < values[falls] / 4).all() and values[0] < values[falls].max()
    counted_that_day = len(falls) > 1 or values[0] < values[falls[0]] / 2
    if not (days_apart.all() and every_day and from_nothing and counted_that_day and values.min() >= 0):
        return track
    report.note("values are counts that start again each day (--values intervals changes that)")
    rows["value"][1:] += np.cumsum(np.where(steps < 0, values[:-1], 0))
    return Track(series, rows)


def difference(registers: Samples, options: ReadOptions, report: Report) -> Iterator[Reading]:
    """Each channel's energy per interval, summed over its registers."""
    for batch in registers.batches():
        meters = []
        for tracks in batch:
            channels = []
            for series, choices in _by_channel(tracks, report).items():
                found = [
                    _differenced(series, [rows for _, rows in parts], options, report) for parts in choices
                ]
                found.sort(key=lambda rows: not len(rows) or rows["span"][0] == DAY)
                channels += [Track(series, first_available(found, report))] * bool(len(found[0]))
            meters += [channels] * bool(channels)
        check_sense(meters, options, report)
        for series, rows in (track for channels in meters for track in channels):
            yield from blocks(series, rows)


def as_register_readings(registers: Samples) -> Iterator[Reading]:
    """The registers as they are, for the meter stage to difference. It sums a channel's registers."""
    for batch in registers.batches():
        for choices in (found for tracks in batch for found in _by_channel(tracks, Report()).values()):
            for series, rows in choices[0]:
                rows = rows.copy()
                rows["span"] = 60 * _minutes(rows)
                yield from blocks(series, rows, series.tariff or "total")


def _by_channel(tracks: list[Track], report: Report) -> dict[Series, list[list[Track]]]:
    channels: dict[Series, list[Track]] = {}
    for series, rows in tracks:
        if len(rows := in_time_order(rows[~np.isnan(rows["value"])])):
            whole = series._replace(tariff="", variant="")
            channels.setdefault(whole, []).append(Track(series, to_whole_minutes(rows)))
    return {series: alternatives(found, report, registers=True) for series, found in channels.items()}


def _minutes(rows: Rows) -> int:
    gaps = np.diff(np.unique(rows["time"]))
    seconds = np.median(gaps) if len(gaps) > 2 else commonest(rows["span"]) or commonest(gaps) or 3600
    return WHOLE_DAY if seconds > DAY / 2 else int(_LENGTHS[np.abs(_LENGTHS * 60 - seconds).argmin()])


def _differenced(series: Series, tariffs: list[Rows], options: ReadOptions, report: Report) -> Rows:
    every = in_time_order(joined(tariffs))
    gaps = np.diff(np.unique(every["time"]))
    usual_gap = np.percentile(gaps, 25) if len(gaps) else np.inf
    if usual_gap > 1.5 * DAY:
        detail = f"the {series.channel} register of meter {shown(series.meter)} is read less often than daily"
        report.reject("too few register readings", 0, detail, len(every), taken=True)
        return every[:0]
    if usual_gap <= 5400 and options.minutes != WHOLE_DAY:
        return _on_grid(series, tariffs, options.minutes or min(_minutes(every), 60), report)
    # On the wall clock all days are equally long. A reading near midnight counts as made then.
    zone, on_the_wall = options.zone(series.meter, series.timezone), []
    for rows in tariffs:
        rows = rows.copy()
        wall = wall_times(rows["time"], zone)
        midnight = (wall + DAY // 2) // DAY * DAY
        rows["time"] = np.where((np.abs(wall - midnight) <= 3 * 3600) & (usual_gap > DAY / 2), midnight, wall)
        on_the_wall.append(rows[np.unique(rows["time"], return_index=True)[1]])
    days = _on_grid(series, on_the_wall, WHOLE_DAY, report)
    days["time"] = day_starts(days["time"], zone)
    return days


def _on_grid(series: Series, tariffs: list[Rows], minutes: int, report: Report) -> Rows:
    times, step = np.unique(joined(tariffs)["time"]), 60 * minutes
    phases = times % step
    phase = commonest(phases) if step < DAY and np.mean(phases == commonest(phases)) > 0.5 else 0
    found = [np.zeros(0, ROW)]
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
        rows["value"], rows["quality"], rows["offset"] = energy, estimated, tariffs[0]["offset"][0]
        found.append(rows)
    return joined(found)
