"""The detector of Villar-Rodriguez et al. (2017) for one meter."""

import sys
from dataclasses import dataclass, replace
from typing import Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.dtw_lof.box_encoding import encode
from stream.methods.dtw_lof.day_clusters import MOST_CLUSTERS
from stream.methods.dtw_lof.fitting import (
    FEWEST_DAYS,
    NEIGHBOURS,
    PENALTY,
    THRESHOLD,
    WIDTH,
    Assignment,
    FitSettings,
    Models,
    Variant,
    calibrate,
    fit,
    score,
)
from stream.methods.dtw_lof.input_checks import LARGEST, check_between, check_whole, finite_array
from stream.methods.dtw_lof.local_outliers import MOST_NEIGHBOURS
from stream.methods.dtw_lof.warping import Floats, distances_to_members

_ONLY = np.zeros(1, np.intp)


@dataclass(frozen=True)
class DayScores:
    scores: NDArray[np.float64]
    thresholds: NDArray[np.float64]  # of each day's cluster

    @property
    def outliers(self) -> NDArray[np.bool_]:
        return self.scores > self.thresholds


class DtwOutlierModel:
    """Learns one meter's normal days, and judges new ones (Villar-Rodriguez et al. 2017, Algorithm 1).

    Days are compared by DTW within `band_hours`, after boxplot encoding in the `-box` variants, and grouped
    into at most `clusters` by complete linkage. Each cluster gets a local outlier factor (`lof`) or a
    least-squares model (`lsa`). Its parameters maximise min(TPR, TNR) over `folds` random 70/30 splits,
    where each held-out day is tried as it is, shifted by up to 4 hours, scaled by 0.8 to 0.9, and with three
    hours at zero. A new day goes to the cluster whose farthest day is closest, or with `assign="nearest"`
    to that of its nearest day. Differences below `floor` times a mean day's total are not told apart.

    >>> rng = np.random.default_rng(0)
    >>> days = 1 + np.sin(np.arange(24) / 4) ** 2 + rng.normal(0, 0.02, (41, 24))
    >>> model = DtwOutlierModel("lof").fit(days[:40])
    >>> model.predict([days[40], 0.5 * days[40]]).outliers
    array([False,  True])
    """

    def __init__(
        self,
        variant: Variant = "lof",
        *,
        band_hours: float = 4.0,
        clusters: int = MOST_CLUSTERS,
        assign: Assignment = "complete",
        folds: int = 10,
        tuning_days: int | None = None,
        min_neighbours: int = 1,
        floor: float = 0.01,
        seed: int = 0,
    ) -> None:
        for name, value, choices in (("variant", variant, Variant), ("assign", assign, Assignment)):
            if value not in get_args(choices):
                raise InputError(f"{name} must be one of {', '.join(get_args(choices))}; got {value!r}")
        check_between(band_hours, "band_hours", 0, 24)
        check_between(floor, "floor", 0, 1)
        check_whole(clusters, "clusters", 1, MOST_CLUSTERS)
        check_whole(folds, "folds", 1, 1000)
        check_whole(min_neighbours, "min_neighbours", 1, MOST_NEIGHBOURS)
        check_whole(seed, "seed", 0, 2**32 - 1)
        if tuning_days is not None:
            check_whole(tuning_days, "tuning_days", FEWEST_DAYS)
        self._fit_settings = FitSettings(
            variant=variant,
            slots=0,  # known at the fit
            band_hours=band_hours,
            min_observed=1,
            clusters=clusters,
            assign=assign,
            folds=folds,
            tuning_days=tuning_days or sys.maxsize,
            min_neighbours=min_neighbours,
            floor=floor,
            least_floor=1e-12,
            seed=seed,
        )
        self._fit: tuple[Models, FitSettings] | None = None

    def fit(self, curves: ArrayLike) -> Self:
        """Learn from days x slots, all taken as normal. A day has at least 24 slots, and no gaps."""
        sample = _whole_days(curves, 2)
        days, slots = sample.shape
        if days < FEWEST_DAYS or slots < 24:
            raise InputError(f"curves must be at least {FEWEST_DAYS} days x 24 slots; got {days} x {slots}")
        settings, order = replace(self._fit_settings, slots=slots), np.arange(days)
        models = Models.blank(sample.T[None], settings)
        models.update(_ONLY, settings)
        fit(models, _ONLY, np.ones((1, days), np.bool_), order, settings)
        calibrate(models, _ONLY, models.labels, order, settings)
        self._fit = models, settings
        return self

    def predict(self, curves: ArrayLike) -> DayScores:
        """Judge one day, or days x slots, each by itself. `majority_vote` joins consecutive verdicts."""
        (models, settings), sample = self._fitted(), _whole_days(curves, 1, 2)
        if sample.shape[1] != settings.slots:
            raise InputError(f"the model was fitted on {settings.slots} slots a day; got {sample.shape[1]}")
        count, order = len(sample), np.arange(models.labels.shape[1])
        probes, known = encode(sample[None], models.codebooks), encode(models.curves, models.codebooks)
        distances = distances_to_members(
            probes, np.array([count]), known, _ONLY, order[None], np.array([len(order)]), settings.band
        )[0]
        labels = models.labels.repeat(count, axis=0)
        scores, thresholds = score(models, _ONLY.repeat(count), distances, labels, order, settings)
        return DayScores(scores.astype(np.float64), thresholds.astype(np.float64))

    @property
    def labels(self) -> NDArray[np.intp]:
        """The cluster of each day that was learnt from."""
        return self._fitted()[0].labels[0].astype(np.intp)

    @property
    def tuned(self) -> list[dict[str, float]]:
        """By cluster: `threshold`, with `neighbours` for LOF, or `width` and `penalty` for LSA."""
        models, settings = self._fitted()
        return [
            {"threshold": round(values[THRESHOLD], 1)}
            | (
                {"width": values[WIDTH], "penalty": round(values[PENALTY], 1)}
                if settings.uses_lsa
                else {"neighbours": int(values[NEIGHBOURS])}
            )
            for values in models.tuned[0, : models.labels.max() + 1].tolist()
        ]

    def _fitted(self) -> tuple[Models, FitSettings]:
        if self._fit is None:
            raise InputError("the model has learnt nothing yet: call fit first")
        return self._fit


def _whole_days(curves: ArrayLike, *dimensions: int) -> Floats:
    sample = np.atleast_2d(finite_array(curves, "curves", *dimensions))
    if abs(sample).max() >= LARGEST / 2:
        raise InputError(f"curves holds a value beyond {LARGEST / 2:g}: use a larger unit")
    return sample.astype(np.float32)
