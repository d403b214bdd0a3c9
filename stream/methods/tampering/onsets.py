"""Finds the days on which a meter's level fell, or the make-up of its days changed.

Many meters show neither, and are not looked at any further.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES, load, splat, store, sum_of_lanes, where
from stream.methods.tampering.day_features import ENERGY, LEVELS, NOTHING, WIDTH, Floats

UNUSABLE, EVIDENCE, TEACHES = 0, 1, 2  # a day's role; one that teaches is evidence too
NONE = -1  # in place of an onset
FIRST_DAYS = 28  # from a meter's first reading to its first score
FEWEST_AFTER = 3  # usable days since an onset
LONGEST_AGO = 45  # days; an older change has become the meter's normal
FEWEST_BEFORE = 14  # days that teach, before an onset
INDEX_OF = (0, 1, 2, 3, 1, 3, 1, 3)  # the peer index that serves each of LEVELS

_LEVELS = len(LEVELS)
_COMPARED_DAYS = 21  # before an onset
_STEP_DAYS = 6  # on either side of a sudden step
_FOLLOWS_PEERS = 0.7  # a typical slope of a meter's level on its peers'
_LEAST_FALL = -0.1  # of the logarithm of the energy
# Mean squared z-scores of the change. About half of all honest days pass one of them.
_LEAST_FALL_STRENGTH, _LEAST_TEXTURE_STRENGTH, _LEAST_STEP = 8.0, 7.0, 8.0
# By lane: how much each feature counts towards a fall and towards a change of make-up.
_LANE = np.arange(LANES)
_OF_FALL = np.float32(np.where(_LANE == ENERGY, 3, _LANE < _LEVELS) / (_LEVELS + 2))
_OF_TEXTURE = np.float32(((_LANE >= _LEVELS) & (_LANE < WIDTH)) / (WIDTH - _LEVELS))
IS_ENERGY = np.float32(_LANE == ENERGY)


@njit(cache=True, nogil=True, error_model="numpy")
def likely_onsets(features: Floats, index: Floats, roles: NDArray[np.uint8]) -> NDArray[np.intp]:
    """Meters x 3: the day of the clearest fall, change of make-up and sudden step; or `NONE`.

    The step finds a fall that follows another one. The arrays are meters x days, today last, and
    each feature has a lane.

    >>> features = np.zeros((1, 40, LANES), np.float32)
    >>> features[0, 30:, :_LEVELS] = np.log(0.5)
    >>> likely_onsets(features, np.zeros((1, 40, 4), np.float32), np.full((1, 40), TEACHES, np.uint8))
    array([[30, -1, -1]])
    """
    onsets = np.full((len(roles), 3), NONE, np.intp)
    days = roles.shape[1]
    sums, counts = np.zeros((days + 1, LANES), np.float32), np.zeros((days + 1, LANES), np.float32)
    usable, noise = np.zeros(days, np.intp), np.zeros(LANES, np.float32)
    peers = np.zeros((days, LANES), np.float32)
    for meter in range(len(roles)):
        index_by_level(index[meter], peers)
        size = _accumulate(features[meter], peers, roles[meter], usable, sums, counts, noise)
        best_fall, best_texture, best_step, taught = (
            _LEAST_FALL_STRENGTH,
            _LEAST_TEXTURE_STRENGTH,
            _LEAST_STEP,
            0,
        )
        for place in range(size - FEWEST_AFTER + 1):
            day = usable[place]
            if taught >= FEWEST_BEFORE and day >= days - LONGEST_AGO:
                fall, texture = _strengths(sums, counts, noise, max(place - _COMPARED_DAYS, 0), place, size)
                if fall > best_fall:
                    best_fall, onsets[meter, 0] = fall, day
                if texture > best_texture:
                    best_texture, onsets[meter, 1] = texture, day
                if fall > _LEAST_FALL_STRENGTH / 2 and place + _STEP_DAYS < size:
                    fall, texture = _strengths(
                        sums, counts, noise, place - _STEP_DAYS, place, place + _STEP_DAYS
                    )
                    if fall + texture > best_step:
                        best_step, onsets[meter, 2] = fall + texture, day
            taught += roles[meter, day] == TEACHES and features[meter, day, ENERGY] != NOTHING
        for kind in (2, 1):
            for other in range(kind):
                if abs(onsets[meter, kind] - onsets[meter, other]) <= 1:
                    onsets[meter, kind] = NONE
    return onsets


@register_jitable
def index_by_level(index: Floats, peers: Floats) -> None:
    """Put the peer index that serves each level into that level's lane of `peers` (days x lanes)."""
    for day in range(len(index)):
        for level in range(_LEVELS):
            peers[day, level] = index[day, INDEX_OF[level]]


@register_jitable
def _accumulate(
    features: Floats,
    peers: Floats,
    role: NDArray[np.uint8],
    usable: NDArray[np.intp],
    sums: Floats,
    counts: Floats,
    noise: Floats,
) -> int:
    """List the usable days, with running sums of their features and each feature's day-to-day variance."""
    size, typical, loaded = 0, 0.0, 0
    for day in range(len(role)):
        if role[day] and features[day, ENERGY] != NOTHING:
            typical, loaded = typical + features[day, ENERGY], loaded + 1
    # Or one day of zeros would outweigh all others.
    lowest = where(load(IS_ENERGY, 0), typical / max(loaded, 1) - 2.5, -np.inf)
    total = count = variance = moved = splat(0.0)
    last = splat(np.nan)
    for day in range(len(role)):
        if peers[day, ENERGY] == peers[day, ENERGY]:
            moved = _FOLLOWS_PEERS * load(peers, day * LANES)
        if role[day]:
            value = max(lowest, load(features, day * LANES)) - moved
            step, last = value - last, value
            total, count = total + where(value == value, value, 0), count + (value == value)
            variance += where(step == step, min(step * step, 1), 0)
            usable[size], size = day, size + 1
            store(sums, size * LANES, total)
            store(counts, size * LANES, count)
    store(noise, 0, variance / (2 * max(count, 1)) + 0.004)
    return size


@register_jitable
def _strengths(
    sums: Floats, counts: Floats, variance: Floats, start: int, place: int, size: int
) -> tuple[float, float]:
    """How clearly the levels fell at `place`, among the usable days from `start` to `size`,
    and how clearly the other features moved."""
    start, place, size = start * LANES, place * LANES, size * LANES
    before, after = load(counts, place) - load(counts, start), load(counts, size) - load(counts, place)
    shift = (load(sums, size) - load(sums, place)) / after - (load(sums, place) - load(sums, start)) / before
    shift = where(before * after, shift, 0)
    strength = shift * shift * before * after / (load(variance, 0) * max(before + after, 1))
    fell = sum_of_lanes(shift * load(IS_ENERGY, 0)) < _LEAST_FALL
    fall = sum_of_lanes(strength * (shift < 0) * load(_OF_FALL, 0))
    return fall * fell, sum_of_lanes(strength * load(_OF_TEXTURE, 0))
