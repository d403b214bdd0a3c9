"""What meters like this one did today: an index that moves with weather, seasons and holidays."""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, load, padded, sort_order, splat, store
from stream.methods.tampering.day_features import ENERGY, Floats, insert_sorted

INDEXED = 4  # the first of `LEVELS`: energy, base, median and high
MOST_CANDIDATES = 96  # candidates to choose peers from; fixed, so that the work is linear in the group's size
PEERS = 15
FEWEST_PEERS = 5
MATCH_DAYS = 56
_MATCHED = 2  # the levels by which peers are chosen
_LEAST_COVERAGE = 0.7  # of the days that the best candidate has
# The last days may be tampered with, and a thief must not be matched with other thieves.
_DOUBTFUL_DAYS, _TRUSTED_DAYS = 14, 21  # a meter's first days are used in any case


def choose_candidates(candidates: NDArray[np.intp]) -> NDArray[np.intp]:
    """At most `MOST_CANDIDATES` of `candidates`, evenly spaced."""
    if len(candidates) <= MOST_CANDIDATES:
        return candidates
    return candidates[np.arange(MOST_CANDIDATES) * len(candidates) // MOST_CANDIDATES]


@njit(cache=True, nogil=True, error_model="numpy")
def peer_index(levels: Floats, index: Floats, candidates: Floats, own_places: NDArray[np.intp]) -> Floats:
    """Each meter's index for a new day, meters x `INDEXED`; NaN where it has too few peers.

    `levels` and `index` are meters x earlier days x `INDEXED`, NaN where unknown. `candidates` holds
    their levels on the same days and on the new one. `own_places` is each meter's row there, or -1.

    A meter's peers are the candidates whose levels rose and fell most like its own. Its index moves away
    from its own mean as far as their median did from theirs, so a change of peers makes no step.

    >>> candidates = np.zeros((6, 8, 4), np.float32)
    >>> candidates[:, -1] = np.float32([0.5, 0.5, 0.5, 0.5, 0.5, -3])[:, None]  # a cold day, and a thief
    >>> own = candidates[:1, :-1].copy()
    >>> peer_index(own, own, candidates, np.array([-1]))
    array([[0.5, 0.5, 0.5, 0.5]], dtype=float32)
    """
    days, found = levels.shape[1], np.full((len(levels), INDEXED), np.nan, np.float32)
    lanes, count = _usable(candidates)
    if count < FEWEST_PEERS:
        return found
    paths, common, moved = _centred(candidates, lanes, count)
    distances, ranks = np.empty(padded(count), np.float32), np.empty(padded(count), np.float32)
    matched, order, chosen = np.empty(days, np.intp), np.empty(count, np.intp), np.empty(PEERS, np.float32)
    for meter in range(len(levels)):
        own_lane = lanes[own_places[meter]] if own_places[meter] >= 0 else -1
        others = count - (own_lane >= 0)
        if others < FEWEST_PEERS:
            continue
        _distances(levels[meter], paths, matched, distances)
        if own_lane >= 0:
            distances[own_lane] = np.inf
        sort_order(distances, count, ranks, order)
        peers = min(PEERS, max(others * 2 // 3, FEWEST_PEERS))
        for level in range(INDEXED):
            for taken in range(peers):
                insert_sorted(chosen, taken, moved[order[taken], level])
            anchor = known = 0.0
            for day in range(days):
                if index[meter, day, level] == index[meter, day, level]:
                    anchor, known = anchor + index[meter, day, level] - common[day, level], known + 1
            found[meter, level] = (
                anchor / max(known, 1.0) + (chosen[(peers - 1) // 2] + chosen[peers // 2]) / 2
            )
    return found


@register_jitable
def _usable(candidates: Floats) -> tuple[NDArray[np.intp], int]:
    """Each candidate's lane, or -1 if it lacks the new day or many others; and how many have one."""
    lanes, most, count = np.zeros(len(candidates), np.intp), 0, 0
    for other in range(len(candidates)):
        for day in range(candidates.shape[1] - 1):
            lanes[other] += not np.isnan(candidates[other, day, ENERGY])
        most = max(most, lanes[other])
    for other in range(len(candidates)):
        usable = lanes[other] >= _LEAST_COVERAGE * most and not np.isnan(candidates[other, -1, ENERGY])
        lanes[other], count = count if usable else -1, count + usable
    return lanes, count


@register_jitable
def _centred(candidates: Floats, lanes: NDArray[np.intp], count: int) -> tuple[Floats, Floats, Floats]:
    """Their levels less their means, with gaps at zero: in lanes, their mean, and on the new day."""
    days = candidates.shape[1] - 1
    paths = np.zeros((_MATCHED, days, padded(count)), np.float32)
    common, moved = np.zeros((days, INDEXED), np.float32), np.empty((count, INDEXED), np.float32)
    for other in range(len(candidates)):
        for level in range(INDEXED if lanes[other] >= 0 else 0):
            total = known = 0.0
            for day in range(days):
                if not np.isnan(candidates[other, day, level]):
                    total, known = total + candidates[other, day, level], known + 1
            usual = total / max(known, 1.0)
            moved[lanes[other], level] = candidates[other, days, level] - usual
            for day in range(days):
                if not np.isnan(candidates[other, day, level]):
                    common[day, level] += (candidates[other, day, level] - usual) * (1 / count)
                    if level < _MATCHED:
                        paths[level, day, lanes[other]] = candidates[other, day, level] - usual
    return paths, common, moved


@register_jitable
def _distances(levels: Floats, paths: Floats, matched: NDArray[np.intp], distances: Floats) -> None:
    """How far each candidate's rise and fall is from the meter's, over the days that the meter has."""
    (_, days, width), size = paths.shape, 0
    for day in range(days):
        if not np.isnan(levels[day, ENERGY]) and (day < days - _DOUBTFUL_DAYS or size < _TRUSTED_DAYS):
            matched[size], size = day, size + 1
    for first in range(0, width, LANES):
        distance = splat(0.0)
        for level in range(_MATCHED):
            at, offset = level * days * width + first, splat(0.0)
            for place in range(size):
                offset += load(paths, at + matched[place] * width) - levels[matched[place], level]
            offset /= max(size, 1)
            for place in range(size):
                gap = load(paths, at + matched[place] * width) - levels[matched[place], level] - offset
                distance += min(abs(gap), 1)
        store(distances, first, distance)
