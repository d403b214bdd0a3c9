"""Ways to tamper with a meter's readings, for fitting the model and measuring detection."""

import numpy as np
from numpy.random import Generator

from stream.evaluation.held_back_attacks import HELD_BACK
from stream.evaluation.scene import Days, Scene, by_name, mean_of, quantile_of

# All day, every day.


def scale(scene: Scene, rng: Generator) -> Days:
    """A shunt: 20-60% is registered."""
    return scene.days * rng.uniform(0.2, 0.6)


def subtle(scene: Scene, rng: Generator) -> Days:
    """10-20% is lost."""
    return scene.days * rng.uniform(0.8, 0.9)


def random_scale(scene: Scene, rng: Generator) -> Days:
    """10-80% is registered, drawn anew for each interval."""
    return scene.days * rng.uniform(0.1, 0.8, scene.days.shape)


def daily_scale(scene: Scene, rng: Generator) -> Days:
    """20-80% is registered, drawn anew for each day."""
    return scene.days * rng.uniform(0.2, 0.8, scene.age.shape)


def offset(scene: Scene, rng: Generator) -> Days:
    """A steady 25-60% of the mean load is taken off, down to zero."""
    return np.maximum(scene.days - mean_of(scene.past[-28:]) * rng.uniform(0.25, 0.6), 0)


def stopped(scene: Scene, rng: Generator) -> Days:
    """Nothing is registered."""
    return scene.days * 0


def lost_phase(scene: Scene, rng: Generator) -> Days:
    """One or two of three phases are not measured, and their share of the load wanders."""
    knots = np.arange(0, scene.days.size + 1, max(scene.days.shape[1] // 8, 1))
    shares = rng.dirichlet(np.full(3, 8.0), len(knots))[:, : rng.integers(1, 3)].sum(axis=1)
    return scene.days * np.interp(np.arange(scene.days.size), knots, shares).reshape(scene.days.shape)


# Depending on the load.


def clip(scene: Scene, rng: Generator) -> Days:
    """Readings are capped at their 60th percentile."""
    return np.minimum(scene.days, quantile_of(scene.days, 0.6))


def capped(scene: Scene, rng: Generator) -> Days:
    """Readings are capped at the 40th to 85th percentile of the last month."""
    return np.minimum(scene.days, quantile_of(scene.past[-28:], rng.uniform(0.4, 0.85)))


def shaved(scene: Scene, rng: Generator) -> Days:
    """Readings above the median are registered at 20-50%."""
    return scene.scaled(scene.days > quantile_of(scene.past[-28:], 0.5), rng.uniform(0.2, 0.5))


def heavy_loads(scene: Scene, rng: Generator) -> Days:
    """Big appliances are wired ahead of the meter: 65-95% of the load above a low level goes unmeasured."""
    level = quantile_of(scene.days[:35] if rng.random() < 0.5 else scene.past[-28:], rng.uniform(0.3, 0.65))
    return scene.days - rng.uniform(0.65, 0.95) * np.maximum(scene.days - level, 0)


def saturation(scene: Scene, rng: Generator) -> Days:
    """A magnet saturates the current transformer: the higher the load, the more is lost."""
    knee = mean_of(np.abs(scene.past[-28:])) * rng.uniform(0.7, 1.5) + 1e-9
    return scene.days / (1 + np.abs(scene.days) / knee)


def dead_band(scene: Scene, rng: Generator) -> Days:
    """Loads under the 30th to 60th percentile do not register."""
    return scene.scaled(scene.days <= quantile_of(scene.past[-28:], rng.uniform(0.3, 0.6)), 0)


# Part of the day or week.


def bypass(scene: Scene, rng: Generator) -> Days:
    """Zero for four to eight hours, at another time each day."""
    length = rng.integers(4, 9, scene.age.shape)
    return scene.scaled(scene.between(rng.integers(0, 25 - length), length), 0)


def timer(scene: Scene, rng: Generator) -> Days:
    """Zero for the same three to eight hours every day."""
    return scene.scaled(scene.between(rng.uniform(0, 24), rng.uniform(3, 8)), 0)


def peak_only(scene: Scene, rng: Generator) -> Days:
    """10-50% is registered in the four to seven hours of the evening peak."""
    return scene.scaled(scene.between(rng.uniform(16, 18), rng.uniform(4, 7)), rng.uniform(0.1, 0.5))


def weekend_only(scene: Scene, rng: Generator) -> Days:
    """Up to 40% is registered on Saturdays and Sundays."""
    return scene.scaled(scene.weekend, rng.uniform(0, 0.4))


def after_hours(scene: Scene, rng: Generator) -> Days:
    """10-50% is registered while no inspector calls: from 18:00 to 08:00, and at weekends."""
    return scene.scaled(scene.between(18, 14) | scene.weekend, rng.uniform(0.1, 0.5))


def working_hours(scene: Scene, rng: Generator) -> Days:
    """20-50% is registered for eight to ten hours on working days."""
    hours = scene.between(rng.uniform(7, 9), rng.uniform(8, 10))
    return scene.scaled(hours & ~scene.weekend, rng.uniform(0.2, 0.5))


# Gradual.


def ramp(scene: Scene, rng: Generator) -> Days:
    """The registered share sinks to 20-50% over one to four weeks."""
    return scene.days * (1 - rng.uniform(0.5, 0.8) * np.minimum((scene.age + 1) / rng.uniform(7, 28), 1))


def staircase(scene: Scene, rng: Generator) -> Days:
    """Another 15-25% goes every three to five days, until 30% is left."""
    return scene.days * np.maximum(rng.uniform(0.75, 0.85) ** (1 + scene.age // rng.integers(3, 6)), 0.3)


# Intermittent.


def some_days(scene: Scene, rng: Generator) -> Days:
    """10-50% is registered on about half of the days."""
    return scene.scaled((rng.random(scene.age.shape) < 0.5) | (scene.age == 0), rng.uniform(0.1, 0.5))


def dropouts(scene: Scene, rng: Generator) -> Days:
    """20-50% of the intervals, at random, read zero."""
    return scene.scaled(rng.random(scene.days.shape) < rng.uniform(0.2, 0.5), 0)


def switched(scene: Scene, rng: Generator) -> Days:
    """A remote switch: spells of 6 to 48 hours at 10-40%, between honest spells as long."""
    spells = rng.uniform(6, 48, 4 * len(scene.days) + 1).cumsum()
    return scene.scaled(np.searchsorted(spells, 24 * scene.age + scene.hours) % 2 == 0, rng.uniform(0.1, 0.4))


# Made-up readings.


def flat(scene: Scene, rng: Generator) -> Days:
    """Each day's mean, all day."""
    return np.broadcast_to(mean_of(scene.days, axis=1), scene.days.shape)


def low_flat(scene: Scene, rng: Generator) -> Days:
    """40-80% of each day's mean, all day."""
    return flat(scene, rng) * rng.uniform(0.4, 0.8)


def noisy_mean(scene: Scene, rng: Generator) -> Days:
    """10-80% of the day's mean, drawn anew for each interval."""
    return flat(scene, rng) * rng.uniform(0.1, 0.8, scene.days.shape)


def steady(scene: Scene, rng: Generator) -> Days:
    """Always the same low reading."""
    return np.full_like(scene.days, quantile_of(scene.past[-28:], rng.uniform(0.05, 0.5)))


def template(scene: Scene, rng: Generator) -> Days:
    """40-80% of the meter's mean profile, with a little noise."""
    noise = rng.lognormal(0, rng.uniform(0.02, 0.2), scene.days.shape)
    return mean_of(scene.past[-28:], axis=0) * rng.uniform(0.4, 0.8) * noise


def replay_week(scene: Scene, rng: Generator) -> Days:
    """The lowest of the last four weeks, over and over."""
    weeks = scene.past[-7 * min(len(scene.past) // 7, 4) :].reshape(-1, 7, scene.days.shape[1])
    lowest = weeks[mean_of(weeks.reshape(len(weeks), -1), axis=1).argmin()]
    return lowest[scene.age[:, 0] % 7]


def replay_month(scene: Scene, rng: Generator) -> Days:
    """The last three or four weeks again, at 60-100%."""
    weeks = scene.past[-7 * rng.integers(3, 5) :]
    return weeks[scene.age[:, 0] % len(weeks)] * rng.uniform(0.6, 1)


def replay_low_days(scene: Scene, rng: Generator) -> Days:
    """The five lowest days of the last month in random order, disguised by 5% noise."""
    month = scene.past[-30:]
    lowest = month[np.argsort(mean_of(month, axis=1)[:, 0] + 1e9 * np.isnan(month).mean(axis=1))[:5]]
    return rng.choice(lowest, len(scene.days)) * rng.lognormal(0, 0.05, scene.days.shape)


def swapped(scene: Scene, rng: Generator) -> Days:
    """The readings of another customer, who uses 30-70% as much."""
    ratio = mean_of(scene.past[-28:]) / np.maximum(mean_of(scene.neighbour[:28]), 1e-9)
    return scene.neighbour * ratio * rng.uniform(0.3, 0.7)


# The same energy, at cheaper times.


def reverse(scene: Scene, rng: Generator) -> Days:
    """Each day runs backwards."""
    return scene.days[:, ::-1]


def clock_shift(scene: Scene, rng: Generator) -> Days:
    """The clock is four to twelve hours off."""
    hours = rng.integers(4, 13) * rng.choice([-1, 1])
    return np.roll(scene.days, hours * scene.days.shape[1] // 24, axis=1)


def shuffled(scene: Scene, rng: Generator) -> Days:
    """Each day's readings in random order."""
    return rng.permuted(scene.days, axis=1)


def tariff_shift(scene: Scene, rng: Generator) -> Days:
    """40-70% of the energy from 07:00 to 23:00 is booked in the night."""
    night = scene.between(23, 8)
    kept = scene.scaled(~night, rng.uniform(0.3, 0.6))
    return kept + night * np.nansum(scene.days - kept, axis=1, keepdims=True) / night.sum()


BASIC = by_name(scale, random_scale, bypass, noisy_mean, flat, clip, reverse)
FURTHER = by_name(
    daily_scale, offset, stopped, capped, shaved, timer, peak_only, weekend_only, ramp, some_days, dropouts,
    steady, template, replay_week, replay_month, clock_shift, shuffled, heavy_loads, low_flat,
    lost_phase, saturation, dead_band, after_hours, working_hours, staircase, switched, replay_low_days,
    swapped, tariff_shift,
)  # fmt: skip
SUBTLE = by_name(subtle)
COMMON = by_name(scale, daily_scale, random_scale, heavy_loads, bypass, noisy_mean, low_flat, clip)

SETS = {"common": COMMON, "basic": BASIC, "further": FURTHER, "held-back": HELD_BACK, "subtle": SUBTLE}
ATTACKS = BASIC | FURTHER | HELD_BACK | SUBTLE
