"""Attacks that test the model on what it has not seen. Nothing may be fitted or tuned on them.

Once their results have guided a change, move them to `attacks.py`, and write new ones before measuring again.
"""

import numpy as np
from numpy.random import Generator

from stream.evaluation.scene import Days, Scene, by_name, mean_of, quantile_of


def phase_error(scene: Scene, rng: Generator) -> Days:
    """The voltage is taken from the wrong phase, so the registered share follows the daily power factor."""
    daily = 0.15 * np.cos((scene.hours - rng.uniform(0, 24)) * np.pi / 12)
    return scene.days * (rng.uniform(0.35, 0.7) + daily + rng.normal(0, 0.04, scene.days.shape)).clip(0, 1)


def friction(scene: Scene, rng: Generator) -> Days:
    """The disc is braked: the lower the load, the more of it is lost."""
    drag = mean_of(np.abs(scene.past[-28:])) * rng.uniform(0.5, 1.5) + 1e-9
    return scene.days * np.abs(scene.days) / (np.abs(scene.days) + drag)


def daily_quota(scene: Scene, rng: Generator) -> Days:
    """Once 40-70% of a usual day's energy has been registered, only 5-30% is for the rest of the day."""
    quota = mean_of(scene.past[-28:]) * scene.days.shape[1] * rng.uniform(0.4, 0.7)
    return scene.scaled(np.nancumsum(scene.days, axis=1) > quota, rng.uniform(0.05, 0.3))


def one_circuit(scene: Scene, rng: Generator) -> Days:
    """One circuit is wired ahead of the meter. Its load is 30-70% of the usual load at each time of day."""
    circuit = (
        mean_of(scene.past[-28:], axis=0) * rng.uniform(0.3, 0.7) * rng.lognormal(0, 0.2, scene.age.shape)
    )
    return np.maximum(scene.days - circuit, 0.15 * scene.days)


def two_peaks(scene: Scene, rng: Generator) -> Days:
    """10-40% is registered for three or four hours in the morning, and four to six in the evening."""
    morning = scene.between(rng.uniform(6, 8), rng.uniform(3, 4))
    evening = scene.between(rng.uniform(16, 18), rng.uniform(4, 6))
    return scene.scaled(morning | evening, rng.uniform(0.1, 0.4))


def corroding(scene: Scene, rng: Generator) -> Days:
    """A shunt with a poor contact: the registered share wanders between 25% and 85% over days."""
    walk = rng.normal(0, 0.08, scene.age.shape).cumsum(axis=0) + rng.uniform(0, 1.2)
    return scene.days * (0.25 + np.abs(walk % 1.2 - 0.6))


def high_days(scene: Scene, rng: Generator) -> Days:
    """20-50% is registered on the days that are higher than the lowest 30-50% of the last month's."""
    limit = quantile_of(mean_of(scene.past[-28:], axis=1), rng.uniform(0.3, 0.5))
    return scene.scaled((mean_of(scene.days, axis=1) > limit) | (scene.age == 0), rng.uniform(0.2, 0.5))


def moving_minimum(scene: Scene, rng: Generator) -> Days:
    """The lowest reading of the last two to six hours is reported."""
    steps = range(int(rng.integers(2, 7)) * scene.days.shape[1] // 24)
    return np.fmin.reduce([np.roll(scene.days, step) for step in steps])


def lower_of_two(scene: Scene, rng: Generator) -> Days:
    """The lower of its own reading and that of another customer, who uses 60-110% as much."""
    ratio = mean_of(scene.past[-28:]) / np.maximum(mean_of(scene.neighbour[:28]), 1e-9)
    return np.fmin(scene.days, scene.neighbour * ratio * rng.uniform(0.6, 1.1))


def low_draws(scene: Scene, rng: Generator) -> Days:
    """Each reading is drawn from the lower 50-70% of last month's readings at that time of day."""
    ranked = np.sort(scene.past[-28:], axis=0)
    highest = np.isfinite(ranked).sum(axis=0) * rng.uniform(0.5, 0.7)
    return np.take_along_axis(ranked, (rng.random(scene.days.shape) * highest).astype(np.intp), axis=0)


HELD_BACK = by_name(
    phase_error, friction, daily_quota, one_circuit, two_peaks, corroding, high_days, moving_minimum,
    lower_of_two, low_draws,
)  # fmt: skip
