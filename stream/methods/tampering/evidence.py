"""From the scores of a meter's possible changes to the evidence for watching it, and for a visit."""

import numpy as np
from numpy.typing import NDArray

from stream.methods.tampering.contrasts import Changes, value_of
from stream.methods.tampering.day_features import Floats

NO_SIGN = -8.0  # the score of a day without a change
# A meter's line for one day: the best score of its changes; the best of those that lose energy, less the
# doubts about them; the same less the penalty for being young; and the age of the change in days.
SCORE, SCORE_OF_LOSS, PATIENT_SCORE, AGE = range(4)
LINE = 4

CONFIRMING_DAYS = 5
SETTLED_AGE = 25  # days; most honest changes are over by then
_YOUTH_PENALTY = 5.0  # for each factor of e by which a change is younger
_WAIVED_FOR_MARKS = 0.75  # of that penalty
_WAIVED_FOR_EVENTS = 0.7
_DOUBT_OF_GAPS = 3.0  # for each factor of e by which the days with readings are fewer than the age
_OLD_AGE, _DOUBT_EACH_DAY = 28, 0.15
_DOUBT_OF_RISING_PEERS, _RISE_IN_FULL = 1.5, 0.25  # the second is of the logarithm of the energy
_DOUBT_OF_ZERO_DAYS = 4.5  # if all are
_PATIENT_BUDGET, _HASTY_BUDGET = 0.25, 2.0
_LEAST_LOSS, _LEAST_LOSS_WITH_CEILING = np.log(0.9), np.log(0.97)
_MOST_GROWTH = np.log(1.05)
_FLAT_SPREAD = -2.8


def daily_lines(changes: Changes, scores: Floats, meters: int, days: int) -> tuple[Floats, NDArray[np.intp]]:
    """Meters x `LINE` for the last of `days`, and the onset of the change that `AGE` belongs to."""
    lines, onsets = np.full((meters, LINE), NO_SIGN, np.float32), np.full(meters, days - 1, np.intp)
    losing, marked = _losses_and_marks(changes.contrasts)
    penalty = _youth_penalty(days - changes.onsets)
    np.maximum.at(lines[:, SCORE], changes.meters, scores)
    doubted = scores - _doubts(changes.contrasts, days - changes.onsets)
    np.maximum.at(lines[:, SCORE_OF_LOSS], changes.meters[losing], doubted[losing])
    patient = doubted - penalty * (1 - marked * _WAIVED_FOR_MARKS)
    np.maximum.at(lines[:, PATIENT_SCORE], changes.meters[losing], patient[losing])
    # Of two readings of one fault, the older has had longer to prove itself.
    merit = scores - penalty / 4 + losing
    for change in np.argsort(merit, kind="stable").tolist():
        onsets[changes.meters[change]] = changes.onsets[change]
    lines[:, AGE] = days - onsets
    return lines, onsets


def evidence_at_events(changes: Changes, scores: Floats, days: int) -> Floats:
    """By change whose onset an event gave: the evidence for a visit, to which the event's own is added."""
    losing, _ = _losses_and_marks(changes.contrasts)
    losing |= value_of(changes.contrasts, "energy.shift") / 3 < _LEAST_LOSS
    # The model was fitted on estimated onsets. At a known one, a step in the always-on load says more.
    step = value_of(changes.contrasts, "base.step").clip(-2, 2)
    patient = scores - step - _youth_penalty(days - changes.onsets) * (1 - _WAIVED_FOR_EVENTS)
    return np.where(losing, patient, -np.inf).astype(np.float32)


def _youth_penalty(ages: NDArray[np.number]) -> Floats:
    return _YOUTH_PENALTY * np.maximum(np.log(SETTLED_AGE / ages), 0)


def _doubts(contrasts: Floats, ages: NDArray[np.number]) -> Floats:
    """What speaks against a visit, beyond what the model can learn from single days of made-up attacks."""
    # Few days were read, so the change has had little time to pass.
    gaps = _DOUBT_OF_GAPS * (np.log(ages / 14) - value_of(contrasts, "days") / 2)
    # Theft shows within weeks. An older change that only now looks like it has had many chances to.
    old = _DOUBT_EACH_DAY * np.maximum(ages - _OLD_AGE, 0)
    # The meter has not so much fallen as failed to rise: it may lack the cooling that its peers have.
    rise = (value_of(contrasts, "raw-energy") - value_of(contrasts, "energy.shift")) / 3
    left_behind = _DOUBT_OF_RISING_PEERS * (rise / _RISE_IN_FULL).clip(0, 1)
    # Whole days of zeros are mostly a home that is switched off. If they last, that is a case of its own.
    switched_off = _DOUBT_OF_ZERO_DAYS * value_of(contrasts, "zero-days") / 3
    return gaps + old + left_behind + switched_off


def visit_evidence(lines: Floats, budget: float) -> Floats:
    """From ... x `CONFIRMING_DAYS` x `LINE`, the lines of the last judged days.

    A small budget waits for a change to last and be confirmed. A large one takes the latest score.

    >>> young = np.float32([[5, 5, -5, 3]] * 5)
    >>> [round(float(visit_evidence(young, budget)), 1) for budget in (0.25, 2)]
    [-5.0, 5.0]
    """
    patience = np.interp(np.log(budget), np.log([_PATIENT_BUDGET, _HASTY_BUDGET]), [1, 0])
    latest = lines[..., -1, SCORE_OF_LOSS]
    confirmed = np.minimum(latest, np.nan_to_num(lines[..., SCORE_OF_LOSS], nan=NO_SIGN).mean(axis=-1))
    waited = lines[..., -1, PATIENT_SCORE] - (latest - confirmed)
    return (latest + patience * (waited - latest)).astype(np.float32)


def _losses_and_marks(contrasts: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """By change: whether it loses energy, and whether it leaves a mark that no change of habit does."""

    def shift(name: str) -> Floats:
        return value_of(contrasts, name) / np.float32(3)

    flat = (value_of(contrasts, "spread.now") < _FLAT_SPREAD) & (shift("spread.shift") < -1)
    ceiling, zeros = (shift("ceiling.shift") > 0.17) & ~flat, shift("zeros.shift") > 0.2
    # Zeros are a mark only where power cuts and lost readings are rare.
    new_zeros = zeros & (value_of(contrasts, "zeros.now") - shift("zeros.shift") < 0.03)
    new_zeros &= value_of(contrasts, "missing-days") + value_of(contrasts, "zero-days") == 0

    root_of_days = np.sqrt(14) * np.exp(value_of(contrasts, "days") / 4)
    fell = (shift("energy.shift") < _LEAST_LOSS) & (value_of(contrasts, "energy.z") * root_of_days < -2.5)
    fell |= ceiling & (shift("energy.shift") < _LEAST_LOSS_WITH_CEILING)
    uses_more = shift("raw-energy") + np.maximum(shift("energy.latest"), 0) / 2 > _MOST_GROWTH
    return zeros | (fell & ~uses_more), flat | ceiling | new_zeros  # hours of zeros lose energy in any case
