"""First derivatives of curves, smoothed by cubic B-splines."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stream.errors import InputError
from stream.methods.shared.samples import Floats, as_sample, bridged

ORDER = 4  # cubic
LARGEST_BASIS = 64  # of those that cross-validation tries


def spline_derivative(curves: ArrayLike, basis: int | None = None) -> Floats:
    """The slope per slot of each curve's least-squares cubic spline with evenly spaced knots.

    `basis` is the number of B-splines, at least 4. Left out, it is the one with the lowest squared error by
    generalised cross-validation. Gaps are bridged by straight lines for the fit, and stay gaps.

    >>> spline_derivative([[0, 1, 4, 9, 16, 25]]).round(6)[0, 1:].tolist()
    [2.0, 4.0, 6.0, 8.0, 10.0]
    """
    sample = as_sample(curves, "curves", days=1, slots=ORDER)
    slots = sample.shape[1]
    if basis is not None and not (isinstance(basis, int | np.integer) and ORDER <= basis <= slots):
        raise InputError(f"basis must be a whole number from {ORDER} to the {slots} slots, not {basis!r}")
    whole = bridged(sample)
    whole = whole - whole[:, :1]  # so that a constant curve has a slope of exactly zero
    fit, _, slopes = _spline(slots, basis or _best_basis(whole))
    # Unlike a matrix product, einsum rounds every row alike: equal curves must stay tied.
    return np.where(
        np.isnan(sample), np.nan, np.einsum("cs,ts->ct", np.ascontiguousarray(whole), slopes @ fit)
    )


def daily_slopes(days: Floats, basis: int | None) -> Floats:
    """`spline_derivative` of meters x days x slots.

    Where all of a meter's days are equal (a solar night), the spline's ripple is no information: zero.
    """
    slopes = spline_derivative(days.reshape(-1, days.shape[2]), basis).reshape(days.shape)
    level = np.fmax.reduce(days, axis=1, keepdims=True) == np.fmin.reduce(days, axis=1, keepdims=True)
    return slopes * ~level


def _best_basis(curves: Floats) -> int:
    slots = curves.shape[1]
    scatter = curves.T @ curves

    def error(basis: int) -> float:
        fit, values, _ = _spline(slots, basis)
        return float(np.trace(scatter) - np.sum(values @ fit * scatter)) / max(slots - basis, 1) ** 2

    return min(range(ORDER, max(ORDER, min(slots // 2, LARGEST_BASIS)) + 1), key=error)


@lru_cache(maxsize=LARGEST_BASIS)
def _spline(slots: int, basis: int) -> tuple[Floats, Floats, Floats]:
    """Matrices from a curve to its coefficients, and from those to values and to slopes."""
    from scipy.interpolate import BSpline  # slow to import, and off the default path

    knots = np.pad(np.linspace(0, slots - 1, basis - ORDER + 2), ORDER - 1, mode="edge")
    splines, grid = BSpline(knots, np.eye(basis), ORDER - 1), np.arange(slots)
    return np.linalg.pinv(splines(grid)), splines(grid), splines(grid, nu=1)
