"""Magnitude and shape outliers in one sample of curves: the functional boxplot and the outliergram.

They are due to Sun and Genton (2011) and to Arribas-Gil and Romo (2014). NaN marks a gap; a curve that
shares no slot with the others scores NaN, and is no outlier.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.evolution.depths import ROUNDING, deepest_half
from stream.methods.evolution.ranks import Ranks, count_ranks
from stream.methods.shared.order_statistics import quantile_of_known
from stream.methods.shared.samples import Floats, as_sample, check_factor, mean_of_known, ratio

FEWEST_CURVES = 4


@dataclass(frozen=True)
class BoxplotOutliers:
    scores: Floats  # the farthest that each curve strays from the central region, in widths of that region
    outliers: NDArray[np.bool_]
    threshold: float
    excursions: Floats  # curves x slots, in the same unit: positive above the region, negative below
    lower: Floats  # by slot: the edges of the central region
    upper: Floats


@dataclass(frozen=True)
class OutliergramOutliers:
    scores: Floats  # how far each curve's depth lies under the parabola
    outliers: NDArray[np.bool_]
    threshold: float


def boxplot_outliers(
    curves: ArrayLike, factor: float = 1.5, min_width: float = 0.0, trim: float = 0.0
) -> BoxplotOutliers:
    """Flag curves that anywhere leave the central region by more than `factor` times its width there.

    The central region is the envelope of the half of the curves with the greatest modified band depth.
    Where it is narrower than `min_width`, in the curves' unit, it counts as that wide. The envelope
    of thousands of rough curves holds nearly anything: `trim` leaves that share of the deepest half
    outside each of its edges, slot by slot.

    >>> boxplot_outliers([[1, 2], [2, 3], [3, 4], [4, 5], [5, 30]]).outliers.tolist()
    [False, False, False, False, True]
    """
    check_factor(factor, "factor")
    check_factor(min_width, "min_width")
    check_factor(trim, "trim")
    if trim >= 0.5:
        raise InputError(f"trim must be under 0.5, not {trim!r}")
    (excursions,), (lower,), (upper,) = excursions_of(_checked(curves)[None], np.array([min_width]), trim)
    scores = np.fmax.reduce(np.abs(excursions), axis=1)
    return BoxplotOutliers(scores, scores > factor, factor, excursions, lower, upper)


def excursions_of(samples: Floats, min_widths: Floats, trim: float) -> tuple[Floats, Floats, Floats]:
    """For samples x curves x slots: the excursions, and the lower and upper edges of the central regions."""
    central = np.sort(np.where(deepest_half(samples)[:, :, None], samples, np.nan).swapaxes(1, 2))
    known = (central == central).sum(axis=2, keepdims=True)
    cut = (trim * known).astype(np.intp)
    lower, upper = (np.take_along_axis(central, at, axis=2).swapaxes(1, 2) for at in (cut, known - 1 - cut))
    largest = np.fmax.reduce(np.abs(upper), axis=2, keepdims=True)
    narrowest = np.fmax(min_widths[:, None, None], ROUNDING * np.where(largest == 0, 1.0, largest))
    inside = np.minimum(np.maximum(samples, lower), upper)
    return (samples - inside) / np.maximum(upper - lower, narrowest), lower[:, 0], upper[:, 0]


def outliergram_outliers(curves: ArrayLike, factor: float = 1.5, shift: bool = True) -> OutliergramOutliers:
    """Flag curves that cross the others unusually often.

    A curve that keeps its rank all day lies on the parabola `MBD = a + b * MEI + a * n^2 * MEI^2`, with
    `a = -2 / (n * (n - 1))` and `b = 2 * (n + 1) / (n - 1)`. Its score is the distance under that parabola,
    and it is an outlier beyond `Q3 + factor * IQR`. The distance is `2n / (n - 1)` times the variance of
    the curve's relative rank, and is computed so, from mid-ranks, which also covers ties and gaps.

    A curve far above or below the rest crosses nothing, whatever its shape. With `shift`, each curve that
    leaves the others' envelope is also tried moved just inside it, and keeps the higher score.

    >>> outliergram_outliers([[1, 1], [2, 2], [3, 3], [4, 4], [5, 5], [0, 6]]).outliers.tolist()
    [False, False, False, False, False, True]
    """
    check_factor(factor, "factor")
    (scores,), (threshold,) = outliergrams_of(_checked(curves)[None], factor, shift)
    return OutliergramOutliers(scores, scores > threshold, float(threshold))


def outliergrams_of(samples: Floats, factor: float, shift: bool) -> tuple[Floats, Floats]:
    """For samples x curves x slots: each curve's score, and each sample's threshold."""
    ranks = count_ranks(samples.swapaxes(1, 2))
    known = (ranks.at_most > 0).sum(axis=2)
    informative = ranks.at_most.sum(axis=2) < known**2  # where all are equal, no curve crosses another
    known, counts = np.where(informative, known, 0), known.max(axis=1, keepdims=True)
    scores = _crossing(ranks, known, counts)
    scores[np.isnan(scores) & ranks.at_most.any(axis=1) & ~informative.any(axis=1, keepdims=True)] = 0.0
    ordered = np.sort(scores)
    first, third = quantile_of_known(ordered, 0.25), quantile_of_known(ordered, 0.75)
    for number, sample in enumerate(samples if shift else ()):
        own = Ranks(ranks.at_most[number], ranks.at_least[number])
        for row, moved in _moved_inside(sample, own, informative[number]):
            others = np.delete(sample, row, axis=0)
            sides = (others <= moved, others >= moved)
            moved_ranks = Ranks(*((side.sum(axis=0) + (moved == moved))[:, None] for side in sides))
            crossing = _crossing(moved_ranks, known[number], counts[number])
            scores[number, row] = np.fmax(scores[number, row], crossing[0])
    return scores, third + factor * (third - first) + ROUNDING


def _checked(curves: ArrayLike) -> Floats:
    sample = as_sample(curves, "curves", curves=FEWEST_CURVES, slots=1)
    if (sample == sample).sum(axis=0).max() < FEWEST_CURVES:
        raise InputError(f"no slot has values from {FEWEST_CURVES} curves, the fewest that can be compared")
    return sample


def _crossing(ranks: Ranks, known: NDArray[np.intp], count: NDArray[np.intp]) -> Floats:
    heights = ratio(ranks.at_most - ranks.at_least, 2 * known[..., None] * (ranks.at_most > 0))
    heights = np.ascontiguousarray(heights.swapaxes(-1, -2))
    return mean_of_known((heights - mean_of_known(heights)[..., None]) ** 2) * 2 * count / (count - 1)


def _moved_inside(sample: Floats, ranks: Ranks, informative: NDArray[np.bool_]) -> list[tuple[int, Floats]]:
    moved = []
    for counts, sign in ((ranks.at_least, 1), (ranks.at_most, -1)):
        for row in np.flatnonzero((counts[informative] == 1).any(axis=0)):
            edge = np.fmax.reduce(sign * np.delete(sample, row, axis=0))
            excess = np.fmax.reduce((sign * sample[row] - edge)[informative])
            moved.append((int(row), sample[row] - sign * excess))
    return moved
