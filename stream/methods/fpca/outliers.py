"""Outliers in a time series of curves, by robust functional principal components.

Vilar, Raña and Aneiros (2016), "Using robust FPCA to identify outliers in functional time series, with
applications to the electricity market".
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.fpca.autoregression import Autoregressions, fit_autoregressions
from stream.methods.fpca.robust_components import LAMBDA, RobustComponents, robust_components
from stream.methods.shared.order_statistics import median, sorted_quantile
from stream.methods.shared.scored_outliers import ScoredOutliers, check_positive, whole_curves

Floats = NDArray[np.float64]

ALPHA = 0.01
WHISKER = 1.32
_LEAST_DAYS = 8


def ise_outliers(
    curves: ArrayLike, components: int | None = None, *, explained: float = 0.98, lam: float = LAMBDA
) -> ScoredOutliers:
    """The curves that the robust components describe badly (Hyndman and Ullah's ISE method).

    The score v is a curve's squared error, summed over the slots. It is an outlier above
    S + lam * sqrt(S), where S is the median v. The order of the curves plays no part; their unit does.

    >>> curves = np.random.default_rng(0).normal(size=(40, 1)) * np.ones(6)
    >>> curves[7, 2] += 1
    >>> np.flatnonzero(ise_outliers(curves, components=1).outliers)
    array([7])
    """
    sample = _checked(curves, components, explained)
    check_positive(lam, "lam")
    fit = robust_components(sample, components, explained, lam, relative=False)
    return ScoredOutliers(fit.errors, fit.cutoff)


def projection_outliers(
    curves: ArrayLike, components: int | None = None, *, explained: float = 0.999, alpha: float = ALPHA
) -> ScoredOutliers:
    """The curves whose score on some component is an outlier in that component's time series (PB).

    `curves` are in time order. The score is the largest test statistic for an additive or innovative
    outlier, and the threshold the normal quantile at 1 - alpha / (2 * days).

    >>> curves = np.arange(60.0)[:, None] + np.random.default_rng(0).normal(size=(60, 6))
    >>> curves[30] += 12  # ordinary twelve days later
    >>> np.flatnonzero(projection_outliers(curves, components=1).outliers)
    array([30])
    """
    sample = _checked(curves, components, explained)
    check_positive(alpha, "alpha", 1)
    series = fit_model(sample, robust_components(sample, components, explained), alpha).series
    return ScoredOutliers(series.statistics.max(axis=0), series.critical)


def error_outliers(
    curves: ArrayLike, components: int | None = None, *, explained: float = 0.98, whisker: float = WHISKER
) -> ScoredOutliers:
    """The curves that lie far from their robust forecast (EB).

    `curves` are in time order. The score is the L2 norm of a curve less its forecast (by the trapezoidal
    rule, with slots one apart), and the threshold Q3 + whisker * IQR of the scores.

    >>> curves = np.arange(60.0)[:, None] + np.random.default_rng(0).normal(size=(60, 6))
    >>> curves[30] += 12
    >>> int(error_outliers(curves).scores.argmax())
    30
    """
    sample = _checked(curves, components, explained)
    check_positive(whisker, "whisker")
    model = fit_model(sample, robust_components(sample, components, explained), ALPHA)
    return ScoredOutliers(model.errors, model.fence(whisker))


@dataclass(frozen=True)
class Model:
    """Robust components, and an autoregression for the scores on each."""

    components: RobustComponents
    centre: Floats  # the curve at which every score is its median
    series: Autoregressions
    errors: Floats  # by curve: the distance to its forecast

    def fence(self, whisker: float) -> float:
        ordered = np.sort(self.errors)
        lower, upper = sorted_quantile(ordered, 0.25), sorted_quantile(ordered, 0.75)
        return float(upper + whisker * (upper - lower)) + self.components.resolution

    def follow(self, later: Floats, fence: float, critical: float) -> tuple[Floats, Floats]:
        """Forecast the curves that came next, each from those before it.

        Returns each one's error (EB) and the largest standardised error of its scores (PB). A curve
        beyond `fence` or `critical` is replaced by its forecast, so a lasting fault is not followed.
        """
        series, lags = self.series, self.series.coefficients.shape[1]
        scores = np.zeros((len(series.sigma), lags + len(later)))
        scores[:, :lags] = series.cleaned[:, -lags:]
        residuals, measures = later - self.centre, np.zeros((2, len(later)))
        basis = self.components.basis
        _follow(residuals, basis, series.coefficients, series.sigma, fence, critical, scores, measures)
        return measures[0], measures[1]


def fit_model(curves: Floats, components: RobustComponents, alpha: float) -> Model:
    basis = components.basis
    scores = (curves - components.centre) @ basis.T
    usual = median(scores)
    series = fit_autoregressions((scores - usual).T, alpha, components.resolution)
    centre = components.centre + usual @ basis
    weights = np.ones(curves.shape[1])
    weights[0] = weights[-1] = 0.5
    squares = np.square(curves - centre - series.fitted.T @ basis)
    return Model(components, centre, series, np.sqrt(squares @ weights))


def _checked(curves: ArrayLike, components: int | None, explained: float) -> Floats:
    sample = whole_curves(curves, _LEAST_DAYS)
    check_positive(explained, "explained", 1)
    most = min(sample.shape)
    if components is not None and not (isinstance(components, int | np.integer) and 1 <= components <= most):
        raise InputError(f"components must be None or a whole number from 1 to {most}; got {components!r}")
    return sample


@njit(cache=True, nogil=True, error_model="numpy")
def _follow(
    curves: Floats,
    basis: Floats,
    coefficients: Floats,
    sigma: Floats,
    fence: float,
    critical: float,
    scores: Floats,
    measures: Floats,
) -> None:
    """Takes each centred curve's forecast off it, in place."""
    (count, slots), lags = basis.shape, coefficients.shape[1]
    surprises = np.empty(count)
    for day in range(len(curves)):
        now, curve = lags + day, curves[day]
        for k in range(count):
            for lag in range(lags):
                scores[k, now] += coefficients[k, lag] * scores[k, now - 1 - lag]
            surprises[k] = 0.0
            for s in range(slots):
                curve[s] -= scores[k, now] * basis[k, s]
                surprises[k] += curve[s] * basis[k, s]
            measures[1, day] = max(measures[1, day], abs(surprises[k]) / sigma[k])
        for s in range(slots):
            measures[0, day] += curve[s] * curve[s] * (1.0 if 0 < s < slots - 1 else 0.5)
        measures[0, day] = np.sqrt(measures[0, day])
        if measures[0, day] <= fence and measures[1, day] <= critical:
            for k in range(count):
                scores[k, now] += surprises[k]
