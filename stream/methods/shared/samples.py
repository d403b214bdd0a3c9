"""Checks the arrays that callers hand in, and takes order statistics of arrays with gaps."""

from math import prod
from numbers import Real
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.shared.lanes import LANES, load, load_halves, store, where

Floats = NDArray[np.floating[Any]]
Places = NDArray[np.intp]

_LANE = np.arange(LANES, dtype=np.float32)
_SINGLE_OF_HALF = np.arange(2**16, dtype=np.uint16).view(np.float16).astype(np.float32)


def as_sample(given: ArrayLike, name: str, **least: int) -> Floats:
    """`given` as float64, NaN where it has gaps. `least` names each axis and its smallest length."""
    layout = " x ".join(least)
    try:
        if np.iscomplexobj(given):
            raise TypeError("complex values have no order")
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        sample = np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers, {layout}: {error}") from None
    if sample.ndim != len(least):
        raise InputError(f"{name} must be an array of {layout}, but its shape is {sample.shape}")
    for (axis, smallest), length in zip(least.items(), sample.shape, strict=True):
        if length < smallest:
            raise InputError(f"{name} has {length} {axis}, and needs at least {smallest}")
    if np.isinf(sample).any():
        raise InputError(f"{name} holds an infinite value: use NaN for a missing one")
    return sample


def check_factor(value: object, name: str) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise InputError(f"{name} must be a finite number, zero or more, not {value!r}")


def median_of_known(values: Floats) -> Floats:
    """The median along the last axis, without NaN. Unlike numpy's it is quick, and quiet on empty rows."""
    ordered = np.sort(values.reshape(-1, values.shape[-1]))
    known, rows = (ordered == ordered).sum(axis=1), np.arange(len(ordered))
    return ((ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2).reshape(values.shape[:-1])


def mean_of_known(values: Floats) -> Floats:
    """The mean along the last axis, without NaN; NaN where nothing is known."""
    *leading, length = values.shape
    lines = np.require(values, np.float64, ("C", "W")).reshape(prod(leading), length)
    return _means_of_known(lines).reshape(leading)


@njit(cache=True, nogil=True)
def _means_of_known(lines: Floats) -> Floats:
    means = np.empty(len(lines))
    for line in range(len(lines)):
        total, count = 0.0, 0
        for value in lines[line]:
            if value == value:
                total, count = total + value, count + 1
        means[line] = total / count if count else np.nan
    return means


def as_singles(values: Floats) -> NDArray[np.float32]:
    """As float32. numpy's own cast from float16 takes several times as long."""
    if values.dtype != np.float16:
        return values.astype(np.float32)
    return _SINGLE_OF_HALF.take(values.view(np.uint16), mode="wrap")


def gather_singles(
    halves: NDArray[np.float16], rows: Places, days: Places, width: int
) -> NDArray[np.float32]:
    """`halves[rows][:, days]` as float32, with its last axis cut to `width`, or filled up to it with NaN.

    `width` is at most `LANES`.
    """
    size = len(rows) * len(days) * width
    found = np.empty(size + LANES, np.float32)  # each day writes a whole vector, over the days that follow
    _gather(np.ascontiguousarray(halves).view(np.uint16), rows, days, width, found)
    return found[:size].reshape(len(rows), len(days), width)


@njit(cache=True, nogil=True)
def _gather(bits: NDArray[np.uint16], rows: Places, days: Places, width: int, found: Floats) -> None:
    _, length, given = bits.shape
    flat, is_given, at = bits.reshape(-1), load(_LANE, 0) < given, 0
    tail, tail_from = np.zeros(2 * LANES, np.uint16), max(bits.size - LANES, 0)  # not to read past the end
    for place in range(tail_from, bits.size):
        tail[place - tail_from] = flat[place]
    for row in rows:
        for day in days:
            start = (row * length + day) * given
            values = load_halves(flat, start) if start < tail_from else load_halves(tail, start - tail_from)
            store(found, at, where(is_given, values, np.nan))
            at += width


def zero_for_nan(values: NDArray[Any]) -> NDArray[Any]:
    """`np.nan_to_num` for values that are never infinite, without its overhead."""
    return np.where(values == values, values, 0)


def ratio(top: NDArray[Any], bottom: NDArray[Any]) -> Floats:
    """`top / bottom`, and NaN where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def bridged(curves: Floats) -> Floats:
    """A copy of days x slots with straight lines across the gaps. A day without values is all zeros."""
    gaps, whole, slots = np.isnan(curves), np.nan_to_num(curves), np.arange(curves.shape[1])
    for row in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
        known = np.flatnonzero(~gaps[row])
        whole[row] = np.interp(slots, known, curves[row, known])
    return whole
