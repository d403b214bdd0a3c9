"""Sets the hourly loads since a possible onset against those before it: their sizes, and their times."""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.tampering.day_features import HOURS, Floats

Days = NDArray[np.intp]

SHARES = (0.02, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.97, 0.995)
SIZES = (
    *(f"{view}-{share:g}" for view in ("all", "near", "slope", "density") for share in SHARES),
    "all-unevenness", "near-unevenness", "crowding", "crowding-before", "crowded-at", "over-median",
    "slope-kink", "density-kink", "low-shift", "shift-tilt",
)  # fmt: skip
TIMES = (
    "likeness", "mirrored", "rotated", "relief", "relief-change", "distance", "edge-likeness", "edge-relief",
    "edge-relief-change", "variety-change", "least-shift", "most-shift", "quiet-shift", "busy-shift",
    "quiet-variety-change",
)  # fmt: skip

_SHARES = len(SHARES)
_BINS, _BIN_WIDTH = 320, 0.03  # of the logarithm of the load
_MIDDLE = 200  # the bin of the earlier mean load
_NEAR_DAYS = 10


@njit(cache=True, nogil=True, error_model="numpy")
def compare_loads(hours: Floats, before: Days, after: Days, usual: float, out: Floats) -> None:
    """Write `SIZES` and then `TIMES` to `out`. `usual` is the logarithm of the mean load before."""
    logs = np.empty((len(before) + len(after), HOURS), np.float32)
    for place in range(len(logs)):
        day = before[place] if place < len(before) else after[place - len(before)]
        for hour in range(HOURS):
            logs[place, hour] = np.log(hours[day, hour]) - usual if hours[day, hour] > 0 else np.nan
    _compare_sizes(logs[: len(before)], logs[len(before) :], out)
    _compare_times(logs[: len(before)], logs[len(before) :], out[len(SIZES) :])


@register_jitable
def _compare_sizes(before: Floats, after: Floats, out: Floats) -> None:
    """A shunt moves every quantile alike. Bypassed appliances move only the upper ones."""
    counts, quantiles = np.empty(_BINS, np.float32), np.empty((3, _SHARES), np.float32)
    _quantiles(before[-_NEAR_DAYS:], counts, quantiles[1])
    crowding_before, _ = _quantiles(before, counts, quantiles[0])
    crowding, crowded_at = _quantiles(after, counts, quantiles[2])
    at = 4 * _SHARES
    for view in range(2):
        total = squares = 0.0
        for place in range(_SHARES):
            shift = quantiles[2, place] - quantiles[view, place]
            out[view * _SHARES + place] = 3 * shift
            total, squares = total + shift / _SHARES, squares + shift * shift / _SHARES
        out[at + view] = np.log(max(squares - total * total, 0.0) + 1e-3) / 2 + 1.5
    slopes, densities = out[2 * _SHARES : 3 * _SHARES], out[3 * _SHARES : at]
    for place in range(1, _SHARES):
        old = np.exp(quantiles[0, place]) - np.exp(quantiles[0, place - 1])
        new = np.exp(quantiles[2, place]) - np.exp(quantiles[2, place - 1])
        slopes[place] = np.log(new / old)
        densities[place] = np.log(new / (SHARES[place] - SHARES[place - 1])) - quantiles[2, 4]
    slopes[0] = (slopes[6] + slopes[7] + slopes[8] - slopes[1] - slopes[2] - slopes[3]) / 3
    densities[0] = 2 * (quantiles[0, -2] - quantiles[0, 1]) - 3
    for place in range(3, 8):
        out[at + 6] = min(
            out[at + 6], (slopes[place] + slopes[place + 1] - slopes[place - 1] - slopes[place - 2]) / 2
        )
        out[at + 7] = min(out[at + 7], densities[place] - max(densities[place - 1], densities[place - 2]))
    out[at + 8] = np.log((abs(out[0]) + abs(out[1]) + abs(out[2])) / 3 + 0.02)
    out[at + 9] = (out[7] + out[8] - out[1] - out[2]) / 2
    out[at + 2], out[at + 3] = np.log(crowding) + 1.5, np.log(crowding_before) + 1.5
    out[at + 4] = 4 * crowded_at - 2
    out[at + 5] = 3 * (quantiles[2, 7] - quantiles[0, 4])


@register_jitable
def _quantiles(logs: Floats, counts: Floats, quantiles: Floats) -> tuple[float, float]:
    """Fill `quantiles`. Returns the largest share of the loads within 15%, and the share below those."""
    for place in range(_BINS):
        counts[place] = 0
    total = 1e-6
    for day in range(len(logs)):
        for hour in range(HOURS):
            if logs[day, hour] == logs[day, hour]:
                counts[int(min(max(logs[day, hour] / _BIN_WIDTH + _MIDDLE, 0), _BINS - 1))] += 1
                total += 1
    for place in range(_SHARES):
        quantiles[place] = np.nan
    below = crowd = most = most_at = 0.0
    wanted = 0
    for place in range(_BINS):
        while wanted < _SHARES and below + counts[place] > SHARES[wanted] * total:
            quantiles[wanted] = (
                place - _MIDDLE + (SHARES[wanted] * total - below) / counts[place]
            ) * _BIN_WIDTH
            wanted += 1
        below += counts[place]
        crowd += counts[place] - (counts[place - 5] if place >= 5 else 0)
        if crowd > most:
            most, most_at = crowd, below - crowd / 2
    return most / total + 1e-3, most_at / total


@register_jitable
def _compare_times(before: Floats, after: Floats, out: Floats) -> None:
    """An empty home loses its daily pattern. Behind a shunt the pattern stays."""
    old, new = np.empty((3, HOURS), np.float32), np.empty((3, HOURS), np.float32)
    shift = _profile(after, new) - _profile(before, old)
    relief = new_relief = edges = new_edges = variety = new_variety = HOURS * 1e-4
    mirrored = same_edges = distance = quiet = busy = 0.0
    quiet_hours = busy_hours = quiet_variety = new_quiet_variety = 1e-3
    least, most = np.inf, -np.inf
    for hour in range(HOURS):
        height, change = old[0, hour], new[0, hour] - old[0, hour]
        relief, new_relief = relief + height**2, new_relief + new[0, hour] ** 2
        variety, new_variety = variety + old[1, hour], new_variety + new[1, hour]
        edges, new_edges = edges + old[2, hour] ** 2, new_edges + new[2, hour] ** 2
        same_edges, distance = same_edges + old[2, hour] * new[2, hour], distance + change**2
        mirrored += height * new[0, HOURS - 1 - hour]
        if height < 0:
            quiet, quiet_hours = quiet - height * change, quiet_hours - height
            quiet_variety -= height * old[1, hour]
            new_quiet_variety -= height * new[1, hour]
        else:
            busy, busy_hours = busy + height * change, busy_hours + height
        spell = 0.0
        for near in range(hour, hour + 3):
            spell += (new[0, near % HOURS] - old[0, near % HOURS]) / 3
        least, most = min(least, spell), max(most, spell)
    same, rotated = 0.0, -np.inf
    for turn in range(HOURS):
        product = 0.0
        for hour in range(HOURS):
            product += old[0, hour] * new[0, (hour + turn) % HOURS]
        if turn == 0:
            same = product
        elif 3 <= turn <= HOURS - 3:  # less is a change of habit, or summer time
            rotated = max(rotated, product)
    norm = np.sqrt(relief * new_relief)
    out[0], out[1], out[2] = 3 * same / norm, 3 * (mirrored - same) / norm, 3 * (rotated - same) / norm
    out[3], out[4] = np.log(relief / variety), np.log(new_relief / relief)
    out[5], out[6] = np.log(distance / variety + 0.01), 3 * same_edges / np.sqrt(edges * new_edges)
    out[7], out[8], out[9] = (
        np.log(edges / variety) + 2,
        np.log(new_edges / edges),
        np.log(new_variety / variety),
    )
    out[10], out[11] = 3 * (shift + least), 3 * (shift + most)
    out[12], out[13] = 3 * (shift + quiet / quiet_hours), 3 * (shift + busy / busy_hours)
    out[14] = np.log(new_quiet_variety / quiet_variety)


@register_jitable
def _profile(logs: Floats, profile: Floats) -> float:
    """By hour: the centred mean, the variance between days, and how far it juts out. Returns the centre."""
    centre = known = 0.0
    for hour in range(HOURS):
        total = squares = count = 0.0
        for day in range(len(logs)):
            if logs[day, hour] == logs[day, hour]:
                total, squares, count = total + logs[day, hour], squares + logs[day, hour] ** 2, count + 1
        profile[0, hour] = total / count if count else np.nan
        profile[1, hour] = max(squares - total * total / count, 0.0) / (count - 1) if count > 1 else 0.0
        if count:
            centre, known = centre + total / count, known + 1
    centre /= max(known, 1.0)
    for hour in range(HOURS):
        profile[0, hour] = profile[0, hour] - centre if profile[0, hour] == profile[0, hour] else 0.0
    for hour in range(HOURS):
        profile[2, hour] = profile[0, hour] - (profile[0, hour - 2] + profile[0, (hour + 2) % HOURS]) / 2
    return centre
