"""Sets a meter's days since a possible onset against the days before it. The model weighs these numbers."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, load, log, store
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
    Floats,
)
from stream.methods.tampering.feature_contrasts import (
    FIT,
    FOLLOWS,
    NORMAL_DAYS,
    NOW,
    PEERS_MOVED,
    SHIFT,
    STEP,
    VIEWS,
    Days,
    Z,
    compare_features,
    take_out_peers,
)
from stream.methods.tampering.load_contrasts import compare_loads
from stream.methods.tampering.onsets import NONE, TEACHES, index_by_level, likely_onsets

HISTORY_DAYS = 90  # the most that are compared
SEASON_WEEKS = 56  # before those, of which only the weekly means of `SEASON_LEVELS` are known
SEASON_LEVELS = (ENERGY, BASE, HIGH)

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

_LEVELS, _VIEWS, _SEASONS, _COUNT = len(LEVELS), len(VIEWS), len(SEASONS), len(CONTRASTS)
_PARTS, _PARTS_AT = len(PARTS), FIRST_PART * _VIEWS
_MAKE_UP_AT = _PARTS_AT + 2 * len(PARTS)
_LOADS_AT = CONTRASTS.index(f"sizes.{load_contrasts.SIZES[0]}")
_PUBLISHED_AT = _LOADS_AT + len(load_contrasts.SIZES) + len(load_contrasts.TIMES)
_SEASONS_AT = _PUBLISHED_AT + len(published_scores.NAMES)
_CONTEXT_AT = _COUNT - len(CONTEXT)
_TEXTURES_AT, _SUMS_AT = _LEVELS * _VIEWS, CONTRASTS.index("make-up.distance")
_score_published = published_scores.published_scores


class Histories(NamedTuple):
    """Some meters' consecutive days, oldest first and today last."""

    hours: Floats  # meters x HOURS x days
    features: Floats  # meters x days x LANES: the FEATURES, and then NaN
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
    found = _contrasts(*histories, meters, onsets)
    np.copyto(found, 0, where=~np.isfinite(found))
    found /= 1 + np.abs(found) / 4  # far out, further matters little
    return Changes(meters, onsets, found)


def value_of(contrasts: Floats, name: str) -> Floats:
    """One of the contrasts as it was before it was brought within 4 of zero."""
    values = contrasts[:, CONTRASTS.index(name)].clip(-3.99, 3.99)
    return values / (1 - np.abs(values) / 4)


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
    listed, views = np.empty((3, days), np.intp), np.empty((_VIEWS, LANES), np.float32)
    table, missing = np.empty((days, LANES), np.float32), np.empty(days, np.intp)
    peers, logs = np.full((days, LANES), np.nan, np.float32), np.full((days, LANES), np.nan, np.float32)
    for change in range(len(meters)):
        meter, onset, out = meters[change], onsets[change], found[change]
        own, context = features[meter], out[_CONTEXT_AT:]
        if change == 0 or meter != meters[change - 1]:
            index_by_level(index[meter], peers)
            _take_logarithms(hours[meter], logs, missing)
        before, after, loaded = _list_days(own, roles[meter], onset, listed, context)
        normal = before[-NORMAL_DAYS:]
        usual, energy = _mean(own, ENERGY, normal), _mean(own, ENERGY, loaded)
        take_out_peers(own, peers, usual, before, after, table, views)
        if views[FOLLOWS, ENERGY] == views[FOLLOWS, ENERGY]:
            context[10], context[14], context[15] = (
                1,
                3 * (views[FOLLOWS, ENERGY] - 0.8),
                3 * views[FIT, ENERGY],
            )
        for place, level in enumerate(SEASON_LEVELS):
            context[11 + place] = 5 * views[PEERS_MOVED, level]
        context[16], context[17] = (
            3 * (energy - usual),
            3 * (_mean(own, BASE, loaded) - _mean(own, BASE, normal)),
        )
        _compare_weekdays(table, normal, after, context)
        _compare_days(own, table, before, after, loaded, views, out)
        _sum_up(out)
        _compare_seasons(own, weeks[meter], loaded, out)
        if len(loaded):
            compare_loads(logs, normal, loaded, usual, out[_LOADS_AT:])
            _score_published(hours[meter], before, loaded, np.exp(usual - energy), out[_PUBLISHED_AT:])
            for first in (_PUBLISHED_AT, _PUBLISHED_AT + 4):
                out[first], out[first + 1] = 8 * out[first] - 2, 6 * out[first + 1] - 3
                out[first + 2], out[first + 3] = 3 * out[first + 2], 3 * out[first + 3]
        for day in after:
            context[3] -= 4 * missing[day] / (HOURS * len(after))
    return found


@register_jitable
def _take_logarithms(hours: Floats, logs: Floats, missing: Days) -> None:
    """Give each hour a lane of `logs`, NaN unless it has a load. Count each day's `missing` hours."""
    for day in range(len(logs)):
        missing[day] = 0
    for hour in range(HOURS):
        for day in range(len(logs)):
            missing[day] += np.isnan(hours[hour, day])
    for day in range(len(logs)):
        for hour in range(HOURS):
            logs[day, hour] = hours[hour, day]
    for day in range(len(logs)):
        store(logs, day * LANES, log(load(logs, day * LANES)))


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
def _mean(table: Floats, column: int, days: Days) -> float:
    total = count = 0.0
    for day in days:
        if table[day, column] == table[day, column]:
            total, count = total + table[day, column], count + 1
    return total / count if count else np.nan


@register_jitable
def _compare_days(
    features: Floats, table: Floats, before: Days, after: Days, loaded: Days, views: Floats, out: Floats
) -> None:
    """The features less the peers' moves, which `table` holds. Then each level against the energy."""
    compare_features(table, before, after, views, np.bool_(False))
    energy = _mean(features, ENERGY, loaded)
    for level in range(_LEVELS):  # the make-up of the load says something, and its unit does not
        views[NOW, level] = 2 * (_mean(features, level, loaded) - energy)
    for column in range(FIRST_PART):
        for view in range(_VIEWS):
            out[column * _VIEWS + view] = views[view, column]
    for part in range(_PARTS):
        at, column = _PARTS_AT + 2 * part, FIRST_PART + part
        out[at], out[at + 1] = views[SHIFT, column], views[Z, column]
    for day in range(len(features)):
        store(table, day * LANES, load(features, day * LANES) - features[day, ENERGY])
    compare_features(table, before, after, views, np.bool_(True))
    for level in range(1, _LEVELS):
        at = _MAKE_UP_AT + 2 * (level - 1)
        out[at], out[at + 1] = views[SHIFT, level], views[Z, level]


@register_jitable
def _sum_up(out: Floats) -> None:
    """Sums over the features. A shunt moves all levels and nothing else."""
    distance = step = most = 0.0
    for at in range(_PARTS_AT + Z, _SUMS_AT, 2):
        if out[at] == out[at]:
            distance, most = distance + out[at] ** 2, max(most, abs(out[at]))
    for at in range(_TEXTURES_AT, _PARTS_AT, _VIEWS):
        if out[at + Z] + out[at + STEP] == out[at + Z] + out[at + STEP]:
            distance, step = distance + out[at + Z] ** 2, step + out[at + STEP] ** 2
    sums = out[_SUMS_AT:]
    sums[0], sums[1], sums[2], sums[3] = np.log(distance / 10), np.log(step / 10), most, -np.inf
    for at in range(0, _TEXTURES_AT, _VIEWS):
        sums[3] = max(sums[3], out[at + Z])
        sums[4], sums[5] = sums[4] + out[at + Z] / _LEVELS, sums[5] + out[at + STEP] / _LEVELS


@register_jitable
def _compare_weekdays(table: Floats, normal: Days, after: Days, context: Floats) -> None:
    """How strong the weekly pattern was, how unevenly the weekdays fell, and how well it still fits."""
    sums = np.zeros((4, 7))
    for day in normal:
        sums[0, day % 7] += table[day, ENERGY]
        sums[1, day % 7] += 1
    for day in after:
        sums[2, day % 7] += table[day, ENERGY]
        sums[3, day % 7] += 1
    usual, now = _mean(table, ENERGY, normal), _mean(table, ENERGY, after)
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
        now = _mean(features, SEASON_LEVELS[place], after)
        lowest, lower, known = np.inf, 0.0, 0.0
        for week in range(len(weeks)):
            value = weeks[week, place]
            if value == value:
                lowest, lower, known = min(lowest, value), lower + (value < now + 0.1), known + 1
        then = _mean(weeks, place, np.arange(max(onset, 0), max(last + 2, 0)))
        earlier = _mean(weeks, place, np.arange(max(onset - 5, 0), max(onset - 1, 0)))
        at = _SEASONS_AT + place * _SEASONS
        out[at], out[at + 1] = 3 * (now - lowest), np.log(1 + lower)
        out[at + 2], out[at + 3] = 3 * (then - earlier), 3 * (now - then)
        if place == 0:
            out[_CONTEXT_AT + 18], out[_CONTEXT_AT + 19] = known / 20, then == then
