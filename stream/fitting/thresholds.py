"""Sets the thresholds and the odds from the scores of meters that were left out of the fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs
from sklearn.linear_model import LogisticRegression

from stream.evaluation.trial import CAUGHT_DAYS
from stream.fitting.scoring import Scored
from stream.methods.tampering import evidence
from stream.methods.tampering.calibration import threshold_shift
from stream.methods.tampering.day_features import Floats
from stream.methods.tampering.model import SCORE_PER_E_FOLD, Thresholds

BUDGETS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0)
WATCH_CASES = 0.35  # a year, for each honest meter
FEWEST_CASES = 4  # that a threshold may rest on
_GRID = np.arange(12, evidence.NO_SIGN + 0.5, -0.1)


class Fleet(NamedTuple):
    """One fleet's meters, each scored by a fit that left it out."""

    honest: Scored
    attacked: Scored

    def shift(self, counted: float) -> float:
        """Where a group of these meters would end up, calibrating itself."""
        return float(threshold_shift(*self.honest.suspicions(counted), 0, 1))


def measure_thresholds(fleets: Sequence[Fleet], fallback: Thresholds | None = None) -> Thresholds:
    """False visits are few, so all fleets' are pooled.

    What the meters are too few to show is taken from `fallback`.
    """
    years = sum(fleet.honest.meter_years for fleet in fleets)
    long_enough = [fleet for fleet in fleets if fleet.honest.suspicions(0)[0] >= 2 * FEWEST_CASES]
    if fallback and not long_enough:
        return fallback

    def suspicion_rate(score: float) -> float:
        return float(
            np.mean([count / watched for watched, count in (f.honest.suspicions(score) for f in long_enough)])
        )

    counted = _highest(suspicion_rate, 1.0, _GRID[_GRID < 2][::2])
    shifts = [fleet.shift(counted) for fleet in fleets]

    def threshold(values: list[Floats], yearly: float) -> float:
        def rate(score: float) -> float:
            return (
                sum(f.honest.cases(v - s > score) for f, v, s in zip(fleets, values, shifts, strict=True))
                / years
            )

        # So few cases would make the threshold jump, so its neighbours on either side are used too.
        measurable = max(yearly, FEWEST_CASES / years)
        found = np.mean([_highest(rate, measurable * factor, _GRID) for factor in (0.8, 1, 1.25)])
        return round(float(found + SCORE_PER_E_FOLD * np.log(measurable / yearly)), 2)

    visit = [
        threshold([evidence.visit_evidence(f.honest.lines, budget) for f in fleets], 0.12 * budget)
        for budget in BUDGETS
    ]
    watch = threshold([fleet.honest.scores for fleet in fleets], WATCH_CASES)
    measured = Thresholds(BUDGETS, tuple(visit), watch, counted, fallback.odds if fallback else (0, 0, 0))
    attacked = [(fleet, shift) for fleet, shift in zip(fleets, shifts, strict=True) if fleet.attacked.runs]
    return structs.replace(measured, odds=_odds(attacked, watch)) if attacked else measured


def _highest(rate: Callable[[float], float], wanted: float, grid: np.ndarray) -> float:
    """Coming from above, the last score of `grid` at which `rate` is still at most `wanted`."""
    last = grid[0]
    for score in grid:
        if rate(score) > wanted:
            break
        last = score
    return round(float(last), 2)


def _odds(fleets: Sequence[tuple[Fleet, float]], watch: float) -> tuple[float, float, float]:
    """A logistic regression on the days with a case, weighted for 1 new theft in 100 meter-years."""
    inputs, labels, weights = [], [], []
    for (honest, attacked), shift in fleets:
        for scored, label, weight in (
            (honest, 0, 100 / honest.meter_years),
            (attacked, 1, 1 / attacked.runs),
        ):
            lines = scored.lines[:, -1]
            lines = lines[
                (lines[:, evidence.SCORE] - shift > watch) & (lines[:, evidence.AGE] <= CAUGHT_DAYS)
            ]
            inputs.append(np.column_stack([lines[:, evidence.SCORE] - shift, np.log(lines[:, evidence.AGE])]))
            labels += [label] * len(lines)
            weights += [weight] * len(lines)
    fitted = LogisticRegression(C=10).fit(np.vstack(inputs), labels, weights)
    constant, by_score, by_age = (round(float(value), 3) for value in (*fitted.intercept_, *fitted.coef_[0]))
    return constant, by_score, by_age


class Figures(NamedTuple):
    caught: float
    false_visits: int
    meter_years: float

    @classmethod
    def of(cls, fleet: Fleet, thresholds: Thresholds, budget: float) -> "Figures":
        return cls.at(fleet, thresholds.for_visit(budget) + fleet.shift(thresholds.counted), budget)

    @classmethod
    def at(cls, fleet: Fleet, threshold: float, budget: float) -> "Figures":
        honest, attacked = (evidence.visit_evidence(scored.lines, budget) > threshold for scored in fleet)
        return cls(
            fleet.attacked.share_of_runs(attacked), fleet.honest.cases(honest), fleet.honest.meter_years
        )


def caught_at_equal_cost(fleet: Fleet, budget: float) -> float:
    """The share caught with the budget's false visits, as a mean over counts near that."""
    values = evidence.visit_evidence(fleet.honest.lines, budget)
    allowed = max(0.12 * budget * fleet.honest.meter_years, 1)
    limits = [
        _highest(lambda score: fleet.honest.cases(values > score), allowed * f, _GRID) for f in (0.5, 1, 2, 3)
    ]
    return float(np.mean([Figures.at(fleet, limit, budget).caught for limit in limits]))
