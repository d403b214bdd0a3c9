"""Solar output follows the sun, so a clock change moves its whole curve by an hour."""

import numpy as np

from stream.detectors.shared.dated_days import Floats as Doubles
from stream.detectors.shared.dated_days import Mask
from stream.methods.shared.samples import Floats, mean_of_known, zero_for_nan

DARK, DARK_SHARE = 0.01, 0.2  # a solar curve is under 1% of its peak for a fifth of the day
STEEPEST = 0.6  # of the peak, in one slot: the sun rises gradually, a time switch does not


def is_solar(typical: Floats) -> bool:
    """Whether a typical curve is dark for hours on end, and rises and falls gradually."""
    size = np.abs(typical[typical == typical])
    dark = size < DARK * size.max()
    return bool(dark.mean() >= DARK_SHARE and np.abs(np.diff(size)).max() < STEEPEST * size.max())


def may_be_solar(typical: Floats) -> Mask:
    """By line of curves x slots: a quick test that clears nearly every other load."""
    size = np.abs(typical)
    return np.fmin.reduce(size, axis=1) < 2 * DARK * np.fmax.reduce(size, axis=1)


def solar_sign(days: Floats) -> float:
    """1 for days x slots of solar output, -1 if it is booked as negative load, else 0."""
    typical = zero_for_nan(mean_of_known(days.T))
    size = np.abs(typical)
    dark_at_midnight = size[[0, -1]].max() < DARK * size.max()
    return float(np.sign(typical.sum())) if dark_at_midnight and is_solar(typical) else 0.0


def on_one_clock(days: Doubles) -> Doubles:
    """Days x slots, with those whose daylight lies an hour from most days' moved back by that hour."""
    size, slots = np.abs(np.nan_to_num(days)), days.shape[1]
    lit = size > DARK * size.max(axis=1, keepdims=True)
    seen, hour = lit.any(axis=1), slots // 24
    if not (hour and seen.any()):
        return days
    noons = (lit.argmax(axis=1) + slots - lit[:, ::-1].argmax(axis=1)) / 2
    shifts = np.rint((np.sort(noons[seen])[seen.sum() // 2] - noons) / hour) * seen
    moved = days.copy()
    for shift in (-1, 1):
        moved[shifts == shift] = np.roll(days[shifts == shift], shift * hour, axis=1)
    return moved
