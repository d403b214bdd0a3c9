"""Contrasts of honest and of tampered meters, to fit on and to test with."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from scripts.studies.fit_peers.fleets import WINDOW, contrasts_on, describe, on_grid
from stream.evaluation.attacks import BASIC, FURTHER, SUBTLE, Scene, tamper
from stream.methods.tampering.contrasts import SPANS, day_shapes

FITTED = BASIC | FURTHER | SUBTLE
HARD = ("scale", "noisy-mean", "reverse", "clock-shift", "peak-only", "ramp")  # drawn more often
DEADLINE = 14


@dataclass
class Examples:
    contrasts: np.ndarray  # examples x CONTRASTS, bytes
    span: np.ndarray  # place in SPANS
    fold: np.ndarray

    @classmethod
    def joined(cls, parts):
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))


class Runs(NamedTuple):
    """Meters followed day by day."""

    contrasts: np.ndarray  # meters x days x spans x CONTRASTS, bytes
    possible: np.ndarray
    fold: np.ndarray


def honest_days(fleet):
    """The untouched meters from their 28th day on."""
    days = range(27, fleet.readings.shape[1])
    found = [contrasts_on(day, fleet.features, fleet.shapes, fleet.index, fleet.hourly) for day in days]
    return Runs(*(np.stack(parts, axis=1) for parts in zip(*found, strict=True)), fleet.folds)


def honest(fleet, rng, share):
    """About `share` of the fleet's contrasts, some of them with a short history."""
    parts = []
    for day in range(27, fleet.readings.shape[1]):
        found, possible = contrasts_on(
            day, fleet.features, fleet.shapes, fleet.index, fleet.hourly, _history(rng)
        )
        meters, spans = np.nonzero(possible & (rng.random(possible.shape) < share))
        parts.append(Examples(found[meters, spans], spans, fleet.folds[meters]))
    return Examples.joined(parts)


def _history(rng):
    return WINDOW if rng.random() < 0.7 else rng.integers(35, WINDOW)


@dataclass
class Episodes:
    """Meters that are attacked from the same day on."""

    meters: np.ndarray
    onset: int  # place in the arrays below
    changed: np.ndarray  # meters x days since the onset: the share of energy falsified so far
    arrays: tuple  # features, shapes, index, hourly


def attack(fleet, attacks, onset, length, rng, rounded=0.0):
    """Attack a random meter with each of `attacks`, from the day `onset` for `length` days."""
    meters = rng.integers(len(fleet.readings), size=len(attacks))
    start, end = max(onset - WINDOW, 0), onset + length
    true = fleet.readings[meters, onset:end]
    false = np.empty_like(true)
    for place, (meter, how) in enumerate(zip(meters, attacks, strict=True)):
        own, other = fleet.readings[meter], fleet.readings[rng.integers(len(fleet.readings))]
        last = onset + 120  # some attacks look at all the days to come
        scene = Scene(own[onset:last], own[start:onset], other[onset:last], (fleet.weekday + onset) % 7)
        false[place] = tamper(how, scene, rng)[:length]
        if rng.random() < rounded:  # as a real meter would report it
            steps = np.diff(np.unique(scene.past[-14:].round(4)))
            step = np.nanmin(steps, initial=np.nanmean(scene.past) / 10) + 1e-9
            false[place] = np.round(false[place] / step) * step
    changed = np.nansum(np.abs(false - true), axis=2).cumsum(1) / (np.nansum(true, axis=2).cumsum(1) + 1e-9)
    new = on_grid(false)
    curves = np.concatenate([fleet.curves[meters, :, start:onset], new], axis=2)
    features = [fleet.features[meters, start:onset], describe(curves, fleet.hourly, onset - start)]
    shapes = [fleet.shapes[meters, start:onset], day_shapes(new)]
    arrays = np.hstack(features), np.hstack(shapes), fleet.index[meters, start:end], fleet.hourly
    return Episodes(meters, onset - start, changed, arrays)


def tampered(fleet, rng, batches, size=96):
    """Contrasts whose span starts at an attack's onset, or a little after."""
    parts, days = [], fleet.readings.shape[1]
    for _ in range(batches):
        onset = int(rng.integers(25, days - DEADLINE + 1))
        length = min(days - onset, 28 if rng.random() < 0.3 else DEADLINE)
        episodes = attack(fleet, [_any_attack(rng) for _ in range(size)], onset, length, rng, rounded=0.5)
        history = _history(rng)
        for span, count in enumerate(SPANS):
            age = count - 1 + (rng.random() < 0.15)
            if age < length and (count >= 7 or rng.random() < 0.6):
                found, possible = contrasts_on(episodes.onset + age, *episodes.arrays, history)
                keep = possible[:, span] & (episodes.changed[:, age] > 0.03)
                folds = fleet.folds[episodes.meters[keep]]
                parts.append(Examples(found[keep, span], np.full(keep.sum(), span), folds))
    return Examples.joined(parts)


def _any_attack(rng):
    """One of the fitted attacks; half of the time weakened, limited in time or joined by a second."""
    names = [*FITTED, *BASIC, *HARD, *HARD]
    first = FITTED[rng.choice(names)]
    if rng.random() < 0.55:
        return first
    first = FITTED["scale"] if rng.random() < 0.3 else first
    second, way = FITTED[rng.choice(names)], rng.integers(5)

    def varied(scene, rng):
        false = tamper(first, scene, rng)
        if way == 0:
            return second(Scene(false, scene.past, scene.neighbour, scene.weekday), rng)
        share = (
            rng.uniform(0.5, 0.9),
            scene.between(rng.uniform(0, 24), rng.uniform(5, 18)),
            (rng.random(scene.age.shape) < rng.uniform(0.4, 0.9)) | (scene.age == 0),
            np.minimum((scene.age + 1) / rng.uniform(3, 20), 1),
        )[way - 1]
        return share * false + (1 - share) * scene.days

    return varied


def trials(fleet, attacks, rng, batches, each):
    """Each of `attacks` in turn, followed for `DEADLINE` days."""
    found, possible, folds = [], [], []
    for _ in range(batches):
        onset = int(rng.integers(35, fleet.readings.shape[1] - DEADLINE + 1))
        episodes = attack(fleet, list(attacks) * each, onset, DEADLINE, rng)
        days = [contrasts_on(episodes.onset + age, *episodes.arrays) for age in range(DEADLINE)]
        found.append(np.stack([day[0] for day in days], axis=1))
        possible.append(np.stack([day[1] for day in days], axis=1))
        folds.append(fleet.folds[episodes.meters])
    return Runs(*map(np.concatenate, (found, possible, folds)))
