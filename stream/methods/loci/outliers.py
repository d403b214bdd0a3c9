"""FD-LOCI: curves with far fewer close neighbours than the curves around them have.

Sosa Donoso, Flores, Naya and Tarrío-Saavedra (2023), Mathematics 11, 815.
"""

import math
from typing import Literal

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.loci.elastic_distance import amplitude_distances
from stream.methods.shared.scored_outliers import ScoredOutliers, check_positive, whole_curves

Floats = NDArray[np.float64]
Metric = Literal["l2", "elastic"]

LEAST_NEIGHBOURS = 20  # the paper's smallest radius


def loci_outliers(
    curves: ArrayLike, coverage: float = 0.5, theta: float = 0.78, k: float = 3.0, metric: Metric = "l2"
) -> ScoredOutliers:
    """Flag the curves whose multi-granularity deviation factor (MDEF) is above k standard deviations.

    Each curve has the radius r that holds `coverage` of the sample, and at least 20 curves. Every curve
    within r counts the curves within theta * r of itself. The score is (mean count - own count) / the
    counts' standard deviation, which is MDEF over its normalised deviation. It cannot pass
    sqrt(days - 1), so ten curves or fewer show no outlier at k = 3.

    `metric` is "l2", or "elastic" for the amplitude distance, which forgives shifts in time and in level.

    >>> curves = np.random.default_rng(0).normal(size=(60, 24))
    >>> curves[5] += 2
    >>> int(loci_outliers(curves).scores.argmax())
    5
    """
    sample = whole_curves(curves, 2)
    check_positive(coverage, "coverage", 1)
    check_positive(theta, "theta", 1)
    check_positive(k, "k")
    if metric not in ("l2", "elastic"):
        raise InputError(f'metric must be "l2" or "elastic"; got {metric!r}')
    within = l2_distances(sample) if metric == "l2" else amplitude_distances(sample)
    return ScoredOutliers(loci_scores(within, None, coverage, theta), float(k))


def loci_scores(within: Floats, newcomers: Floats | None, coverage: float, theta: float) -> Floats:
    """Score a sample from the distances `within` it, or score `newcomers` from their distances to it.

    Each newcomer is scored as if it alone had joined the sample, so that odd days do not shelter each other.
    """
    joins = newcomers is not None
    size = len(within) + joins
    neighbours = min(size, max(LEAST_NEIGHBOURS, math.ceil(coverage * size - 1e-9)))
    ordered = np.sort(within)
    judged, nearest = (within, ordered) if newcomers is None else (newcomers, np.sort(newcomers))
    scores = np.empty(len(judged))
    _score(judged, nearest[:, neighbours - 1 - joins].copy(), ordered, float(theta), int(joins), scores)
    return scores


def l2_distances(first: Floats, second: Floats | None = None) -> Floats:
    """Euclidean distances, first x second or first x first. Equal curves are exactly 0 apart."""
    columns = np.array((first if second is None else second).T, np.float64, order="C")
    squares = np.zeros((len(first), columns.shape[1]))
    _add_squared_differences(np.array(first, np.float64, order="C"), columns, squares)
    return np.sqrt(squares, out=squares)


@njit(cache=True, nogil=True)
def _add_squared_differences(rows: Floats, columns: Floats, squares: Floats) -> None:
    for i in range(len(rows)):
        for s in range(len(columns)):
            value = rows[i, s]
            for j in range(columns.shape[1]):
                squares[i, j] += (value - columns[s, j]) * (value - columns[s, j])


@njit(cache=True, nogil=True, error_model="numpy")
def _score(judged: Floats, radii: Floats, ordered: Floats, theta: float, joins: int, scores: Floats) -> None:
    size = len(ordered)
    for i in range(len(judged)):
        close = theta * radii[i]
        own = joins
        for j in range(size):
            own += judged[i, j] <= close
        members, total, squares = joins, joins * own, joins * own * own
        for j in range(size):
            if judged[i, j] <= radii[i]:
                last, span = 0, size  # bisect; a curve is always close to itself
                while span > 1:
                    half = span >> 1
                    last += half * (ordered[j, last + half] <= close)
                    span -= half
                count = last + 1 + joins * (judged[i, j] <= close)
                members += 1
                total += count
                squares += count * count
        spread = members * squares - total * total
        scores[i] = (total - members * own) / np.sqrt(float(spread)) if spread else 0.0
