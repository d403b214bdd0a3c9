"""Dynamic time warping: one pair of series, and one day against many."""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from stream.methods.dtw_lof.box_encoding import CODEBOOK_SIZE, encode_value
from stream.methods.dtw_lof.input_checks import LARGEST, check_whole, finite_array
from stream.methods.dtw_lof.packed_distances import Triangles, put_distance
from stream.methods.shared.lanes import LANES, Lanes, aligned, least, load, padded, splat, store

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

STALE, UNUSABLE, WHOLE, PARTIAL = 0, 1, 2, 3  # what the triangle knows of a day


def dtw(a: ArrayLike, b: ArrayLike, band: int | None = None) -> float:
    """The least sum of |a[i] - b[j]| along a warping path (Villar-Rodriguez et al. 2017, equation 1).

    `band` is the Sakoe-Chiba radius: the path keeps |i - j| <= band, widened by any difference in
    length. It equals dtaidistance's `distance(a, b, window=band + 1, inner_dist="euclidean")`.

    >>> dtw([0, 3, 0, 0], [0, 0, 3, 0]), dtw([0, 3, 0, 0], [0, 0, 3, 0], band=0)
    (0.0, 6.0)
    """
    first, second = finite_array(a, "a", 1), finite_array(b, "b", 1)
    longest = max(len(first), len(second))
    if band is not None:
        check_whole(band, "band", 0)
    return float(_warp_pair(first, second, longest if band is None else min(int(band), longest)))


@njit(cache=True, nogil=True)
def _warp_pair(a: NDArray[np.float64], b: NDArray[np.float64], band: int) -> float:
    behind, ahead = band + max(0, len(a) - len(b)), band + max(0, len(b) - len(a))
    costs = np.full(len(b) + 1, np.inf)
    costs[0] = 0.0
    for i in range(len(a)):
        first = max(0, i - behind)
        diagonal, left = costs[first], np.inf
        for j in range(first, min(len(b), i + ahead + 1)):
            above = costs[j + 1]
            left = costs[j + 1] = abs(a[i] - b[j]) + min(above, diagonal, left)
            diagonal = above
        costs[0] = np.inf
    return costs[len(b)]


@register_jitable
def _warp_lanes(curve: Floats, padded_days: Floats, day: int, band: int, costs: Floats) -> Lanes:
    """`curve` against the days of `padded_days` (slots x padded days) from `day` on, a day in each lane."""
    slots, width = padded_days.shape
    barred = splat(np.inf)
    store(costs, 0, splat(0.0))
    for j in range(slots):
        store(costs, (j + 1) * LANES, barred)
    if slots % 2:
        left = barred
        for j in range(min(slots, band + 1)):
            left = abs(load(padded_days, j * width + day) - curve[0]) + (left if j else splat(0.0))
            store(costs, (j + 1) * LANES, left)
        store(costs, 0, barred)
    # Two slots of `curve` in each pass: a cell waits for its left neighbour, and meanwhile the other is done.
    for i in range(slots % 2, slots, 2):
        first, end = max(0, i - band), min(slots, i + band + 1)
        upper_value, lower_value = splat(curve[i]), splat(curve[i + 1])
        diagonal, upper, lower = load(costs, first * LANES), barred, barred
        if i >= band:  # the lower band begins one further on
            above = load(costs, (first + 1) * LANES)
            upper = abs(load(padded_days, first * width + day) - upper_value) + least(above, diagonal)
            diagonal, first = above, first + 1
        for j in range(first, end):
            above, other, before = load(costs, (j + 1) * LANES), load(padded_days, j * width + day), upper
            upper = abs(other - upper_value) + least(least(above, diagonal), upper)
            lower = abs(other - lower_value) + least(least(upper, before), lower)
            store(costs, (j + 1) * LANES, lower)
            diagonal = above
        if end < slots:
            lower = abs(load(padded_days, end * width + day) - lower_value) + least(upper, lower)
            store(costs, (end + 1) * LANES, lower)
        store(costs, 0, barred)
    return load(costs, slots * LANES)


def _workspace(slots: int, days: int) -> tuple[Floats, Floats, Floats]:
    return aligned(slots, padded(days)), aligned((slots + 1) * LANES), aligned(padded(days))


def update_distances(
    curves: Floats,
    codebooks: Floats,
    pairs: Triangles,
    known: NDArray[np.int8],
    rows: Indices,
    band: int,
    most_missing: int,
) -> None:
    """Compute one row of distances for each STALE day of `curves[rows]` (histories x slots x days).

    A day with more than `most_missing` unknown slots becomes UNUSABLE. Smaller gaps are bridged.
    `codebooks` has a row for each history, which is empty where the values are not encoded.
    """
    _, slots, days = curves.shape
    curve = np.empty(slots, np.float32)
    _update(curves, codebooks, pairs, known, rows, band, most_missing, curve, *_workspace(slots, days))


@register_jitable
def _bridge(padded_days: Floats, day: int) -> None:
    """Join the known slots of a day by straight lines, and hold the first and last level."""
    slots, last = len(padded_days), -1
    for slot in range(slots + 1):
        if slot == slots or abs(padded_days[slot, day]) < LARGEST:
            before = padded_days[last if last >= 0 else slot, day]
            after = padded_days[slot, day] if slot < slots else before
            for gap in range(last + 1, slot):
                padded_days[gap, day] = before + (after - before) * (gap - last) / (slot - last)
            last = slot


@njit(cache=True, nogil=True, error_model="numpy")
def _update(
    curves: Floats,
    codebooks: Floats,
    pairs: Triangles,
    known: NDArray[np.int8],
    rows: Indices,
    band: int,
    most_missing: int,
    curve: Floats,
    padded_days: Floats,
    costs: Floats,
    distances: Floats,
) -> None:
    _, slots, days = curves.shape
    for row in rows:
        for slot in range(slots):
            for day in range(days):
                padded_days[slot, day] = curves[row, slot, day]
        needed = 0  # only days up to the last usable one need lanes
        for day in range(days):
            state = known[row, day]
            if state == STALE:
                missing = 0
                for slot in range(slots):
                    missing += not abs(padded_days[slot, day]) < LARGEST
                state = UNUSABLE if missing > most_missing else PARTIAL if missing else WHOLE
                known[row, day] = state if state == UNUSABLE else -state  # negative: awaits its row
            if state == PARTIAL:
                _bridge(padded_days, day)
            if state != UNUSABLE:
                needed = day + 1
        if codebooks.shape[1] == CODEBOOK_SIZE:
            for slot in range(slots):
                for day in range(days):
                    padded_days[slot, day] = encode_value(padded_days[slot, day], codebooks, row)
        for day in range(needed - 1, -1, -1):
            if known[row, day] < 0:
                known[row, day] = -known[row, day]
                for slot in range(slots):
                    curve[slot] = padded_days[slot, day]
                for first in range(0, needed, LANES):
                    end, usable = min(first + LANES, needed), 0
                    for other in range(first, end):
                        usable += known[row, other] != UNUSABLE
                    if usable:
                        store(distances, first, _warp_lanes(curve, padded_days, first, band, costs))
                        for other in range(first, end):
                            if other != day and known[row, other] != UNUSABLE:
                                put_distance(pairs, row, day, other, distances[other])
                if day == needed - 1:
                    needed = day  # its pairs are all done, which halves a rebuild


def distances_to_members(
    probes: Floats,
    counts: Indices,
    days: Floats,
    owners: Indices,
    members: Indices,
    sizes: Indices,
    band: int,
) -> Floats:
    """For each job, its first `counts` probes against its first `sizes` members.

    `probes` is jobs x probes x slots, and `days` is histories x slots x days, without gaps. A job's
    `members` are days of the history that `owners` names. Returns jobs x probes x padded members.
    """
    padded_days, costs, _ = _workspace(days.shape[1], members.shape[1])
    out = np.zeros((*probes.shape[:2], padded_days.shape[1]), np.float32)
    _to_members(probes, counts, days, owners, members, sizes, band, padded_days, costs, out)
    return out


@njit(cache=True, nogil=True)
def _to_members(
    probes: Floats,
    counts: Indices,
    days: Floats,
    owners: Indices,
    members: Indices,
    sizes: Indices,
    band: int,
    padded_days: Floats,
    costs: Floats,
    out: Floats,
) -> None:
    for job in range(len(probes)):
        for slot in range(len(padded_days)):
            for member in range(sizes[job]):
                padded_days[slot, member] = days[owners[job], slot, members[job, member]]
        for probe in range(counts[job]):
            for first in range(0, sizes[job], LANES):
                store(
                    out[job, probe], first, _warp_lanes(probes[job, probe], padded_days, first, band, costs)
                )


def bridged(curves: Floats) -> Floats:
    """A copy of histories x slots x days with its gaps bridged as in `update_distances`; empty days are 0."""
    out = np.array(curves, np.float32, order="C")
    _bridge_all(out)
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def _bridge_all(curves: Floats) -> None:
    histories, slots, days = curves.shape
    for history in range(histories):
        for day in range(days):
            present = 0
            for slot in range(slots):
                present += abs(curves[history, slot, day]) < LARGEST
            if present == 0:
                curves[history, 0, day] = 0
            if present < slots:
                _bridge(curves[history], day)
