"""Sets the hourly loads since a possible onset against those before it: their sizes, and their times."""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, load, splat, store, sum_of_lanes, where
from stream.methods.tampering.day_features import HOURS, Floats
from stream.methods.tampering.feature_contrasts import Days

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

_SHARES, _SIZES = len(SHARES), len(SIZES)
_BINS, _BIN_WIDTH = 320, 0.03  # of the logarithm of the load
_MIDDLE = 200  # the bin of the earlier mean load
_NEAR_DAYS = 10


@njit(cache=True, nogil=True, error_model="numpy")
def compare_loads(logs: Floats, before: Days, after: Days, usual: float, out: Floats) -> None:
    """Write `SIZES` and then `TIMES` to `out`.

    `logs` is days x lanes: the logarithm of each hour's load, or NaN. `usual` is that of the normal load.
    """
    _compare_sizes(logs, before, after, usual, out)
    _compare_times(logs, before, after, usual, out[_SIZES:])


@register_jitable
def _compare_sizes(logs: Floats, before: Days, after: Days, usual: float, out: Floats) -> None:
    """A shunt moves every quantile alike. Bypassed appliances move only the upper ones."""
    counts, quantiles = np.zeros((2, _BINS + 1), np.int32), np.empty((3, _SHARES), np.float32)
    bins = np.empty((len(logs), LANES), np.float32)
    for day in range(len(logs)):
        place = (load(logs, day * LANES) - usual) * (1 / _BIN_WIDTH) + _MIDDLE
        store(bins, day * LANES, where(place == place, min(max(place, 0), _BINS - 1), _BINS))
    _quantiles(bins, before[-_NEAR_DAYS:], counts[0], quantiles[1])
    crowding_before, _ = _quantiles(bins, before[:-_NEAR_DAYS], counts[0], quantiles[0])
    crowding, crowded_at = _quantiles(bins, after, counts[1], quantiles[2])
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
def _quantiles(bins: Floats, days: Days, counts: NDArray[np.int32], quantiles: Floats) -> tuple[float, float]:
    """Add the loads of `days` to `counts`, whose last bin takes the hours without one, and fill `quantiles`.

    Returns the largest share of the loads within 15%, and the share below those.
    """
    for day in days:
        for hour in range(HOURS):
            counts[np.uintp(np.int32(bins[day, hour]))] += 1
    total = 0
    for place in range(_BINS):
        total += counts[place]
    for place in range(_SHARES):
        quantiles[place] = np.nan
    below = crowd = most = below_most = wanted = 0
    limit = int(SHARES[0] * total)
    for place in range(_BINS):
        while below + counts[place] > limit:
            part = (SHARES[wanted] * total - below) / counts[place]
            quantiles[wanted], wanted = (place - _MIDDLE + part) * _BIN_WIDTH, wanted + 1
            limit = int(SHARES[wanted] * total) if wanted < _SHARES else total
        below += counts[place]
        crowd += counts[place] - (counts[place - 5] if place >= 5 else 0)
        below_most, most = below if crowd > most else below_most, max(crowd, most)
    return most / max(total, 1) + 1e-3, (below_most - most / 2) / max(total, 1)


@register_jitable
def _compare_times(logs: Floats, before: Days, after: Days, usual: float, out: Floats) -> None:
    """An empty home loses its daily pattern. Behind a shunt the pattern stays."""
    old, new = np.empty((3, LANES), np.float32), np.empty((3, LANES), np.float32)
    shift = _profile(logs, after, usual, new) - _profile(logs, before, usual, old)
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
    same, rotated, twice = 0.0, -np.inf, np.zeros(HOURS + LANES, np.float32)
    for hour in range(HOURS):
        twice[hour] = twice[HOURS + hour] = new[0, hour]
    for turn in range(HOURS):
        product = sum_of_lanes(load(old, 0) * load(twice, turn))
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
def _profile(logs: Floats, days: Days, usual: float, profile: Floats) -> float:
    """By hour: the centred mean, the variance between days, and how far it juts out. Returns the centre."""
    total = squares = count = splat(0.0)
    for day in days:
        value = load(logs, day * LANES) - usual
        known = where(value == value, value, 0)
        total, squares, count = total + known, squares + known * known, count + (value == value)
    means = total / max(count, 1)
    centre = sum_of_lanes(means) / max(sum_of_lanes(count > 0), 1.0)
    store(profile, 0, where(count, means - centre, 0))
    store(profile, LANES, where(count > 1, max(squares - total * means, 0) / (count - 1), 0))
    for hour in range(HOURS):
        profile[2, hour] = (
            profile[0, hour] - (profile[0, (hour + HOURS - 2) % HOURS] + profile[0, (hour + 2) % HOURS]) / 2
        )
    return centre
