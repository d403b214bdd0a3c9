"""Least-squares anomaly detection on precomputed distances (Villar-Rodriguez et al. 2017, equation 3)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.methods.dtw_lof.input_checks import check_between, distance_tables

MOST_CENTRES = 50
GRID = np.arange(1, 11) / 10  # of the penalty, and of the kernel's width as a share of the median distance
THRESHOLD = 0.5

Table = NDArray[np.floating[Any]]


def least_squares_anomaly(
    distances: ArrayLike, new: ArrayLike | None = None, *, width: float, penalty: float = 0.1
) -> NDArray[np.float64]:
    """The probability that each known day or, given `new`, each new day is an outlier.

    `distances` is known x known days and `new` is new x known days. With K = exp(-d² / 2 width²) between
    the known days and at most 50 medoids, the weights are w = (K'K + penalty I)⁻¹ K'1, and a day with
    kernel values k scores 1 - k·w, kept between 0 and 1.

    >>> least_squares_anomaly([[0, 1], [1, 0]], [[0.5, 0.5], [9, 8]], width=1).round(2)
    array([0., 1.])
    """
    square, rows = distance_tables(distances, new)
    check_between(width, "width", 1e-30)
    check_between(penalty, "penalty", 1e-12)
    kernel = _kernel(square if rows is None else rows, width)
    return np.clip(1 - kernel @ day_weights(square, width, penalty), 0, 1)


def _kernel(distances: Table, width: Any) -> NDArray[np.float64]:
    return np.exp(-0.5 * np.minimum(distances.astype(np.float64) / width, 20) ** 2)  # no slow denormals


def _medoids(square: Table) -> NDArray[np.intp]:
    """The most central day of each of at most `MOST_CENTRES` complete-linkage clusters."""
    if len(square) <= MOST_CENTRES:
        return np.arange(len(square))
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import, and LOF does without

    tree = linkage(square[np.triu_indices(len(square), 1)], "complete")
    labels = fcluster(tree, MOST_CENTRES, "maxclust")
    within = np.where(labels[:, None] == labels, square, 0).sum(axis=1, dtype=np.float64)
    by_centrality = np.lexsort((within, labels))
    return by_centrality[np.unique(labels[by_centrality], return_index=True)[1]]


def day_weights(square: Table, width: float, penalty: float) -> NDArray[np.float64]:
    """A weight for each known day; 0 for those that are no centre."""
    centres, weights = _medoids(square), np.zeros(len(square))
    kernel = _kernel(square[:, centres], width)
    weights[centres] = np.linalg.solve(kernel.T @ kernel + penalty * np.eye(len(centres)), kernel.sum(axis=0))
    return weights


def tune(
    square: Table,
    probes: Table,
    sources: NDArray[np.intp],
    tampered: NDArray[np.bool_],
    trains: NDArray[np.bool_],
    floor: float,
) -> tuple[float, float]:
    """The width and penalty with the best min(TPR, TNR); of equals, the widest and then the smoothest.

    `probes` holds the distances to the known days from days made out of `sources`. `trains` is folds x days.
    """
    widths = GRID * max(float(np.median(square[np.triu_indices(len(square), 1)])), floor)
    right, tried = np.zeros((2, len(widths), len(GRID))), np.zeros((2, 1, 1))
    known, unknown = _kernel(square, widths[:, None, None]), _kernel(probes, widths[:, None, None])
    for train in trains:
        held, days = ~train[sources], np.flatnonzero(train)
        centres = days[_medoids(square[np.ix_(days, days)])]
        kernel = known[:, days[:, None], centres]
        values, vectors = np.linalg.eigh(kernel.mT @ kernel)  # one decomposition serves every penalty
        weights = vectors @ (vectors.mT @ kernel.sum(axis=1)[..., None] / (values[..., None] + GRID))
        flagged = 1 - unknown[:, np.flatnonzero(held)[:, None], centres] @ weights > THRESHOLD
        for label in (0, 1):
            chosen = tampered[held] == label
            right[label] += (flagged[:, chosen] == label).sum(axis=1)
            tried[label] += chosen.sum()
    merit = (right / np.maximum(tried, 1)).min(axis=0)
    width, penalty = np.argwhere(merit == merit.max())[-1]
    return float(widths[width]), float(GRID[penalty])
