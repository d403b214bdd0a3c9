"""Drives the meter stage with messages written as a head-end would write them."""

import json
from datetime import date, datetime

import numpy as np

from stream.counters import Counters
from stream.messages.internal import Departure, MeterDay, Rejection
from stream.messages.readings import parse_message
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.storage.store import MemoryStore
from stream.settings import Settings


def at(text):
    """Seconds since the epoch. A time without an offset is UTC."""
    moment = datetime.fromisoformat(text)
    return int((moment if moment.tzinfo else datetime.fromisoformat(f"{moment}Z")).timestamp())


def reading(time, values, minutes=30, meter="M1", **fields):
    message = {"meter": meter, "time": time, "minutes": minutes, **fields}
    message["values" if isinstance(values, list) else "value"] = values
    return parse_message(json.dumps(message).encode())


def curve(day):
    return np.frombuffer(day.curve, np.float32)


def date_of(day):
    return str(date.fromordinal(day.day))


class CountingStore(MemoryStore):
    touches = writes = 0

    def get(self, key):
        self.touches += 1
        return super().get(key)

    def put(self, key, value):
        self.writes += 1
        super().put(key, value)

    def delete(self, key):
        self.writes += 1
        super().delete(key)


class MeterStageDriver:
    """After `tick`, `rejections` and `departures` hold that tick's, and `output` all of it in order."""

    def __init__(self, *entries, **settings):
        self.settings, self.store, self.counters = Settings(**settings), CountingStore(), Counters()
        self.restart(*entries)

    def restart(self, *entries):
        self.stage = MeterStage(self.settings, self.store, self.counters, {e.meter: e for e in entries})

    def tick(self, clock, *items):
        self.output = list(self.stage.advance(items, at(clock) if isinstance(clock, str) else clock))
        self.rejections = [event for event in self.output if isinstance(event, Rejection)]
        self.departures = [event for event in self.output if isinstance(event, Departure)]
        return [event for event in self.output if isinstance(event, MeterDay)]

    @property
    def causes(self):
        return [rejection.cause for rejection in self.rejections]

    @property
    def outcomes(self):
        return dict(+self.counters.readings)


def days_of(*readings, clock="2025-01-01", **settings):
    """The days that readings give when they all come before the first tick."""
    return MeterStageDriver(**settings).tick(clock, *readings)
