"""Pointwise ranks of curves, from scratch or a day at a time, and the depths that follow from them.

Everything here is laid out as samples x slots x curves, so that loops over curves vectorise.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream.methods.shared.samples import Floats

BAND, FRAIMAN_MUNIZ, INFIMAL = range(3)


class Ranks(NamedTuple):
    """For each value, how many curves are at or below it, and at or above it, in that slot.

    Both count the curve itself, so 0 marks a gap, and depths need nothing but the counts.
    """

    at_most: NDArray[Any]
    at_least: NDArray[Any]


def count_ranks(values: Floats) -> Ranks:
    """Rank from scratch, in O(n log n) of the number of curves."""
    flat = np.ascontiguousarray(values, np.float64).reshape(-1, values.shape[-1])
    gaps = np.isnan(flat)
    # One NaN would send numpy to its scalar sort, which is several times slower.
    order = np.argsort(np.where(gaps, np.inf, flat) if gaps.any() else flat)
    at_most, at_least = np.zeros((2, *flat.shape), np.int32)
    _count_in_order(flat, order, at_most, at_least)
    return Ranks(at_most.reshape(values.shape), at_least.reshape(values.shape))


@njit(cache=True, nogil=True)
def _count_in_order(
    values: Floats, order: NDArray[np.intp], at_most: NDArray[np.int32], at_least: NDArray[np.int32]
) -> None:
    for slot in range(len(values)):
        value, place = values[slot], order[slot]
        known = len(value)
        while known and np.isnan(value[place[known - 1]]):
            known -= 1
        first = 0
        while first < known:
            end = first + 1
            while end < known and value[place[end]] == value[place[first]]:
                end += 1
            for tied in range(first, end):
                at_most[slot, place[tied]] = end
                at_least[slot, place[tied]] = known - first
            first = end


@njit(cache=True, nogil=True)
def update_ranks(
    values: NDArray[np.float32],
    at_most: NDArray[np.uint8],
    samples: NDArray[np.intp],
    position: int,
    replaced: NDArray[np.float32],
) -> None:
    """Bring `at_most` of `samples` up to date, after the curve at `position` took the place of `replaced`.

    Takes one pass over the values. A gap compares false with everything, so it needs no branch.
    """
    for index in range(len(samples)):
        sample = samples[index]
        for slot in range(values.shape[1]):
            value, most = values[sample, slot], at_most[sample, slot]
            new, old = value[position], replaced[index, slot]
            under = np.uint8(0)
            for curve in range(len(value)):
                most[curve] += np.uint8(new <= value[curve]) - np.uint8(old <= value[curve])
            for curve in range(len(value)):
                under = np.uint8(under + np.uint8(value[curve] <= new))
            most[position] = under


def complete_ranks(at_most: NDArray[np.uint8]) -> Ranks:
    """Both counts from one, which halves a cache: tied values are those with the same `at_most`."""
    flat = at_most.reshape(-1, at_most.shape[-1])
    at_least = np.empty_like(flat)
    _count_from_above(flat, np.zeros(512, np.uint8), at_least)
    return Ranks(at_most, at_least.reshape(at_most.shape))


@njit(cache=True, nogil=True)
def _count_from_above(
    at_most: NDArray[np.uint8], tied: NDArray[np.uint8], at_least: NDArray[np.uint8]
) -> None:
    """`tied` is by count. Its upper half takes the gaps apart, or each would wait for the one before."""
    curves = at_most.shape[1]
    places = np.empty(curves, np.uint16)
    for slot in range(len(at_most)):
        known = np.uint8(0)
        for count in range(curves + 1):
            tied[count] = 0
        for curve in range(curves):
            most = at_most[slot, curve]
            known, places[curve] = np.uint8(known + np.uint8(most > 0)), most if most else 256 + curve
        for curve in range(curves):
            tied[places[curve]] += 1
        for curve in range(curves):
            at_least[slot, curve] = tied[at_most[slot, curve]]
        for curve in range(curves):
            most = at_most[slot, curve]
            at_least[slot, curve] += np.uint8(known - most) if most else np.uint8(0)


def integrate(
    ranks: Ranks,
    kind: int = BAND,
    *,
    weights: Floats | None = None,
    skip_level: bool = False,
) -> tuple[Floats, Floats]:
    """Depth and epigraph index, each samples x curves.

    A curve is averaged over the slots where it is known, each weighted by `weights` and by the number of
    curves known there. `skip_level` leaves out slots where all curves are equal. With none left it is NaN.
    """
    count, slots, curves = ranks.at_most.shape
    weights = np.ones(slots) if weights is None else weights
    depth, epigraph = np.zeros((2, count, curves))
    _integrate(*ranks, weights, kind, skip_level, depth, epigraph)
    return depth, epigraph


@njit(cache=True, nogil=True, error_model="numpy")
def _integrate(
    at_most: NDArray[Any],
    at_least: NDArray[Any],
    weights: Floats,
    kind: int,
    skip_level: bool,
    depths: Floats,
    epigraphs: Floats,
) -> None:
    curves = at_most.shape[2]
    missed = np.empty(curves)
    for index in range(len(at_most)):
        depth, epigraph, total = depths[index], epigraphs[index], 0.0
        for curve in range(curves):
            missed[curve] = 0.0
            depth[curve] = 1.0 if kind == INFIMAL else 0.0
        for slot in range(len(weights)):
            most, least = at_most[index, slot], at_least[index, slot]
            known, top = np.int32(0), np.int32(0)
            for curve in range(curves):
                known = np.int32(known + np.int32(most[curve] > 0))
            for curve in range(curves):
                top = np.int32(top + np.int32(np.int32(most[curve]) == known))
            if known < 2 or (skip_level and top == known):
                continue
            n, weight = float(known), weights[slot]
            total += weight * n
            if kind == BAND:
                # Of the n(n-1) ordered pairs, those wholly above or wholly below miss the point.
                pairs, share = n * (n - 1), weight / (n - 1)
                for curve in range(curves):
                    above, below = n - most[curve], n - least[curve]
                    inside = pairs - (above * (above - 1) + below * (below - 1))
                    depth[curve] += share * max(inside, 0.0)
                    epigraph[curve] += weight * least[curve]
            else:
                for curve in range(curves):
                    if most[curve] == 0:
                        continue
                    if kind == INFIMAL:
                        depth[curve] = min(depth[curve], min(most[curve], least[curve]) / n)
                    else:
                        depth[curve] += weight * (n - abs(float(most[curve]) - float(least[curve])) / 2)
                    epigraph[curve] += weight * least[curve]
            if known < curves:
                for curve in range(curves):
                    missed[curve] += weight * n * (most[curve] == 0)
        for curve in range(curves):
            counted = total - missed[curve] if epigraph[curve] > 0 else np.nan
            epigraph[curve] /= counted
            depth[curve] = depth[curve] + 0 * counted if kind == INFIMAL else depth[curve] / counted
