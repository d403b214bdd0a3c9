"""The distances between a history's days, packed: days `i > j` lie at `i (i - 1) / 2 + j`.

This is the largest cache of a meter, so a distance takes three bytes: a float32 without its sign and
its last seven bits, which is right to five digits.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

Triangles = NDArray[np.uint8]  # histories x pairs x 3

_DROPPED = 7


def triangle_shape(days: int) -> tuple[int, int]:
    return days * (days - 1) // 2, 3


@register_jitable
def _place(i: int, j: int) -> int:
    later = max(i, j)
    return (later * (later - 1) >> 1) + min(i, j)


@register_jitable
def put_distance(pairs: Triangles, row: int, i: int, j: int, distance: float) -> None:
    bits, place = (np.float32(distance).view(np.uint32) + (1 << _DROPPED - 1)) >> _DROPPED, _place(i, j)
    pairs[row, place, 0] = bits & 255
    pairs[row, place, 1] = bits >> 8 & 255
    pairs[row, place, 2] = bits >> 16 & 255


@register_jitable
def distance_between(pairs: Triangles, row: int, i: int, j: int) -> np.float32:
    place = np.uintp(_place(i, j))
    bits = np.uint32(pairs[row, place, 0]) | np.uint32(pairs[row, place, 1]) << 8
    return np.uint32((bits | np.uint32(pairs[row, place, 2]) << 16) << _DROPPED).view(np.float32)


@njit(cache=True, nogil=True)
def distances_from(pairs: Triangles, rows: NDArray[np.intp], day: int, days: int) -> NDArray[np.float32]:
    """Rows x days."""
    distances = np.empty((len(rows), days), np.float32)
    for line in range(len(rows)):
        for other in range(days):
            distances[line, other] = distance_between(pairs, rows[line], day, other) if other != day else 0
    return distances
