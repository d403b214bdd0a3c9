"""Describes one day of load by a few numbers: how high it is, and what it is made of."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float32]

# Logarithms of a load: a meter that registers half moves each of them by log(1/2).
LEVELS = ("energy", "base", "median", "high", "lowest", "trough", "ripple", "peak")
# These do not change with the scale.
TEXTURES = (
    "spread", "roughness", "calm", "largest-step", "memory", "skew", "arrow",
    "zeros", "ceiling", "repeats", "midnight-step", "novelty",
)  # fmt: skip
FEATURES = LEVELS + TEXTURES
ENERGY, BASE, HIGH, SPREAD, ROUGHNESS, ZEROS, CEILING, NOVELTY = (
    FEATURES.index(name)
    for name in ("energy", "base", "high", "spread", "roughness", "zeros", "ceiling", "novelty")
)

NOTHING = -20.0  # the levels of a day on which nothing was registered
LEAST_KNOWN = 0.8  # share of a day's slots
LOOK_BACK = 56  # days that are searched for a copy


def day_features(curves: Floats, hourly: NDArray[np.bool_], earlier: Floats) -> Floats:
    """`FEATURES` of each of `curves` (meters x slots); NaN for a day with too many gaps.

    `hourly` marks the meters whose slots repeat an hourly reading. `earlier` is meters x slots x days,
    with yesterday last. Negative readings count as zero.

    >>> day = np.repeat(np.float32([[0, 2, 2, 4]]), 12, axis=1)
    >>> found = day_features(day, np.array([False]), np.ones((1, 48, 1), np.float32))[0]
    >>> float(np.exp(found[ENERGY]).round(2)), float(found[ZEROS] ** 2)
    (2.0, 0.25)
    """
    meters, slots = curves.shape
    found = np.full((meters, len(FEATURES)), np.nan, np.float32)
    known = np.isfinite(curves).sum(axis=1) >= LEAST_KNOWN * slots
    hourly = hourly | (slots == 24)
    for rows, length in ((known & hourly, 24), (known & ~hourly, 48)):
        if rows.any():
            loads = np.maximum(_bridged(curves[rows]), 0).reshape(-1, length, slots // length).mean(axis=2)
            last = earlier[rows, -(slots // length) :, -1].mean(axis=1)
            found[rows, :-1] = _describe(loads.astype(np.float64), np.maximum(last, 0))
    likeness = _likeness(np.ascontiguousarray(curves), np.ascontiguousarray(earlier))
    found[known, NOVELTY] = np.log(np.maximum(1 - likeness[known], 0) + 1e-3) / 2
    return found


def _bridged(curves: Floats) -> Floats:
    """Each gap takes the readings before it, mirrored, so that it adds no flat stretch and no step."""
    missing = ~np.isfinite(curves)
    if not missing.any():
        return curves
    slots = np.arange(curves.shape[1])
    last_known = np.maximum.accumulate(np.where(missing, -1, slots), axis=1)
    mirrored = np.take_along_axis(curves, np.where(missing, 2 * last_known - slots, slots) % len(slots), 1)
    usual = np.nanmedian(np.where(missing, np.nan, curves), axis=1, keepdims=True)
    return np.where(np.isfinite(mirrored), mirrored, usual)


def _describe(loads: NDArray[np.float64], before: Floats) -> NDArray[np.float64]:
    length = loads.shape[1]
    mean = loads.mean(axis=1)
    silent = mean < 1e-7
    mean[silent] = 1
    shares = loads / mean[:, None]
    ranked = np.sort(shares, axis=1)
    base, median, high = (ranked[:, round(q * (length - 1))] for q in (0.15, 0.5, 0.85))
    running = np.cumsum(np.concatenate([shares, shares[:, : length // 8]], axis=1), axis=1)
    trough = (running[:, length // 8 :] - running[:, :length]).min(axis=1) / (length // 8)
    moves = np.abs(np.diff(shares, axis=1))
    quiet = np.maximum(shares[:, 1:], shares[:, :-1]) <= ranked[:, [length * 5 // 8]]
    ripple = (moves * quiet).sum(axis=1) / np.maximum(quiet.sum(axis=1), 1)
    levels = np.stack([silent * 0 + 0.99, base, median, high, ranked[:, 0], trough, ripple, ranked[:, -1]], 1)
    levels = np.where(silent[:, None], NOTHING, np.log((levels + 0.01) * mean[:, None]))

    logs = np.log(shares + 0.02)
    steps = np.diff(logs, axis=1)
    sizes = np.sort(np.abs(steps), axis=1)
    centred = logs - logs.mean(axis=1, keepdims=True)
    variance = (centred * centred).mean(axis=1) + 1e-4
    midnight = np.abs(logs[:, 0] - np.log(before / mean + 0.02))
    textures = [
        np.log(shares.std(axis=1) + 0.02),
        np.log(sizes.mean(axis=1) + 0.01),
        np.log(sizes[:, : length // 2].mean(axis=1) + 0.01),
        np.log(sizes[:, -2:].mean(axis=1) + 0.02),
        (centred[:, 1:] * centred[:, :-1]).mean(axis=1) / variance * 2,
        (centred * centred * centred).mean(axis=1) / variance**1.5 / 2,
        (steps * np.abs(steps)).sum(axis=1) / ((steps * steps).sum(axis=1) + 1e-4) * 2,
        np.sqrt((shares < 0.005).mean(axis=1)),
        np.sqrt((shares >= 0.995 * ranked[:, -1:]).mean(axis=1) - 1 / length),
        np.sqrt((sizes < 0.002).mean(axis=1)),
        np.log(np.where(np.isnan(midnight), sizes[:, length // 2], midnight) + 0.05) / 2,
    ]
    return np.concatenate([levels, np.stack(textures, axis=1)], axis=1)


@njit(cache=True, nogil=True, error_model="numpy")
def _likeness(curves: Floats, earlier: Floats) -> NDArray[np.float64]:
    """The highest correlation of each curve's hour-to-hour changes with those of one of its earlier days."""
    meters, slots, days = earlier.shape
    best, hour = np.zeros(meters), slots // 24
    for meter in range(meters):
        n, x, y = np.zeros(days), np.zeros(days), np.zeros(days)
        xx, yy, xy = np.zeros(days), np.zeros(days), np.zeros(days)
        for slot in range(hour, slots):
            now = np.float64(curves[meter, slot] - curves[meter, slot - hour])
            if now == now:
                for day in range(days):
                    then = np.float64(earlier[meter, slot, day] - earlier[meter, slot - hour, day])
                    both = 1.0 if then == then else 0.0
                    then = then if then == then else np.float64(0)
                    n[day] += both
                    x[day] += both * now
                    xx[day] += both * now * now
                    y[day] += then
                    yy[day] += then * then
                    xy[day] += now * then
        for day in range(days):
            own, other = n[day] * xx[day] - x[day] ** 2, n[day] * yy[day] - y[day] ** 2
            if 2 * n[day] > slots and own > 1e-12 and other > 1e-12:
                best[meter] = max(best[meter], (n[day] * xy[day] - x[day] * y[day]) / np.sqrt(own * other))
    return best
