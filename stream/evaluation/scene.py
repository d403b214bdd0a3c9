"""What a simulated attack works on, and how its result becomes a meter's readings.

An attack takes a `Scene` and returns what the meter would report instead of `scene.days`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Days = NDArray[np.floating]  # days x slots, at the meter's own interval; NaN is missing


@dataclass(frozen=True)
class Scene:
    days: Days  # the true readings from the onset on
    past: Days  # the days before the onset, oldest first
    neighbour: Days  # another meter's readings from the onset on
    weekday: int  # of the onset; Monday is 0

    @property
    def hours(self) -> NDArray[np.floating]:
        """The hour of day at which each slot starts."""
        return np.arange(self.days.shape[1]) * 24 / self.days.shape[1]

    @property
    def age(self) -> NDArray[np.integer]:
        """Days since the onset, as a column."""
        return np.arange(len(self.days))[:, None]

    @property
    def weekend(self) -> NDArray[np.bool_]:
        return (self.age + self.weekday) % 7 >= 5

    def between(
        self, start: float | NDArray[np.number], length: float | NDArray[np.number]
    ) -> NDArray[np.bool_]:
        """The slots in `length` hours from the hour `start`, past midnight if need be."""
        return (self.hours - start) % 24 < length

    def scaled(self, where: NDArray[np.bool_], factor: float) -> Days:
        return np.where(where, self.days * factor, self.days)


Attack = Callable[[Scene, Generator], Days]


def tamper(attack: Attack, scene: Scene, rng: Generator) -> Days:
    """The readings under `attack`. What was missing stays missing.

    >>> scene = Scene(np.array([[1.0, np.nan, 3.0]]), np.ones((7, 3)), np.ones((1, 3)), weekday=0)
    >>> tamper(lambda scene, rng: np.ones((1, 3)), scene, np.random.default_rng(0))
    array([[ 1., nan,  1.]])
    """
    if scene.days.shape[1] == 1:  # daily totals: the attack works on the hours, which are taken to be even
        days, past, neighbour = (
            np.repeat(x / 24, 24, axis=1) for x in (scene.days, scene.past, scene.neighbour)
        )
        return tamper(attack, Scene(days, past, neighbour, scene.weekday), rng).sum(axis=1, keepdims=True)
    return np.where(np.isnan(scene.days), np.nan, attack(scene, rng))


def as_metered(false: Days, true: Days) -> Days:
    """`false` in the steps of the meter that read `true`, with the remainder carried as a register does.

    >>> as_metered(np.array([[0.4, 0.4, 0.4]]), np.array([[1.0, 2.0, 4.0]]))
    array([[0., 0., 1.]])
    """
    values = np.unique(true[np.isfinite(true)])
    steps = np.diff(values)
    steps = steps[steps > 1e-5 * np.abs(values[1:])]  # anything smaller is rounding
    if len(steps) < 2:
        return false
    register = np.floor(np.nancumsum(false, dtype=np.float64) / steps.min() + 1e-6) * steps.min()
    return np.diff(register, prepend=0).reshape(false.shape) + 0 * false


def mean_of(days: Days, axis: int | None = None) -> Days:
    known = np.isfinite(days)
    total = np.where(known, days, 0).sum(axis=axis, keepdims=True)
    return total / np.maximum(known.sum(axis=axis, keepdims=True), 1)


def quantile_of(days: Days, share: float) -> float:
    known = days[np.isfinite(days)]
    return float(np.quantile(known, share)) if known.size else 0.0


def by_name(*attacks: Attack) -> dict[str, Attack]:
    return {attack.__name__.replace("_", "-"): attack for attack in attacks}
