"""Meters that stay above or below their group: the functional boxplot day by day, and underperformance."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta

from stream.detectors.base import Abstention, Finding
from stream.detectors.shared import underperformance
from stream.detectors.shared.day_by_day import Comparison, DayByDay, DayByDayParameters, usual_before
from stream.detectors.shared.episodes import Episode, EpisodeRule, abstentions, episodes, recent_scores
from stream.detectors.shared.kind_by_level import PRODUCING
from stream.detectors.shared.underperformance import Underperformance
from stream.detectors.stack import Stack
from stream.detectors.window import Rows, Window
from stream.methods.evolution.boxplots import excursions_of
from stream.methods.shared.samples import Floats, as_singles, mean_of_known

LEVEL_CHANGE = 0.2  # of daily energy: with less, some hours' excess was made up for in others


class BoxplotParameters(DayByDayParameters, frozen=True):
    hours: Annotated[float, Meta(ge=0, le=12)] = 4.0
    trim: Annotated[float, Meta(ge=0, lt=0.5)] = 0.05
    underperformance: Underperformance = Underperformance()


class Boxplot(DayByDay):
    """A day's first score is its excursion, negative below the group. The others are underperformance's."""

    name = "boxplot"
    Parameters = BoxplotParameters
    parameters: BoxplotParameters
    explains = ("expected", "score", "limit")
    width = 1 + underperformance.WIDTH

    @property
    def fewest_members(self) -> int:
        return min(self.parameters.min_members, self.parameters.underperformance.min_members)

    def score_day(self, window: Stack, day: int, rows: Rows, curves: Floats, record: Floats) -> Floats:
        scores = np.full((len(rows), self.width), np.nan)
        scores[:, 1:] = self.parameters.underperformance.score_day(
            window, day, rows, curves, record[:, :, 1:]
        )
        outside = np.abs(as_singles(record[rows, :, 0])) > np.float16(self.parameters.factor)
        for compared in self.comparisons(window, day, rows, curves, outside):
            scores[compared.places, 0] = self._excursions(compared)
        return scores

    def verdicts(self, window: Stack, rows: Rows, record: Floats) -> Iterator[Finding | Abstention]:
        wanted = self.parameters
        excursions = recent_scores(window, rows, record[:, :, 0])
        shortfalls = recent_scores(window, rows, record[:, :, 1 + underperformance.UNDER])
        unjudged, judged = abstentions(rows, ~np.isnan(np.fmax(excursions, shortfalls)), wanted.days)
        yield from unjudged
        rows, excursions = rows[judged], excursions[judged]
        under = list(wanted.underperformance.findings(window, rows, shortfalls[judged], record[:, :, 1:]))
        yield from under
        told = {finding.row for finding in under}
        rule = EpisodeRule(wanted.days, wanted.of, wanted.factor, wanted.factor / 3)
        for sign in (-1, 1):
            for episode in episodes(window, rows, sign * excursions, rule):
                if episode.row not in told:
                    told.add(episode.row)
                    yield self._finding(window, episode, above=sign > 0)

    def explain(self, window: Window, row: int) -> dict[str, Floats]:
        if not self.is_observed(stack := Stack([window])):
            return {}
        record, limit = self.record(window), np.full(window.days, self.parameters.factor)
        scores = {"score": np.abs(record[row, window.order(), 0]), "limit": limit}
        return scores | self.parameters.underperformance.explain(stack, row, record[:, :, 1:])

    def _excursions(self, compared: Comparison) -> Floats:
        """How far each curve is outside the central region for at least `hours`."""
        wanted = self.parameters
        excursions = compared.grid.pick(excursions_of(compared.curves, compared.narrowest, wanted.trim)[0])
        ordered = np.sort(np.where(excursions == excursions, excursions, 0))
        slots = max(math.ceil(wanted.hours * ordered.shape[1] / 24), 1)
        low, high = ordered[:, slots - 1], ordered[:, -slots]
        return np.where(high >= -low, high, low)

    def _finding(self, window: Window, episode: Episode, above: bool) -> Finding:
        what = (
            "Its readings rose or fell far more steeply"
            if self.parameters.derivative
            else f"For hours at a time its readings were far {'higher' if above else 'lower'}"
        )
        kind = "shape-change" if self.parameters.derivative else _kind(window, episode, above)
        if kind == "shape-change" and window.summed and not self.parameters.derivative:
            what = "Its daily pattern was further from usual"  # a flat line is high at night, and low by day
        return Finding(
            row=episode.row,
            kind=kind,
            score=episode.score,
            threshold=self.parameters.factor,
            since=episode.since,
            summary=f"{what} than the other meters in its group would explain, on {episode.outside} "
            f"of {episode.scored} days.",
            confidence=min(0.15 + 0.02 * episode.score, 0.4),
        )


def _kind(window: Window, episode: Episode, above: bool) -> str:
    if window.summed:
        levels = window.level[[episode.row]]
        before = usual_before(window, episode.since, np.array([episode.row]), levels)[0]
        change = mean_of_known(levels[:, window.ordinals() >= episode.since])[0] - before
        if (change if above else -change) < LEVEL_CHANGE * abs(before):
            return "shape-change"
        if window.channel not in PRODUCING:
            return "high-consumption" if above else "under-registration"
    return "shape-change" if above else "underperformance"
