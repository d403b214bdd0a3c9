"""Robust FPCA on a member's detrended days, with working days and days off as two time series."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from stream.detectors.shared.dated_days import DatedDays, Floats, in_hours
from stream.detectors.shared.own_past import AgainstOwnPast, Persistence, RecentScores
from stream.detectors.window import Window
from stream.methods.fpca.outliers import ALPHA, WHISKER, fit_model
from stream.methods.fpca.robust_components import LAMBDA, robust_components

_LEAST_DAYS = 10  # of working days, or of days off, to judge that kind
_STIFFNESS = 0.02  # keeps a day that stands alone from setting a slope


class FpcaParameters(Persistence, frozen=True, kw_only=True, forbid_unknown_fields=True):
    method: Literal["error", "projection", "ise"] = "error"
    components: Annotated[int, Meta(ge=1, le=24)] | None = None
    explained: Annotated[float, Meta(gt=0, le=1)] = 0.98
    max_components: Annotated[int, Meta(ge=1, le=24)] = 3
    lam: Annotated[float, Meta(gt=0)] = LAMBDA
    alpha: Annotated[float, Meta(gt=0, le=1)] = ALPHA
    whisker: Annotated[float, Meta(gt=0)] = WHISKER
    trend_days: Annotated[float, Meta(ge=0)] = 10.0


class Fpca(AgainstOwnPast):
    name = "fpca"
    Parameters = FpcaParameters
    complaint = "differed widely from the forecast based on earlier days"

    def assess(self, past: DatedDays, recent: DatedDays, window: Window, row: int) -> RecentScores:
        past, recent = in_hours(past, recent)
        assessed = RecentScores.blank(recent, 1.0)
        for working in (True, False):
            chosen, alike = recent.working == working, past[past.working == working]
            if chosen.any() and len(alike) >= _LEAST_DAYS:
                trend, ahead = self._trend(alike, recent.days[chosen])
                assessed.scores[chosen] = self._apply(
                    alike.curves - trend[:, None], recent.curves[chosen] - ahead[:, None]
                )
            if self._is_cleared(assessed):
                break
        return assessed

    def _is_cleared(self, assessed: RecentScores) -> bool:
        """So many days are ordinary that the rest cannot make a finding, which saves fitting them."""
        ordinary = np.count_nonzero(assessed.scores <= assessed.threshold)
        return bool(len(assessed.scores) - ordinary < self.parameters.persist <= ordinary)

    def _trend(self, past: DatedDays, later: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """A local linear kernel regression of the daily mean on time. Its last line goes on to `later`."""
        if not self.parameters.trend_days:
            return np.zeros(len(past)), np.zeros(len(later))
        means = past.curves.sum(axis=1) / past.curves.shape[1]
        times = (past.days - past.days[-1]) / self.parameters.trend_days
        weights = np.exp(-0.5 * np.square(times[:, None] - times))
        sums = np.array([np.ones(len(past)), times, times * times, means, times * means]) @ weights
        time, square, mean, product = sums[1:] / sums[0]
        slopes = (product - time * mean) / (square - time * time + _STIFFNESS)
        trend = mean + slopes * (times - time)
        return trend, trend[-1] + slopes[-1] * (later - past.days[-1]) / self.parameters.trend_days

    def _apply(self, past: Floats, recent: Floats) -> Floats:
        """Scores in units of the method's threshold, which differs between the two kinds of day."""
        given = self.parameters
        count = given.components and min(given.components, len(past) // 2)
        fit = robust_components(past, count, given.explained, given.lam, most=given.max_components)
        if given.method == "ise":
            centred = recent - fit.centre
            errors = np.square(centred - centred @ fit.pursuit_basis.T @ fit.pursuit_basis).sum(axis=1)
            return errors / fit.cutoff
        model = fit_model(past, fit, given.alpha)
        if given.method == "projection":
            _, statistics = model.follow(recent, np.inf, model.series.critical)
            return statistics / model.series.critical
        fence = model.fence(given.whisker)
        errors, _ = model.follow(recent, fence, np.inf)
        return errors / fence
