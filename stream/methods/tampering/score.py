"""Weighs contrasts into the log-odds of tampering, with a small fitted network."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream.methods.tampering.contrasts import CONTRASTS, SPANS
from stream.methods.tampering.day_features import Floats

MODEL_FILE = "model.json"
# Honest oddities are mostly brief, so a short span needs more to count as much.
HANDICAP = np.array([max(7 - span, 0) for span in SPANS], np.float32)

_FEWEST_SCORES = 8
_MEDIAN_ERROR = 7.0  # standard error of the median score, times the root of the count
_THIEVES_MARGIN = 2.0  # tampering with a fifth of a group moves its median about this far
_TAIL_GAIN = 2.0  # the highest honest scores rise faster than the median


@dataclass(frozen=True)
class Model:
    inputs: NDArray[np.intp]  # places in CONTRASTS
    layers: tuple[Floats, ...]  # three of inputs x units, each with its biases as a last row
    budgets: tuple[float, ...]  # false alarms per 100 meter-months, rising
    thresholds: tuple[float, ...]
    usual_score: float  # the highest median of a fleet on which the thresholds were measured

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Model":
        first = [*document["inputs"].values(), document["input_biases"]]
        return cls(
            np.array([CONTRASTS.index(name) for name in document["inputs"]], np.intp),
            tuple(np.array(rows, np.float32) for rows in (first, document["hidden"], document["output"])),
            tuple(document["budgets"]),
            tuple(document["thresholds"]),
            document["usual_score"],
        )

    def threshold(self, budget: float) -> float:
        """The score that honest meters passed `budget` times in 100 meter-months.

        Below the smallest measured budget, each factor of e adds one, as it does to log-odds.

        >>> fitted_model().threshold(1) > fitted_model().threshold(3)
        True
        """
        measured = np.interp(np.log(budget), np.log(self.budgets), self.thresholds)
        return float(measured + max(np.log(self.budgets[0] / budget), 0))

    def scores(self, contrasts: Floats, possible: NDArray[np.bool_]) -> Floats:
        """Meters x `SPANS`: the score of each onset, and -inf where it is not `possible`."""
        return _forward(contrasts, possible, self.inputs, *self.layers) - HANDICAP


def threshold_rise(scores: NDArray[np.floating], usual: float) -> float:
    """What to add to the threshold of a group whose `scores` today run higher than the `usual` median.

    Most meters are honest, so a high median means loads or weather that the fit has not seen.

    >>> threshold_rise(np.full(49, -13.0), -12), threshold_rise(np.full(49, -7.0), -12)
    (0.0, 4.0)
    """
    scores = scores[np.isfinite(scores)].astype(np.float64)
    if len(scores) < _FEWEST_SCORES:
        return 0.0
    excess = np.median(scores) - _MEDIAN_ERROR / np.sqrt(len(scores)) - _THIEVES_MARGIN - usual
    return float(max(_TAIL_GAIN * excess, 0))


@cache
def fitted_model() -> Model:
    return Model.from_json(json.loads(files("stream.methods.tampering").joinpath(MODEL_FILE).read_text()))


@njit(cache=True, nogil=True)
def _forward(
    contrasts: Floats,
    possible: NDArray[np.bool_],
    inputs: NDArray[np.intp],
    first: Floats,
    second: Floats,
    last: Floats,
) -> Floats:
    """Plain loops, as BLAS would round a meter's score differently depending on its batch."""
    scores = np.full(possible.shape, -np.inf, np.float32)
    wide, narrow = np.empty(first.shape[1], np.float32), np.empty(second.shape[1], np.float32)
    for meter in range(len(possible)):
        for span in range(possible.shape[1]):
            if not possible[meter, span]:
                continue
            for unit in range(len(wide)):
                wide[unit] = first[-1, unit]
            for place in range(len(inputs)):
                value = contrasts[meter, span, inputs[place]]
                for unit in range(len(wide)):
                    wide[unit] += value * first[place, unit]
            for unit in range(len(narrow)):
                narrow[unit] = second[-1, unit]
            for place in range(len(wide)):
                value = wide[place]
                if value > 0:
                    for unit in range(len(narrow)):
                        narrow[unit] += value * second[place, unit]
            score = last[-1, 0]
            for place in range(len(narrow)):
                if narrow[place] > 0:
                    score += narrow[place] * last[place, 0]
            scores[meter, span] = score
    return scores
