"""Quantiles by one sort. On a few dozen values numpy's own spend ten times as long on bookkeeping."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def sorted_quantile(ordered: NDArray[Any], share: float) -> Any:
    """The linearly interpolated quantile along the first axis, which is already sorted.

    >>> float(sorted_quantile(np.array([1.0, 2.0, 4.0]), 0.75))
    3.0
    """
    below, part = divmod(share * (len(ordered) - 1), 1)
    low = ordered[int(below)]
    return low + part * (ordered[int(below) + 1] - low) if part else low


def quantile_of_known(ordered: NDArray[Any], share: float) -> NDArray[Any]:
    """The same for each line of a table, whose lines are sorted and end in any NaN.

    >>> quantile_of_known(np.array([[1.0, 2.0, 4.0], [1.0, 2.0, np.nan]]), 0.75)
    array([3.  , 1.75])
    """
    last, lines = (ordered == ordered).sum(axis=1) - 1, np.arange(len(ordered))
    below, part = np.divmod(share * np.maximum(last, 0), 1)
    low, high = (ordered[lines, np.minimum(below.astype(np.intp) + step, last)] for step in (0, 1))
    return low + part * (high - low)


def median(values: NDArray[Any]) -> Any:
    """The median along the first axis, of values without NaN."""
    return sorted_quantile(np.sort(values, axis=0), 0.5)
