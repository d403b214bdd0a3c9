"""Drives one detector over arrays, without the pipeline."""

from datetime import date

import numpy as np

from stream.detectors.base import Finding
from stream.detectors.registry import build
from stream.detectors.window import Window
from stream.settings import Settings

FIRST_DAY = date(2024, 1, 1).toordinal()


def drive(name, curves, *, days=90, forget_on=(), unit="kWh", **parameters):
    """Feed meters x days x slots. Returns each day's verdicts, the window and the detector.

    On the day numbers in `forget_on` the caches are dropped first, as a restart does.
    """
    meters, length, slots = curves.shape
    settings = Settings(window_days=days, slots=slots, parameters={name: parameters})
    detector, window = build(name, settings), Window(days, slots)
    window.unit = unit
    window.join([f"M{row}" for row in range(meters)])
    verdicts = []
    for number in range(length):
        if number in forget_on:
            window.columns = {key: column for key, column in window.columns.items() if column.kind != "cache"}
            detector = build(name, settings)
        today = curves[:, number].astype(np.float32)
        arrival = window.advance(FIRST_DAY + number, today)
        window.minutes[:, window.position(arrival.day)] = np.isfinite(today).any(axis=1) * (1440 // slots)
        detector.observe(window, arrival)
        verdicts.append(list(detector.judge(window, window.members)))
    return verdicts, window, detector


def findings(verdicts):
    """(day number, finding) pairs."""
    return [
        (day, found) for day, listed in enumerate(verdicts) for found in listed if isinstance(found, Finding)
    ]
