"""Fits on some meters and measures on the others."""

from dataclasses import dataclass, replace

import numpy as np

from scripts.studies.fit_peers.examples import (
    DEADLINE,
    FITTED,
    Examples,
    honest,
    honest_days,
    tampered,
    trials,
)
from scripts.studies.fit_peers.fleets import FOLDS, variations
from scripts.studies.fit_peers.training import fit, score
from stream.evaluation.attacks import HELD_BACK, SETS
from stream.methods.tampering.contrasts import SPANS
from stream.methods.tampering.score import HANDICAP, threshold_rise

BUDGETS = (0.5, 1, 1.5, 2, 3, 5, 10, 20, 50)
SAME_ALARM_DAYS = 21
HONEST_EXAMPLES = 700_000  # from each file, about
BATCHES = 330  # of attacks, on each file
_SPAN_WEIGHTS = np.minimum(np.array(SPANS) / 7, 1) ** 1.5


@dataclass
class Material:
    """All that is drawn from one file."""

    name: str
    honest: Examples
    tampered: Examples
    tests: dict  # by "group" and "alone": the untouched meters, and the attacked ones


def prepare(fleet, rng):
    meters, days, _ = fleet.readings.shape
    alone, size = replace(fleet, alone=True), meters * (days - 27) * len(SPANS)
    count = int(np.clip(3 * HONEST_EXAMPLES / size, 7, 28))
    share = min(HONEST_EXAMPLES / size / (count + 1), 1)
    negatives = [honest(fleet, rng, min(4 * share, 1)), honest(alone, rng, share)]
    positives = [tampered(fleet, rng, BATCHES // 5), tampered(alone, rng, BATCHES // 20)]
    for varied in variations(fleet, rng, count):
        negatives.append(honest(varied, rng, share))
        positives.append(tampered(varied, rng, BATCHES * 3 // 4 // count))
    attacks, seed = (FITTED | HELD_BACK).values(), rng.integers(2**32)
    tests = {
        name: (honest_days(judged), trials(judged, attacks, np.random.default_rng(seed), 40, 3))
        for name, judged in (("group", fleet), ("alone", alone))
    }
    return Material(fleet.name, Examples.joined(negatives), Examples.joined(positives), tests)


def fit_on(materials, recipe, without_fold=None, seed=0):
    """Each file weighs the same."""
    arguments = []
    for parts in ([m.honest for m in materials], [m.tampered for m in materials]):
        kept = [part.fold != without_fold for part in parts]
        contrasts = np.concatenate([part.contrasts[keep] for part, keep in zip(parts, kept, strict=True)])
        arguments += [contrasts, np.concatenate([np.full(keep.sum(), 1 / keep.sum()) for keep in kept])]
    spans = np.concatenate([m.tampered.span[m.tampered.fold != without_fold] for m in materials])
    arguments[-1] *= _SPAN_WEIGHTS[spans]
    return fit(*arguments, recipe, np.random.default_rng(seed))


@dataclass
class Scores:
    """Meters x days, NaN where not judged."""

    honest: np.ndarray
    tampered: np.ndarray

    @classmethod
    def of(cls, models, tests):
        """`models` holds the one that judges each fold."""
        both = []
        for runs in tests:
            scores = np.empty(runs.possible.shape, np.float32)
            for fold in range(FOLDS):
                scores[runs.fold == fold] = score(models[fold], runs.contrasts[runs.fold == fold])
            both.append(np.fmax.reduce(np.where(runs.possible, scores - HANDICAP, np.nan), axis=2))
        return cls(*both)

    def against(self, usual):
        """Less each day's `threshold_rise`. The attacked meters, whose days differ, lose its mean."""
        lifts = np.array([threshold_rise(day, usual) for day in self.honest.T])
        return Scores(self.honest - lifts, self.tampered - lifts.mean())

    def false_alarms(self, threshold):
        """Per 100 meter-months. Days over the threshold within three weeks of each other are one alarm."""
        meters, days = np.nonzero(self.honest > threshold)
        alarms = (np.diff(meters, prepend=-1) > 0) | (np.diff(days, prepend=0) > SAME_ALARM_DAYS)
        return 3000 * alarms.sum() / np.isfinite(self.honest).sum()

    def caught(self, threshold):
        """The share caught in time, by attack."""
        over = (self.tampered > threshold).reshape(-1, len(FITTED | HELD_BACK), DEADLINE)
        return dict(zip(FITTED | HELD_BACK, over.any(axis=2).mean(axis=0), strict=True))

    def line(self, threshold, held_back):
        caught = self.caught(threshold)
        shares = [
            f"{name} {np.mean([caught[attack] for attack in attacks]):4.0%}"
            for name, attacks in SETS.items()
            if held_back or attacks is not HELD_BACK
        ]
        return f"false alarms {self.false_alarms(threshold):4.1f}  " + "  ".join(shares)


def aligned(layers, materials, unseen):
    """`layers` with their scores moved to the scale of the fits on which the thresholds were measured.

    Honest meters cannot show the scale, as the fit has seen them all. The weakest attacks can.
    """

    def weakest(scores):
        peaks = np.fmax.reduce(scores.tampered, axis=1).reshape(-1, len(FITTED | HELD_BACK))
        return np.nanquantile(peaks[:, : len(FITTED)], 0.15)

    own = [Scores.of([layers] * FOLDS, material.tests["group"]) for material in materials]
    shift = np.mean([weakest(theirs) - weakest(ours) for theirs, ours in zip(unseen, own, strict=True)])
    return [*layers[:-1], (layers[-1][0], layers[-1][1] + np.float32(shift))]


def calibrate(scores):
    """By budget: the lowest threshold from which on the files keep to it on average."""
    grid = np.arange(15, -10, -0.05)
    rates = np.maximum.accumulate([np.mean([one.false_alarms(t) for one in scores]) for t in grid])
    return {budget: grid[max(np.searchsorted(rates, budget, "right") - 1, 0)] for budget in BUDGETS}
