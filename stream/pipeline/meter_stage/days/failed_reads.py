"""Recognises the numbers that meters and head-ends write in place of a value, such as -9999."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream.detectors.window import SUMMED_UNITS

_NINES = [
    round(10**digits - 10.0**-decimals, 4)
    for digits in range(3, 10)
    for decimals in range(min(4, 10 - digits))
]
_MARKS = (*_NINES, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
_HOME_POWER = 30.0  # kW that any home can draw
_UNLIKELY = 20_000  # in one interval
_RATIO, _LEVEL_RATIO = 10, 2  # volts and hertz hardly vary


def may_hold_marks(lowest: float, highest: float, minutes: int) -> bool:
    """A quick test that clears nearly every day."""
    return lowest < 0 or highest > _HOME_POWER * minutes / 60


@lru_cache(maxsize=64)
def marks(minutes: int) -> frozenset[float]:
    """Each mark, of either sign, as it stands after conversion from kWh, Wh, kW or W."""
    energies = [sign * mark / scale for mark in _MARKS for sign in (1, -1) for scale in (1, 1000)]
    return frozenset([*energies, *(energy * (minutes / 60) for energy in energies)])


@lru_cache(maxsize=64)
def stored_marks(minutes: int) -> frozenset[float]:
    """As float32 holds them. A stored day without any of these has no failed read."""
    return frozenset(_sorted_marks(minutes, True).astype(np.float32).tolist())


def failed_reads(values: NDArray[np.floating], unit: str, minutes: int) -> NDArray[np.bool_]:
    """The values that are a mark and cannot be real beside the others, since 999 Wh is also a reading.

    >>> failed_reads(np.array([0.2, -9999, 0.999, 99999.999]), "kWh", 30).tolist()
    [False, True, False, True]
    """
    known = _sorted_marks(minutes, values.dtype == np.float32)
    nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, values)]
    alike = np.abs(values - nearest.astype(values.dtype)) <= 1e-9  # days are stored as float32
    if not alike.any():
        return alike
    others = values[~alike & np.isfinite(values)].astype(np.float64)
    ratio = _LEVEL_RATIO if unit in ("V", "Hz") else _RATIO
    floor = _HOME_POWER * (minutes / 60 if unit in SUMMED_UNITS else 1)
    towering = np.abs(values) > max(floor, ratio * float(np.abs(others).max(initial=0)))
    return alike & (towering | ((values < 0) & (others >= 0).all()))


@lru_cache(maxsize=64)
def _sorted_marks(minutes: int, single: bool) -> NDArray[np.float64]:
    """In single precision 99.999999 is 100, which is too likely a reading to be a mark."""
    known = np.array(sorted(marks(minutes)))
    rounded = np.array([float(f"{mark:.6g}") for mark in known])
    blurred = (np.abs(known - rounded) > 1e-9) & (known.astype(np.float32) == rounded.astype(np.float32))
    return known[~(single & blurred & (np.abs(known) < _UNLIKELY))]
