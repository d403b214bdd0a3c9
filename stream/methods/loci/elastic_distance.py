"""The elastic amplitude distance: how far two curves differ once time is warped to align them."""

from functools import cache
from math import gcd

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_BLOCK = 64  # curves aligned at once; the inner loop runs across them


def amplitude_distances(first: Floats, second: Floats | None = None, steepest: int = 7) -> Floats:
    """The least L2 norm of q1 - q2(g) sqrt(g') over warpings g, where q = sign(f') sqrt(|f'|).

    Returns first x second, or first x first. Curves are piecewise linear, and so is the warping, whose
    slopes are ratios of whole numbers up to `steepest`.

    >>> step = np.array([[0.0, 0, 1, 1, 1], [5, 5, 5, 6, 6], [0, 0, 4, 4, 4]])
    >>> amplitude_distances(step)[0].round(6)
    array([0., 0., 1.])
    """
    a = _slope_roots(first)
    b = a if second is None else _slope_roots(second)
    points = first.shape[1]
    moves, pieces, weights = _moves(steepest)
    agreement = np.zeros((len(a), len(b)))
    for start in range(0, len(b), _BLOCK):
        block = np.ascontiguousarray(b[start : start + _BLOCK].T)
        stop = start + block.shape[1]
        table, gain = np.empty((points, points, block.shape[1])), np.empty(block.shape[1])
        for i in range(start if second is None else 0, len(a)):
            _align(a[i], block, moves, pieces, weights, table, gain)
            agreement[i, start:stop] = table[-1, -1]
    if second is None:
        agreement = np.tril(agreement) + np.tril(agreement, -1).T
    energy = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1)
    squared = energy - 2 * agreement
    return np.sqrt(np.where(squared > 1e-12 * energy, squared, 0))


def _slope_roots(curves: Floats) -> Floats:
    rises = np.diff(curves, axis=1)
    return np.ascontiguousarray(np.sign(rises) * np.sqrt(np.abs(rises)))


@cache
def _moves(steepest: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """The straight moves on the grid, each cut into pieces on which both curves' slopes are constant.

    A move is (intervals of the first curve, of the second, its first piece, the piece after its last).
    A piece is the pair of intervals that it joins, counted from the start of the move.
    """
    moves, pieces = [], []
    weights: list[float] = []
    for across in range(1, steepest + 1):
        for up in range(1, steepest + 1):
            if gcd(across, up) == 1:
                whole = across * up
                cuts = sorted({*range(0, whole + 1, up), *range(0, whole + 1, across)})
                moves.append((across, up, len(weights), len(weights) + len(cuts) - 1))
                pieces += [(cut // up, cut // across) for cut in cuts[:-1]]
                weights += list(np.diff(cuts) / whole**0.5)
    return np.array(moves, np.intp), np.array(pieces, np.intp), np.array(weights)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _align(
    a: Floats,
    block: Floats,
    moves: NDArray[np.intp],
    pieces: NDArray[np.intp],
    weights: Floats,
    table: Floats,
    gain: Floats,
) -> None:
    """table[i, j]: the largest inner product of a's first i intervals with each other curve's first j."""
    points, width = len(table), len(gain)
    for i in range(points):
        for j in range(points):
            best = table[i, j]
            for c in range(width):
                best[c] = -np.inf if i or j else 0.0
            for m in range(len(moves)):
                from_i, from_j = i - moves[m, 0], j - moves[m, 1]
                if from_i < 0 or from_j < 0 or table[from_i, from_j, 0] == -np.inf:
                    continue
                before = table[from_i, from_j]
                for c in range(width):
                    gain[c] = before[c]
                for p in range(moves[m, 2], moves[m, 3]):
                    factor, other = weights[p] * a[from_i + pieces[p, 0]], block[from_j + pieces[p, 1]]
                    for c in range(width):
                        gain[c] += factor * other[c]
                for c in range(width):
                    best[c] = max(best[c], gain[c])
