"""The medcouple, and the boxplot whisker that it adjusts for skew."""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from stream.errors import InputError
from stream.methods.shared.order_statistics import sorted_quantile
from stream.methods.shared.samples import Floats, as_sample, check_factor

INFINITY_BITS = int(np.float64(np.inf).view(np.int64))


def medcouple(values: ArrayLike) -> float:
    """A robust measure of skew between -1 and 1, exact and in O(n log n). NaN values are left out.

    It is the median of `((high - m) - (m - low)) / (high - low)` over all pairs with `low <= m <= high`,
    where `m` is the median. Pairs of values tied with the median count as -1, 0 and 1 symmetrically.

    >>> round(medcouple([1, 2, 3, 5, 9]), 3)
    0.333
    """
    return _medcouple(_sorted_known(values))


def medcouple_fence(values: ArrayLike, gamma: float = 0.72) -> float:
    """The upper whisker `Q3 + gamma * exp(3 * medcouple) * IQR` (Elias, Morales and Pineda 2023).

    >>> round(medcouple_fence([1, 2, 3, 4, 5]), 2)
    5.44
    """
    check_factor(gamma, "gamma")
    ordered = _sorted_known(values)
    first, third = sorted_quantile(ordered, 0.25), sorted_quantile(ordered, 0.75)
    return float(third + gamma * np.exp(3 * _medcouple(ordered)) * (third - first))


def _sorted_known(values: ArrayLike) -> Floats:
    sample = as_sample(values, "values", values=1)
    ordered = np.sort(sample[sample == sample])
    if not len(ordered):
        raise InputError("values are all NaN")
    return ordered


def _medcouple(ordered: Floats) -> float:
    centred = ordered - sorted_quantile(ordered, 0.5)
    lows, highs = -centred[centred < 0][::-1], centred[centred > 0]
    ties = len(ordered) - len(lows) - len(highs)
    pairs = (len(lows) + ties) * (len(highs) + ties)
    middle = {(pairs + 1) // 2, pairs // 2 + 1}
    # A pair's term is (1 - q) / (1 + q) with q = low / high, and q stays monotone under rounding.
    return sum(2 / (1 + _nth_quotient(lows, highs, ties, nth)) - 1 for nth in middle) / len(middle)


@njit(cache=True, nogil=True, error_model="numpy")
def _nth_quotient(lows: Floats, highs: Floats, ties: int, nth: int) -> float:
    """Bisects on a float's bits, which order as the floats do: 63 linear passes find the exact value."""
    least, most = 0, INFINITY_BITS
    while least < most:
        bits = least + (most - least) // 2
        quotient = np.int64(bits).view(np.float64)
        count = ties * len(highs) + ties * (ties - 1) // 2 + (ties if quotient >= 1 else 0)
        within = 0
        for high in highs:
            while within < len(lows) and lows[within] / high <= quotient:
                within += 1
            count += within
        if count >= nth:
            most = bits
        else:
            least = bits + 1
    return np.int64(least).view(np.float64)
