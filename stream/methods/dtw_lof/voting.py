"""The vote over consecutive days (Villar-Rodriguez et al. 2017, section 4.1)."""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.dtw_lof.input_checks import check_whole, numbers

LONGEST_PAUSE = 7  # days without a score, after which earlier votes no longer count


def majority_vote(flags: ArrayLike, days: int = 3) -> NDArray[np.bool_]:
    """For each day, whether more than half of the `days` that end with it are flagged.

    Days before the first count as not flagged.

    >>> majority_vote([True, False, True, True, False, False]).astype(int)
    array([0, 0, 1, 1, 1, 0])
    """
    values = numbers(flags, "flags", 1)
    check_whole(days, "days", 1)
    if not np.isin(values, (0, 1)).all():
        raise InputError("flags must be true or false: compare the scores with their thresholds first")
    return 2 * np.convolve(values, np.ones(min(days, len(values))))[: len(values)] > days


def lasting_votes(
    scores: NDArray[np.float32],
    thresholds: NDArray[np.float32],
    order: NDArray[np.intp],
    min_score: float,
    votes: int,
    persistence: int,
    release: int,
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each line of `scores`, the first and last flagged day of the alarm that stands at the end, or -1.

    A day is flagged above both its threshold and `min_score`; days that are NaN are passed over. An alarm
    starts when the vote has held `persistence` times running, and ends when it has failed `release` times
    running. Days are taken, and returned, as places in `order`.
    """
    onsets, latest = np.full((2, len(scores)), -1, np.intp)
    flags = np.where(np.isnan(scores), np.int8(-1), scores > np.maximum(thresholds, np.float32(min_score)))
    _follow(flags, order, votes, persistence, release, np.empty(len(order), np.intp), onsets, latest)
    return onsets, latest


@njit(cache=True, nogil=True)
def _follow(
    flags: NDArray[np.int8],
    order: NDArray[np.intp],
    votes: int,
    persistence: int,
    release: int,
    judged: NDArray[np.intp],
    onsets: NDArray[np.intp],
    latest: NDArray[np.intp],
) -> None:
    for line in range(len(flags)):
        count = ayes = held = failed = onset = last = 0
        standing = False
        for place in range(len(order)):
            flag = flags[line, order[place]]
            if flag < 0:
                continue
            if count and place - judged[count - 1] > LONGEST_PAUSE + 1:
                count = ayes = held = 0
                standing = False
            judged[count] = place
            count += 1
            ayes += flag
            if count > votes:
                ayes -= flags[line, order[judged[count - 1 - votes]]]
            if flag:
                last = place
            if 2 * ayes > votes:
                if not standing and not held:
                    first = count - votes if count > votes else 0
                    while not flags[line, order[judged[first]]]:
                        first += 1
                    onset = judged[first]
                held, failed = held + 1, 0
                standing = standing or held >= persistence
            else:
                held, failed = 0, failed + 1
                standing = standing and failed < release
        if standing:
            onsets[line], latest[line] = onset, last
