"""Some of one member's days, with their dates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(slots=True)
class DatedDays:
    curves: Floats  # days x slots, oldest first
    days: NDArray[np.int64]  # ordinals
    working: Mask

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, chosen: Mask | slice) -> "DatedDays":
        return DatedDays(self.curves[chosen], self.days[chosen], self.working[chosen])


def in_hours(past: DatedDays, recent: DatedDays) -> tuple[DatedDays, DatedDays]:
    """Hourly sums without gaps, as the FPCA and LOCI papers use.

    An unknown slot takes the mean of the past days of its kind, so that a gap accuses nobody.
    """
    curves = np.concatenate([past.curves, recent.curves])
    unknown = np.isnan(curves)
    if unknown.any():
        known, working = ~unknown[: len(past)], np.concatenate([past.working, recent.working])
        curves[:, ~known.any(axis=0)] = 0  # slots that the past never saw can tell nothing
        alike = (working[:, None] == past.working) + 1e-9
        means = alike @ np.where(known, past.curves, 0) / np.maximum(alike @ known, 1e-12)
        curves[unknown] = means[unknown]
    hours = in_parts(curves, 24)
    return (
        DatedDays(hours[: len(past)], past.days, past.working),
        DatedDays(hours[len(past) :], recent.days, recent.working),
    )


def in_parts(curves: Floats, parts: int) -> Floats:
    """Sums over equal parts of the day."""
    width = curves.shape[1] // parts
    return (curves.reshape(-1, width) @ np.ones(width)).reshape(-1, parts)
