"""Boxplot encoding of a meter's values (Villar-Rodriguez et al. 2017, section 3.2).

A codebook is the five inner bounds of the boxplot, then the level of each of the six ranges.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.dtw_lof.input_checks import numbers

BOUNDS = 5
CODEBOOK_SIZE = 2 * BOUNDS + 1


def boxplot_encode(curves: ArrayLike, reference: ArrayLike | None = None) -> NDArray[np.float64]:
    """Replace each value by the median of the reference values in the same range of their boxplot.

    The ranges are bounded by Q1 - 1.5 IQR, Q1, the median, Q3 and Q3 + 1.5 IQR of `reference`, by default
    `curves` itself; a value on a bound belongs below it. A range without reference values stands for
    its bound nearest the median. NaN stays NaN.

    >>> boxplot_encode([1, 2, 3, 4, 5, 6, 7, 8, 90])
    array([ 2. ,  2. ,  2. ,  4.5,  4.5,  6.5,  6.5,  8. , 90. ])
    """
    values = numbers(curves, "curves", 1, 2)
    sample = values if reference is None else numbers(reference, "reference", 1, 2)
    if np.isinf(values).any() or np.isinf(sample).any():
        raise InputError("cannot encode infinity: mark unknown values with NaN")
    if np.isnan(sample).all():
        raise InputError("the reference holds no known value")
    return np.where(
        np.isnan(values), np.nan, encode(values[None], codebook(sample[~np.isnan(sample)])[None])[0]
    )


def codebook(sample: NDArray[Any]) -> NDArray[Any]:
    ordered = np.sort(sample, axis=None)
    lower, middle, upper = np.interp(np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1), *_by_rank(ordered))
    whisker = 1.5 * (upper - lower)
    bounds = np.array([lower - whisker, lower, middle, upper, upper + whisker], ordered.dtype)
    edges = np.concatenate([[0], np.searchsorted(ordered, bounds, side="right"), [len(ordered)]])
    medians = np.interp((edges[:-1] + edges[1:] - 1) / 2, *_by_rank(ordered))
    levels = np.where(edges[1:] > edges[:-1], medians, bounds[[0, 1, 2, 2, 3, 4]])
    return np.concatenate([bounds, levels]).astype(ordered.dtype)


def _by_rank(ordered: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    return np.arange(len(ordered), dtype=np.float64), ordered


def encode(values: NDArray[Any], codebooks: NDArray[Any]) -> NDArray[Any]:
    """Encode each of `values` by its own row of `codebooks`. Empty rows leave them as they are."""
    if not codebooks.shape[1]:
        return values
    flat = values.reshape(len(values), -1)
    ranges = sum((flat > codebooks[:, bound, None]).view(np.int8) for bound in range(BOUNDS))
    return np.take_along_axis(codebooks, BOUNDS + np.asarray(ranges), axis=1).reshape(values.shape)


@register_jitable
def encode_value(value: float, codebooks: NDArray[np.float32], row: int) -> float:
    level = BOUNDS
    for bound in range(BOUNDS):
        level += value > codebooks[row, bound]
    return codebooks[row, level]
