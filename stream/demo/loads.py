"""Lifelike half-hourly curves: homes, and inverters under one sky. Arrays run over UTC half-hours."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SLOTS = 48
STEP_SECONDS = 1800


@dataclass(frozen=True)
class Season:
    """What all meters share, for each half-hour."""

    day: NDArray[np.intp]  # counted from the first local day
    hour: Floats  # on the wall clock
    weekend: NDArray[np.bool_]
    chill: Floats  # degrees below the point at which heating comes on
    sun: Floats  # 0 to 1


def make_season(start: int, steps: int, zone: ZoneInfo, rng: np.random.Generator) -> Season:
    times = [datetime.fromtimestamp(start + step * STEP_SECONDS, zone) for step in range(steps)]
    day = np.array([time.toordinal() - times[0].toordinal() for time in times])
    hour = np.array([time.hour + time.minute / 60 for time in times])
    days = int(day[-1]) + 1
    spells = np.convolve(rng.normal(0, 2.5, days + 4), np.ones(5) / 5**0.5, "valid")
    temperature = 15 - np.arange(days) / 12 + spells
    chill = np.maximum(15 - temperature[day] + 3 * np.cos((hour - 4) * np.pi / 12), 0)
    solar_hour = (start / 3600 + np.arange(steps) / 2 + 0.25) % 24
    height = np.maximum(np.cos((solar_hour - 12) * np.pi / 12) - np.minimum(day / 220, 0.4), 0)
    clouds = np.clip(rng.beta(3, 2, days)[day] + rng.normal(0, 0.08, steps), 0.08, 1)
    return Season(day, hour, np.array([time.weekday() >= 5 for time in times]), chill, height * clouds)


def home(season: Season, rng: np.random.Generator, away: range = range(0)) -> Floats:
    """kWh: standby and a fridge, people who wake and come home, appliances, and in some homes heating."""
    steps, days = len(season.hour), int(season.day[-1]) + 1
    fridge = 0.025 * (1 + np.sin(np.cumsum(rng.normal(2.3, 0.3, steps))))
    base = rng.uniform(0.02, 0.08) * rng.lognormal(0, 0.06, steps) + fridge
    wake = rng.normal(7, 0.6) + 1.5 * season.weekend + rng.normal(0, 0.3, days)[season.day]
    dinner = rng.normal(19, 0.7) + rng.normal(0, 0.6, days)[season.day]
    daytime = (season.hour > wake) & (season.hour < 23)
    activity = (
        0.6 * np.exp(-(((season.hour - wake) / 0.9) ** 2))
        + np.exp(-(((season.hour - dinner) / 2.2) ** 2))
        + daytime * np.where(season.weekend, 0.35, rng.uniform(0.05, 0.3))
    )
    at_home = ~np.isin(season.day, away)
    activity *= rng.lognormal(0, 0.2, days)[season.day] * at_home
    appliances = (rng.random(steps) < 0.18 * activity) * rng.gamma(3, 0.2, steps)
    heating = (rng.random() < 0.3) * rng.uniform(0.015, 0.035) * season.chill * at_home
    living = rng.lognormal(-1.4, 0.3) * activity * rng.lognormal(0, 0.3, steps)
    return base + living + appliances + heating * rng.lognormal(0, 0.25, steps)


def inverter(season: Season, rng: np.random.Generator) -> Floats:
    """kWh from a 50 kW string."""
    return 25 * season.sun * rng.normal(1, 0.006) * rng.normal(1, 0.015, len(season.sun))
