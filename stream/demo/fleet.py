"""Homes on feeders and a solar plant, with faults planted and a record of them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from stream.demo.loads import SLOTS, STEP_SECONDS, Floats, Season, home, inverter, make_season
from stream.local_time import day_start, stamp
from stream.messages.internal import MeterEntry, MeterEvent, Reading

ZONE = "Europe/London"
FIRST_DAY = date(2024, 9, 2)  # the clocks go back on day 55
SOLAR = "solar-plant"


@dataclass(frozen=True)
class Planted:
    meter: str | None  # None: the whole group
    group: str
    since: date
    what: str
    is_fault: bool = True  # else it should raise no `inspect` case


@dataclass
class Fleet:
    first_day: int
    season: Season
    timezone: str = ZONE
    values: dict[str, Floats] = field(default_factory=dict)  # of each meter's main channel
    exports: dict[str, Floats] = field(default_factory=dict)
    registry: dict[str, MeterEntry] = field(default_factory=dict)
    events: list[MeterEvent] = field(default_factory=list)
    planted: list[Planted] = field(default_factory=list)

    @property
    def start(self) -> int:
        return day_start(self.first_day, self.timezone)

    def add(self, meter: str, group: str, values: Floats, balance: bool = False) -> None:
        self.values[meter] = values
        self.registry[meter] = MeterEntry(meter, group, self.timezone, balance=balance)

    def plant(self, meter: str, day: int, what: str, is_fault: bool = True) -> None:
        group = str(self.registry[meter].group)
        self.planted.append(Planted(meter, group, date.fromordinal(self.first_day + day), what, is_fault))

    def channel(self, meter: str) -> str:
        return "generation" if self.registry[meter].group == SOLAR else "import"

    def series(self) -> list[tuple[str, str, Floats]]:
        """Each with its meter and channel."""
        main = [(meter, self.channel(meter), values) for meter, values in self.values.items()]
        return main + [(meter, "export", values) for meter, values in self.exports.items()]

    def readings(self) -> Iterator[Reading]:
        """Blocks of 24 hours, in time order. Only the registry says which are feeder meters."""
        series = self.series()
        for first in range(0, len(self.season.day), SLOTS):
            for meter, channel, values in series:
                block = values[first : first + SLOTS]
                if np.isfinite(block).any():
                    start, group = self.start + first * STEP_SECONDS, self.registry[meter].group
                    yield Reading(meter, start, 30, block.tolist(), channel, group=group, timezone=ZONE)

    def feed(self) -> Iterator[Reading | MeterEvent]:
        return chain(self.readings(), self.events)

    def write_events(self, folder: Path) -> Path:
        rows = [(e.meter, stamp(e.time), e.event, e.replaces or "") for e in self.events]
        with (path := folder / "events.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([("meter", "time", "event", "replaces"), *rows])
        return path

    def write(self, folder: Path) -> tuple[Path, Path]:
        """readings.csv and meters.csv, as a head-end would export them."""
        folder.mkdir(parents=True, exist_ok=True)
        readings, meters = folder / "readings.csv", folder / "meters.csv"
        times = [stamp(self.start + n * STEP_SECONDS) for n in range(len(self.season.day))]
        with readings.open("w", encoding="utf-8", newline="") as file:
            file.write("meter,channel,time,kWh\n")
            for meter, channel, values in self.series():
                known = np.flatnonzero(np.isfinite(values)).tolist()
                file.writelines(
                    f"{meter},{channel},{times[n]},{v}\n"
                    for n, v in zip(known, values[known].tolist(), strict=True)
                )
        with meters.open("w", encoding="utf-8", newline="") as file:
            rows = [(e.meter, e.group, e.timezone, str(e.balance).lower()) for e in self.registry.values()]
            csv.writer(file).writerows([("meter", "group", "timezone", "balance"), *rows])
        return readings, meters


def make_fleet(
    seed: int = 1,
    feeders: int = 4,
    homes: int = 25,
    inverters: int = 16,
    days: int = 70,
    first_day: int = FIRST_DAY.toordinal(),
) -> Fleet:
    """`homes` on each feeder. The faults need 2 feeders of 8 homes, and 55 days, to all take place."""
    rng = np.random.default_rng(seed)
    start, end = (day_start(first_day + day, ZONE) for day in (0, days))
    season = make_season(start, (end - start) // STEP_SECONDS, ZoneInfo(ZONE), rng)
    fleet = Fleet(first_day, season)
    for number in range(feeders):
        _add_feeder(fleet, season, rng, number, homes)
    for number in range(inverters):
        fleet.add(f"inverter-{number + 1:02d}", SOLAR, inverter(season, rng))
    if inverters > 4:
        fleet.values["inverter-05"][season.day >= 38] *= 0.88
        fleet.plant("inverter-05", 38, "a string yields 12% less")
    for number, (day, what) in enumerate(_METER_FAULTS):
        meter = _home_name(number % feeders, 2 + number // feeders)
        if meter in fleet.values:
            _tamper(fleet.values[meter], what, season, day, rng)
            fleet.plant(meter, day, what)
    fleet.values = {meter: values.round(3) for meter, values in fleet.values.items()}
    fleet.planted = [planted for planted in fleet.planted if planted.since.toordinal() < first_day + days]
    return fleet


_METER_FAULTS = (
    (40, "records 40% of its use"),
    (43, "bypassed every evening"),
    (45, "reports a flat line"),
    (48, "goes silent"),
    (42, "capped at its median"),
    (46, "loses a further 4% each day"),
)


def _tamper(values: Floats, what: str, season: Season, since: int, rng: np.random.Generator) -> None:
    after = season.day >= since
    daily_mean = (np.bincount(season.day, values) / np.bincount(season.day))[season.day]
    unplugged = np.abs(season.hour - rng.normal(19, 1, season.day[-1] + 1)[season.day]) < 3
    recorded = {
        "records 40% of its use": values * 0.4,
        "bypassed every evening": values * ~unplugged,
        "reports a flat line": daily_mean * 0.7,
        "goes silent": values * np.nan,
        "capped at its median": np.minimum(values, np.median(values)),
        "loses a further 4% each day": values * np.clip(1 - 0.04 * (season.day - since), 0.3, 1),
    }
    values[after] = recorded[what][after]


def _add_feeder(fleet: Fleet, season: Season, rng: np.random.Generator, number: int, homes: int) -> None:
    group, names = f"feeder-{number + 1}", [_home_name(number, index) for index in range(homes)]
    powered = ~((number == 1) & (season.day == 50) & (season.hour >= 9) & (season.hour < 15))
    for index, name in enumerate(names):
        away = range(41, 53) if (number, index) == (0, 0) else range(0)
        fleet.add(name, group, home(season, rng, away) * powered)
        if away:
            fleet.plant(name, away[0], "away on holiday (no fault)", is_fault=False)
    if number == 1:
        fleet.planted.append(
            Planted(None, group, date.fromordinal(fleet.first_day + 50), "a six-hour outage")
        )
    if number in (0, 3):
        load = np.sum([fleet.values[name] for name in names], axis=0)
        supply = load * (1.01 + 0.02 * load / load.mean()) * rng.normal(1, 0.002, len(load))
        fleet.add(f"{group}-head", group, supply, balance=True)
    if number == 3:
        fleet.values[names[-1]] *= 0.5
        fleet.plant(names[-1], 0, "has always recorded half")


def _home_name(feeder: int, index: int) -> str:
    return f"home-{feeder + 1}{index + 1:02d}"
