"""Checks on what callers pass to the DTW methods."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError

LARGEST = 1e30  # beyond this a sum of float32 differences could overflow


def numbers(values: ArrayLike, name: str, *dimensions: int) -> NDArray[np.float64]:
    """`values` as a new, non-empty array with one of the given numbers of dimensions."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.ma.filled(np.ma.array(values, np.float64, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise InputError(f"{name} must be {wanted}-dimensional; got shape {array.shape}")
    if not array.size:
        raise InputError(f"{name} is empty")
    return np.ascontiguousarray(array)


def finite_array(values: ArrayLike, name: str, *dimensions: int) -> NDArray[np.float64]:
    array = numbers(values, name, *dimensions)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity: fill or drop those values first")
    return array


def distance_tables(
    distances: ArrayLike, new: ArrayLike | None
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """The square table between the known days, and the table from new days to them."""
    square = finite_array(distances, "distances", 2)
    if square.shape[0] != square.shape[1] or len(square) < 2:
        raise InputError(f"distances must be a square table of at least 2 days; got shape {square.shape}")
    rows = None if new is None else np.atleast_2d(finite_array(new, "new", 1, 2))
    if rows is not None and rows.shape[1] != len(square):
        raise InputError(f"new must have a distance to each of the {len(square)} days; got {rows.shape[1]}")
    if (square < 0).any() or (rows is not None and (rows < 0).any()):
        raise InputError("distances cannot be negative")
    return square, rows


def check_whole(value: object, name: str, least: int, most: float = LARGEST) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number, {_span(least, most)}; got {value!r}")


def check_between(value: object, name: str, least: float, most: float = LARGEST) -> None:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a finite number, {_span(least, most)}; got {value!r}")


def _span(least: float, most: float) -> str:
    return f"{least} or more" if most == LARGEST else f"from {least} to {most}"
