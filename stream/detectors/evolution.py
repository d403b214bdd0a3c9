"""Meters whose days rise and fall differently from their group's: TDEPTH and STDEPTH, a day at a time."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import Abstention, Finding, StackDetector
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
from stream.detectors.stack import Stack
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


class Evolution(StackDetector):
    """The baseline and the fence are set once a day. A revision moves its own meter against them at once."""

    name = "evolution"
    Parameters = EvolutionParameters
    parameters: EvolutionParameters
    judges_solar_homes = False
    explains = ("depth", "baseline")

    def observe_stack(self, stack: Stack, arrival: Arrival) -> None:
        if not self.parameters.derivative:
            _keep_ranks(stack, arrival)
        if not arrival.revision:
            rows, scores, baselines, fences = self._compare(stack)
            stack.daily("evolution.score", dtype=np.float16)[rows, stack.position(arrival.day)] = scores
            _baselines(stack)[:], _fences(stack)[:, 0], _fences(stack)[:, 1] = baselines, stack.today, fences

    def judge_stack(self, stack: Stack, rows: Rows) -> Iterator[Finding | Abstention]:
        wanted = self.parameters
        if (few := stack.sizes[stack.owner[rows]] < wanted.min_members).any():
            yield Abstention(rows[few], SMALL_GROUP)
        if not len(rows := rows[~few]):
            return
        enough, fresh = (mask[rows] for mask in self._eligible(stack))
        baselines, fences = self._reference(stack)
        unfenced = np.isnan(fences[stack.owner[rows]])
        unjudged = (
            (~enough, SHORT_HISTORY),
            (enough & ~fresh, NO_READINGS),
            (enough & fresh & unfenced, SMALL_GROUP),
        )
        yield from (Abstention(rows[which], why) for which, why in unjudged if which.any())
        rows = rows[enough & fresh & ~unfenced]
        if _is_observed(stack):
            scores = recent_scores(stack, rows, stack.daily("evolution.score", dtype=np.float16))
            rule = EpisodeRule(wanted.days, 0, wanted.margin, RELEASE)
            onsets, level = {one.row: one.since for one in episodes(stack, rows, scores, rule)}, RELEASE
        else:  # a second opinion, on meters whose case has already persisted
            onsets, level = dict.fromkeys(rows.tolist(), stack.today), wanted.margin
        if not onsets:
            return
        rows = np.array(list(onsets), np.intp)
        distances = distances_from(self.series(stack, rows), baselines[stack.owner[rows]]).tolist()
        findings = []
        for (row, since), distance in zip(onsets.items(), distances, strict=True):
            fence = float(fences[stack.owner[row]])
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
                findings.append(finding)
        yield from named_by_level(stack, findings)

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating[Any]]]:
        order = window.order()
        depths = self.series(window, np.array([row], np.intp))[0]
        return {"depth": depths[order], "baseline": self._reference(Stack([window]))[0][0, order]}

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

    def _eligible(self, stack: Stack) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """By row: whether it has enough days, and whether any is recent."""
        known = (stack.known > 0) & stack.has_shape(np.arange(len(stack.meters)))
        days = (known & (stack.ordinals() >= stack.learn_from[:, None])).sum(axis=1)
        peers = np.flatnonzero(stack.active & ~stack.is_balance & known.any(axis=1))
        counts, ordered = (
            stack.count(peers),
            np.append(days[peers[np.lexsort((days[peers], stack.owner[peers]))]], 0),
        )
        usual = ordered[stack.bounds(peers)[:-1] + counts // 2] * (counts > 0)  # each group's median
        enough = days >= np.maximum(self.parameters.min_days, SHARE_OF_PEERS_DAYS * usual)[stack.owner]
        return enough, known[:, stack.order()[-FRESH_DAYS:]].sum(axis=1) > 0

    def _compare(self, stack: Stack) -> tuple[Rows, Floats, Floats, Floats]:
        """The members compared and their distances in fences; and by group, the baseline and the fence."""
        enough, fresh = self._eligible(stack)
        rows = np.flatnonzero(enough & fresh & ~stack.is_balance)
        rows = rows[stack.count(rows)[stack.owner[rows]] >= self.parameters.min_members]
        baselines, fences = (
            np.full((len(stack.windows), stack.days), np.nan),
            np.full(len(stack.windows), np.nan),
        )
        if not len(rows):
            return rows, np.empty(0), baselines, fences
        grid = stack.grid(rows)
        scores, fences[grid.groups], baselines[grid.groups] = compare_series(
            grid.lay(self.series(stack, rows)), self.parameters.gamma
        )
        fences = np.maximum(
            fences, self.parameters.min_difference * (baselines == baselines).sum(axis=1) ** 0.5
        )
        scores = np.minimum(grid.pick(scores) / fences[stack.owner[rows]], np.finfo(np.float16).max)
        return rows, scores, baselines, fences

    def _reference(self, stack: Stack) -> tuple[Floats, Floats]:
        return (_baselines(stack), _fences(stack)[:, 1]) if _is_observed(stack) else self._compare(stack)[2:]


def _baselines(stack: Stack) -> Floats:
    return stack.by_group("evolution.baseline", (stack.days,), np.float64)


def _fences(stack: Stack) -> Floats:
    """By group: the day for which the baseline was set, and that day's fence."""
    return stack.by_group("evolution.fence", (2,), np.float64)


def _is_observed(stack: Stack) -> bool:
    return bool((_fences(stack)[:, 0] == stack.today).all())


def _ranked_until(window: Window) -> NDArray[np.int32]:
    return window.cache("evolution.ranked_until", dtype=np.int32)


def _rank_cache(window: Window) -> NDArray[np.uint8]:
    return window.cache("evolution.at_most", (window.slots, window.days), np.uint8)


def _keep_ranks(window: Window, arrival: Arrival) -> None:
    curves, ranks, until = window.curves, _rank_cache(window), _ranked_until(window)
    current = until[arrival.rows] == (window.today if arrival.revision else window.today - 1)
    position = window.position(arrival.day)
    if not current.all():  # the blank cache is right for a member that has just joined
        had_nothing = np.isnan(arrival.replaced).all(axis=1) & (until[arrival.rows] == 0)
        current |= had_nothing & ~np.delete(window.known[arrival.rows], position, axis=1).any(axis=1)

    def update(places: Rows) -> None:
        update_ranks(curves, ranks, arrival.rows[places], position, arrival.replaced[places])

    def rebuild(rows: Rows) -> None:
        for part in parts_of(rows, METERS_AT_ONCE):
            ranks[part] = count_ranks(curves[part]).at_most

    in_chunks(update, np.flatnonzero(current), METERS_AT_ONCE)
    if not current.all():
        in_chunks(rebuild, arrival.rows[~current])
    until[arrival.rows] = window.today
