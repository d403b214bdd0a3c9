"""The published methods' scores of a meter's latest days, among its days before a possible onset.

Each is given twice: for the days as they were read, and scaled back to the earlier energy. Behind a shunt
the scaled days are ordinary again; the days of an empty home are not.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, Lanes, least, load, log, splat, store, sum_of_lanes, where
from stream.methods.tampering.day_features import HOURS, Floats

SCORES = ("depth", "mei", "dtw-lof", "dtw-nearest")
NAMES = (*SCORES, *(f"scaled-{name}" for name in SCORES))
REFERENCE_DAYS, SCORED_DAYS = 28, 7
NEIGHBOURS = 5
WARPED_HOURS = 2  # DTW works on sums of this many hours, and may shift them by one place
LEAST_REACH = 0.02 * HOURS  # in mean hourly loads: identical days are not infinitely dense

_STEPS = HOURS // WARPED_HOURS
_LANE = np.arange(LANES, dtype=np.float32)
_SCALED = LANES // 2  # the lane of the first scaled day


@njit(cache=True, nogil=True, error_model="numpy")
def published_scores(
    hours: Floats, before: NDArray[np.intp], after: NDArray[np.intp], scale: float, out: Floats
) -> None:
    """Write `NAMES` to `out`, as means over the last of the days `after`. `scale` undoes the fall.

    They are the modified band depth, the modified epigraph index, the logarithm of the local outlier factor
    by DTW, and that of the DTW distance to the nearest earlier day against the usual such distance.
    `hours` is `HOURS` x days.
    """
    before, after = before[-REFERENCE_DAYS:], after[-SCORED_DAYS:]
    count, days = len(before), len(after)
    earlier, latest = np.zeros((HOURS, LANES), np.float32), np.zeros((HOURS, LANES), np.float32)
    for hour in range(HOURS):
        for lane in range(count):
            earlier[hour, lane] = hours[hour, before[lane]]
        for lane in range(days):
            latest[hour, lane] = hours[hour, after[lane]]
            latest[hour, _SCALED + lane] = hours[hour, after[lane]] * scale
    earlier_steps, latest_steps = _fill_gaps(earlier), _fill_gaps(latest)
    depth, epigraph = _depths(earlier, count, latest)

    # A line for each earlier day, with its distance to the day in each lane.
    within, between = np.empty((count, LANES), np.float32), np.ones((count, LANES), np.float32)
    mean = 1e-12
    for place in range(count):
        for step in range(_STEPS):
            mean += earlier_steps[step, place] / (count * HOURS)
        store(within, place * LANES, _warp(earlier_steps, place, earlier_steps))
        within[place, place] = np.inf
    column = np.empty(LANES, np.float32)
    for day in range(2 * days):  # fewer than the earlier days, and a distance is the same both ways
        own_lane = day % 2 * _SCALED + day // 2
        store(column, 0, _warp(latest_steps, own_lane, earlier_steps))
        for place in range(count):
            between[place, own_lane] = column[place]
    floor, lane = LEAST_REACH * mean, load(_LANE, 0)
    radii, reaches = np.empty(LANES, np.float32), np.ones(LANES, np.float32)
    nearest, radius = _nearest(within)
    usual_nearest = sum_of_lanes(where(lane < count, nearest, 0)) / count
    store(radii, 0, radius)
    store(reaches, 0, _reach(within, radius, radii, reaches, floor)[0])
    nearest, radius = _nearest(between)
    reach, density = _reach(between, radius, radii, reaches, floor)
    factor, closeness = log(reach * density), log((nearest + floor) / (usual_nearest + floor))
    for half in range(2):
        chosen = (lane >= half * _SCALED) * (lane < half * _SCALED + days)
        for place, score in enumerate((depth, epigraph, factor, closeness)):
            out[4 * half + place] = sum_of_lanes(where(chosen, score, 0)) / days


@register_jitable
def _warp(steps: Floats, lane: int, others: Floats) -> Lanes:
    """DTW of one day against a day in each lane. With a band of one place, the costs stay in registers."""
    earlier = later = splat(np.inf)  # the path's cost up to the other day's step before, and step after
    level, ahead = splat(0.0), load(others, 0)
    behind = here = ahead
    for step in range(_STEPS):
        value, behind, here = steps[step, lane], here, ahead
        ahead = load(others, min(step + 1, _STEPS - 1) * LANES)
        earlier = abs(behind - value) + least(earlier, level) if step else earlier
        level = abs(here - value) + least(least(level, later), earlier)
        later = abs(ahead - value) + least(later, level)
    return level


@register_jitable
def _fill_gaps(days: Floats) -> Floats:
    """Give each missing hour the last known load. Returns the sums that DTW works on."""
    last, steps = splat(0.0), np.zeros((_STEPS, LANES), np.float32)
    for hour in range(2 * HOURS):
        value = load(days, hour % HOURS * LANES)
        last = where(value == value, value, last)
        if hour >= HOURS:
            at = (hour - HOURS) // WARPED_HOURS * LANES
            store(days, (hour - HOURS) * LANES, last)
            store(steps, at, load(steps, at) + last)
    return steps


@register_jitable
def _depths(earlier: Floats, count: int, latest: Floats) -> tuple[Lanes, Lanes]:
    depth = epigraph = splat(0.0)
    for hour in range(HOURS):
        value, below, above = load(latest, hour * LANES), splat(0.0), splat(0.0)
        for place in range(count):
            below = where(value > earlier[hour, place], below + 1, below)
            above = where(value < earlier[hour, place], above + 1, above)
        depth += 1 - (below * (below - 1) + above * (above - 1)) * (1 / (count * (count - 1)))
        epigraph += 1 - below * (1 / count)
    return depth / HOURS, epigraph / HOURS


@register_jitable
def _nearest(distances: Floats) -> tuple[Lanes, Lanes]:
    """The distance to the first and to the last of the neighbours."""
    nearest = np.full((NEIGHBOURS, LANES), np.inf, np.float32)
    for place in range(len(distances)):
        distance = load(distances, place * LANES)
        for rank in range(NEIGHBOURS):
            held = load(nearest, rank * LANES)
            store(nearest, rank * LANES, min(held, distance))
            distance = max(held, distance)
    return load(nearest, 0), load(nearest, (NEIGHBOURS - 1) * LANES)


@register_jitable
def _reach(
    distances: Floats, radius: Lanes, radii: Floats, reaches: Floats, floor: float
) -> tuple[Lanes, Lanes]:
    """A day's mean reachability distance, and the mean density of its neighbours."""
    total = density = neighbours = splat(0.0)
    for place in range(len(distances)):
        distance = load(distances, place * LANES)
        near = distance <= radius
        total += where(near, max(distance, radii[place]), 0)
        density, neighbours = density + near * (1 / reaches[place]), neighbours + near
    return max(total / neighbours, floor), density / neighbours
