"""Evolution outliers: meters whose days move differently from those of their group.

Elias, Morales and Pineda (2023), "A high dimensional functional time series approach to evolution outlier
detection for grouped smart meters", Quality Engineering 35(3).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.evolution.depths import ROUNDING, Depth, deepest_half, depth_series
from stream.methods.evolution.ranks import count_ranks
from stream.methods.evolution.skewed_fence import medcouple_fence
from stream.methods.evolution.splines import daily_slopes
from stream.methods.shared.samples import Floats, as_sample, mean_of_known

FEWEST_METERS = 4  # quartiles of fewer say nothing
METERS_AT_ONCE = 256  # bounds the memory that ranks take


@dataclass(frozen=True)
class EvolutionOutliers:
    scores: Floats  # by meter: the distance from the baseline; NaN for a meter without data
    outliers: NDArray[np.bool_]
    threshold: float
    depths: Floats  # meters x days
    baseline: Floats  # by day


def evolution_outliers(
    meters_by_days_by_slots: ArrayLike,
    scaled: bool = True,
    depth: Depth = "mbd",
    gamma: float = 0.72,
    derivative: bool = False,
) -> EvolutionOutliers:
    """Flag the meters whose series of daily depths lies far from the group's (STDEPTH; unscaled, TDEPTH).

    Each day is ranked among its own meter's days by `functional_depth`, on levels or on `spline_derivative`.
    The baseline is the mean of the deepest half of these series. A meter's score is its Euclidean distance
    from the baseline, and it is an outlier beyond `medcouple_fence(scores, gamma)`. NaN marks a gap.

    >>> rising = np.arange(9.0)[:, None] + np.zeros(24)
    >>> evolution_outliers([rising, rising + 1, rising * 2, rising - 3, -rising]).outliers.tolist()
    [False, False, False, False, True]
    """
    group = as_sample(
        meters_by_days_by_slots, "meters_by_days_by_slots", meters=FEWEST_METERS, days=2, slots=1
    )
    if derivative:
        group = daily_slopes(group, None)
    parts = np.array_split(group, -(-len(group) // METERS_AT_ONCE))
    depths = np.concatenate([depth_series(count_ranks(part.swapaxes(1, 2)), depth, scaled) for part in parts])
    known = np.isfinite(group).sum(axis=2) > 0
    if (count := known.any(axis=1).sum()) < FEWEST_METERS:
        raise InputError(f"only {count} meters have any values, and at least {FEWEST_METERS} must")
    depths = with_unchanging_days(depths, known, scaled)
    (scores,), (threshold,), (baseline,) = compare_series(depths[None], gamma)
    return EvolutionOutliers(scores, scores > threshold, float(threshold), depths, baseline)


def with_unchanging_days(depths: Floats, known: NDArray[np.bool_], scaled: bool) -> Floats:
    """A meter that repeats one curve has no slot to rank by: each of its days is its deepest."""
    unchanging = np.isnan(depths).all(axis=1, keepdims=True)
    return np.where(unchanging & known, 0.0 if scaled else 1.0, depths)


def compare_series(depths: Floats, gamma: float) -> tuple[Floats, Floats, Floats]:
    """From groups x meters x days of depths: each meter's distance, and each group's fence and baseline."""
    # Rounded, so that series which are equal but for the order of a sum rank as ties.
    deepest = deepest_half(depths.round(9))
    baselines = mean_of_known(np.where(deepest[:, :, None], depths, np.nan).swapaxes(1, 2))
    scores = distances_from(depths, baselines[:, None])
    if np.isnan(scores).all(axis=1).any():
        raise InputError("no two meters have values on the same day")
    return scores, np.array([medcouple_fence(own, gamma) for own in scores]) + ROUNDING, baselines


def distances_from(depths: Floats, baseline: Floats) -> Floats:
    """Euclidean distances. Days that a meter lacks count as much as its others do on average."""
    return np.sqrt(mean_of_known((depths - baseline) ** 2) * (baseline == baseline).sum(axis=-1))
