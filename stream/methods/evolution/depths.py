"""Functional depths: how central each curve is among the others. NaN marks a slot that was not observed.

Partly observed curves are treated as Elias, Morales and Pineda (2023) suggest: a curve is averaged over the
slots where it is known, and a slot counts in proportion to the number of curves known there. A curve that
shares no slot with another has no depth, and gets NaN.
"""

from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.evolution.ranks import BAND, FRAIMAN_MUNIZ, INFIMAL, Ranks, count_ranks, integrate
from stream.methods.shared.samples import Floats, as_sample, ratio

Depth = Literal["mbd", "fraiman-muniz", "extremal", "infimal"]
Weights = Literal["simpson", "equal"]

ROUNDING = 1e-10  # depths lie between 0 and 1; closer than this, they differ only by the order of a sum


def modified_band_depth(curves: ArrayLike, weights: Weights = "simpson") -> Floats:
    """The share of pairs of curves whose band holds each curve, ties included, averaged over the day.

    At a slot with `a` curves strictly above and `b` strictly below, that share is
    `1 - (C(a, 2) + C(b, 2)) / C(n, 2)`. `curves` is days x slots. The average is by Simpson's rule, as in
    scikit-fda, or with `weights="equal"` the plain mean of Elias, Morales and Pineda (2023, eq. 4).

    >>> modified_band_depth([[1, 1], [2, 2], [3, 3]]).round(2).tolist()
    [0.67, 1.0, 0.67]
    """
    ranks = _ranks_of(curves)
    return integrate(ranks, weights=_slot_weights(weights, ranks.at_most.shape[1]))[0][0]


def modified_epigraph_index(curves: ArrayLike, weights: Weights = "simpson") -> Floats:
    """The share of curves at or above each curve, itself included, averaged over the day.

    It is low for a high curve. scikit-fda leaves the curve itself out, and so gives `1 / n` less.

    >>> modified_epigraph_index([[1, 1], [2, 2], [3, 3]]).round(2).tolist()
    [1.0, 0.67, 0.33]
    """
    ranks = _ranks_of(curves)
    return integrate(ranks, weights=_slot_weights(weights, ranks.at_most.shape[1]))[1][0]


def functional_depth(curves: ArrayLike, depth: Depth = "mbd", scaled: bool = False) -> Floats:
    """One of four depths of each curve, as evolution outliers use them (Elias, Morales and Pineda 2023).

    Slots weigh the same, and those where all curves are equal are left out. With `a` of `n` curves
    strictly above a point and `b` strictly below:

    - "mbd": the modified band depth.
    - "fraiman-muniz": the mean of `1 - |a - b| / 2n`.
    - "extremal": the share of curves that are at least as extreme. Curves are compared by their lowest
      `1 - |a - b| / n`, then by the next lowest, and so on.
    - "infimal": the lowest `1 - max(a, b) / n`.

    `scaled` gives the depth's distance from that of the deepest curve: positive for curves above it by
    the epigraph index, negative for those below (eq. 6-7).

    >>> functional_depth([[1, 1], [2, 2], [3, 3]], scaled=True).round(2).tolist()
    [-0.33, 0.0, 0.33]
    """
    return depth_series(_ranks_of(curves), depth, scaled)[0]


def depth_series(ranks: Ranks, depth: Depth, scaled: bool) -> Floats:
    """`functional_depth` of many samples at once, from their ranks: samples x curves."""
    if depth not in get_args(Depth):
        raise InputError(f"unknown depth {depth!r}: choose from {', '.join(get_args(Depth))}")
    kind = {"fraiman-muniz": FRAIMAN_MUNIZ, "infimal": INFIMAL}.get(depth, BAND)
    depths, epigraphs = integrate(ranks, kind, skip_level=True)
    if depth == "extremal":
        depths = _extremal(ranks)
    return _scale(depths, epigraphs) if scaled else depths


def deepest_half(samples: Floats) -> NDArray[np.bool_]:
    """From samples x curves x slots: the half with the greatest modified band depth; the first of equals."""
    depths = integrate(count_ranks(samples.swapaxes(1, 2)))[0].round(12)
    places = np.argsort(np.argsort(-depths, kind="stable"))
    return places < ((depths == depths).sum(axis=1, keepdims=True) + 1) // 2


def _scale(depths: Floats, epigraphs: Floats) -> Floats:
    shortfall = np.fmax.reduce(depths, axis=1, keepdims=True) - depths
    # Equally deep curves share the role of median, so that the order of the curves does not matter.
    deepest = shortfall < ROUNDING
    centre = ratio(np.where(deepest, epigraphs, 0).sum(axis=1), deepest.sum(axis=1))
    height = centre[:, None] - epigraphs
    return np.copysign(shortfall, height) * (np.abs(height) > ROUNDING)


def _extremal(ranks: Ranks) -> Floats:
    at_most, at_least = (counts.astype(np.int64) for counts in ranks)
    count, slots, curves = at_most.shape
    known = (at_most > 0).sum(axis=2, keepdims=True)
    counted = (at_most > 0) & (at_most.sum(axis=2, keepdims=True) < known**2)
    pointwise = np.sort(np.where(counted, 1 - ratio(np.abs(at_most - at_least), known), np.inf), axis=1)
    # Stretching each curve's sorted depths to one length lets curves with gaps be compared.
    steps = np.arange(slots)[:, None] * counted.sum(axis=1, keepdims=True) // slots
    keys = np.take_along_axis(pointwise, steps, axis=1).transpose(1, 0, 2)
    order = np.lexsort(keys[::-1])
    ordered = np.take_along_axis(keys, order[None], axis=2)
    differs = np.ones((count, curves), bool)
    differs[:, 1:] = (ordered[:, :, 1:] != ordered[:, :, :-1]).any(axis=0)
    places = np.empty((count, curves))
    np.put_along_axis(places, order, differs.cumsum(axis=1), axis=1)
    judged = counted.any(axis=1)
    as_extreme = count_ranks(np.where(judged, places, np.nan)).at_most
    return np.where(judged, ratio(as_extreme, judged.sum(axis=1, keepdims=True)), np.nan)


def _ranks_of(curves: ArrayLike) -> Ranks:
    return count_ranks(as_sample(curves, "curves", days=2, slots=1).T[None])


@lru_cache(maxsize=16)
def _slot_weights(weights: Weights, slots: int) -> Floats:
    if weights not in get_args(Weights):
        raise InputError(f"unknown weights {weights!r}: choose from {', '.join(get_args(Weights))}")
    if weights == "equal" or slots < 3:
        return np.ones(slots)
    rule = np.zeros(slots)
    for offset, weight in enumerate((1, 4, 1)):
        rule[offset : slots - 2 + offset : 2] += weight / 3
    if slots % 2 == 0:  # the interval left over lies under the parabola through the last three points
        rule[-3:] += np.array([-1, 8, 5]) / 12
    return rule
