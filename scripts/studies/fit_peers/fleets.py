"""Real meters as `peers` sees them, and variations on them that widen what counts as honest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scripts.studies.meter_files import read_days
from stream.methods.tampering.contrasts import TEACHES, contrasts, day_shapes
from stream.methods.tampering.day_features import ENERGY, LOOK_BACK, NOTHING, day_features
from stream.methods.tampering.peer_index import INDEXED, MATCH_DAYS, choose_candidates, peer_index

FOLDS = 3
WINDOW = 90
STEPS = 31  # contrasts lie within 4 of zero, and are kept as bytes in steps of 1/31


@dataclass(frozen=True)
class Fleet:
    name: str
    readings: np.ndarray  # meters x days x the meters' own slots
    weekday: int  # of the first day
    folds: np.ndarray  # by meter; what is made from a meter stays in its fold
    alone: bool = False  # judged without peers

    @property
    def hourly(self):
        return self.readings.shape[2] == 24

    @cached_property
    def curves(self):
        return on_grid(self.readings)

    @cached_property
    def features(self):
        return describe(self.curves, self.hourly, 0)

    @cached_property
    def shapes(self):
        return day_shapes(self.curves)

    @cached_property
    def index(self):
        levels = self.features[:, :, :INDEXED]
        levels = np.where(levels > NOTHING, levels, np.float32(np.nan))
        index = np.full(levels.shape, np.nan, np.float32)
        for day in range(0 if self.alone else levels.shape[1]):
            start = max(day - MATCH_DAYS, 0)
            candidates = choose_candidates(np.flatnonzero(np.isfinite(levels[:, day, 0])))
            own_places = np.full(len(levels), -1)
            own_places[candidates] = np.arange(len(candidates))
            index[:, day] = peer_index(
                levels[:, start:day], index[:, start:day], levels[candidates, start : day + 1], own_places
            )
        return index


def load(path):
    """The meters of a `meter_id,timestamp,value` file that are over 90% complete and under 20% zero."""
    readings, first = read_days(path)
    readings = readings.astype(np.float32)
    readings = readings[
        (np.isfinite(readings).mean(axis=(1, 2)) > 0.9) & ((readings == 0).mean(axis=(1, 2)) < 0.2)
    ]
    return Fleet(path.name.split(".")[0], readings, first.weekday(), np.arange(len(readings)) % FOLDS)


def on_grid(readings):
    """Meters x days x slots, as meters x 48 x days."""
    meters, days, slots = readings.shape
    if slots == 24:
        readings = np.repeat(readings, 2, axis=2) / 2
    halves = readings.reshape(meters, days, 48, -1).sum(axis=3)
    return np.ascontiguousarray(halves.transpose(0, 2, 1), np.float32)


def describe(curves, hourly, first):
    """The features of the days from `first` on, rounded as the detector stores them."""
    curves = np.concatenate([np.full_like(curves[:, :, :1], np.nan), curves], axis=2)
    flags = np.full(len(curves), hourly)
    days = [
        day_features(curves[:, :, day], flags, curves[:, :, max(day - LOOK_BACK, 0) : day])
        for day in range(first + 1, curves.shape[2])
    ]
    return np.stack(days, axis=1).astype(np.float16).astype(np.float32)


def contrasts_on(day, features, shapes, index, hourly, history=WINDOW):
    """The contrasts as of `day` as bytes, and which spans are possible."""
    days = slice(max(day + 1 - history, 0), day + 1)
    roles = np.where(np.isfinite(features[:, days, ENERGY]), TEACHES, 0).astype(np.uint8)
    found, possible = contrasts(
        features[:, days], shapes[:, days], index[:, days], roles, np.full(len(roles), hourly)
    )
    possible &= (roles[:, -1:] > 0) & ((roles > 0).sum(axis=1, keepdims=True) >= 28)
    return np.rint(found * STEPS).astype(np.int8), possible


def variations(fleet, rng, count):
    """`count` fleets that could be real: other meters, clocks, seasons and habits, made from `fleet`."""
    for number in range(count):
        readings = fleet.readings
        if number % 2 == 0:  # autumn becomes spring, and a load that came becomes a load that went
            readings = readings[:, ::-1, ::-1]
        if number % 3 == 2:
            readings = _with_lodgers(readings, fleet.folds, rng)
        if number % 4 in (1, 2) and not fleet.hourly:
            readings = _with_absences(readings, rng)
        readings = _reshaped(readings, rng)
        if number % 3 != 2:
            readings = _with_glitches(readings, rng)
        if number % 3 == 0:
            readings = _with_solar_roofs(readings, rng)
        if number % 5 in (1, 4):
            readings = readings.reshape(*readings.shape[:2], 24, -1).sum(axis=3)
        alone = number % 7 in (1, 2)
        if number % 7 in (3, 6):
            readings = _with_shared_spells(readings, rng)
        yield replace(fleet, readings=readings.astype(np.float32), alone=alone)


def _with_lodgers(readings, folds, rng):
    """Each meter also feeds a share of another one of its fold."""
    partners = np.array([rng.choice(np.flatnonzero(folds == fold)) for fold in folds])
    means = np.nanmean(readings, axis=(1, 2), keepdims=True) + 1e-6
    shares = rng.uniform(0.1, 1, means.shape) * means / means[partners]
    return readings + shares * readings[partners]


def _with_absences(readings, rng):
    """Now and then a home stands empty: it loses its daily round, and keeps all or part of its base load."""
    readings, (_, days, slots) = readings.copy(), readings.shape
    piece = slots // 8
    for meter in readings:
        for start in np.flatnonzero(rng.random(days - 14) < 1 / 70) + 14:
            away, past = meter[start : start + rng.integers(3, 22)], meter[max(start - 21, 0) : start]
            if rng.random() < 0.3:  # standby, and a little that runs on timers
                base = np.nanquantile(past, rng.uniform(0.03, 0.2))
                timers = np.maximum(away - base, 0) * max(rng.uniform(-0.1, 0.12), 0)
                away[:] = base * rng.lognormal(0, rng.uniform(0.03, 0.25), away.shape) + timers
            else:  # what it draws in its quietest hours
                pieces = past.reshape(-1, piece)
                quiet = pieces[np.argsort(pieces.mean(axis=1))[: len(pieces) // rng.integers(3, 9)]]
                away[:] = rng.choice(quiet, away.size // piece).reshape(away.shape)
                away *= rng.uniform(0.25, 0.9) if rng.random() < 0.35 else rng.uniform(0.9, 1)  # heating off
    return readings


def _with_glitches(readings, rng):
    """Now and then a power cut, or a day that the head-end made up without saying so."""
    readings, (_, days, slots) = readings.copy(), readings.shape
    for meter in readings:
        for day in np.flatnonzero(rng.random(days - 8) < 1 / 100) + 7:
            kind, start = rng.integers(5), day * slots + rng.integers(slots)
            if kind < 3:
                meter.reshape(-1)[start : start + int(slots * rng.uniform(0.05, 1.1))] = 0
            else:
                meter[day] = meter[day].mean() if kind == 3 else meter[day - 7]
    return readings


def _with_solar_roofs(readings, rng):
    """A sixth of the meters have a roof that covers part of the load, more or less with the weather."""
    meters, days, slots = readings.shape
    season = np.cos(2 * np.pi * (np.arange(days) / 365 + rng.random()))[:, None]
    weather = np.convolve(rng.normal(size=days + 2), [0.7, 0.5, 0.4], "valid")[:, None]
    clear = 1 / (1 + np.exp(-1.5 * weather - rng.normal(0, 0.8, (days, slots))))
    hours = (np.arange(slots) + 0.5) * 24 / slots - 12.5
    sun = np.cos(np.clip(hours / (6 + 2 * season), -1, 1) * np.pi / 2) ** 1.5 * (1 + 0.5 * season)
    sizes = rng.uniform(0.5, 5, (meters, 1, 1)) * (rng.random((meters, 1, 1)) < 1 / 6)
    return np.maximum(readings - sizes * sun * (0.1 + 0.9 * clear), 0)


def _with_shared_spells(readings, rng):
    """The whole group steps up or down every few weeks, each meter about as far as the others."""
    meters, days, _ = readings.shape
    spell = np.searchsorted(rng.uniform(5, 45, days).cumsum(), np.arange(days))
    levels = rng.normal(0, 0.45, days)[spell, None]
    return readings * np.exp(levels * rng.normal(1, 0.1, (meters, 1, 1)))


def _reshaped(readings, rng):
    """Another base load, peakiness and resolution for each meter."""
    shape = (len(readings), 1, 1)
    shares = np.maximum(readings, 0) / (np.nanmean(readings, axis=(1, 2), keepdims=True) + 1e-6)
    shares = shares ** rng.uniform(0.75, 1.35, shape)
    shares += (shares > 0) * rng.uniform(0, 0.4, shape) * (rng.random(shape) < 0.3)
    resolution = np.exp(rng.uniform(np.log(0.002), np.log(0.08), shape))
    return np.round(shares / resolution) * resolution
