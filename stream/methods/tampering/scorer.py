"""Weighs contrasts into the log-odds of tampering, as the sum of small networks and decision trees.

The networks combine many weak signs well. The trees keep the score in bounds on loads unlike the fitted ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, Lanes, aligned, load, padded, splat, store, where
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
    """By row of `contrasts`. Each row has a lane: BLAS would round it differently depending on its batch."""
    count, width = contrasts.shape
    rows = np.zeros((padded(count), width), np.float32)
    rows[:count] = contrasts
    blocks = aligned(len(rows) // LANES, width, LANES)
    blocks[:] = rows.reshape(-1, LANES, width).swapaxes(1, 2)
    largest = np.diff(trees.roots, append=len(trees.inputs)).max(initial=0)
    total = _sum_of_leaves(blocks, *trees, aligned(largest + 1, LANES))
    for share, first, second, last in networks:
        hidden = _layer(_layer(blocks, first, 0.0), second, 0.0)
        total += np.float32(share) * _layer(hidden, last, -NETWORK_LIMIT).ravel().clip(max=NETWORK_LIMIT)
    return total[:count]


@njit(cache=True, nogil=True)
def _sum_of_leaves(
    blocks: Floats,
    roots: NDArray[np.int32],
    inputs: NDArray[np.int32],
    values: Floats,
    right: NDArray[np.int32],
    results: Floats,
) -> Floats:
    """Each tree is worked out from its leaves up, for all lanes at once, so that no row needs a branch."""
    sums, width = np.empty(len(blocks) * LANES, np.float32), blocks.shape[1]
    for block in range(len(blocks)):
        total = splat(0.0)
        for tree in range(len(roots)):
            root, end = roots[tree], roots[tree + 1] if tree + 1 < len(roots) else len(inputs)
            result = splat(0.0)  # of the node that follows, which is a split's left one
            for node in range(end - 1, root - 1, -1):
                is_split = np.int32(inputs[node] >= 0)
                goes_left = load(blocks, (block * width + is_split * inputs[node]) * LANES) <= values[node]
                chosen = where(goes_left, result, load(results, is_split * (right[node] - root) * LANES))
                result = where(is_split, chosen, values[node])
                store(results, (node - root) * LANES, result)
            total += result
        store(sums, block * LANES, total)
    return sums


@njit(cache=True, nogil=True)
def _layer(blocks: Floats, weights: Floats, lowest: float) -> Floats:
    """From blocks x inputs x lanes to blocks x units x lanes, two units at a time."""
    width, units = blocks.shape[1], weights.shape[1]
    out = np.empty((len(blocks), units, LANES), np.float32)
    for block in range(len(blocks)):
        for unit in range(0, units, 2):
            other = min(unit + 1, units - 1)
            first: Lanes = splat(weights[width, unit])
            second: Lanes = splat(weights[width, other])
            for place in range(width):
                value = load(blocks, (block * width + place) * LANES)
                first, second = first + value * weights[place, unit], second + value * weights[place, other]
            store(out, (block * units + unit) * LANES, max(first, lowest))
            store(out, (block * units + other) * LANES, max(second, lowest))
    return out
