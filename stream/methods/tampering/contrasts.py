"""Sets a meter's days since a possible onset against the days before it. The model weighs these numbers."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.tampering import load_contrasts, published_scores
from stream.methods.tampering.day_features import (
    BASE,
    ENERGY,
    FEATURES,
    FIRST_PART,
    HIGH,
    HOURS,
    LEVELS,
    NOTHING,
    PARTS,
    WIDTH,
    Floats,
)
from stream.methods.tampering.load_contrasts import Days, compare_loads
from stream.methods.tampering.onsets import INDEX_OF, NONE, TEACHES, likely_onsets

HISTORY_DAYS = 90  # the most that are compared
SEASON_WEEKS = 56  # before those, of which only the weekly means of `SEASON_LEVELS` are known
SEASON_LEVELS = (ENERGY, BASE, HIGH)

VIEWS = (
    "shift",
    "z",
    "step",
    "near",
    "latest",
    "steadiness",
    "noise",
    "rank",
    "now",
    "over-lowest",
    "most",
    "jitter",
    "jitter-change",
)
MAKE_UP = ("shift", "z")  # of a level against the energy
SEASONS = ("over-lowest-week", "weeks-lower", "last-year-shift", "over-last-year")
CONTEXT = (
    "days", "age", "history", "hours-known", "zero-days", "zero-days-before", "zero-spells", "weekly-pattern",
    "weekday-unevenness", "weekday-fit", "peers", "peers-energy", "peers-base", "peers-high", "follows-peers",
    "peers-fit", "raw-energy", "raw-base", "weeks-known", "last-year-known",
    "missing-days", "missing-days-before",
)  # fmt: skip
CONTRASTS = (
    *(f"{feature}.{view}" for feature in FEATURES[:FIRST_PART] for view in VIEWS),
    *(f"{part}.{view}" for part in PARTS for view in VIEWS[:2]),
    *(f"{level}-share.{view}" for level in LEVELS[1:] for view in MAKE_UP),
    "make-up.distance", "make-up.step", "make-up.most", "levels.least-z", "levels.mean-z", "levels.step",
    *(f"sizes.{name}" for name in load_contrasts.SIZES),
    *(f"times.{name}" for name in load_contrasts.TIMES),
    *(f"published.{name}" for name in published_scores.NAMES),
    *(f"seasons.{FEATURES[level]}-{name}" for level in SEASON_LEVELS for name in SEASONS),
    *CONTEXT,
)  # fmt: skip
FARTHEST = 3.0  # no single day counts as further than this from the normal

_LEVELS, _VIEWS, _SEASONS, _COUNT = len(LEVELS), len(VIEWS), len(SEASONS), len(CONTRASTS)
_PARTS_AT = FIRST_PART * _VIEWS
_MAKE_UP_AT = _PARTS_AT + 2 * len(PARTS)
_LOADS_AT = CONTRASTS.index(f"sizes.{load_contrasts.SIZES[0]}")
_PUBLISHED_AT = _LOADS_AT + len(load_contrasts.SIZES) + len(load_contrasts.TIMES)
_SEASONS_AT = _PUBLISHED_AT + len(published_scores.NAMES)
_CONTEXT_AT = _COUNT - len(CONTEXT)
_NORMAL_DAYS = 35
_LEAST_NOISE = 0.04
_score_published = published_scores.published_scores


class Histories(NamedTuple):
    """Some meters' consecutive days, oldest first and today last."""

    hours: Floats  # meters x days x HOURS
    features: Floats  # meters x days x FEATURES
    peer_index: Floats  # meters x days x the levels of each meter's peers
    roles: NDArray[np.uint8]  # meters x days
    weeks: Floats  # meters x SEASON_WEEKS x SEASON_LEVELS: the weeks before the first day, oldest first


class Changes(NamedTuple):
    """Possible changes, up to three for each meter."""

    meters: NDArray[np.intp]
    onsets: NDArray[np.intp]  # places among the days
    contrasts: Floats  # changes x CONTRASTS, each within 4 of zero


def find_changes(histories: Histories) -> Changes:
    onsets = likely_onsets(histories.features, histories.peer_index, histories.roles)
    meters, kinds = np.nonzero(onsets != NONE)
    return changes_at(histories, np.ascontiguousarray(meters), onsets[meters, kinds])


def changes_at(histories: Histories, meters: NDArray[np.intp], onsets: NDArray[np.intp]) -> Changes:
    """Each onset needs as many days before and after it as `likely_onsets` leaves."""
    return Changes(meters, onsets, _contrasts(*histories, meters, onsets))


def value_of(contrasts: Floats, name: str) -> Floats:
    """One of the contrasts as it was before it was brought within 4 of zero."""
    values = contrasts[:, CONTRASTS.index(name)].clip(-3.99, 3.99)
    return values / (1 - np.abs(values) / 4)


@register_jitable
def loading(products: float, squares: float) -> float:
    """The slope of a meter's level on its peers', from centred sums: a ridge regression drawn to 0.8."""
    return min(max((products + 0.24) / (squares + 0.3), 0.0), 1.5)


@njit(cache=True, nogil=True, error_model="numpy")
def _contrasts(
    hours: Floats,
    features: Floats,
    index: Floats,
    roles: NDArray[np.uint8],
    weeks: Floats,
    meters: NDArray[np.intp],
    onsets: NDArray[np.intp],
) -> Floats:
    found, days = np.zeros((len(meters), _COUNT), np.float32), roles.shape[1]
    listed, table = np.empty((3, days), np.intp), np.empty((WIDTH, days), np.float32)
    for change in range(len(meters)):
        meter, onset, out = meters[change], onsets[change], found[change]
        own, context = features[meter], out[_CONTEXT_AT:]
        before, after, loaded = _list_days(own, roles[meter], onset, listed, context)
        normal = before[-_NORMAL_DAYS:]
        usual = _take_out_peers(own, index[meter], before, after, table, context)
        for column in range(WIDTH):
            at = column * _VIEWS if column < FIRST_PART else _PARTS_AT + 2 * (column - FIRST_PART)
            _compare_feature(
                table[column], before, after, out[at : at + (_VIEWS if column < FIRST_PART else 2)]
            )
        energy = _mean(own[:, ENERGY], loaded)
        for level in range(1, _LEVELS):  # the make-up of the load says something, and its unit does not
            out[level * _VIEWS + 8] = 2 * (_mean(own[:, level], loaded) - energy)
        out[ENERGY * _VIEWS + 8] = 0
        context[16], context[17] = (
            3 * (energy - usual),
            3 * (_mean(own[:, BASE], loaded) - _mean(own[:, BASE], normal)),
        )
        _compare_make_up(own, before, after, table[ENERGY + 1], out)
        _compare_weekdays(table[ENERGY], normal, after, context)
        _compare_seasons(own, weeks[meter], loaded, out)
        if len(loaded):
            compare_loads(hours[meter], normal, loaded, usual, out[_LOADS_AT:])
            _score_published(hours[meter], before, loaded, np.exp(usual - energy), out[_PUBLISHED_AT:])
            for first in (_PUBLISHED_AT, _PUBLISHED_AT + 4):
                out[first], out[first + 1] = 8 * out[first] - 2, 6 * out[first + 1] - 3
                out[first + 2], out[first + 3] = 3 * out[first + 2], 3 * out[first + 3]
        for day in after:
            for hour in range(HOURS):
                context[3] -= 4 * np.isnan(hours[meter, day, hour]) / (HOURS * len(after))
        for place in range(_COUNT):  # far out, further matters little
            value = out[place]
            out[place] = value / (1 + abs(value) / 4) if abs(value) < np.inf else 0
    return found


@register_jitable
def _list_days(
    features: Floats, role: NDArray[np.uint8], onset: int, listed: Days, context: Floats
) -> tuple[Days, Days, Days]:
    """The days that teach before the onset, the usable ones from it on, and those of them with a load."""
    before = after = loaded = zero_before = zero_spells = 0
    for day in range(len(role)):
        zero = features[day, ENERGY] == NOTHING
        if day < onset and role[day] == TEACHES:
            listed[0, before] = day
            before, zero_before = before + (not zero), zero_before + zero
        elif day >= onset and role[day]:
            zero_spells += zero and (after == 0 or features[listed[1, after - 1], ENERGY] != NOTHING)
            listed[1, after] = listed[2, loaded] = day
            after, loaded = after + 1, loaded + (not zero)
    context[0], context[1] = 2 * np.log(after / 14), (len(role) - onset - 20) / 8
    context[2], context[4] = 2 * np.log(before / 45), 3 * np.sqrt(1 - loaded / after)
    context[5], context[6] = 3 * np.sqrt(zero_before / before), np.sqrt(zero_spells)
    context[20] = 4 * (1 - after / (len(role) - onset))
    context[21] = 4 * (1 - (before + zero_before) / (onset - listed[0, 0]))
    return listed[0, :before], listed[1, :after], listed[2, :loaded]


@register_jitable
def _mean(values: Floats, days: Days) -> float:
    total = count = 0.0
    for day in days:
        if values[day] == values[day]:
            total, count = total + values[day], count + 1
    return total / count if count else np.nan


@register_jitable
def _deviation(values: Floats, days: Days, mean: float) -> float:
    squares = count = 0.0
    for day in days:
        if values[day] == values[day]:
            squares, count = squares + (values[day] - mean) ** 2, count + 1
    return np.sqrt(squares / max(count - 1, 1.0) + _LEAST_NOISE**2)


@register_jitable
def _take_out_peers(
    features: Floats, index: Floats, before: Days, after: Days, table: Floats, context: Floats
) -> float:
    """Fill `table` (features x days), with each level less its peers' move. Returns the usual energy."""
    normal = before[-_NORMAL_DAYS:]
    usual = _mean(features[:, ENERGY], normal)
    for day in range(len(features)):
        for column in range(WIDTH):
            table[column, day] = features[day, column]
        table[ENERGY, day] = max(table[ENERGY, day], usual - FARTHEST)
    for level in range(_LEVELS):
        peers, own = index[:, INDEX_OF[level]], table[level]
        n = x = y = xx = xy = yy = 0.0
        for day in before:
            if peers[day] + own[day] == peers[day] + own[day]:
                n, x, y = n + 1, x + peers[day], y + own[day]
                xx, xy, yy = xx + peers[day] ** 2, xy + peers[day] * own[day], yy + own[day] ** 2
        if n < 7:
            continue
        xx, xy, yy = xx - x * x / n, xy - x * y / n, yy - y * y / n
        follows, moved = loading(xy, xx), _mean(peers, after) - _mean(peers, normal)
        move = 0.0
        for day in range(len(own)):
            move = follows * (peers[day] - x / n) if peers[day] == peers[day] else move
            own[day] -= move
        if level == ENERGY:
            context[10], context[11] = 1, 5 * moved
            context[14], context[15] = 3 * (follows - 0.8), 3 * xy / np.sqrt(xx * yy + 1e-3)
        elif level in (BASE, HIGH):
            context[12 if level == BASE else 13] = 5 * moved
    return usual


@register_jitable
def _compare_feature(values: Floats, before: Days, after: Days, out: Floats) -> None:
    """Write as many of `VIEWS` as `out` has room for."""
    normal = before[-_NORMAL_DAYS:]
    usual, now = _mean(values, normal), _mean(values, after)
    noise = _deviation(values, normal, usual)
    out[0], out[1] = 3 * (now - usual), (now - usual) / noise
    if len(out) == 2:
        return
    out[2] = (_mean(values, after[:3]) - _mean(values, before[-3:])) / noise
    out[3], out[4] = 3 * (now - _mean(values, before[-7:])), 3 * (_mean(values, after[-5:]) - now)
    out[5], out[6] = 2 * np.log(_deviation(values, after, now) / noise), np.log(noise) + 1.5
    lower, lowest, highest = 0.5, np.inf, -np.inf
    for place in range(len(before)):
        lower += values[before[place]] < now
        if place >= 4:
            spell = _mean(values, before[place - 4 : place + 1])
            lowest = spell if spell < lowest else lowest
    for day in after[1:]:  # the first may be half of each
        highest = values[day] if values[day] > highest else highest
    out[7] = np.log(lower / (len(before) + 1 - lower)) / 2 if now == now else 0.0
    out[8], out[9], out[10] = now, 3 * (now - lowest), (highest - usual) / noise
    out[11] = _jitter(values, after) + 2
    out[12] = 2 * (out[11] - 2 - _jitter(values, normal))


@register_jitable
def _jitter(values: Floats, days: Days) -> float:
    """The logarithm of a typical change from one day to the next. An empty home has next to none."""
    total = count = 0.0
    for place in range(1, len(days)):
        step = abs(values[days[place]] - values[days[place - 1]])
        if step == step:
            total, count = total + np.sqrt(min(step, 0.5)), count + 1
    return 2 * np.log(total / count + 0.03)


@register_jitable
def _compare_make_up(features: Floats, before: Days, after: Days, scratch: Floats, out: Floats) -> None:
    """Each level against the energy, and sums over features. A shunt moves all levels and nothing else."""
    distance = step = most = 0.0
    for level in range(1, _LEVELS):
        for day in range(len(features)):
            scratch[day] = features[day, level] - features[day, ENERGY]
        at = _MAKE_UP_AT + 2 * (level - 1)
        _compare_feature(scratch, before, after, out[at : at + 2])
    for at in range(_PARTS_AT + 1, _MAKE_UP_AT + 2 * (_LEVELS - 1), 2):
        if out[at] == out[at]:
            distance, most = distance + out[at] ** 2, max(most, abs(out[at]))
    for at in range(_LEVELS * _VIEWS, _PARTS_AT, _VIEWS):
        if out[at + 1] + out[at + 2] == out[at + 1] + out[at + 2]:
            distance, step = distance + out[at + 1] ** 2, step + out[at + 2] ** 2
    sums = out[_MAKE_UP_AT + 2 * (_LEVELS - 1) :]
    sums[0], sums[1], sums[2], sums[3] = np.log(distance / 10), np.log(step / 10), most, -np.inf
    for at in range(0, _LEVELS * _VIEWS, _VIEWS):
        sums[3] = max(sums[3], out[at + 1])
        sums[4], sums[5] = sums[4] + out[at + 1] / _LEVELS, sums[5] + out[at + 2] / _LEVELS


@register_jitable
def _compare_weekdays(energy: Floats, normal: Days, after: Days, context: Floats) -> None:
    """How strong the weekly pattern was, how unevenly the weekdays fell, and how well it still fits."""
    sums = np.zeros((4, 7))
    for day in normal:
        sums[0, day % 7] += energy[day]
        sums[1, day % 7] += 1
    for day in after:
        sums[2, day % 7] += energy[day]
        sums[3, day % 7] += 1
    usual, now = _mean(energy, normal), _mean(energy, after)
    pattern = uneven = fit = 0.0
    for weekday in range(7):
        if sums[1, weekday] and sums[3, weekday]:
            old, new = sums[0, weekday] / sums[1, weekday] - usual, sums[2, weekday] / sums[3, weekday] - now
            pattern, uneven, fit = pattern + old * old, uneven + (new - old) ** 2, fit + old * new
    context[7], context[8] = np.log(pattern + 0.01) + 2, np.log(uneven + 0.01) + 2
    context[9] = 2 * fit / (pattern + 0.1)


@register_jitable
def _compare_seasons(features: Floats, weeks: Floats, after: Days, out: Floats) -> None:
    """Has the meter been this low before, and did it fall at the same time last year?"""
    if not len(after):
        return
    # The weeks end, on average, three days before the first day.
    onset = len(weeks) + (after[0] + 3 - 364) // 7
    last = len(weeks) + (after[-1] + 3 - 364) // 7
    for place in range(len(SEASON_LEVELS)):
        now, past = _mean(features[:, SEASON_LEVELS[place]], after), weeks[:, place]
        lowest, lower, known = np.inf, 0.0, 0.0
        for value in past:
            if value == value:
                lowest, lower, known = min(lowest, value), lower + (value < now + 0.1), known + 1
        then = _mean(past, np.arange(max(onset, 0), max(last + 2, 0)))
        earlier = _mean(past, np.arange(max(onset - 5, 0), max(onset - 1, 0)))
        at = _SEASONS_AT + place * _SEASONS
        out[at], out[at + 1] = 3 * (now - lowest), np.log(1 + lower)
        out[at + 2], out[at + 3] = 3 * (then - earlier), 3 * (now - then)
        if place == 0:
            out[_CONTEXT_AT + 18], out[_CONTEXT_AT + 19] = known / 20, then == then
