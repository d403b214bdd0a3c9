"""The local outlier factor on precomputed distances (Breunig et al. 2000, as scikit-learn defines it).

A day's *reach* is its mean reachability distance to its k nearest days, the inverse of its density. Its
factor is the mean ratio of its reach to theirs. Of equally near days, the earlier is taken.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from stream.methods.dtw_lof.input_checks import check_between, check_whole, distance_tables
from stream.methods.dtw_lof.packed_distances import Triangles, distance_between
from stream.methods.dtw_lof.warping import Floats, Indices
from stream.methods.shared.lanes import LANES, load, padded, sort_order, splat, store

MOST_NEIGHBOURS = 20
THRESHOLDS = np.arange(21) / 10
ROUNDING = 5e-6  # a factor is often exactly 1, which is also a threshold: rounding must not decide

_THRESHOLD_COUNT = len(THRESHOLDS)
_IS_NEIGHBOUR = np.triu(np.ones((MOST_NEIGHBOURS, LANES), np.float32))  # rank x (k - 1)
_NEIGHBOUR_COUNTS = np.arange(1, LANES + 1, dtype=np.float32)


def local_outlier_factor(
    distances: ArrayLike, new: ArrayLike | None = None, *, neighbours: int = 20, floor: float = 0.0
) -> NDArray[np.float64]:
    """The factor of each known day among the others or, given `new`, of each new day. About 1 is normal.

    `distances` is known x known days and `new` is new x known days. Identical days are infinitely dense,
    so no reach counts as less than `floor`. With no floor this equals scikit-learn's `LocalOutlierFactor`.

    >>> line = np.array([0.0, 1.0, 2.0, 9.0])
    >>> local_outlier_factor(abs(line[:, None] - line), neighbours=1).round(2)
    array([1., 1., 1., 7.])
    """
    square, rows = distance_tables(distances, new)
    check_whole(neighbours, "neighbours", 1)
    check_between(floor, "floor", 0)
    k = min(neighbours, len(square) - 1)
    np.fill_diagonal(square, np.inf)
    radius = np.sort(square, axis=1)[:, k - 1]

    def neighbourhoods(table: NDArray[np.float64]) -> tuple[Indices, NDArray[np.float64]]:
        nearest = np.argsort(table, axis=1, kind="stable")[:, :k]
        reach = np.maximum(np.take_along_axis(table, nearest, axis=1), radius[nearest]).mean(axis=1)
        return nearest, np.maximum(reach, floor) + 1e-10

    known = neighbourhoods(square)
    nearest, reach = known if rows is None else neighbourhoods(rows)
    return (reach[:, None] / known[1][nearest]).mean(axis=1)


def member_distances(pairs: Triangles, rows: Indices, members: Indices, sizes: Indices) -> Floats:
    """Jobs x members x padded members, out of the triangles. A day is infinitely far from itself."""
    width = int(sizes.max())
    tables = np.zeros((len(rows), width, padded(width)), np.float32)
    _unpack(pairs, rows, members, sizes, tables)
    return tables


@njit(cache=True, nogil=True)
def _unpack(pairs: Triangles, rows: Indices, members: Indices, sizes: Indices, tables: Floats) -> None:
    for job in range(len(rows)):
        for a in range(sizes[job]):
            for b in range(a):
                tables[job, a, b] = tables[job, b, a] = distance_between(
                    pairs, rows[job], members[job, a], members[job, b]
                )
            tables[job, a, a] = np.inf


def nearest_first(tables: Floats, counts: Indices, sizes: Indices) -> Indices:
    """The order of the first `sizes` columns, in the first `counts` lines of each job's table."""
    orders = np.zeros(tables.shape, np.intp)
    _sort_lines(tables, counts, sizes, np.empty(tables.shape[2], np.float32), orders)
    return orders


@njit(cache=True, nogil=True)
def _sort_lines(tables: Floats, counts: Indices, sizes: Indices, ranks: Floats, orders: Indices) -> None:
    for job in range(len(tables)):
        for line in range(counts[job]):
            sort_order(tables[job, line], sizes[job], ranks, orders[job, line])


def radii_and_reaches(tables: Floats, sizes: Indices, neighbours: Indices, floors: Floats) -> Floats:
    """2 x jobs x members: each member's distance to its k-th nearest, and its reach."""
    out = np.zeros((2, *tables.shape[:2]), np.float32)
    _densities(tables, nearest_first(tables, sizes, sizes), sizes, neighbours, floors, out[0], out[1])
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def _densities(
    tables: Floats,
    orders: Indices,
    sizes: Indices,
    neighbours: Indices,
    floors: Floats,
    radius: Floats,
    reach: Floats,
) -> None:
    for job in range(len(tables)):
        k = min(neighbours[job], sizes[job] - 1)
        for day in range(sizes[job]):
            radius[job, day] = tables[job, day, orders[job, day, k - 1]]
        for day in range(sizes[job]):
            total = 0.0
            for rank in range(k):
                other = orders[job, day, rank]
                total += max(tables[job, day, other], radius[job, other])
            reach[job, day] = max(total / k, floors[job])


def count_flags(
    tables: Floats, sizes: Indices, lines: Indices, counts: Indices, trains: NDArray[np.bool_], floors: Floats
) -> Indices:
    """Cross-validate every k and threshold at once. Returns jobs x (normal, tampered) x k x thresholds + 1.

    A job's table has a line for each member, and below them lines for emulated days. `lines` is
    jobs x probes x (line of the table, member it was made from, 1 if tampered), of which `counts` are in
    use. `trains` is jobs x folds x members. Entry [.., t] counts the validations that exceeded exactly
    t of the `THRESHOLDS`; a k that a job's folds are too small for has none.
    """
    width = trains.shape[2]
    used = np.maximum(sizes, lines[np.arange(len(lines)), counts - 1, 0] + 1)
    tallies = np.zeros((len(tables), 2, MOST_NEIGHBOURS, _THRESHOLD_COUNT + 1), np.intp)
    near = np.zeros((width + 1, LANES), np.intp)
    radius, reach = np.ones((2, width + 1, LANES), np.float32)
    orders = nearest_first(tables, used, sizes)
    _validate(tables, orders, sizes, lines, counts, trains, floors, near, radius, reach, tallies)
    return tallies


@register_jitable
def _trained_neighbours(
    line: Floats, order: Indices, trains: NDArray[np.bool_], k: int, near: Indices, radius: Floats
) -> None:
    found = rank = 0
    while found < k:
        other = near[found] = order[rank]
        radius[found] = line[other]
        found += trains[other]
        rank += 1


@register_jitable
def _reach_by_k(day: int, k: int, near: Indices, radius: Floats, floor: float, reach: Floats) -> None:
    total = splat(0.0)
    for rank in range(k):
        reachable = max(load(radius, near[day, rank] * LANES), radius[day, rank])
        total += reachable * load(_IS_NEIGHBOUR, rank * LANES)
    store(reach, day * LANES, max(total / load(_NEIGHBOUR_COUNTS, 0), floor))


@njit(cache=True, nogil=True, error_model="numpy")
def _validate(
    tables: Floats,
    orders: Indices,
    sizes: Indices,
    lines: Indices,
    counts: Indices,
    trains: NDArray[np.bool_],
    floors: Floats,
    near: Indices,
    radius: Floats,
    reach: Floats,
    tallies: Indices,
) -> None:
    """Lane k - 1 holds the model with k neighbours. The last row of the scratch arrays is the probe's."""
    probe = len(near) - 1
    for job in range(len(tables)):
        for fold in range(trains.shape[1]):
            train, trained = trains[job, fold], 0
            for day in range(sizes[job]):
                trained += train[day]
            k = min(MOST_NEIGHBOURS, trained - 1)
            for day in range(sizes[job]):
                if train[day]:
                    _trained_neighbours(tables[job, day], orders[job, day], train, k, near[day], radius[day])
            for day in range(sizes[job]):
                if train[day]:
                    _reach_by_k(day, k, near, radius, floors[job], reach)
            for index in range(counts[job]):
                if train[lines[job, index, 1]]:
                    continue
                line = lines[job, index, 0]
                _trained_neighbours(
                    tables[job, line], orders[job, line], train, k, near[probe], radius[probe]
                )
                _reach_by_k(probe, k, near, radius, floors[job], reach)
                own, total = load(reach, probe * LANES), splat(0.0)
                for rank in range(k):
                    total += own / load(reach, near[probe, rank] * LANES) * load(_IS_NEIGHBOUR, rank * LANES)
                store(reach, probe * LANES, total / load(_NEIGHBOUR_COUNTS, 0))
                for lane in range(k):
                    tenths = (reach[probe, lane] - ROUNDING) * 10.0
                    exceeded = int(np.ceil(tenths)) if tenths < _THRESHOLD_COUNT else _THRESHOLD_COUNT
                    tallies[job, lines[job, index, 2], lane, exceeded] += 1
