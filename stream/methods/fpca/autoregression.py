"""A robust autoregression for each of several series, with its additive and innovative outliers.

The test statistics are those that Vilar, Raña and Aneiros (2016) take from Cryer and Chan: an additive
outlier disturbs one value, an innovative one is carried forward by the model.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_ORDER = 4
_VALUES_PER_COEFFICIENT = 10
_SD_PER_MEAN_DEVIATION = 1.2533141373155001  # sqrt(pi / 2), for normal errors


@dataclass(frozen=True)
class Autoregressions:
    """Every array has a row for each series."""

    coefficients: Floats  # lag 1 first, padded with zeros
    sigma: Floats  # robust standard deviation of the innovations
    cleaned: Floats  # the series without its additive outliers
    fitted: Floats  # each value as predicted from the cleaned values before it
    statistics: Floats  # the larger of each value's two test statistics
    critical: float


def fit_autoregressions(series: Floats, alpha: float, least_sigma: float) -> Autoregressions:
    """Fit each centred row. A clean row shows any outlier with probability `alpha` (Bonferroni)."""
    count, length = series.shape
    critical = -NormalDist().inv_cdf(alpha / (2 * length))
    most = min(MAX_ORDER, max(1, length // _VALUES_PER_COEFFICIENT))
    cleaned = np.array(series, np.float64, order="C")
    coefficients, sigma = np.zeros((count, most)), np.zeros(count)
    fitted, statistics = np.zeros((count, length)), np.zeros((count, length))
    work, filters = np.zeros((4, length)), np.zeros((most + 1, most + 1))
    for k in range(count):
        sigma[k] = _fit(
            cleaned[k], critical, least_sigma, coefficients[k], fitted[k], statistics[k], work, filters
        )
    return Autoregressions(coefficients, sigma, cleaned, fitted, statistics, critical)


@njit(cache=True, nogil=True, error_model="numpy")
def _whitening_filters(x: Floats, forward: Floats, backward: Floats, filters: Floats) -> int:
    """Burg's recursion. Returns the order that BIC prefers.

    Row m of `filters` turns a value and the m before it into an innovation. The rows are scaled to the
    same variance, so that the first values of the series, which have a shorter past, can be tested too.
    """
    n, most = len(x), len(filters) - 1
    for t in range(n):
        forward[t] = backward[t] = x[t]
    filters[0, 0] = 1.0
    order, criterion, best = 0, 0.0, 0.0
    for m in range(1, most + 1):
        cross, energy = 0.0, 1e-300
        for t in range(m, n):
            cross += 2 * forward[t] * backward[t - 1]
            energy += forward[t] * forward[t] + backward[t - 1] * backward[t - 1]
        reflection = cross / energy * (1 - 1e-9)
        for t in range(n - 1, m - 1, -1):
            ahead = forward[t]
            forward[t] = ahead - reflection * backward[t - 1]
            backward[t] = backward[t - 1] - reflection * ahead
        remaining = 1 - reflection * reflection
        for lag in range(m + 1):
            filters[m, lag] = (filters[m - 1, lag] - reflection * filters[m - 1, m - lag]) / np.sqrt(
                remaining
            )
        criterion += n * np.log(remaining) + np.log(n)
        if criterion < best:
            order, best = m, criterion
    return order


@njit(cache=True, nogil=True, error_model="numpy")
def _additive_effect(errors: Floats, filters: Floats, order: int, t: int) -> tuple[float, float]:
    """The least-squares size of an additive outlier at `t`, and the weight of evidence behind it."""
    total, weight = 0.0, 0.0
    for later in range(t, min(len(errors), t + order + 1)):
        trace = filters[min(later, order), later - t]
        total += trace * errors[later]
        weight += trace * trace
    return total / weight, weight


@njit(cache=True, nogil=True, error_model="numpy")
def _fit(
    x: Floats,
    critical: float,
    least_sigma: float,
    coefficients: Floats,
    fitted: Floats,
    statistics: Floats,
    work: Floats,
    filters: Floats,
) -> float:
    """Fit, set the worst outlier aside, and repeat until none is left. Cleans `x` in place."""
    n = len(x)
    errors, found = work[0], work[1]  # found: 0 for an ordinary value, 1 additive, 2 innovative
    for t in range(n):
        found[t] = 0
    order, sigma = 0, 0.0
    for count in range(n // 2 + 1):
        order = _whitening_filters(x, work[2], work[3], filters)
        for t in range(n):
            errors[t] = 0.0
            for lag in range(min(t, order) + 1):
                errors[t] += filters[min(t, order), lag] * x[t - lag]
        for t in range(n):
            if found[t] == 1:
                effect = _additive_effect(errors, filters, order, t)[0]
                x[t] -= effect
                for later in range(t, min(n, t + order + 1)):
                    errors[later] -= effect * filters[min(later, order), later - t]
        sigma = 0.0
        for t in range(n):
            if found[t] == 0:
                sigma += abs(errors[t]) * _SD_PER_MEAN_DEVIATION / (n - count)
        sigma = max(sigma, least_sigma * filters[order, 0])
        worst, worst_effect, highest = -1, 0.0, critical
        for t in range(n):
            if found[t] == 2:
                errors[t] = 0.0
        for t in range(n):
            if found[t] == 0:
                effect, weight = _additive_effect(errors, filters, order, t)
                additive, innovative = abs(effect) * np.sqrt(weight) / sigma, abs(errors[t]) / sigma
                statistics[t] = max(additive, innovative)
                if statistics[t] > highest:
                    worst, highest = t, statistics[t]
                    worst_effect = effect if additive >= innovative * (1 - 1e-9) else 0.0
        if worst < 0 or count == n // 2:
            break
        found[worst] = 1 if worst_effect else 2
        x[worst] -= worst_effect
    for lag in range(1, order + 1):
        coefficients[lag - 1] = -filters[order, lag] / filters[order, 0]
        for t in range(n):
            # The first values have no past; the same model holds with time reversed.
            fitted[t] += coefficients[lag - 1] * x[t - lag if t >= order else t + lag]
    return sigma / filters[order, 0]
