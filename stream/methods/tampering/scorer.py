"""Weighs contrasts into the log-odds of tampering, as the sum of small networks and decision trees.

The networks combine many weak signs well. The trees keep the score in bounds on loads unlike the fitted ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream.methods.tampering.day_features import Floats

NETWORK_LIMIT = 12.0  # a network's own log-odds count up to this size


class Network(NamedTuple):
    """Each layer is inputs x units, with its biases as a last row. The hidden units are rectified."""

    share: float
    first: Floats
    second: Floats
    last: Floats


class Trees(NamedTuple):
    """All their nodes. A split leads to the next node if its input is at most its value, else to `right`."""

    roots: NDArray[np.int32]
    inputs: NDArray[np.int32]  # -1 for a leaf
    values: Floats  # a split's limit, or a leaf's score
    right: NDArray[np.int32]

    def followed_by(self, other: "Trees") -> "Trees":
        size = np.int32(len(self.inputs))
        moved = other._replace(
            roots=other.roots + size, right=np.where(other.inputs < 0, other.right, other.right + size)
        )
        return Trees._make(map(np.concatenate, zip(self, moved, strict=True)))


NO_TREES = Trees(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32), np.empty(0, np.int32))


def log_odds(networks: Sequence[Network], trees: Trees, contrasts: NDArray[np.floating]) -> Floats:
    """By row of `contrasts`. Plain loops, as BLAS would round a row differently depending on its batch."""
    rows = np.ascontiguousarray(contrasts, np.float32)
    total = _sum_of_leaves(rows, *trees)
    for share, *layers in networks:
        total += np.float32(share) * _forward(rows, *layers).clip(-NETWORK_LIMIT, NETWORK_LIMIT)
    return total


@njit(cache=True, nogil=True)
def _sum_of_leaves(
    rows: Floats,
    roots: NDArray[np.int32],
    inputs: NDArray[np.int32],
    values: Floats,
    right: NDArray[np.int32],
) -> Floats:
    sums = np.zeros(len(rows), np.float32)
    for root in roots:
        for row in range(len(rows)):
            node = root
            while inputs[node] >= 0:
                node = node + 1 if rows[row, inputs[node]] <= values[node] else right[node]
            sums[row] += values[node]
    return sums


@njit(cache=True, nogil=True)
def _forward(rows: Floats, first: Floats, second: Floats, last: Floats) -> Floats:
    scores = np.empty(len(rows), np.float32)
    wide, narrow = np.empty(first.shape[1], np.float32), np.empty(second.shape[1], np.float32)
    for row in range(len(rows)):
        for unit in range(len(wide)):
            wide[unit] = first[-1, unit]
        for place in range(rows.shape[1]):
            value = rows[row, place]
            for unit in range(len(wide)):
                wide[unit] += value * first[place, unit]
        for unit in range(len(narrow)):
            narrow[unit] = second[-1, unit]
        for place in range(len(wide)):
            value = wide[place]
            if value > 0:
                for unit in range(len(narrow)):
                    narrow[unit] += value * second[place, unit]
        scores[row] = last[-1, 0]
        for place in range(len(narrow)):
            scores[row] += max(narrow[place], np.float32(0)) * last[place, 0]
    return scores
