"""Meters whose days rise and fall differently from their group's: TDEPTH and STDEPTH, a day at a time."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import Abstention, Detector, Finding
from stream.detectors.shared.episodes import (
    FRESH_DAYS,
    NO_READINGS,
    SHORT_HISTORY,
    SMALL_GROUP,
    Days,
    EpisodeRule,
    Factor,
    episodes,
    recent_scores,
)
from stream.detectors.shared.kind_by_level import named_by_level
from stream.detectors.shared.parallel import in_chunks, parts_of
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.evolution.depths import Depth, depth_series
from stream.methods.evolution.outliers import (
    FEWEST_METERS,
    METERS_AT_ONCE,
    compare_series,
    distances_from,
    with_unchanging_days,
)
from stream.methods.evolution.ranks import complete_ranks, count_ranks, update_ranks
from stream.methods.evolution.splines import daily_slopes
from stream.methods.shared.samples import Floats

# Depth is relative to the days a meter has. With many fewer than its peers, it would differ by that alone.
SHARE_OF_PEERS_DAYS = 0.8
RELEASE = 0.9  # of the fence


class EvolutionParameters(Struct, frozen=True, forbid_unknown_fields=True):
    """docs/methods/evolution.md describes each field."""

    scaled: bool = True
    depth: Depth = "mbd"
    derivative: bool = False
    basis: Annotated[int, Meta(ge=4, le=24)] = 12
    gamma: Factor = 0.72
    margin: Annotated[float, Meta(ge=1, le=1000)] = 1.25
    min_difference: Annotated[float, Meta(gt=0, le=1)] = 0.02
    days: Days = 7
    min_days: Annotated[int, Meta(ge=2, le=35)] = 21
    min_members: Annotated[int, Meta(ge=FEWEST_METERS)] = 10


class Evolution(Detector):
    """The baseline and the fence are set once a day. A revision moves its own meter against them at once."""

    name = "evolution"
    Parameters = EvolutionParameters
    parameters: EvolutionParameters
    judges_solar_homes = False

    def observe(self, window: Window, arrival: Arrival) -> None:
        if not self.parameters.derivative:
            _keep_ranks(window, arrival)
        if not arrival.revision:
            rows, scores, baseline, fence = self._compare(window)
            window.daily("evolution.score", dtype=np.float16)[rows, window.position(arrival.day)] = scores
            _baseline(window)[:] = baseline
            _fence(window)[:] = window.today, fence

    def judge(self, window: Window, rows: Rows) -> Iterator[Finding | Abstention]:
        wanted = self.parameters
        if len(window.members) < wanted.min_members:
            yield Abstention(rows, SMALL_GROUP)
            return
        enough, fresh = (mask[rows] for mask in self._eligible(window))
        baseline, fence = self._reference(window)
        unjudged = (
            (~enough, SHORT_HISTORY),
            (enough & ~fresh, NO_READINGS),
            (enough & fresh & np.isnan(fence), SMALL_GROUP),
        )
        yield from (Abstention(rows[which], why) for which, why in unjudged if which.any())
        rows = rows[enough & fresh & ~np.isnan(fence)]
        if _fence(window)[0] == window.today:
            scores = recent_scores(window, rows, window.daily("evolution.score", dtype=np.float16))
            onsets = {
                episode.row: episode.since
                for episode in episodes(
                    window, rows, scores, EpisodeRule(wanted.days, 0, wanted.margin, RELEASE)
                )
            }
            level = RELEASE
        else:  # a second opinion, on meters whose case has already persisted
            onsets, level = dict.fromkeys(rows.tolist(), window.today), wanted.margin
        if not onsets:
            return
        distances = distances_from(self.series(window, np.array(list(onsets), np.intp)), baseline)
        for (row, since), distance in zip(onsets.items(), distances.tolist(), strict=True):
            if distance > level * fence:
                finding = Finding(
                    row=row,
                    kind="evolution",
                    score=distance,
                    threshold=fence,
                    since=since,
                    summary="From day to day, its readings rise and fall differently from the other "
                    "meters in its group.",
                    confidence=min(0.1 * distance / fence, 0.4),
                )
                yield named_by_level(window, finding)

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating[Any]]]:
        order = window.order()
        depths = self.series(window, np.array([row], np.intp))[0]
        return {"depth": depths[order], "baseline": self._reference(window)[0][order]}

    def series(self, window: Window, rows: Rows, scaled: bool | None = None) -> Floats:
        """Rows x days, in ring order: the depth of each day among the meter's other days."""
        wanted, curves = self.parameters, window.curves
        scaled = wanted.scaled if scaled is None else scaled
        depths = np.empty((len(rows), window.days))
        cached = _ranked_until(window)[rows] == window.today
        ranks = _rank_cache(window) if cached.any() else None

        def from_cache(places: Rows) -> None:
            for part in parts_of(places, METERS_AT_ONCE):
                assert ranks is not None
                depths[part] = depth_series(complete_ranks(ranks[rows[part]]), wanted.depth, scaled)

        def from_scratch(places: Rows) -> None:
            for part in parts_of(places, METERS_AT_ONCE):
                values = curves[rows[part]]
                if wanted.derivative:
                    values = daily_slopes(values.swapaxes(1, 2), wanted.basis).swapaxes(1, 2)
                depths[part] = depth_series(count_ranks(values), wanted.depth, scaled)

        in_chunks(from_cache, np.flatnonzero(cached), METERS_AT_ONCE)
        if not cached.all():
            in_chunks(from_scratch, np.flatnonzero(~cached))
        return with_unchanging_days(depths, window.known[rows] > 0, scaled)

    def _eligible(self, window: Window) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """By row: whether it has enough days, and whether any is recent."""
        known = (window.known > 0) & window.has_shape(np.arange(len(window.meters)))
        days = (known & (window.ordinals() >= window.learn_from[:, None])).sum(axis=1)
        peers = np.sort(days[window.members][known[window.members].any(axis=1)])
        usual = peers[len(peers) // 2] if len(peers) else 0
        enough = days >= max(self.parameters.min_days, SHARE_OF_PEERS_DAYS * usual)
        return enough, known[:, window.order()[-FRESH_DAYS:]].sum(axis=1) > 0

    def _compare(self, window: Window) -> tuple[Rows, Floats, Floats, float]:
        """The members compared, their distances in fences, the baseline and the fence."""
        enough, fresh = self._eligible(window)
        rows = np.flatnonzero(enough & fresh & ~window.is_balance)
        if len(rows) < self.parameters.min_members:
            return rows[:0], np.empty(0), np.full(window.days, np.nan), np.nan
        result = compare_series(self.series(window, rows), self.parameters.gamma)
        least = self.parameters.min_difference * np.count_nonzero(~np.isnan(result.baseline)) ** 0.5
        fence = max(result.threshold, float(least))
        return rows, np.minimum(result.scores / fence, np.finfo(np.float16).max), result.baseline, fence

    def _reference(self, window: Window) -> tuple[Floats, float]:
        day, fence = _fence(window).tolist()
        return (_baseline(window), fence) if day == window.today else self._compare(window)[2:]


def _baseline(window: Window) -> Floats:
    return window.common("evolution.baseline", (window.days,), np.float64)


def _fence(window: Window) -> Floats:
    """The day for which the baseline was set, and that day's fence."""
    return window.common("evolution.fence", (2,), np.float64)


def _ranked_until(window: Window) -> NDArray[np.int32]:
    return window.cache("evolution.ranked_until", dtype=np.int32)


def _rank_cache(window: Window) -> NDArray[np.uint8]:
    return window.cache("evolution.at_most", (window.slots, window.days), np.uint8)


def _keep_ranks(window: Window, arrival: Arrival) -> None:
    curves, ranks, until = window.curves, _rank_cache(window), _ranked_until(window)
    current = until[arrival.rows] == (window.today if arrival.revision else window.today - 1)
    position = window.position(arrival.day)

    def update(places: Rows) -> None:
        update_ranks(curves, ranks, arrival.rows[places], position, arrival.replaced[places])

    def rebuild(rows: Rows) -> None:
        for part in parts_of(rows, METERS_AT_ONCE):
            ranks[part] = count_ranks(curves[part]).at_most

    in_chunks(update, np.flatnonzero(current), METERS_AT_ONCE)
    if not current.all():
        in_chunks(rebuild, arrival.rows[~current])
    until[arrival.rows] = window.today
