"""Marks of tampering that need no earlier normal to be seen: daily zeros, a ceiling, a flat line.

Each function takes one meter's days x slots, without gaps or days that are all zero, and says which days
show the mark. It shows on none if the days as a whole have a more ordinary explanation.
"""

import numpy as np
from numpy.typing import NDArray

from stream.methods.shared.order_statistics import sorted_quantile
from stream.methods.tampering.day_features import HOURS, Floats

Mask = NDArray[np.bool_]

SHORTEST_ZEROS, LONGEST_ZEROS = 2.5, 10  # hours; street lights and storage heaters are off for longer
_NOON = slice(10, 15)
_FEWEST_STEPS = 8  # of the meter's resolution; a smaller load repeats its values honestly


def daily_zeros(days: Floats) -> Mask:
    """Hours of zeros that begin and end abruptly, on a meter that otherwise always has a load.

    >>> days = np.tile(np.float32([1, 2, 3]), (2, 8))
    >>> days[0, 17:22] = 0
    >>> daily_zeros(days)
    array([ True, False])
    """
    per_hour, zero = days.shape[1] / HOURS, days == 0
    spells = (np.diff(zero.astype(np.int8), axis=1, prepend=zero[:, -1:]) > 0).sum(axis=1)
    hours = zero.sum(axis=1) / per_hour
    shown = (spells == 1) & (hours >= SHORTEST_ZEROS) & (hours <= LONGEST_ZEROS)
    if not shown.any():
        return shown
    edges = ~zero & (np.roll(zero, 1, axis=1) | np.roll(zero, -1, axis=1))
    shown &= np.where(edges, days, np.inf).min(axis=1) > 0.4 * sorted_quantile(np.sort(days[~zero]), 0.2)
    at_noon = zero.reshape(len(days), HOURS, -1)[:, _NOON].any(axis=(1, 2))
    is_solar = at_noon.mean() >= 0.9 and zero.std(axis=0).max() > 0  # panels do not run like clockwork
    return shown & (not is_solar)


def ceiling(days: Floats) -> Mask:
    """Readings pile up at their highest value, while just below it they are spread like any load.

    >>> days = np.minimum(np.random.default_rng(0).random((14, 48), np.float32), 0.6)
    >>> bool(ceiling(days).all()), bool(ceiling(np.where(days < 0.6, days / 10, days)).any())
    (True, False)
    """
    ordered = np.sort(days, axis=None)
    top, step = float(sorted_quantile(ordered, 0.995)), _resolution(ordered)
    band = max(1.01 * step, 0.002 * top)
    at_top, just_below = days >= top - band, (days < top - band) & (days >= top - 3 * band)
    spread_below = ((days > 0.6 * top) & (days < 0.97 * top)).mean()  # a heater or a pump is on or off
    piled = (
        at_top.mean() > max(0.08, 3 * just_below.mean())
        and spread_below > 0.08
        and top > _FEWEST_STEPS * step
    )
    return (at_top.sum(axis=1) * HOURS >= days.shape[1]) & bool(piled)


def flat_line(days: Floats) -> Mask:
    """One value all day, and another the next day. A steady load keeps its value from day to day too.

    >>> flat_line(np.float32([[1] * 24, [1.5] * 24, [1.2] * 24])), flat_line(np.ones((3, 24), np.float32))
    (array([ True,  True,  True]), array([False, False, False]))
    """
    means, ranges = days.mean(axis=1), np.ptp(days, axis=1)
    if not (ranges <= 0.25 * np.abs(means)).any():
        return np.zeros(len(days), np.bool_)
    step = _resolution(np.sort(days, axis=None))
    shown = ranges <= np.maximum(np.minimum(2.01 * step, 0.25 * means), 0.005 * means)
    return shown & bool(np.median(np.abs(np.diff(means))) > max(np.median(ranges) / 2, 0.01 * means.mean()))


def _resolution(ordered: Floats) -> float:
    steps = np.diff(ordered)
    return float(steps[steps > 1e-5 * np.abs(ordered[1:])].min(initial=np.inf))
