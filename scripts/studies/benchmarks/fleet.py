"""A fleet of any size: each meter is one of some hundred homes, with a size and a noise of its own."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from pyarrow import csv

from scripts.studies.meter_files import read_days
from stream.demo.loads import SLOTS, home, make_season
from stream.messages.internal import Reading, Tick

START, DAY = 1_704_067_200, 86_400
HOMES = 500


@dataclass(frozen=True)
class Fleet:
    meters: int
    group_size: int | None  # None: the readings name no group
    days: int
    like: Path | None = None  # a file of real homes; without it they are generated
    thieves_from: int | None = None  # the day from which every 200th meter registers a fifth
    ungrouped: int = 0  # so many of the last meters name no group in any case

    @cached_property
    def homes(self):
        """Days x homes x slots."""
        rng = np.random.default_rng(0)
        if not self.like:
            season = make_season(START, self.days * SLOTS, ZoneInfo("UTC"), rng)
            return np.stack([home(season, rng).reshape(self.days, SLOTS) for _ in range(HOMES)], axis=1)
        real = read_days(self.like)[0]
        slots = real.reshape(*real.shape[:2], min(real.shape[2], SLOTS), -1).sum(axis=3)
        real = np.repeat(slots, SLOTS // slots.shape[2], axis=2)
        real = real[np.isfinite(real).mean(axis=(1, 2)) > 0.9]
        # Further homes begin whole weeks later, and a file that is too short is gone through again.
        weeks = np.arange(HOMES) // len(real)
        days = (np.arange(self.days)[:, None] + 7 * weeks) % (real.shape[1] // 7 * 7)
        return real[np.arange(HOMES) % len(real), days]

    def curves(self):
        """For each day, meters x slots."""
        rng, numbers = np.random.default_rng(1), np.arange(self.meters)
        sizes = rng.lognormal(0, 0.3, (self.meters, 1))
        for day, homes in enumerate(self.homes):
            if day == self.thieves_from:
                sizes[::200] /= 5
            yield (homes[numbers % HOMES] * sizes * rng.lognormal(0, 0.1, (self.meters, SLOTS))).round(3)

    def inputs(self):
        """For each day, its blocks and the tick that closes it."""
        for day, curves in enumerate(self.curves()):
            yield [
                *(
                    Reading(name_of(n), START + day * DAY, 30, curve, group=self._group(n))
                    for n, curve in enumerate(curves.tolist())
                ),
                Tick(START + (day + 1) * DAY + 6 * 3600),
            ]

    def write_csv(self, path):
        """A row for each reading, day by day."""
        names = pa.array(map(name_of, range(self.meters))).take(np.repeat(np.arange(self.meters), SLOTS))
        schema = pa.schema({"meter_id": pa.string(), "timestamp": pa.timestamp("s"), "value": pa.float64()})
        with csv.CSVWriter(path, schema, write_options=csv.WriteOptions(quoting_style="none")) as writer:
            for day, curves in enumerate(self.curves()):
                times = np.tile(START + day * DAY + 1800 * np.arange(SLOTS), self.meters).astype(
                    "datetime64[s]"
                )
                writer.write_table(
                    pa.table([names, times, pa.array(curves.ravel(), from_pandas=True)], schema=schema)
                )

    def _group(self, number):
        return (
            f"group-{number // self.group_size}"
            if self.group_size and number < self.meters - self.ungrouped
            else None
        )


def name_of(number):
    return f"meter-{number:07d}"
