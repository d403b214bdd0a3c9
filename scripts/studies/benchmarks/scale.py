"""Time, memory and stored bytes of both stages as a fleet grows. Each size runs in a process of its own."""

import gc
import multiprocessing
import sqlite3
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import psutil

from stream.counters import Counters
from stream.demo.loads import SLOTS, home, make_season
from stream.messages.alerts import encode_alert
from stream.messages.internal import Reading
from stream.pipeline.group_stage.stage import GroupStage, warm_up
from stream.pipeline.meter_stage.stage import MeterStage
from stream.settings import Settings

START, DAY = 1_704_067_200, 86_400
TEMPLATES = 500


class DiskStore:
    """Keeps the records out of the memory that is measured, as RocksDB does in a worker."""

    def __init__(self, path):
        self.db, self.written, self.largest = sqlite3.connect(path, isolation_level=None), 0, 0
        self.db.executescript(
            "pragma journal_mode=off; pragma synchronous=off; begin;"
            "create table records (key text primary key, value blob)"
        )

    def get(self, key):
        row = self.db.execute("select value from records where key = ?", (key,)).fetchone()
        return row and row[0]

    def put(self, key, value):
        self.written, self.largest = self.written + len(key) + len(value), max(self.largest, len(value))
        self.db.execute("replace into records values (?, ?)", (key, value))

    def delete(self, key):
        self.db.execute("delete from records where key = ?", (key,))

    def items(self, prefix):
        return self.db.execute(
            "select * from records where key >= ? and key < ? order by key", (prefix, prefix + "~")
        )

    def size(self):
        return self.db.execute("select total(length(key) + length(value)) from records").fetchone()[0]


@dataclass
class Week:
    """Figures for the seven days that end on `day`, in which every meter is refitted once."""

    day: int
    microseconds: float  # CPU for each meter-day
    memory: float  # bytes for each meter, as are the next two
    stored: float
    written_daily: float
    largest_record: int  # or alert
    detectors: dict[str, float]  # microseconds for each meter-day, by the wall clock


def days_of(meters, group_size, days):
    """Each day's blocks: lifelike homes, each one of the templates with a size and a noise of its own."""
    rng = np.random.default_rng(0)
    season = make_season(START, days * SLOTS, ZoneInfo("UTC"), rng)
    templates = np.stack(
        [home(season, rng).reshape(days, SLOTS).astype(np.float32) for _ in range(TEMPLATES)], 1
    )
    sizes = rng.lognormal(0, 0.3, (meters, 1))
    yield None
    for day in range(days):
        curves = (
            templates[day, np.arange(meters) % TEMPLATES] * sizes * rng.lognormal(0, 0.1, (meters, SLOTS))
        )
        yield (
            Reading(f"meter-{n:07d}", START + day * DAY, 30, curve.tolist(), group=f"group-{n // group_size}")
            for n, curve in enumerate(curves.round(3))
        )


def run(meters, group_size, week_ends):
    settings, counters, weeks, spent = Settings(), Counters(), [], []
    warm_up(settings)
    days = days_of(meters, group_size, max(week_ends))
    next(days)
    with tempfile.TemporaryDirectory() as folder:
        stores = [DiskStore(Path(folder, name)) for name in ("meter", "group")]
        meter_stage, group_stage = (
            MeterStage(settings, stores[0], counters, {}),
            GroupStage(settings, stores[1], counters),
        )
        resting, largest = _resident(), 0
        for day, readings in enumerate(days, 1):
            started, clock = time.process_time(), START + day * DAY + 6 * 3600
            written, counters.detector_seconds = (
                sum(store.written for store in stores),
                Counters().detector_seconds,
            )
            alerts = group_stage.advance(meter_stage.advance(readings, clock), clock)
            largest = max([largest, *(len(encode_alert(alert)) for alert in alerts)])
            group_stage.flush()
            spent.append(
                (
                    time.process_time() - started,
                    sum(s.written for s in stores) - written,
                    counters.detector_seconds,
                )
            )
            del alerts
            if day in week_ends:
                seconds, bytes_written, by_detector = zip(*spent[-7:], strict=True)
                week = Week(
                    day,
                    1e6 * np.mean(seconds) / meters,
                    (_resident() - resting) / meters,
                    sum(store.size() for store in stores) / meters,
                    np.mean(bytes_written) / meters,
                    max(largest, *(store.largest for store in stores)),
                    {
                        name: 1e6 * np.mean([d[name] for d in by_detector]) / meters
                        for name in by_detector[-1]
                    },
                )
                weeks.append(week)
    return weeks


def measure(meters, group_size, week_ends):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(run, meters, group_size, week_ends).result()


def _resident():
    gc.collect()
    return psutil.Process().memory_info().rss
