"""Made-up groups, each meters x days x slots."""

import numpy as np


def homes(meters=16, days=60, slots=48, seed=0):
    """Unequal in size and habits, under one weather."""
    rng, hours = np.random.default_rng(seed), np.arange(slots) * 24 / slots
    evenings = rng.normal(19, 1, (meters, 1, 1))
    habits = 0.3 + np.exp(-((hours - evenings) ** 2) / 6) + 0.4 * np.exp(-((hours - 7.5) ** 2) / 2)
    sizes, weather = rng.lognormal(-1, 0.6, (meters, 1, 1)), rng.lognormal(0, 0.05, (days, 1))
    moods = rng.lognormal(0, 0.08, (meters, days, 1))
    return sizes * habits * weather * moods * rng.lognormal(0, 0.2, (meters, days, slots))


def inverters(meters=16, days=60, slots=48, seed=0):
    rng, hours = np.random.default_rng(seed), (np.arange(slots) + 0.5) * 24 / slots
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * rng.uniform(0.3, 1, (days, 1))
    return 20 * sun * rng.normal(1, 0.005, (meters, 1, 1)) * rng.normal(1, 0.03, (meters, days, slots))


def voltages(meters=16, days=60, slots=48, seed=0):
    rng = np.random.default_rng(seed)
    feeder = 232 + rng.normal(0, 2, (days, 1)) + 2 * np.cos(np.arange(slots) * 2 * np.pi / slots)
    return feeder + rng.normal(0, 0.7, (meters, 1, 1)) + rng.normal(0, 0.4, (meters, days, slots))
