"""Turns daily scores into episodes that are slow to start and slow to end, so that findings do not flap."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numba import njit
from numpy.typing import NDArray

from stream.detectors.base import Abstention
from stream.detectors.window import Rows, Window
from stream.methods.shared.samples import Floats, as_singles

Days = Annotated[int, Meta(ge=1, le=28)]
Factor = Annotated[float, Meta(ge=0, le=1000)]

SMALL_GROUP = "group too small"
SHORT_HISTORY = "too little history"
NO_READINGS = "no recent day to judge"

FRESH_DAYS = 3  # a member is judged only if one of its last days was
CALM_DAYS = 5


@dataclass(frozen=True)
class EpisodeRule:
    """An episode starts when `days` of the last `of` scored days are above `level`.

    It ends after `CALM_DAYS` in a row at or under `release`. Days without a score are passed over.
    """

    days: int
    of: int
    level: float = 1.0
    release: float = 0.7


class Episode(NamedTuple):
    row: int
    since: int
    outside: int  # days above the rule's level
    scored: int  # days with a score
    score: float  # the mean of the days outside


def recent_scores(window: Window, rows: Rows, daily: Floats) -> Floats:
    """`daily[rows]` oldest first, without the days before a legitimate change and those of group events."""
    usable = window.has_shape(rows) & ~window.event_days(rows)
    usable &= window.ordinals() >= window.learn_from[rows, None]
    return np.where(usable, as_singles(daily[rows]), np.float32(np.nan)).take(window.order(), axis=1)


def abstentions(rows: Rows, scored: NDArray[np.bool_], min_days: int) -> tuple[list[Abstention], Rows]:
    """Who cannot be judged, by which days (oldest first) have a score; and the others' places in `rows`."""
    short = scored.sum(axis=1) < min_days
    stale = ~short & ~scored[:, -FRESH_DAYS:].any(axis=1)
    reasons = ((short, SHORT_HISTORY), (stale, NO_READINGS))
    unjudged = [Abstention(rows[which], why) for which, why in reasons if which.any()]
    return unjudged, np.flatnonzero(~(short | stale))


def episodes(window: Window, rows: Rows, scores: Floats, rule: EpisodeRule) -> Iterator[Episode]:
    """The episodes that last until today. `scores` is rows x days, oldest first."""
    if not (scores > rule.level).any():
        return
    found = np.zeros((len(rows), 4))
    scores = np.ascontiguousarray(scores, np.float32)
    _scan(scores, rule.days, max(rule.of, rule.days), float(rule.level), float(rule.release), found)
    for index in found[:, 1].nonzero()[0]:
        start, outside, scored, total = found[index].tolist()
        since = window.today - window.days + 1 + int(start)
        yield Episode(int(rows[index]), since, int(outside), int(scored), total / outside)


@njit(cache=True, nogil=True)
def _scan(
    scores: NDArray[np.float32], days: int, of: int, level: float, release: float, found: Floats
) -> None:
    seen = np.empty(scores.shape[1], np.int64)
    for row in range(len(scores)):
        score, start, count, recent, calm = scores[row], -1, 0, 0, 0
        for day in range(len(score)):
            if np.isnan(score[day]):
                continue
            seen[count] = day
            count += 1
            recent += score[day] > level
            if count > of:
                recent -= score[seen[count - 1 - of]] > level
            calm = calm + 1 if score[day] <= release else 0
            if start >= 0 and calm >= CALM_DAYS:
                start, count, recent = -1, 0, 0
            elif start < 0 and recent >= days:
                start = seen[max(count - of, 0)]
                while not score[start] > level:
                    start += 1
        if start >= 0:
            found[row, 0] = start
            for day in range(start, len(score)):
                found[row, 2] += not np.isnan(score[day])
                if score[day] > level:
                    found[row, 1] += 1
                    found[row, 3] += score[day]
