"""Several values for one interval: repeats, corrections, and sections that are really channels."""

import numpy as np

from stream.readers.report import Report
from stream.readers.series.samples import ACTUAL, Rows, Track, joined, scaled

CORRECTED = (
    "intervals given again with another value (the last counts; if they are local times, give --timezone)"
)


def without_repeats(rows: Rows, report: Report) -> tuple[Rows, Rows]:
    """One row for each time, and the rows that lost to a different value.

    The last wins, but an estimate does not replace a measured value, nor a missing value any.
    """
    if (np.diff(rows["time"]) != 0).all():
        return rows, rows[:0]
    present = ~np.isnan(rows["value"])
    rows = rows.take(np.lexsort((rows["quality"] == ACTUAL, present, rows["time"])))
    wins = np.diff(rows["time"], append=rows["time"][-1] + 1) != 0
    winners = rows[wins]
    losers = ~wins & ~np.isnan(rows["value"])
    same = rows["value"] == winners["value"][np.searchsorted(winners["time"], rows["time"])]
    for remark, found in (("duplicates dropped", losers & same), (CORRECTED, losers & ~same)):
        if found.any():
            report.remark(remark, int(found.sum()), int(rows["line"][found][0]))
    return winners, rows[losers & ~same]


def summed(rows: Rows, parts: int = 1) -> Rows:
    """The sum at each of these rising times. Where `parts` nearly always come together, it needs them all."""
    firsts = np.flatnonzero(np.diff(rows["time"], prepend=rows["time"][0] - 1))
    present = ~np.isnan(rows["value"])
    counts = np.add.reduceat(present.astype(np.int64), firsts)
    total = rows.take(firsts)
    with np.errstate(over="ignore", invalid="ignore"):
        sums = scaled(np.add.reduceat(np.nan_to_num(rows["value"]), firsts) / 2, 2)
    needed = parts if (counts >= parts).sum() >= 0.9 * (counts > 0).sum() else 1
    total["value"] = np.where(counts >= needed, sums, np.nan)
    total["quality"] = np.maximum.reduceat(rows["quality"] * present, firsts)
    return total


def over_sections(tracks: list[Track], report: Report) -> list[Track]:
    """Join the sections of a file that repeats its header, unless they are its channels."""
    if not any(track.series.section for track in tracks):
        return tracks
    alike: dict[object, list[Track]] = {}
    for series, rows in tracks:
        alike.setdefault(series._replace(section=0), []).append(Track(series._replace(section=0), rows))
    merged = []
    for sections in alike.values():
        if channels := _channels_by_sign(sections):
            report.note(
                "sections cover the same times under one heading: the negative one is read as export, "
                "the positive as import, and their sum, if given, as net"
            )
        merged += channels or [Track(sections[0].series, joined([rows for _, rows in sections]))]
    return merged


def _channels_by_sign(sections: list[Track]) -> list[Track]:
    series, first = sections[0]
    if len(sections) not in (2, 3) or series.channel != "import":
        return []
    if not all(np.array_equal(rows["time"], first["time"]) for _, rows in sections):
        return []
    ordered = sorted((rows for _, rows in sections), key=lambda rows: np.nansum(rows["value"]))
    out, *net, drawn = (np.nan_to_num(rows["value"]) for rows in ordered)
    if out.max() > 0 or drawn.min() < 0 or not drawn.any():
        return []
    if net and np.abs(drawn + out - net[0]).sum() > 0.1 * (drawn - out).sum():
        return []
    if not net and not out.any():
        return []
    names = ("export", "net", "import") if net else ("export", "import")
    return [Track(series._replace(channel=name), rows) for name, rows in zip(names, ordered, strict=True)]
