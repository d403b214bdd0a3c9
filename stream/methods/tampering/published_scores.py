"""The published methods' scores of a meter's latest days, among its days before a possible onset.

Each is given twice: for the days as they were read, and scaled back to the earlier energy. Behind a shunt
the scaled days are ordinary again; the days of an empty home are not.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.dtw_lof.simd import LANES
from stream.methods.dtw_lof.warping import warp_row
from stream.methods.tampering.day_features import HOURS, Floats, insert_sorted

SCORES = ("depth", "mei", "dtw-lof", "dtw-nearest")
NAMES = (*SCORES, *(f"scaled-{name}" for name in SCORES))
REFERENCE_DAYS, SCORED_DAYS = 28, 7
NEIGHBOURS = 5
BAND_HOURS = 2
LEAST_REACH = 0.02 * HOURS  # in mean hourly loads: identical days are not infinitely dense


@njit(cache=True, nogil=True, error_model="numpy")
def published_scores(
    hours: Floats, before: NDArray[np.intp], after: NDArray[np.intp], scale: float, out: Floats
) -> None:
    """Write `NAMES` to `out`, as means over the last of the days `after`. `scale` undoes the fall.

    They are the modified band depth, the modified epigraph index, the logarithm of the local outlier factor
    by DTW, and that of the DTW distance to the nearest earlier day against the usual such distance.
    """
    before, after = before[-REFERENCE_DAYS:], after[-SCORED_DAYS:]
    count = len(before)
    reference, curve = np.zeros((HOURS, LANES), np.float32), np.empty(HOURS, np.float32)
    mean = 1e-12
    for place in range(count):
        _fill_gaps(hours[before[place]], 1.0, curve)
        for hour in range(HOURS):
            reference[hour, place] = curve[hour]
            mean += curve[hour] / (count * HOURS)
    costs, distances = np.empty((HOURS + 1) * LANES, np.float32), np.empty((count + 1, LANES), np.float32)
    nearest, radius, reach = np.empty(LANES, np.float32), np.empty(count), np.empty(count)
    usual_nearest = 0.0
    for place in range(count):
        _fill_gaps(hours[before[place]], 1.0, curve)
        warp_row(curve, reference, count, BAND_HOURS, costs, distances[place])
        distances[place, place] = np.inf
        radius[place] = _radius(distances[place], count, nearest)
        usual_nearest += nearest[0] / count
    floor = LEAST_REACH * mean
    for place in range(count):
        reach[place] = _reach(distances[place], radius[place], radius, reach, floor)[0]
    for first, factor in ((0, 1.0), (len(SCORES), scale)):
        depth = epigraph = outlier_factor = closeness = 0.0
        for day in after:
            _fill_gaps(hours[day], factor, curve)
            for hour in range(HOURS):
                below = above = 0
                for place in range(count):
                    below += reference[hour, place] < curve[hour]
                    above += reference[hour, place] > curve[hour]
                depth += 1 - (below * (below - 1) + above * (above - 1)) / (count * (count - 1))
                epigraph += 1 - below / count
            warp_row(curve, reference, count, BAND_HOURS, costs, distances[count])
            own, density = _reach(
                distances[count], _radius(distances[count], count, nearest), radius, reach, floor
            )
            outlier_factor += np.log(own * density)
            closeness += np.log((nearest[0] + floor) / (usual_nearest + floor))
        out[first], out[first + 1] = depth / (HOURS * len(after)), epigraph / (HOURS * len(after))
        out[first + 2], out[first + 3] = outlier_factor / len(after), closeness / len(after)


@register_jitable
def _fill_gaps(day: Floats, factor: float, curve: Floats) -> None:
    """The day times `factor`, with each missing hour taken from the last known one."""
    last = 0.0
    for hour in range(HOURS):
        last = day[hour] if day[hour] == day[hour] else last
    for hour in range(HOURS):
        last = day[hour] if day[hour] == day[hour] else last
        curve[hour] = last * factor


@register_jitable
def _radius(distances: Floats, count: int, nearest: Floats) -> float:
    """The distance to the last of the neighbours. `nearest` receives their distances in order."""
    for place in range(count):
        if place < NEIGHBOURS or distances[place] < nearest[NEIGHBOURS - 1]:
            insert_sorted(nearest, min(place, NEIGHBOURS - 1), distances[place])
    return nearest[NEIGHBOURS - 1]


@register_jitable
def _reach(
    distances: Floats,
    own_radius: float,
    radius: NDArray[np.float64],
    reach: NDArray[np.float64],
    floor: float,
) -> tuple[float, float]:
    """A day's mean reachability distance, and the mean density of its neighbours."""
    total = density = neighbours = 0.0
    for place in range(len(radius)):
        if distances[place] <= own_radius:
            total, density = total + max(distances[place], radius[place]), density + 1 / reach[place]
            neighbours += 1
    return max(total / neighbours, floor), density / neighbours
