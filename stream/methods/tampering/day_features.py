"""Describes one day of load by a few numbers: how high it is, and what it is made of.

All but the flicker is worked out from hourly means, so that one model serves meters of any interval length.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, load, padded, splat, sqrt, store, where

Floats = NDArray[np.float32]

HOURS = 24
# Logarithms of a load: a meter that registers half moves each of them by log(1/2).
# All but the energy leave out the hours that read zero, so that a power cut does not move them.
LEVELS = ("energy", "base", "median", "high", "lowest", "peak", "ripple", "jump")
# These do not change with the scale.
TEXTURES = (
    "spread", "roughness", "calm", "memory", "skew", "zeros", "zero-run", "ceiling", "repeats",
    "midnight-step", "flicker", "quiet-flicker", "novelty",
)  # fmt: skip
# The logarithm of the load in four hours, against the whole day's.
PARTS = ("00-04", "04-08", "08-12", "12-16", "16-20", "20-24")
FEATURES = LEVELS + TEXTURES + PARTS
ENERGY, BASE, MEDIAN, HIGH, LOWEST, PEAK, RIPPLE, JUMP = range(len(LEVELS))
(
    SPREAD, ROUGHNESS, CALM, MEMORY, SKEW, ZEROS, ZERO_RUN, CEILING, REPEATS, MIDNIGHT_STEP, FLICKER,
    QUIET_FLICKER, NOVELTY,
) = range(len(LEVELS), len(LEVELS) + len(TEXTURES))  # fmt: skip
FIRST_PART = NOVELTY + 1
WIDTH = len(FEATURES)

NOTHING = -20.0  # the energy of a day on which nothing was registered; its other features are NaN
DAYLIGHT = slice(6, 19)  # the hours that are left out for a home with solar panels
FEWEST_HOURS = 10  # with readings, for a day to be described
LOOK_BACK = 56  # days that are searched for a copy
_USUAL_DAYS = 14  # that show how much a day's missing hours would have added
_FEWEST_LOADED_HOURS = 4


@njit(cache=True, nogil=True)
def hourly_means(curves: Floats, rows: NDArray[np.intp], first: int, count: int) -> Floats:
    """From meters x slots x a ring of days: `rows` x `HOURS` x `count` days from the position `first`.

    Negative loads become 0.
    """
    _, slots, days = curves.shape
    per_hour, start = slots // HOURS, np.uintp(first)
    hours, twice = np.empty((len(rows), HOURS, count), np.float32), np.empty(2 * days, np.float32)
    for line in range(len(rows)):
        row = rows[line]
        for hour in range(HOURS):
            for day in range(days):
                twice[day] = curves[row, hour * per_hour, day]
            for slot in range(hour * per_hour + 1, (hour + 1) * per_hour):
                for day in range(days):
                    twice[day] += curves[row, slot, day]
            for day in range(first + count - days):
                twice[np.uintp(days + day)] = twice[day]
            for place in range(count):
                total = twice[start + np.uintp(place)]
                hours[line, hour, place] = np.float32(0) if total < 0 else total * np.float32(1 / per_hour)
    return hours


@njit(cache=True, nogil=True, error_model="numpy")
def day_features(hours: Floats, curves: Floats) -> Floats:
    """The `FEATURES` of the last days of `hours` (meters x `HOURS` x days); NaN for a day with too many gaps.

    `curves` holds those last days in full: meters x days x slots.

    >>> day = np.repeat(np.float32([[[0, 2, 2, 4]]]), 6, axis=2)
    >>> found = day_features(day.reshape(1, HOURS, 1), day)[0, 0]
    >>> np.exp(found[[ENERGY, BASE, PEAK]]).round(1), float(found[ZEROS] ** 2)
    (array([2., 2., 4.], dtype=float32), 0.25)
    """
    first = hours.shape[2] - curves.shape[1]
    found = np.empty((len(hours), curves.shape[1], WIDTH), np.float32)
    scratch, today = np.empty((4, HOURS)), np.empty(HOURS, np.float32)
    steps = np.empty((HOURS, padded(LOOK_BACK)), np.float32)
    for meter in range(len(hours)):
        for day in range(first, hours.shape[2]):
            out = found[meter, day - first]
            for place in range(WIDTH):
                out[place] = np.nan
            for hour in range(HOURS):
                today[hour] = hours[meter, hour, day]
            _describe(hours[meter], day, today, scratch, steps, out)
            _describe_flicker(curves[meter, day - first], out)
    return found


@register_jitable
def insert_sorted(values: NDArray[np.floating], count: int, value: float) -> None:
    """Add `value` to the first `count` of `values`, which are in rising order."""
    while count and values[count - 1] > value:
        values[count] = values[count - 1]
        count -= 1
    values[count] = value


@register_jitable
def _describe(
    hours: Floats, day: int, today: Floats, scratch: NDArray[np.float64], steps: Floats, out: Floats
) -> None:
    loads = scratch[0]
    known = loaded = run = longest_run = 0
    total = 0.0
    for hour in range(HOURS):
        value = today[hour]
        if value == value:
            known, total = known + 1, total + value
            run = 0 if value > 0 else run + 1
            longest_run = max(longest_run, run)
            if value > 0:
                insert_sorted(loads, loaded, value)
                loaded += 1
    if known < FEWEST_HOURS:
        return
    mean = total / known
    if mean < 1e-7:
        out[ENERGY] = NOTHING
        return
    out[ENERGY] = np.log(mean * (1.0 if known == HOURS else _gap_correction(hours, day)))
    out[ZEROS], out[ZERO_RUN] = np.sqrt(1 - loaded / known), np.sqrt(longest_run / HOURS)
    for part in range(len(PARTS)):
        part_total = count = 0.0
        for hour in range(4 * part, 4 * part + 4):
            if today[hour] == today[hour]:
                part_total, count = part_total + today[hour], count + 1
        out[FIRST_PART + part] = np.log(part_total / count / mean + 0.05) if count else np.nan
    if loaded < _FEWEST_LOADED_HOURS:
        return
    for level, share in ((BASE, 0.15), (MEDIAN, 0.5), (HIGH, 0.85), (LOWEST, 0.0), (PEAK, 1.0)):
        out[level] = np.log(loads[int(share * (loaded - 1) + 0.5)] + 0.01 * mean)
    at_ceiling = 0
    for place in range(loaded - 1):
        at_ceiling += loads[place] >= 0.99 * loads[loaded - 1]
    out[CEILING] = np.sqrt(at_ceiling / loaded)
    _describe_moves(today, hours[-1, day - 1] if day else np.nan, total / loaded, scratch, out)
    out[NOVELTY] = np.log(max(1 - _likeness(hours, day, steps), 0.0) + 1e-3) / 2


@register_jitable
def _describe_moves(
    today: Floats, before: float, mean: float, scratch: NDArray[np.float64], out: Floats
) -> None:
    """The features that come from the changes between hours. `before` is the last hour of the day before."""
    logs, steps, moves = scratch[1], scratch[2], scratch[3]
    centre = count = 0.0
    for hour in range(HOURS):
        logs[hour] = np.log(today[hour] / mean + 0.02) if today[hour] > 0 else np.nan
        if today[hour] > 0:
            centre, count = centre + logs[hour], count + 1
    centre /= count
    squares = cubes = products = 0.0
    pairs = 0
    for hour in range(HOURS):
        if today[hour] > 0:
            squares, cubes = squares + (logs[hour] - centre) ** 2, cubes + (logs[hour] - centre) ** 3
            if hour and today[hour - 1] > 0:
                products += (logs[hour] - centre) * (logs[hour - 1] - centre)
                insert_sorted(steps, pairs, abs(logs[hour] - logs[hour - 1]))
                insert_sorted(moves, pairs, abs(today[hour] - today[hour - 1]))
                pairs += 1
    variance = squares / count + 1e-4
    out[SPREAD], out[SKEW] = np.log(np.sqrt(variance) + 0.02), cubes / count / variance**1.5 / 2
    if pairs < 3:
        return
    half = (pairs + 1) // 2
    all_steps = small_steps = small_moves = repeats = 0.0
    for place in range(pairs):
        all_steps, repeats = all_steps + steps[place], repeats + (steps[place] < 0.004)
        if place < half:
            small_steps, small_moves = small_steps + steps[place], small_moves + moves[place]
    out[RIPPLE] = np.log(small_moves / half + 0.01 * mean)
    out[JUMP] = np.log((moves[pairs - 1] + moves[pairs - 2] + moves[pairs - 3]) / 3 + 0.01 * mean)
    out[ROUGHNESS], out[CALM] = np.log(all_steps / pairs + 0.01), np.log(small_steps / half + 0.01)
    out[MEMORY], out[REPEATS] = 2 * products / pairs / variance, np.sqrt(repeats / pairs)
    step = abs(logs[0] - np.log(before / mean + 0.02)) if before > 0 else np.nan
    out[MIDNIGHT_STEP] = np.log(step + 0.05) / 2


@register_jitable
def _describe_flicker(curve: Floats, out: Floats) -> None:
    """How much the two halves of an hour differ, in all hours and in the quiet ones; NaN if hourly."""
    half = len(curve) // (2 * HOURS)
    quiet_below = 2 * half * np.exp(out[MEDIAN])
    total = count = quiet_total = quiet_count = 0.0
    for hour in range(HOURS if half else 0):
        first = second = 0.0
        for slot in range(2 * hour * half, (2 * hour + 1) * half):
            first, second = first + curve[slot], second + curve[slot + half]
        if first >= 0 and second >= 0 and first + second > 0:
            difference = abs(first - second) / (first + second)
            total, count = total + difference, count + 1
            if first + second <= quiet_below:
                quiet_total, quiet_count = quiet_total + difference, quiet_count + 1
    if total > 0 and quiet_count:
        out[FLICKER] = np.log(total / count + 0.01)
        out[QUIET_FLICKER] = np.log(quiet_total / quiet_count + 0.01)


@register_jitable
def _gap_correction(hours: Floats, day: int) -> float:
    """The usual mean load of the whole day, over that of the hours which this day has."""
    whole = whole_hours = part = part_hours = 0.0
    for earlier in range(max(day - _USUAL_DAYS, 0), day):
        for hour in range(HOURS):
            value = hours[hour, earlier]
            if value == value:
                whole, whole_hours = whole + value, whole_hours + 1
                if hours[hour, day] == hours[hour, day]:
                    part, part_hours = part + value, part_hours + 1
    return min(max(whole / whole_hours * part_hours / part, 0.5), 2.0) if part > 0 else 1.0


@register_jitable
def _likeness(hours: Floats, day: int, steps: Floats) -> float:
    """The highest cosine between the day's hour-to-hour changes and those of one of the days before."""
    count, width = min(day, LOOK_BACK), steps.shape[1]
    for hour in range(1, HOURS):
        for place in range(count):
            earlier = np.uintp(day - count + place)
            steps[hour, place] = hours[hour, earlier] - hours[hour - 1, earlier]
    for first in range(0, count, LANES):
        own = other = both = pairs = splat(0.0)
        for hour in range(1, HOURS):
            now, then = hours[hour, day] - hours[hour - 1, day], load(steps, hour * width + first)
            known = then + now == then + now
            own, other = own + where(known, now * now, 0), other + where(known, then * then, 0)
            both, pairs = both + where(known, then * now, 0), pairs + known
        store(steps, first, where(pairs >= FEWEST_HOURS - 2, both / sqrt(own) / sqrt(other), 0))
    best = 0.0
    for place in range(count):
        best = steps[0, place] if steps[0, place] > best else best
    return best
