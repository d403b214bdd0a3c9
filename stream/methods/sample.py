"""What the methods that judge one sample of curves take and return."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError


@dataclass(frozen=True)
class Outliers:
    scores: NDArray[np.float64]
    threshold: float

    @property
    def outliers(self) -> NDArray[np.bool_]:
        return self.scores > self.threshold


def as_sample(curves: ArrayLike, least_days: int, gaps: bool = False) -> NDArray[np.float64]:
    try:
        sample = np.ascontiguousarray(curves, np.float64)
    except (TypeError, ValueError):
        raise InputError("curves must be numbers, in rows of equal length") from None
    if sample.ndim != 2 or sample.shape[1] < 2:
        raise InputError(f"curves must be days x slots, with at least 2 slots; got shape {sample.shape}")
    if len(sample) < least_days:
        raise InputError(f"at least {least_days} curves are needed; got {len(sample)}")
    unusable = np.isinf(sample) if gaps else ~np.isfinite(sample)
    if unusable.any():
        day, slot = np.argwhere(unusable)[0]
        raise InputError(f"curves[{day}, {slot}] is {sample[day, slot]}: fill it, or leave that day out")
    return sample


def check_range(name: str, value: float, above: float, up_to: float = np.inf) -> None:
    if not (isinstance(value, int | float | np.number) and above < value <= up_to and np.isfinite(value)):
        limit = f" and at most {up_to:g}" if up_to < np.inf else ""
        raise InputError(f"{name} must be a number above {above:g}{limit}; got {value!r}")
