"""Meters whose days keep a shape unlike their group's: the outliergram, day by day."""

from collections.abc import Iterator

import numpy as np

from stream.detectors.base import Abstention, Finding
from stream.detectors.shared.day_by_day import DayByDay, DayByDayParameters
from stream.detectors.shared.episodes import EpisodeRule, abstentions, episodes, recent_scores
from stream.detectors.shared.kind_by_level import named_by_level
from stream.detectors.stack import Stack
from stream.detectors.window import Rows, Window
from stream.methods.evolution.boxplots import outliergrams_of
from stream.methods.shared.samples import Floats, as_singles

# In a group where hardly any curves cross, the fence is near zero and one crossing would pass it.
LOWEST_FENCE = 0.02


class OutliergramParameters(DayByDayParameters, frozen=True):
    shift: bool = False


class Outliergram(DayByDay):
    name = "outliergram"
    Parameters = OutliergramParameters
    parameters: OutliergramParameters
    explains = ("score", "limit")
    width = 1

    def score_day(self, stack: Stack, day: int, rows: Rows, curves: Floats, record: Floats) -> Floats:
        wanted, scores = self.parameters, np.full((len(rows), 1), np.nan)
        for compared in self.comparisons(stack, day, rows, curves, as_singles(record[rows, :, 0]) > 1):
            found, fences = outliergrams_of(compared.curves, wanted.factor, wanted.shift)
            scores[compared.places, 0] = compared.grid.pick(found / np.maximum(fences, LOWEST_FENCE)[:, None])
        return scores

    def explain(self, window: Window, row: int) -> dict[str, Floats]:
        if not self.is_observed(Stack([window])):
            return {}
        return {"score": self.record(window)[row, window.order(), 0], "limit": np.ones(window.days)}

    def verdicts(self, window: Stack, rows: Rows, record: Floats) -> Iterator[Finding | Abstention]:
        wanted, scores = self.parameters, recent_scores(window, rows, record[:, :, 0])
        unjudged, judged = abstentions(rows, scores == scores, wanted.days)
        yield from unjudged
        findings = []
        for episode in episodes(window, rows[judged], scores[judged], EpisodeRule(wanted.days, wanted.of)):
            finding = Finding(
                row=episode.row,
                kind="shape-change",
                score=episode.score,
                threshold=1.0,
                since=episode.since,
                summary="The shape of its daily curve was unlike that of the other meters in its "
                f"group on {episode.outside} of {episode.scored} days.",
                confidence=min(0.15 * episode.score, 0.4),
            )
            findings.append(finding)
        yield from named_by_level(window, findings)
