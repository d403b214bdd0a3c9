"""Makes one channel of several series: tariffs and phases are summed, and the best series is preferred."""

import re
from collections.abc import Callable

import numpy as np

from stream.local_time import DAY
from stream.readers.report import Report
from stream.readers.series.repeats import summed, without_repeats
from stream.readers.series.samples import Rows, Series, Track, in_time_order, joined

_TARIFFS = "tariff"
_DIVISIONS = {"l": "phase", "phase": "phase", "fase": "phase", "tier": "tier", "q": "quadrant"}


def division(part: str) -> frozenset[str]:
    """How a channel is divided to give this part. Only the parts of one division add up to the whole.

    >>> division("t1") == division("off peak") != division("l1") == division("phasea")
    True
    """
    words = re.findall(r"phase(?=[abc]\b)|[a-z]{2,}|[a-z](?=\d)", part) or [part] * bool(part)
    return frozenset(_DIVISIONS.get(word, _TARIFFS) for word in words)


def alternatives(tracks: list[Track], report: Report, registers: bool = False) -> list[list[Track]]:
    """Lists of tracks that each add up to the channel, the best first.

    Intervals come before daily totals, a total before its parts, and energy before power. Of two divisions
    the one with more energy is the more complete.
    """
    groups: dict[tuple[bool, bool, bool, str, frozenset[str]], dict[str, list[Track]]] = {}
    for track in tracks:
        series = track.series
        key = (series.daily, bool(series.tariff), series.power, series.variant, division(series.tariff))
        groups.setdefault(key, {}).setdefault(series.tariff, []).append(track)
    amounts = _steps if registers else lambda rows: rows
    ranked = []
    for key, by_part in groups.items():
        parts = [_as_one(alike, report) for alike in by_part.values()]
        if key[-1] == {_TARIFFS}:
            parts = _total_among(parts, amounts) or parts
        energy = sum(np.nansum(amounts(rows)["value"].clip(0, 1e12)) for _, rows in parts)
        ranked.append(((*key[:-1], -energy), parts))
    return [parts for _, parts in sorted(ranked, key=lambda pair: pair[0])]


def combined(tracks: list[Track], report: Report) -> Rows:
    """One channel's intervals."""
    if len(tracks) == 1:
        return tracks[0].rows
    sums = []
    for parts in alternatives(tracks, report):
        if len(parts) > 1:
            report.note("a channel's tariffs or phases are summed")
        sums.append(_sum([rows for _, rows in parts]))
    return first_available(sums, report)


def first_available(series: list[Rows], report: Report) -> Rows:
    """The first series, and of each further one the intervals for which there is nothing yet."""
    kept = series[0]
    for rows in series[1:]:
        best, rows = kept[~np.isnan(kept["value"])], rows[~np.isnan(rows["value"])]
        stops = np.append(0, np.maximum.accumulate(_stops(best)))
        free = stops[np.searchsorted(best["time"], _stops(rows))] <= rows["time"]
        report.remark("values not needed beside a better series of their channel", int((~free).sum()))
        if free.any():
            kept = in_time_order(joined([best, rows[free]]))
    return kept


def _stops(rows: Rows) -> Rows:
    return rows["time"] + np.minimum(rows["span"], DAY - 3600)  # a day may have 23 hours


def _sum(parts: list[Rows]) -> Rows:
    return summed(in_time_order(joined(parts)), len(parts)) if len(parts) > 1 else parts[0]


def _as_one(alike: list[Track], report: Report) -> Track:
    series: Series = alike[0].series
    return Track(series, without_repeats(in_time_order(joined([rows for _, rows in alike])), report)[0])


def _steps(rows: Rows) -> Rows:
    steps = rows.copy()
    steps["value"] = np.diff(rows["value"].clip(-1e15, 1e15), prepend=np.nan)
    return steps


def _total_among(parts: list[Track], amounts: Callable[[Rows], Rows]) -> list[Track]:
    """A part that equals the sum of the others is their total, whatever it is called."""
    if len(parts) < 3:
        return []
    every = [amounts(rows) for _, rows in parts]
    whole = _sum(every)
    for part, rows in zip(parts, every, strict=True):
        own = np.nan_to_num(rows["value"]).clip(-1e12, 1e12)
        half = (
            np.nan_to_num(whole["value"][np.searchsorted(whole["time"], rows["time"])]).clip(-1e12, 1e12) / 2
        )
        if len(np.unique(own.round(6))) > 3 and np.abs(own - half).sum() < 0.01 * np.abs(own).sum():
            return [part]
    return []
