"""Finds the days on which a meter's level fell, or the make-up of its days changed.

Many meters show neither, and are not looked at any further.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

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


@njit(cache=True, nogil=True, error_model="numpy")
def likely_onsets(features: Floats, index: Floats, roles: NDArray[np.uint8]) -> NDArray[np.intp]:
    """Meters x 3: the day of the clearest fall, change of make-up and sudden step; or `NONE`.

    The step finds a fall that follows another one. The arrays are meters x days, today last.

    >>> features = np.zeros((1, 40, WIDTH), np.float32)
    >>> features[0, 30:, :_LEVELS] = np.log(0.5)
    >>> likely_onsets(features, np.zeros((1, 40, 4), np.float32), np.full((1, 40), TEACHES, np.uint8))
    array([[30, -1, -1]])
    """
    onsets = np.full((len(roles), 3), NONE, np.intp)
    days = roles.shape[1]
    sums, counts = np.zeros((days + 1, WIDTH), np.float32), np.zeros((days + 1, WIDTH), np.float32)
    usable, noise = np.zeros(days, np.intp), np.zeros((3, WIDTH), np.float32)
    for meter in range(len(roles)):
        size = _accumulate(features[meter], index[meter], roles[meter], usable, sums, counts, noise)
        best_fall, best_texture, best_step, taught = (
            _LEAST_FALL_STRENGTH,
            _LEAST_TEXTURE_STRENGTH,
            _LEAST_STEP,
            0,
        )
        for place in range(size - FEWEST_AFTER + 1):
            day = usable[place]
            if taught >= FEWEST_BEFORE and day >= days - LONGEST_AGO:
                fall, texture = _strengths(
                    sums, counts, noise[0], max(place - _COMPARED_DAYS, 0), place, size
                )
                if fall > best_fall:
                    best_fall, onsets[meter, 0] = fall, day
                if texture > best_texture:
                    best_texture, onsets[meter, 1] = texture, day
                if fall > _LEAST_FALL_STRENGTH / 2 and place + _STEP_DAYS < size:
                    fall, texture = _strengths(
                        sums, counts, noise[0], place - _STEP_DAYS, place, place + _STEP_DAYS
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
def _accumulate(
    features: Floats,
    index: Floats,
    role: NDArray[np.uint8],
    usable: NDArray[np.intp],
    sums: Floats,
    counts: Floats,
    noise: Floats,
) -> int:
    """List the usable days, with running sums of their features and each feature's day-to-day variance."""
    variance, last, values = noise[0], noise[1], noise[2]
    size, typical, loaded = 0, 0.0, 0
    for day in range(len(role)):
        if role[day] and features[day, ENERGY] != NOTHING:
            typical, loaded = typical + features[day, ENERGY], loaded + 1
    lowest = np.float32(typical / max(loaded, 1) - 2.5)  # or one day of zeros would outweigh all others
    for column in range(WIDTH):
        variance[column], last[column] = 0, np.nan
    indexed = -1
    for day in range(len(role)):
        if index[day, 0] == index[day, 0]:
            indexed = day
        if not role[day]:
            continue
        for column in range(WIDTH):
            values[column] = features[day, column]
        values[ENERGY] = max(values[ENERGY], lowest)
        if indexed >= 0:
            for level in range(_LEVELS):
                values[level] -= _FOLLOWS_PEERS * index[indexed, INDEX_OF[level]]
        for column in range(WIDTH):
            value = values[column]
            known, step = value == value, value - last[column]
            sums[size + 1, column] = sums[size, column] + (value if known else np.float32(0))
            counts[size + 1, column] = counts[size, column] + np.float32(known)
            variance[column] += min(step * step, np.float32(1)) if step == step else np.float32(0)
            last[column] = value
        usable[size] = day
        size += 1
    for column in range(WIDTH):
        variance[column] = variance[column] / (2 * max(counts[size, column], 1.0)) + 0.004
    return size


@register_jitable
def _strengths(
    sums: Floats, counts: Floats, variance: Floats, start: int, place: int, size: int
) -> tuple[float, float]:
    """How clearly the levels fell at `place`, among the usable days from `start` to `size`,
    and how clearly the other features moved."""
    fall = texture = energy = 0.0
    for column in range(WIDTH):
        before = counts[place, column] - counts[start, column]
        after = counts[size, column] - counts[place, column]
        if before and after:
            shift = (sums[size, column] - sums[place, column]) / after
            shift -= (sums[place, column] - sums[start, column]) / before
            strength = shift * shift / variance[column] * before * after / (before + after)
            if column == ENERGY:
                energy, strength = shift, 3 * strength
            if column >= _LEVELS:
                texture += strength
            elif shift < 0:
                fall += strength
    return fall / (_LEVELS + 2) if energy < _LEAST_FALL else 0.0, texture / (WIDTH - _LEVELS)
