"""Takes the season out of a run of days: SAEC, and the three rivals that its paper compares it with.

Serrano-Guerrero, Escrivá-Escrivá, Luna-Romero and Clairand (2020), sections 2.1.1 and 3.2.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stream.methods.shared.order_statistics import sorted_quantile

Floats = NDArray[np.float64]
Days = NDArray[np.int64]  # ordinals
Mask = NDArray[np.bool_]
Treatment = Literal["saec", "none", "detrend", "seasonal-filter"]

CENTRED_FOUR_WEEKS = np.array([0.5, 1, 1, 1, 0.5])  # the mean of two neighbouring four-week means
_FIVE_WEEKS = np.ones(5)
_INDEX_RANGE = (0.1, 10.0)  # weeks spent at the base load would otherwise be divided by nothing


def week_of(day: int | Days) -> Days:
    """Weeks run from Monday, as ordinals do."""
    return (np.asarray(day) - 1) // 7


@dataclass(frozen=True)
class Season:
    """A treated value is (value - base - trend) / index + base. The index is weekly, the trend a line."""

    first_week: int
    index: Floats  # by week; days outside these weeks take the nearest
    working_only: bool = False
    base: float = 0.0
    mean_level: float = 0.0  # SAEC: the load above the base at which the index is 1
    intercept: float = 0.0  # of the trend, at the start of the first week
    slope: float = 0.0  # per day

    def index_on(self, days: Days, working: Mask) -> Floats:
        index = self.index.take(week_of(days) - self.first_week, mode="clip")
        return np.where(working, index, 1.0) if self.working_only else index

    def remove(self, curves: Floats, days: Days, index: Floats) -> Floats:
        return (curves - self._floor(days, curves.shape[1])) / index[:, None] + self.base

    def restore(self, treated: Floats, days: Days, index: Floats) -> Floats:
        return (treated - self.base) * index[:, None] + self._floor(days, treated.shape[1])

    def rescale(self, index: Floats, growth: Floats) -> Floats:
        """SAEC's index for a whole load that is `growth` times the one that `index` stands for."""
        if self.mean_level <= 0:
            return index
        return np.clip(index * growth + (growth - 1) * self.base / self.mean_level, *_INDEX_RANGE)

    def _floor(self, days: Days, slots: int) -> Floats | float:
        if not (self.slope or self.intercept):
            return self.base
        return self.intercept + self.slope * _times(days, self.first_week, slots)


def fit_season(curves: Floats, days: Days, working: Mask, treatment: Treatment) -> Season:
    """`curves` may hold NaN, but no day of nothing else. `days` rise, and need not be consecutive."""
    first_week = int(week_of(days[0]))
    if treatment == "none" or (treatment == "saec" and not working.any()):
        return Season(first_week, np.ones(1))
    if treatment == "detrend":
        known = ~np.isnan(curves)
        times, values = _times(days, first_week, curves.shape[1])[known], curves[known]
        offsets = times - times.mean()
        slope = float(offsets @ values / (offsets @ offsets or 1.0))
        return Season(first_week, np.ones(1), intercept=values.mean() - slope * times.mean(), slope=slope)
    if treatment == "seasonal-filter":
        weekly, seen = _weekly_means(curves, week_of(days) - first_week)
        around, _ = _moving_average(weekly, seen, _FIVE_WEEKS)
        index = np.divide(weekly, around, out=np.ones_like(weekly), where=seen & (around > 0))
        return Season(first_week, index.clip(*_INDEX_RANGE))
    loads = curves[working]
    ordered = np.sort(loads, axis=None)
    base = float(sorted_quantile(ordered[: ordered.searchsorted(np.inf)], 0.01))
    weekly, seen = _weekly_means(loads, week_of(days[working]) - first_week)
    levels, reached = _moving_average(weekly - base, seen, CENTRED_FOUR_WEEKS)
    mean_level = float(levels.sum() / reached.sum())
    if mean_level <= 1e-9 * abs(base):
        return Season(first_week, np.ones(1), True, base)
    return Season(first_week, (levels / mean_level).clip(*_INDEX_RANGE), True, base, mean_level)


def _times(days: Days, first_week: int, slots: int) -> Floats:
    return (days - 1 - 7 * first_week)[:, None] + np.arange(slots) / slots


def _weekly_means(curves: Floats, weeks: Days) -> tuple[Floats, Mask]:
    known = ~np.isnan(curves)
    counts = np.bincount(weeks, known.sum(axis=1))
    return np.bincount(weeks, curves.sum(axis=1, where=known)) / np.maximum(counts, 1), counts > 0


def _moving_average(weekly: Floats, seen: Mask, weights: Floats) -> tuple[Floats, Mask]:
    """Over the weeks that were seen, so at the last week it is an average of the trailing ones."""
    middle = slice(len(weights) // 2, len(weights) // 2 + len(weekly))
    weight = np.convolve(seen, weights)[middle]
    return np.convolve(weekly * seen, weights)[middle] / np.maximum(weight, 1e-9), weight > 0
