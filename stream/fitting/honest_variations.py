"""Makes new honest meters from real ones, so that the model learns more than the few homes given."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stream.fitting.meters import Meter
from stream.methods.tampering.day_features import DAYLIGHT

Floats = NDArray[Any]  # readings as days x slots, or an index as days x levels

_YEAR = 365


def varied(meter: Meter, other: Meter, eventful: bool, rng: Generator) -> Meter:
    """`meter` with other habits, seasons, absences and gaps. `other` may lend it a load.

    Only an `eventful` one gets lasting changes that the real meter did not have.
    """
    readings, index = np.maximum(meter.readings, 0), meter.index.copy()
    if meter.is_daily:  # a file of totals is cheap to come by, so it brings its own absences and seasons
        order = rng.choice([1, -1])
        readings = readings[::order] ** np.float32(rng.uniform(0.8, 1.25))
        return Meter(
            meter.name,
            meter.first,
            readings,
            index[::order] * np.float32(1 if rng.random() < 0.85 else np.nan),
        )
    if rng.random() < 0.5:  # autumn becomes spring, and a load that came becomes a load that went
        readings, index = readings[::-1, :: rng.choice([1, 1, -1])], index[::-1]
    if rng.random() < 0.3 and readings.shape[1] > 24:
        readings = _hourly(readings)
    readings = readings / np.float32(np.nanmean(readings) + 1e-9)
    borrowed = borrowed_load(other, readings.shape, rng)
    if rng.random() < 0.2:  # two households on one meter
        readings = readings + borrowed * rng.uniform(0.2, 1.2)
    elif eventful and rng.random() < 0.2:  # one of them leaves, or arrives
        readings = readings + borrowed * rng.uniform(0.15, 0.7) * _switched(len(readings), rng)
    if rng.random() < 0.6:
        readings = readings ** rng.uniform(0.75, 1.35)
    if rng.random() < 0.25:
        readings = readings + (readings > 0) * rng.uniform(0, 0.4)
    if eventful and rng.random() < 0.6:
        readings = _with_seasonal_load(readings, index, rng)
    if eventful and rng.random() < 0.3:
        readings = _with_strong_seasons(readings, index, rng)
    if eventful and rng.random() < 0.5:
        readings = _with_absences(readings, rng)
    if eventful and rng.random() < 0.15:
        readings = _with_solar_roof(readings, rng)
    if rng.random() < 0.3:
        readings = _with_power_cuts(readings, rng)
        if rng.random() < 0.4:
            readings = _with_mains_switched_off(readings, rng)
    if rng.random() < 0.15:  # its peers start or stop heating or cooling, and it has none
        index += _weeks_of_change(len(readings), rng) * rng.uniform(0.7, 1.2, 4)
    if rng.random() < 0.1:  # a spell of weather, or a lockdown, that moves the whole group
        steps: Floats = rng.normal(0, 0.35, len(readings))[_spells(len(readings), 5, 60, rng), None]
        readings, index = readings * np.exp(steps * rng.normal(1, 0.15)), index + steps
    if rng.random() < 0.25:
        readings = _with_gaps(readings, rng)
    if rng.random() < 0.3:
        readings = np.roll(readings, rng.integers(-3, 4) * readings.shape[1] // 24)
    if rng.random() < 0.08:
        readings = readings.copy()
        readings.reshape(len(readings), 24, -1)[:, DAYLIGHT] = np.nan
    if rng.random() < 0.15:
        index[:] = np.nan
    step = np.exp(rng.uniform(np.log(0.002), np.log(0.25 if rng.random() < 0.3 else 0.03)))
    register = np.floor(np.nancumsum(readings, dtype=np.float64) / step)
    readings = np.diff(register, prepend=0).reshape(readings.shape) * step + 0 * readings
    return Meter(
        meter.name, meter.first, readings.astype(np.float32), np.ascontiguousarray(index, np.float32)
    )


def _hourly(readings: Floats) -> Floats:
    return readings.reshape(len(readings), 24, -1).sum(axis=2)


def borrowed_load(other: Meter, shape: tuple[int, ...], rng: Generator) -> Floats:
    """The other meter's load with a mean of 1 and without gaps, for as many days and slots as `shape`."""
    days = other.hours[np.isfinite(other.hours).all(axis=1)]
    if not days.any():
        return np.zeros(shape, np.float32)
    days = days[(np.arange(shape[0]) + rng.integers(max(len(days) - shape[0], 1))) % len(days)]
    slots = np.repeat(days / (days.mean() + 1e-9), max(shape[1] // 24, 1), axis=1)
    return slots.reshape(*shape, -1).mean(axis=2)


def _spells(days: int, shortest: float, longest: float, rng: Generator) -> np.ndarray:
    """By day, the number of the spell that it lies in."""
    ends = rng.uniform(shortest, longest, int(days / shortest) + 2).cumsum()
    return np.searchsorted(ends - rng.uniform(0, ends[0]), np.arange(days))


def _switched(days: int, rng: Generator) -> np.ndarray:
    """A column that is 1 and 0 by turns, for months at a time."""
    return (_spells(days, 30, min(250, 2 * days), rng) + rng.integers(2))[:, None] % 2


def _weather(days: int, rng: Generator) -> np.ndarray:
    return np.convolve(rng.normal(size=days + 5), [0.6, 0.5, 0.4, 0.3, 0.3, 0.2], "valid")


def _with_seasonal_load(readings: Floats, index: Floats, rng: Generator) -> Floats:
    """Heating, cooling, a pump or a car, which comes and goes. Its peers may share part of it."""
    days, slots = readings.shape
    if days > 150:
        season = np.cos(2 * np.pi * (np.arange(days) / _YEAR + rng.random())) + rng.uniform(-0.5, 0.5)
    else:  # so short a series would seldom hold the turn of the season
        season = np.clip((rng.uniform(0.3, 0.9) * days - np.arange(days)) / rng.uniform(8, 50), -1, 1)
    weather = rng.uniform(0.05, 0.35) * _weather(days, rng)
    demand = np.maximum(season + weather, 0)
    strength = demand
    if rng.random() < 0.55:  # switched off by hand on one day
        strength = (season > rng.uniform(0, 0.4)) * np.exp(weather)
    hours = np.arange(slots) * 24 / slots
    start, length = rng.uniform(0, 24) + rng.normal(0, rng.uniform(0, 2), (days, 1)), rng.uniform(3, 12)
    profile = (
        1 + rng.uniform(0, 1) * np.cos((hours - start) * np.pi / 12),  # a thermostat
        (hours - start) % 24
        < length * rng.uniform(0.6, 1.2, (days, 1)),  # a time switch, or a night's cooling
        (hours - start) % 12 < length / 3,  # mornings and evenings
        ((hours - start) % 24 < rng.uniform(1, 6, (days, 1))) & (rng.random((days, 1)) < 0.6),  # a car
        np.ones((days, slots)),  # a pump or a freezer
    )[kind := rng.choice(5, p=[0.35, 0.25, 0.15, 0.15, 0.1])]
    size = np.exp(rng.uniform(np.log(0.25), np.log(0.8 if kind == 4 else 3)))
    noise = rng.lognormal(0, rng.uniform(0.02, 0.1 if kind == 4 else 0.7), (days, slots))
    load = profile * noise
    if kind < 3 and rng.random() < 0.6:
        index += np.log1p(size * demand * rng.uniform(0.1, 1))[:, None] * [1, rng.uniform(0.2, 0.8), 0.8, 1.1]
    return readings + (readings > 0) * size * strength[:, None] * load / (load.mean() + 1e-9)


def _with_strong_seasons(readings: Floats, index: Floats, rng: Generator) -> Floats:
    """Fans or heaters make most of the load in one season. All its peers feel that, but not equally."""
    days, slots = readings.shape
    year = np.arange(days) / rng.uniform(min(2 * days, 250), min(4 * days, _YEAR)) + rng.random()
    weather = rng.uniform(0.03, 0.15) * _weather(days, rng)

    def season(sharpness: float, offset: float) -> np.ndarray:
        return np.tanh(sharpness * (np.cos(2 * np.pi * year) + weather + offset))[:, None]

    size, nightly = rng.uniform(0.2, 0.7), np.cos((np.arange(slots) / slots + rng.random()) * 2 * np.pi)
    index += size * rng.uniform(0.4, 1.2) * season(rng.uniform(1.5, 3), 0) * rng.uniform(0.8, 1.2, 4)
    own = season(rng.uniform(1.5, 8), rng.normal(0, 0.15))
    return readings * np.exp(size * own * (1 + rng.uniform(0, 0.8) * nightly))


def _with_absences(readings: Floats, rng: Generator) -> Floats:
    """Now and then the home stands empty: its daily pattern goes, and all or part of its base load stays."""
    readings, (days, slots) = readings.copy(), readings.shape
    piece = slots // 8
    for start in np.flatnonzero(rng.random(days) < 1 / min(110, days)):
        away = readings[start : start + int(np.exp(rng.uniform(np.log(4), np.log(70))))]
        pieces = readings[max(start - 21, 0) : start].reshape(-1, piece)
        pieces = pieces[(pieces > 0).all(axis=1)]
        if len(pieces) < 40:
            continue
        if rng.random() < 0.45:  # standby, and a little that runs on timers
            base = np.quantile(pieces, rng.uniform(0.02, 0.2))
            timers = np.nan_to_num(np.maximum(away - base, 0)) * max(rng.uniform(-0.1, 0.04), 0)
            lamp = (np.arange(slots) - rng.integers(slots)) % slots < slots * max(rng.uniform(-0.5, 0.4), 0)
            cycles = np.cumsum(rng.normal(24 / slots / rng.uniform(0.6, 3), 0.03, away.size + 1))
            running = np.floor(cycles) * 0.4 + np.minimum(cycles % 1, 0.4)  # a fridge, for 40% of each cycle
            fridge = (np.diff(running) / np.diff(cycles)).reshape(away.shape) - 0.4
            noise = rng.lognormal(0, rng.uniform(0.01, 0.12), away.shape)
            empty = base * (noise + fridge * rng.uniform(0, 1.6) + lamp * rng.random()).clip(0.05) + timers
        else:  # what it draws in its quietest hours
            quiet = pieces[np.argsort(pieces.mean(axis=1))[: len(pieces) // rng.integers(3, 9)]]
            empty = rng.choice(quiet, away.size // piece).reshape(away.shape)
        empty *= rng.uniform(0.2, 0.9) if rng.random() < 0.45 else rng.uniform(0.9, 1)  # things switched off
        empty *= rng.random() > 0.12  # at the mains
        visited = rng.random((len(away), 1)) < max(rng.uniform(-0.5, 0.3), 0)
        away[:] = np.where(visited, away, empty + 0 * away)
    return readings


def _with_solar_roof(readings: Floats, rng: Generator) -> Floats:
    """A roof covers part of the load, more or less with the weather. It may be new."""
    days, slots = readings.shape
    season = np.cos(2 * np.pi * (np.arange(days) / _YEAR + rng.random()))[:, None]
    clear = 1 / (1 + np.exp(-1.5 * _weather(days, rng)[:, None] - rng.normal(0, 0.8, (days, slots))))
    hours = (np.arange(slots) + 0.5) * 24 / slots - 12.5
    sun = np.cos(np.clip(hours / (6 + 2 * season), -1, 1) * np.pi / 2) ** 1.5 * (1 + 0.5 * season)
    installed = np.arange(days)[:, None] >= rng.integers(-days, days)
    return np.maximum(readings - installed * rng.uniform(0.5, 8) * sun * (0.1 + 0.9 * clear), 0)


def _with_power_cuts(readings: Floats, rng: Generator) -> Floats:
    """Rare cuts, weeks of frequent ones, and days that the head-end made up without saying so."""
    readings, (days, slots) = readings.copy(), readings.shape
    chance = np.where(rng.random(days) < 0.15, rng.uniform(0.1, 0.6), 0.02)[_spells(days, 5, 40, rng)]
    flat, places = readings.reshape(-1), np.arange(2 * slots + 1)
    for day in np.flatnonzero(rng.random(days) < chance):
        start, length = rng.uniform(0, slots), slots * min(rng.lognormal(np.log(0.1), 0.9), 1)
        off = np.clip(np.minimum(places + 1, start + length) - np.maximum(places, start), 0, 1)
        cut = flat[day * slots : (day + 2) * slots + 1]
        cut *= 1 - off[: len(cut)]
    for day in np.flatnonzero(rng.random(days) < 1 / 150):
        readings[day] = readings[day].mean() if rng.random() < 0.5 else readings[max(int(day) - 7, 0)]
    return readings


def _with_mains_switched_off(readings: Floats, rng: Generator) -> Floats:
    """A shop or a home is switched off while nobody needs it: in some weeks seldom, in others mostly."""
    days, slots = readings.shape
    spells = _spells(days, 15, 90, rng)
    chance = np.where(rng.random(days) < 0.45, rng.uniform(0.3, 1, days), rng.uniform(0, 0.15))[spells, None]
    length = rng.uniform(5, 17) + rng.normal(0, rng.uniform(1, 4), (days, 1))
    middle = rng.choice([rng.normal(2, 1.5), rng.uniform(0, 24)], p=[0.8, 0.2])
    start = middle - length / 2 + rng.normal(0, rng.uniform(0.3, 1.5), (days, 1))
    off = (np.arange(slots) * 24 / slots - start) % 24 < length
    off |= rng.random((days, 1)) < rng.uniform(-0.1, 0.3)
    return readings * ~(off & (rng.random((days, 1)) < chance))


def _weeks_of_change(days: int, rng: Generator) -> np.ndarray:
    """A column that moves from one level to the next within weeks."""
    steps, length = rng.normal(0, 0.3, days)[_spells(days, 25, 90, rng)], int(rng.integers(5, 30))
    return np.convolve(np.pad(steps, (length - 1, 0), "edge"), np.full(length, 1 / length), "valid")[:, None]


def _with_gaps(readings: Floats, rng: Generator) -> Floats:
    """A poor link loses whole days, or hours of them. Some head-ends write zero for the lost hours."""
    days, slots = readings.shape
    poor = np.less(rng.random(days), 0.6)[_spells(days, 20, 120, rng), None]
    lost_days = poor & np.less(rng.random(days), rng.uniform(0, 0.7))[_spells(days, 1, 5, rng), None]
    if rng.random() < 0.5:  # the days on either side of a gap are cut short
        late, early = np.arange(slots) < rng.integers(slots, size=(2, days, 1))
        lost_hours = (np.roll(lost_days, 1) & late) | (np.roll(lost_days, -1) & ~early)
        return np.where(lost_days, np.nan, readings * ~lost_hours)
    hours = (np.arange(slots) - rng.integers(slots, size=(days, 1))) % slots
    lost_hours = (hours < rng.uniform(0, slots / 2, (days, 1))) & (
        rng.random((days, 1)) < rng.uniform(-0.3, 0.8)
    )
    return np.where(lost_days | (poor & lost_hours), np.nan, readings)
