"""Contrasts of honest and of tampered meters, to fit the model on."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stream.evaluation.attacks import BASIC, FURTHER
from stream.evaluation.scene import Attack, Days, Scene, as_metered, tamper
from stream.fitting.honest_variations import borrowed_load, varied
from stream.fitting.meters import Meter
from stream.methods.tampering.contrasts import CONTRASTS, HISTORY_DAYS
from stream.methods.tampering.day_features import ENERGY, NOTHING
from stream.methods.tampering.onsets import FEWEST_AFTER, LONGEST_AGO

FITTED = {name: attack for name, attack in (BASIC | FURTHER).items() if name != "stopped"}
# Honest meters come closest to these, so they are drawn more often.
HARD = (
    ("scale", "heavy-loads") * 10
    + ("daily-scale", "random-scale", "bypass", "noisy-mean") * 4
    + ("clip", "ramp", "shaved", "offset", "peak-only", "some-days") * 2
)
SAME_ENERGY = ("reverse", "clock-shift", "shuffled", "replay-week", "replay-month", "flat", "tariff-shift")
LEAST_LOSS = 0.15  # an attack that has hidden less so far teaches nothing
LEAST_PAST_DAYS = 18
ONSET_SLACK = 7  # days between the true onset and the one that was found
EVENTFUL_WEIGHT = 0.2  # made-up absences and seasons are several times as frequent as real ones
HONEST_DAYS_EACH = 90  # that are looked at on one varied meter


class Examples(NamedTuple):
    contrasts: NDArray[np.float16]  # examples x CONTRASTS
    tampered: NDArray[np.bool_]
    weights: NDArray[np.float32]

    @classmethod
    def of(cls, contrasts: NDArray[np.floating], tampered: bool, weight: float = 1.0) -> "Examples":
        count = len(contrasts)
        return cls(contrasts.astype(np.float16), np.full(count, tampered), np.full(count, weight, np.float32))

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        nothing = cls.of(np.empty((0, len(CONTRASTS))), False)
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def draw_examples(meters: Sequence[Meter], count: int, rng: Generator) -> Examples:
    """About `count` examples, three fifths of them honest, from the meters and from variations on them."""
    parts, honest, tampered = [], 0, 0
    sizes = np.array([len(meter.judged_days) for meter in meters])
    for _ in range(count):
        if honest + tampered >= count:
            break
        meter, other = (meters[place] for place in rng.choice(len(meters), 2, p=sizes / sizes.sum()))
        eventful = not meter.is_daily and rng.random() < 0.45
        meter = meter if not eventful and rng.random() < 0.3 else varied(meter, other, eventful, rng)
        days = rng.permutation(meter.judged_days)[: min(HONEST_DAYS_EACH, len(meter.judged_days) // 2)]
        if not len(days):
            continue
        first_known = 0 if rng.random() < 0.7 else int(rng.integers(max(days.max() - 120, 1)))
        parts.append(
            Examples.of(
                meter.changes_on(days, first_known).contrasts, False, EVENTFUL_WEIGHT if eventful else 1
            )
        )
        honest += len(parts[-1].weights)
        for _ in range(12):
            if 3 * tampered < 2 * honest:
                parts.append(_tampered(meter, other, rng))
                tampered += len(parts[-1].weights)
    return Examples.joined(parts)


def attacked(meter: Meter, other: Meter, attack: Attack, onset: int, days: int, rng: Generator) -> Meter:
    """`meter` under `attack` from `onset`, for as many of `days` as it has. `other` is its neighbour."""
    true, past = meter.readings[onset : onset + days], meter.readings[max(onset - HISTORY_DAYS, 0) : onset]
    weekday = (meter.first + onset - 1) % 7
    false = tamper(attack, Scene(true, past, borrowed_load(other, true.shape, rng), weekday), rng)
    return meter.continued(onset, as_metered(false, past[-14:]).astype(np.float32))


def _tampered(meter: Meter, other: Meter, rng: Generator) -> Examples:
    """One attack, seen on a few of its days."""
    onset = int(rng.integers(LEAST_PAST_DAYS, max(len(meter.readings) - 10, LEAST_PAST_DAYS + 1)))
    loaded = meter.features[:, ENERGY] > NOTHING
    if loaded[max(onset - 28, 0) : onset].sum() < 14 or loaded[onset : onset + 10].sum() < FEWEST_AFTER:
        return Examples.joined([])
    name, attack = _attack_on_totals(rng) if meter.is_daily else _any_attack(rng)
    false = attacked(meter, other, attack, onset, LONGEST_AGO - 5, rng)
    days = false.judged_days[false.judged_days >= onset + FEWEST_AFTER - 1]
    # Most attacks are caught after a week or more, and those days matter most.
    days = days[np.argsort(rng.exponential(size=len(days)) / np.minimum(days - onset + 2, 12))[:3]]
    if name not in SAME_ENERGY:
        true, seen = (np.nansum(m.readings[onset:], axis=1).cumsum()[days - onset] for m in (meter, false))
        days = days[seen <= (1 - LEAST_LOSS) * true]
    changes = false.changes_on(days, 0 if rng.random() < 0.7 else max(onset - int(rng.integers(21, 120)), 0))
    error = days[changes.meters] + 1 - HISTORY_DAYS + changes.onsets - onset
    near = (error >= -ONSET_SLACK) & (error <= (21 if name == "ramp" else ONSET_SLACK))
    return Examples.of(changes.contrasts[near], tampered=True)


def _random_losses(scene: Scene, rng: Generator) -> Days:
    """A loss that depends in some random way on the load, hour or day: for attacks nobody has named."""
    days, slots = scene.days.shape
    gain = np.ones((days, slots))
    for way in rng.choice(4, rng.integers(1, 3), replace=False):
        knots = int(rng.integers(2, 6))
        if way == 0:
            rank = np.searchsorted(np.sort(scene.past[-28:], axis=None), scene.days)
            place = rank / np.isfinite(scene.past[-28:]).sum()
        elif way == 1:
            place = np.broadcast_to((scene.hours / 24 + rng.random()) % 1, gain.shape)
        elif way == 2:
            place = np.broadcast_to((scene.age + rng.integers(7)) % 7 / 7, gain.shape)
        else:
            knots = max(int(days * 24 / np.exp(rng.uniform(0, np.log(120)))), 2)
            place = np.linspace(0, 1, gain.size).reshape(gain.shape)
        gains = np.clip(rng.uniform(-0.1, 1.2, knots), 0, 1)
        stepped = gains[np.minimum(place * knots, knots - 1).astype(np.intp)]
        gain *= stepped if rng.random() < 0.5 else np.interp(place, np.linspace(0, 1, knots), gains)
    return scene.days * gain


def _attack_on_totals(rng: Generator) -> tuple[str, Attack]:
    """Whatever is done within the day, a daily total only shows as lower."""
    name = str(
        rng.choice(["scale"] * 5 + ["daily-scale", "heavy-loads", "ramp", "some-days", "steady", "capped"])
    )
    return name, FITTED[name]


def _any_attack(rng: Generator) -> tuple[str, Attack]:
    """One of the fitted attacks; now and then weakened, limited in time or joined by a second."""
    if rng.random() < 0.25:
        return "random", _random_losses
    names = [*FITTED, *HARD]
    name, second = str(rng.choice(names)), FITTED[str(rng.choice(names))]
    way = rng.integers(5) if rng.random() < 0.3 else None
    if way is None:
        return name, FITTED[name]

    def mixed(scene: Scene, rng: Generator) -> Days:
        false = tamper(FITTED[name], scene, rng)
        if way == 0:
            return second(Scene(false, scene.past, scene.neighbour, scene.weekday), rng)
        share = (
            np.full(scene.age.shape, rng.uniform(0.6, 0.95)),
            scene.between(rng.uniform(0, 24), rng.uniform(8, 18)),
            (rng.random(scene.age.shape) < rng.uniform(0.4, 0.9)) | (scene.age == 0),
            np.minimum((scene.age + 1) / rng.uniform(3, 20), 1),
        )[way - 1]
        return share * false + (1 - share) * scene.days

    return "ramp" if way == 4 else "mixed", mixed
