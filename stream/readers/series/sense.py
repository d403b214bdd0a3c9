"""Checks what was made of a table for sense. docs/files.md lists the checks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError
from stream.local_time import DAY, wall_time
from stream.readers.options import ReadOptions
from stream.readers.report import Report, shown
from stream.readers.series.samples import Track

HOME_KW = 30  # what any home can draw
_MEGAWATT = 1000
_SEEN = 3000  # values of a series

Floats = NDArray[np.float64]


def follows_the_sun(wall: NDArray[np.integer], values: Floats) -> bool:
    """Whether values are nil at night and peak around noon, as a solar roof's do and no customer's."""
    present = np.abs(values) < 1e12
    hours, values = wall[present] % DAY / 3600, np.abs(values[present])
    night, noon = (hours < 4) | (hours >= 22), (hours >= 10) & (hours < 15)
    if night.sum() < 4 or not noon.any() or values[night].sum() > values.sum() / 200:
        return False
    shoulders = values[~noon & (values > 0)]
    peaked = not len(shoulders) or values[noon].mean() > 1.4 * shoulders.mean()
    return bool(peaked and values[noon].sum() > 0.45 * values.sum() and len(np.unique(values)) > 5)


def check_sense(meters: list[list[Track]], options: ReadOptions, report: Report) -> None:
    """`meters` hold a track of intervals for each channel."""
    if options.stated or not report.has_columns:
        return
    channels = [{t.series.channel: t for t in tracks if t.series.unit == "kWh"} for tracks in meters]
    if not (options.unit or options.values or options.multiplier):
        _check_size([next(iter(found.values())) for found in channels if found], report)
    if not (options.channel or any(role in ("import", "export") for role, _ in options.columns)):
        _check_directions(channels, options, report)


def _check_size(tracks: list[Track], report: Report) -> None:
    powers, whole = [], True
    for _, rows in tracks[:200]:
        sizes, spans = np.abs(rows["value"][:_SEEN]), rows["span"][:_SEEN]
        if (present := sizes < 1e15).any():
            powers.append(np.median(sizes[present] * 3600 / spans[present]))
            whole = whole and not (sizes[present].round(6) % 1).any()
    power = float(np.median(powers)) if powers else 0
    if power > (HOME_KW if report.unit_assumed and whole else _MEGAWATT):
        report.doubt(
            f"as read, the typical meter draws {power:,.0f} kW, which no home does. If the values are in "
            "another unit, give it, as in --unit Wh; if they are a register's, --values cumulative; if "
            "this is right, --unit kWh"
        )


def _check_directions(meters: list[dict[str, Track]], options: ReadOptions, report: Report) -> None:
    def solar(track: Track) -> bool:
        series, rows = track.series, track.rows[:_SEEN]
        if np.count_nonzero(np.abs(rows["value"]) < 0.01) / len(rows) < 0.2:
            return False
        first = int(rows["time"][0])
        offset = 60 * int(rows["offset"][0]) or wall_time(first, options.zone("", series.timezone)) - first
        return follows_the_sun(rows["time"] + offset + rows["span"] // 2, rows["value"])

    def never_rests(track: Track) -> bool:
        return len(track.rows) >= 24 and bool(np.mean(track.rows["value"][:_SEEN] > 0) > 0.95)

    def negative(track: Track) -> bool:
        return (
            len(track.rows) >= 6 and int(np.count_nonzero(track.rows["value"] < 0)) / len(track.rows) > 0.95
        )

    def those(channel: str, test: Callable[[Track], bool]) -> list[dict[str, Track]]:
        return [found for found in meters if channel in found and test(found[channel])]

    def named(found: list[dict[str, Track]]) -> str:
        meter = shown(next(iter(found[0].values())).series.meter)
        return f"meter {meter}" + (f" and {len(found) - 1:,} more" if len(found) > 1 else "")

    sunny = those("import", solar)
    others = [found.get("export") for found in sunny]
    if len(sunny) == len(meters) > 0 and all(
        t and not solar(t) and np.nansum(t.rows["value"]) > 0 for t in others
    ):
        raise InputError(
            f"the import of {named(sunny)} is nil at night and peaks at noon, and the export does not: "
            "either the two are named from the grid's side, or the meter is wired the wrong way round. "
            "Say which is which with --columns import=NAME,export=NAME, or in a profile (--write-profile)"
        )
    if sunny:
        report.doubt(
            f"the import of {named(sunny)} is nil at night and peaks at noon, like solar power. If it is, "
            "give --channel export or --channel generation (beside other columns, "
            "--columns import=NAME,export=NAME); if not, --channel import"
        )
    if lone := [found for found in those("export", never_rests) if len(found) == 1]:
        report.doubt(
            f"{named(lone)} has only export, day and night, like a customer's use. If it is that, give "
            "--channel import; if not, --channel export"
        )
    if not options.multiplier and (below := those("import", negative)):
        report.doubt(
            f"the import of {named(below)} is negative throughout. If use is written that way, give "
            "--multiplier -1; if it is fed into the grid, --channel export"
        )
