"""What the FPCA and LOCI methods take and return."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.shared.samples import as_sample


@dataclass(frozen=True)
class ScoredOutliers:
    """By curve: its score, and whether that is above the threshold."""

    scores: NDArray[np.float64]
    threshold: float

    @property
    def outliers(self) -> NDArray[np.bool_]:
        return self.scores > self.threshold


def whole_curves(curves: ArrayLike, least_days: int) -> NDArray[np.float64]:
    sample = np.ascontiguousarray(as_sample(curves, "curves", days=least_days, slots=2), np.float64)
    if np.isnan(sample).any():
        day, slot = np.argwhere(np.isnan(sample))[0]
        raise InputError(f"curves[{day}, {slot}] is NaN: fill the gap, or leave that day out")
    return sample


def check_positive(value: object, name: str, most: float = np.inf) -> None:
    if not (isinstance(value, Real) and 0 < float(value) <= most and float(value) < np.inf):
        limit = f" and at most {most:g}" if most < np.inf else ""
        raise InputError(f"{name} must be a finite number above 0{limit}; got {value!r}")
