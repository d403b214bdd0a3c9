"""Sets the daytime dip of a net meter against the other roofs of its group, which have the same sky."""

from collections.abc import Iterator

import numpy as np

from stream.detectors.base import Finding
from stream.detectors.shared.episodes import EpisodeRule, episodes, recent_scores
from stream.detectors.window import Curves, Rows, Window
from stream.methods.shared.samples import median_of_known
from stream.methods.tampering.day_features import DAYLIGHT, HOURS

FEWEST_ROOFS = 5
USUAL_DAYS, FEWEST_USUAL_DAYS = 21, 10  # the earliest bright ones in the window
BRIGHT = 0.6  # of the roofs' usual output: on a duller day the home's own load hides its roof
SHORTFALL = 0.5
RULE = EpisodeRule(7, 9, 1.0, 0.6)


def note_outputs(window: Window, rows: Rows, position: int, curves: Curves) -> None:
    """For net meters: how far the day's lowest hour lies under its lowest hours in the dark."""
    if len(rows):
        hours = np.sort(curves.reshape(len(rows), HOURS, -1).sum(axis=2), axis=1)
        dips = hours[:, DAYLIGHT.stop - DAYLIGHT.start] - hours[:, 0]
        window.daily("peers.roof")[rows, position] = np.where(np.isnan(hours[:, -1]), np.nan, dips)


def weak_roofs(window: Window, rows: Rows) -> Iterator[Finding]:
    outputs, members = window.daily("peers.roof"), window.members
    roofs = members[(outputs[members] > 0).sum(axis=1) >= FEWEST_USUAL_DAYS]
    rows = np.intersect1d(rows, roofs)
    if len(roofs) < FEWEST_ROOFS or not len(rows):
        return
    theirs = outputs[roofs].astype(np.float64)
    sky = median_of_known((theirs / np.maximum(median_of_known(theirs), 1e-9)[:, None]).T)
    bright = (sky >= BRIGHT) & (np.isfinite(theirs).sum(axis=0) >= FEWEST_ROOFS)
    shares = recent_scores(window, rows, outputs / np.where(bright, sky, np.nan))
    known = np.isfinite(shares) & window.teaches(rows)[:, window.order()]
    earliest = known & (known.cumsum(axis=1) <= USUAL_DAYS)
    usual = median_of_known(np.where(earliest, shares, np.nan).astype(np.float64))
    usual[(earliest.sum(axis=1) < FEWEST_USUAL_DAYS) | ~(usual > 0)] = np.nan
    for episode in episodes(window, rows, (1 - shares / usual[:, None]) / SHORTFALL, RULE):
        yield Finding(
            row=episode.row,
            kind="underperformance",
            score=episode.score,
            threshold=1.0,
            since=episode.since,
            summary=f"On {episode.outside} of {episode.scored} bright days, its solar output was under half "
            f"of its usual share among {len(roofs)} roofs. The panels or the inverter may have failed.",
            confidence=0.5,
        )
