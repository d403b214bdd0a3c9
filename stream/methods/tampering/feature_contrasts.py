"""Sets each feature's days since a possible onset against those before it. Every feature has a lane.

A table is days x `LANES`, and NaN where a feature is unknown.
"""

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, Lanes, load, log, splat, sqrt, store, where
from stream.methods.tampering.day_features import Floats
from stream.methods.tampering.onsets import IS_ENERGY

Days = NDArray[np.intp]

VIEWS = (
    "shift", "z", "step", "near", "latest", "steadiness", "noise", "rank", "now", "over-lowest", "most",
    "jitter", "jitter-change",
)  # fmt: skip
SHIFT, Z, STEP, NEAR, LATEST, STEADINESS, NOISE, RANK, NOW, OVER_LOWEST, MOST, JITTER, JITTER_CHANGE = range(
    13
)
# What `take_out_peers` finds for each level.
FOLLOWS, PEERS_MOVED, FIT = range(3)

NORMAL_DAYS = 35
FARTHEST = 3.0  # no single day counts as further than this from the normal
_LEAST_NOISE = 0.04
_FEWEST_WITH_PEERS = 7  # days
_SPELL_DAYS = 5


@register_jitable
def loading(products: Lanes, squares: Lanes) -> Lanes:
    """The slope of a meter's level on its peers', from centred sums: a ridge regression drawn to 0.8."""
    return min(max((products + 0.24) / (squares + 0.3), 0.0), 1.5)


@register_jitable
def mean_on(table: Floats, days: Days, first: int, end: int) -> Lanes:
    """Over `days[first:end]`."""
    total = count = splat(0.0)
    for place in range(max(first, 0), min(end, len(days))):
        value = load(table, days[place] * LANES)
        total, count = total + where(value == value, value, 0), count + (value == value)
    return total / count


@register_jitable
def take_out_peers(
    features: Floats, peers: Floats, usual: float, before: Days, after: Days, table: Floats, found: Floats
) -> None:
    """Fill `table` with each level less its peers' move. `found` is NaN for a level without peers."""
    lowest = where(load(IS_ENERGY, 0), usual - FARTHEST, -np.inf)
    n = x = y = xx = xy = yy = splat(0.0)
    for day in before:
        theirs, own = load(peers, day * LANES), max(lowest, load(features, day * LANES)) - usual
        known = theirs + own == theirs + own
        theirs, own = where(known, theirs, 0), where(known, own, 0)
        n, x, y = n + known, x + theirs, y + own
        xx, xy, yy = xx + theirs * theirs, xy + theirs * own, yy + own * own
    n = where(n >= _FEWEST_WITH_PEERS, n, np.nan)
    xx, xy, yy, centre = xx - x * x / n, xy - x * y / n, yy - y * y / n, x / n
    follows, move = loading(xy, xx) + 0 * n, splat(0.0)
    for day in range(len(features)):
        expected = follows * (load(peers, day * LANES) - centre)
        move = where(expected == expected, expected, move)
        store(table, day * LANES, max(lowest, load(features, day * LANES)) - move)
    moved = mean_on(peers, after, 0, len(after)) - mean_on(
        peers, before, len(before) - NORMAL_DAYS, len(before)
    )
    store(found, FOLLOWS * LANES, follows)
    store(found, PEERS_MOVED * LANES, moved + 0 * n)
    store(found, FIT * LANES, xy / sqrt(xx * yy + 1e-3))


@register_jitable
def compare_features(table: Floats, before: Days, after: Days, views: Floats, briefly: np.bool_) -> None:
    """Write a line of `views` for each of `VIEWS`, or only for the first two.

    numba would compile a version for each literal `briefly`.
    """
    past, days = len(before), len(after)
    normal = max(past - NORMAL_DAYS, 0)
    usual, now = mean_on(table, before, normal, past), mean_on(table, after, 0, days)
    noise = _deviation(table, before, normal, usual)
    store(views, SHIFT * LANES, 3 * (now - usual))
    store(views, Z * LANES, (now - usual) / noise)
    if briefly:
        return
    store(views, STEP * LANES, (mean_on(table, after, 0, 3) - mean_on(table, before, past - 3, past)) / noise)
    store(views, NEAR * LANES, 3 * (now - mean_on(table, before, past - 7, past)))
    store(views, LATEST * LANES, 3 * (mean_on(table, after, days - 5, days) - now))
    store(views, STEADINESS * LANES, 2 * log(_deviation(table, after, 0, now) / noise))
    store(views, NOISE * LANES, log(noise) + 1.5)
    lower, lowest, highest = splat(0.5), splat(np.inf), splat(-np.inf)
    for place in range(past):
        lower += load(table, before[place] * LANES) < now
        if place + 1 >= _SPELL_DAYS:
            lowest = min(mean_on(table, before, place + 1 - _SPELL_DAYS, place + 1), lowest)
    for place in range(1, days):  # the first may be half of each
        highest = max(load(table, after[place] * LANES), highest)
    store(views, RANK * LANES, where(now == now, log(lower / (past + 1 - lower)) / 2, 0))
    store(views, NOW * LANES, now)
    store(views, OVER_LOWEST * LANES, 3 * (now - lowest))
    store(views, MOST * LANES, (highest - usual) / noise)
    jitter = _jitter(table, after, 0)
    store(views, JITTER * LANES, jitter + 2)
    store(views, JITTER_CHANGE * LANES, 2 * (jitter - _jitter(table, before, normal)))


@register_jitable
def _deviation(table: Floats, days: Days, first: int, mean: Lanes) -> Lanes:
    squares = count = splat(0.0)
    for place in range(first, len(days)):
        gap = load(table, days[place] * LANES) - mean
        squares, count = squares + where(gap == gap, gap * gap, 0), count + (gap == gap)
    return sqrt(squares / max(count - 1, 1) + _LEAST_NOISE**2)


@register_jitable
def _jitter(table: Floats, days: Days, first: int) -> Lanes:
    """The logarithm of a typical change from one day to the next. An empty home has next to none."""
    total = count = splat(0.0)
    for place in range(first + 1, len(days)):
        step = abs(load(table, days[place] * LANES) - load(table, days[place - 1] * LANES))
        total, count = total + where(step == step, sqrt(min(step, 0.5)), 0), count + (step == step)
    return 2 * log(total / count + 0.03)
