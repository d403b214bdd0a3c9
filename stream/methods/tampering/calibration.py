"""Moves the thresholds for a fleet whose honest meters look suspect more or less often than the fitted ones.

False visits are too rare to count in a small group. Mild suspicions that pass by themselves are some thirty
times as frequent, and thieves do not add to them, since theft does not pass.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.methods.tampering.day_features import Floats
from stream.methods.tampering.model import SCORE_PER_E_FOLD

CALM_DAYS = 10  # under the counted score, for a suspicion to have passed
SCORED_DAYS = 21  # a meter is counted once it has been scored for this long, so that it could have had one
_SETTLED_DAYS = 8  # a day is counted this late, when the meters that always come late have sent it
_PRIOR_SUSPICIONS, _PRIOR_FALSE_VISITS = 8.0, 3.0  # the fitted rates count as this many of the fleet's own
_LOWEST_SHIFT = -0.5  # a quiet fleet still has its real faults and removals


def passed_suspicions(
    scores: NDArray[np.floating], counted: float | Floats
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """From ... x more than `SCORED_DAYS` days: whose suspicion passed on the last day, and who counts."""
    over = scores[..., -CALM_DAYS - 1 :] > counted
    counts = np.isfinite(scores[..., :-SCORED_DAYS]).any(axis=-1)
    return counts & over[..., 0] & ~over[..., 1:].any(axis=-1), counts & np.isfinite(
        scores[..., -_SETTLED_DAYS]
    )


def threshold_shift(meter_years: Any, suspicions: Any, false_visits: Any, budget: float) -> Any:
    """What to add to the thresholds, for one group or for arrays of them.

    >>> threshold_shift(100, np.array([20, 100, 300]), 0, 0.25).round(1).tolist()
    [-0.5, 0.0, 1.4]
    """
    by_suspicions = (suspicions + _PRIOR_SUSPICIONS) / (meter_years + _PRIOR_SUSPICIONS)
    by_visits = (false_visits + _PRIOR_FALSE_VISITS) / (meter_years * budget * 0.12 + _PRIOR_FALSE_VISITS)
    shift = np.maximum(SCORE_PER_E_FOLD * np.log(by_suspicions), _LOWEST_SHIFT)
    return shift + SCORE_PER_E_FOLD * np.maximum(np.log(by_visits), 0)


def watch_shift(shift: Any) -> Any:
    """The threshold for `watch` rises twice as far, since a restless fleet's cases would bury the rest."""
    return shift + np.maximum(shift, 0)
