"""Sets a meter's last days against the days before them, for each of several possible onsets."""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.tampering.day_features import ENERGY, FEATURES, LEVELS, NOTHING, Floats

SPANS = (3, 4, 5, 7, 9, 11, 14, 21, 28)  # usable days since a possible onset
FEWEST_BEFORE = 21  # days that teach, before an onset
SLOTS = 48

UNUSABLE, EVIDENCE, TEACHES = 0, 1, 2  # a day's role; one that teaches is evidence too

VIEWS = ("shift", "z", "step", "most", "least", "over-low", "over-high", "latest", "noise", "now")
PROFILE = (
    "likeness", "mirrored", "rotated", "mirror-gain", "rotation-gain", "relief", "relief-change", "noise",
    "distance", "z", "step", "least-z", "most-z", "least-shift", "most-shift", "quiet-shift", "busy-shift",
    "edge-likeness", "edge-mirrored", "edge-rotated", "edge-mirror-gain", "edge-rotation-gain", "edge-relief",
    "edge-relief-change",
)  # fmt: skip
CONTEXT = (
    "span", "history", "peers", "hourly", "silent-now", "silent-before", "peers-energy", "peers-base",
    "peers-high", "raw-energy", "raw-base",
)  # fmt: skip
CONTRASTS = (
    *(f"{feature}.{view}" for view in VIEWS for feature in FEATURES),
    *(f"profile.{name}" for name in PROFILE),
    *CONTEXT,
)

_F, _L = len(FEATURES), len(LEVELS)
_WIDTH = _F + SLOTS
_PROFILE_AT = _F * len(VIEWS)
_CONTEXT_AT = _PROFILE_AT + len(PROFILE)
_COUNT = len(CONTRASTS)
INDEX_OF = (0, 1, 2, 3, 1, 1, 1, 3)  # the peer index that serves each of LEVELS
_SLOW, _FAST = 0.975, 0.8  # weight left to a day after one more day, in the two normals
FARTHEST = 3.0  # no single day counts as further than this from the normal
_FLOOR = 0.04  # of a standard deviation
_MEAN, _SQUARE, _NEAR, _LOW, _HIGH = range(5)


def day_shapes(curves: Floats) -> Floats:
    """Meters x slots x days, as meters x days x `SLOTS`: about the log of each slot's share of its day."""
    if curves.shape[1] < SLOTS:
        curves = np.repeat(curves, SLOTS // curves.shape[1], axis=1)
    return _shapes(np.ascontiguousarray(curves))


@njit(cache=True, nogil=True, error_model="numpy")
def _shapes(curves: Floats) -> Floats:
    meters, slots, days = curves.shape
    shapes = np.empty((meters, days, SLOTS), np.float32)
    zero, one = np.float32(0), np.float32(1)
    for meter in range(meters):
        sums, counts = np.zeros((SLOTS + 1, days), np.float32), np.zeros((SLOTS + 1, days), np.float32)
        for slot in range(slots):
            for part in (slot * SLOTS // slots, SLOTS):
                for day in range(days):
                    value = curves[meter, slot, day]
                    sums[part, day] += value if value > zero else zero
                    counts[part, day] += one if value == value else zero
        for slot in range(SLOTS):
            for day in range(days):
                share = sums[slot, day] * counts[SLOTS, day] / (counts[slot, day] * sums[SLOTS, day])
                sums[slot, day] = np.sqrt(np.sqrt(share + np.float32(0.01) if share == share else one))
            for day in range(days):
                shapes[meter, day, slot] = 4 * sums[slot, day] - 4
    return shapes


def contrasts(
    features: Floats, shapes: Floats, index: Floats, roles: NDArray[np.uint8], hourly: NDArray[np.bool_]
) -> tuple[Floats, NDArray[np.bool_]]:
    """Meters x `SPANS` x `CONTRASTS`, and meters x `SPANS`: whether there were days enough for each.

    `features`, `shapes`, `index` (of peers) and `roles` are meters x consecutive days, today last.
    """
    found = np.zeros((len(features), len(SPANS), _COUNT), np.float32)
    possible = np.zeros(found.shape[:2], np.bool_)
    features, shapes, index = map(np.ascontiguousarray, (features, shapes, index))
    _contrast(features, shapes, index, np.ascontiguousarray(roles), found, possible)
    found[:, :, CONTRASTS.index("hourly")] = hourly[:, None]
    return found, possible


@njit(cache=True, nogil=True, error_model="numpy")
def _contrast(
    features: Floats,
    shapes: Floats,
    index: Floats,
    roles: NDArray[np.uint8],
    found: Floats,
    possible: NDArray[np.bool_],
) -> None:
    days = roles.shape[1]
    table, moves = np.zeros((days, _WIDTH), np.float32), np.zeros((days, _L), np.float32)
    before, after = np.zeros((5, _WIDTH), np.float32), np.zeros((len(SPANS), 5, _WIDTH), np.float32)
    onsets, centre = np.zeros(len(SPANS), np.int64), np.zeros(_WIDTH, np.float32)
    for meter in range(len(roles)):
        role = roles[meter]
        _residuals(features[meter], shapes[meter], index[meter], role, table, moves, centre)
        span = _since_onsets(table, role, after, onsets) - 1
        slow = fast = silent = 0.0
        taught, peers = 0, np.zeros(_L)
        for day in range(days):
            if span >= 0 and day == onsets[span]:
                if taught >= FEWEST_BEFORE:
                    out = found[meter, span]
                    possible[meter, span] = True
                    _compare_features(before, after[span], centre, out)
                    _compare_profiles(before, after[span], centre, out)
                    at, weight = _CONTEXT_AT, 1 / SPANS[span]
                    out[at], out[at + 1] = np.log(SPANS[span] / 7), np.log(taught / 50)
                    out[at + 5] = 2 * np.sqrt(silent / taught)
                    for later in range(day, days):
                        if role[later]:
                            out[at + 2] += weight * (index[meter, later, 0] == index[meter, later, 0])
                            out[at + 4] += weight * (features[meter, later, ENERGY] == NOTHING)
                            for place, level in enumerate((0, 1, 3)):
                                out[at + 6 + place] += 4 * weight * (moves[later, level] - peers[level])
                    for level in range(2):
                        out[at + 9 + level] = out[level] + out[at + 6 + level]
                    for place in range(_COUNT):  # far out, further matters little
                        out[place] /= np.float32(1) + np.float32(0.25) * abs(out[place])
                span -= 1
            if role[day] == TEACHES and features[meter, day, ENERGY] == NOTHING:
                silent += 1
            elif role[day] == TEACHES:
                slow, fast, taught = slow * _SLOW + 1, fast * _FAST + 1, taught + 1
                _take_in(before, table[day], 1 / slow, 1 / fast, taught == 1)
                for level in range(_L):
                    peers[level] += (moves[day, level] - peers[level]) / slow


@njit(cache=True, nogil=True, error_model="numpy")
def _residuals(
    features: Floats,
    shapes: Floats,
    index: Floats,
    role: NDArray[np.uint8],
    table: Floats,
    moves: Floats,
    centre: Floats,
) -> None:
    """Fill `table` with features and shapes, less `centre`, the `moves` of peers and the weekday's effect.

    All three are estimated from days too old to be suspected, as far as there are such.
    """
    days = len(role)
    settled = np.zeros(days, np.bool_)
    count = 0
    for day in range(days):
        alive = role[day] == TEACHES and features[day, ENERGY] != NOTHING
        settled[day] = alive and (day < days - 14 or count < FEWEST_BEFORE)
        count += settled[day]
        for column in range(_F):
            table[day, column] = features[day, column]
        for slot in range(SLOTS):
            table[day, _F + slot] = shapes[day, slot]
    weekdays, seen = np.zeros((7, _WIDTH), np.float32), np.zeros(7, np.float32)
    squares = np.zeros(_WIDTH, np.float32)
    for column in range(_WIDTH):
        centre[column] = 0
    for day in range(days):
        if settled[day]:
            for column in range(_WIDTH):
                centre[column] += table[day, column] / np.float32(count)

    for level in range(_L):
        source = INDEX_OF[level]
        n = x = xx = xy = y = 0.0
        for day in range(days):
            peer, own = index[day, source], table[day, level] - centre[level]
            if settled[day] and peer == peer:
                n, x, y, xx, xy = n + 1, x + peer, y + own, xx + peer * peer, xy + peer * own
        usual = x / max(n, 1.0)
        follows = loading(xy - usual * y, xx - usual * x) if n else 0.0
        move = 0.0
        for day in range(days):
            if index[day, source] == index[day, source]:
                move = follows * (index[day, source] - usual)
            moves[day, level] = move
            table[day, level] -= move

    limit = np.float32(FARTHEST)
    for day in range(days):
        for column in range(_WIDTH):
            table[day, column] = min(max(table[day, column] - centre[column], -limit), limit)
        if settled[day]:
            seen[day % 7] += 1
            for column in range(_WIDTH):
                weekdays[day % 7, column] += table[day, column]
                squares[column] += table[day, column] * table[day, column]
    for column in range(_WIDTH):  # James-Stein: keep as much of the weekly pattern as noise cannot explain
        between = 1e-9
        for weekday in range(7):
            between += weekdays[weekday, column] ** 2 / max(seen[weekday], 1.0)
        kept = max(1 - 8 * (squares[column] - between) / max(count - 7, 1) / between, 0.0)
        for weekday in range(7):
            weekdays[weekday, column] *= kept / max(seen[weekday], 1.0)
    for day in range(days):
        for column in range(_WIDTH):
            table[day, column] -= weekdays[day % 7, column]


@register_jitable
def loading(products: float, squares: float) -> float:
    """The slope of a meter's level on its peers', from centred sums: a ridge regression drawn to 0.8."""
    return min(max((products + 0.24) / (squares + 0.3), 0.0), 1.5)


@njit(cache=True, nogil=True, error_model="numpy")
def _take_in(summary: Floats, values: Floats, slow: float, fast: float, first: bool) -> None:
    a, b = np.float32(slow), np.float32(fast)
    for column in range(_WIDTH):
        if first:
            summary[_MEAN, column] = summary[_SQUARE, column] = summary[_NEAR, column] = 0
            summary[_LOW, column] = summary[_HIGH, column] = values[column]
    for column in range(_WIDTH):
        value = values[column]
        summary[_MEAN, column] += a * (value - summary[_MEAN, column])
        summary[_SQUARE, column] += a * (value * value - summary[_SQUARE, column])
        summary[_NEAR, column] += b * (value - summary[_NEAR, column])
    for column in range(_F):
        summary[_LOW, column] = min(summary[_LOW, column], values[column])
        summary[_HIGH, column] = max(summary[_HIGH, column], values[column])


@njit(cache=True, nogil=True, error_model="numpy")
def _since_onsets(table: Floats, role: NDArray[np.uint8], after: Floats, onsets: NDArray[np.int64]) -> int:
    """Summarise the last usable days for each span, and return how many spans they fill."""
    running = np.zeros((5, _WIDTH), np.float32)
    span = count = 0
    for day in range(len(role) - 1, -1, -1):
        if role[day] and span < len(SPANS):
            count += 1
            _take_in(running, table[day], 1 / count, 1 / count if count <= 2 else 0.0, count == 1)
            if count == SPANS[span]:
                for row in range(5):
                    for column in range(_WIDTH):
                        after[span, row, column] = running[row, column]
                onsets[span] = day
                span += 1
    return span


@njit(cache=True, nogil=True, error_model="numpy")
def _compare_features(before: Floats, after: Floats, centre: Floats, out: Floats) -> None:
    for f in range(_F):
        usual, now = before[_MEAN, f], after[_MEAN, f]
        noise = np.sqrt(max(before[_SQUARE, f] - usual * usual, 0.0) + _FLOOR**2)
        out[f] = 4 * (now - usual)
        out[_F + f] = (now - usual) / noise
        out[2 * _F + f] = (now - before[_NEAR, f]) / noise
        out[3 * _F + f] = (after[_HIGH, f] - usual) / noise
        out[4 * _F + f] = (after[_LOW, f] - usual) / noise
        out[5 * _F + f] = (now - before[_LOW, f]) / noise
        out[6 * _F + f] = (now - before[_HIGH, f]) / noise
        out[7 * _F + f] = (after[_NEAR, f] - usual) / noise
        out[8 * _F + f] = 4 * np.sqrt(noise) - 2
        out[9 * _F + f] = now + centre[f] - (after[_MEAN, ENERGY] + centre[ENERGY] if f < _L else 0.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _compare_profiles(before: Floats, after: Floats, centre: Floats, out: Floats) -> None:
    usual, now, variance = (
        np.empty(SLOTS, np.float32),
        np.empty(SLOTS, np.float32),
        np.empty(SLOTS, np.float32),
    )
    usual_mean = now_mean = noise = step = z = 0.0
    for slot in range(SLOTS):
        column = _F + slot
        usual[slot], now[slot] = before[_MEAN, column] + centre[column], after[_MEAN, column] + centre[column]
        usual_mean, now_mean = usual_mean + usual[slot], now_mean + now[slot]
        variance[slot] = max(before[_SQUARE, column] - before[_MEAN, column] ** 2, 0.0) + _FLOOR**2
        noise += variance[slot]
        z += (now[slot] - usual[slot]) ** 2 / variance[slot]
        step += (after[_MEAN, column] - before[_NEAR, column]) ** 2 / variance[slot]
    usual_mean, now_mean = usual_mean / SLOTS, now_mean / SLOTS

    energy = after[_MEAN, ENERGY] - before[_MEAN, ENERGY]
    least_z = least = np.inf
    most_z = most = -np.inf
    for start in range(0, SLOTS, 2):  # the change in each stretch of three hours
        shift = spread = 0.0
        for near in range(start, start + 6):
            shift += now[near % SLOTS] - usual[near % SLOTS]
            spread += variance[near % SLOTS]
        shift, spread = energy + shift / 6, np.sqrt(spread / 6)
        least, most = min(least, shift), max(most, shift)
        least_z, most_z = min(least_z, shift / spread), max(most_z, shift / spread)

    quiet = busy = distance = 0.0
    quiet_slots = busy_slots = 1e-3
    usual_edges, edges = np.empty(SLOTS, np.float32), np.empty(SLOTS, np.float32)
    for slot in range(SLOTS):
        shift, height = energy + now[slot] - usual[slot], usual[slot] - usual_mean
        quiet, quiet_slots = quiet - min(height, 0.0) * shift, quiet_slots - min(height, 0.0)
        busy, busy_slots = busy + max(height, 0.0) * shift, busy_slots + max(height, 0.0)
        distance += (now[slot] - now_mean - height) ** 2
        left, right = (slot + SLOTS - 2) % SLOTS, (slot + 2) % SLOTS
        usual_edges[slot] = usual[slot] - (usual[left] + usual[right]) / 2
        edges[slot] = now[slot] - (now[left] + now[right]) / 2
    for slot in range(SLOTS):
        usual[slot], now[slot] = usual[slot] - usual_mean, now[slot] - now_mean

    _likeness(usual, now, noise, out[_PROFILE_AT:])
    at = _PROFILE_AT + 7
    out[at], out[at + 1] = np.log(noise / SLOTS) / 2 + 1, np.log(distance / SLOTS + 1e-4) / 2 + 1
    out[at + 2], out[at + 3] = np.log(z / SLOTS + 0.01), np.log(step / SLOTS + 0.01)
    out[at + 4], out[at + 5], out[at + 6], out[at + 7] = least_z, most_z, 4 * least, 4 * most
    out[at + 8], out[at + 9] = 4 * quiet / quiet_slots, 4 * busy / busy_slots
    _likeness(usual_edges, edges, noise, out[at + 10 :])


@njit(cache=True, nogil=True, error_model="numpy")
def _likeness(usual: Floats, now: Floats, noise: float, out: Floats) -> None:
    """How well two centred profiles agree as they are, mirrored, and at the best turn of the clock."""
    relief = new_relief = SLOTS * 2e-5
    twice, products = np.empty(2 * SLOTS, np.float32), np.zeros(SLOTS, np.float32)
    mirrored = 0.0
    for slot in range(SLOTS):
        twice[slot] = twice[SLOTS + slot] = now[slot]
        relief, new_relief = relief + usual[slot] ** 2, new_relief + now[slot] ** 2
        mirrored += usual[slot] * now[SLOTS - 1 - slot]
    for slot in range(SLOTS):
        turned, value = twice[slot:], usual[slot]
        for turn in range(SLOTS):
            products[turn] += value * turned[turn]
    same, rotated = products[0], products[6]
    for turn in range(6, SLOTS - 5):  # under three hours is a change of habit, or summer time
        rotated = max(rotated, products[turn])
    both, norm = (relief + new_relief) * 1.001, np.sqrt(relief * new_relief)
    out[0], out[1], out[2] = 3 * same / norm, 3 * mirrored / norm, 3 * rotated / norm
    out[3] = 2 * np.log((both - 2 * same) / (both - 2 * mirrored))
    out[4] = 2 * np.log((both - 2 * same) / (both - 2 * rotated))
    out[5], out[6] = np.log(relief / noise) / 2, np.log(new_relief / relief)
