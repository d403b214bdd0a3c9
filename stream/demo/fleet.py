"""Homes on feeders and a solar plant, with faults planted and a record of them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from stream.demo.loads import SLOTS, STEP_SECONDS, Floats, Season, home, inverter, make_season
from stream.local_time import day_start
from stream.messages.internal import MeterEntry, Reading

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
    start: int
    values: dict[str, Floats] = field(default_factory=dict)
    registry: dict[str, MeterEntry] = field(default_factory=dict)
    planted: list[Planted] = field(default_factory=list)

    def channel(self, meter: str) -> str:
        return "generation" if self.registry[meter].group == SOLAR else "import"

    def readings(self) -> Iterator[Reading]:
        """Blocks of 24 hours, in time order. Only the registry says which are feeder meters."""
        for first in range(0, len(next(iter(self.values.values()))), SLOTS):
            for meter, values in self.values.items():
                block = values[first : first + SLOTS]
                if np.isfinite(block).any():
                    start, group = self.start + first * STEP_SECONDS, self.registry[meter].group
                    yield Reading(
                        meter, start, 30, block.tolist(), self.channel(meter), group=group, timezone=ZONE
                    )

    def write(self, folder: Path) -> tuple[Path, Path]:
        """readings.csv and meters.csv, as a head-end would export them."""
        folder.mkdir(parents=True, exist_ok=True)
        readings, meters = folder / "readings.csv", folder / "meters.csv"
        steps = range(len(next(iter(self.values.values()))))
        times = [
            f"{datetime.fromtimestamp(self.start + n * STEP_SECONDS, UTC):%Y-%m-%dT%H:%M:%SZ}" for n in steps
        ]
        with readings.open("w", encoding="utf-8", newline="") as file:
            file.write("meter,channel,time,kWh\n")
            for meter, values in self.values.items():
                series = f"{meter},{self.channel(meter)}"
                known = np.flatnonzero(np.isfinite(values)).tolist()
                file.writelines(
                    f"{series},{times[n]},{v}\n" for n, v in zip(known, values[known].tolist(), strict=True)
                )
        with meters.open("w", encoding="utf-8", newline="") as file:
            rows = [(e.meter, e.group, e.timezone, str(e.balance).lower()) for e in self.registry.values()]
            csv.writer(file).writerows([("meter", "group", "timezone", "balance"), *rows])
        return readings, meters


def make_fleet(
    seed: int = 1, feeders: int = 4, homes: int = 25, inverters: int = 16, days: int = 70
) -> Fleet:
    """`homes` on each feeder. The faults need 2 feeders of 8 homes, and 55 days, to all take place."""
    rng = np.random.default_rng(seed)
    start, end = (day_start(FIRST_DAY.toordinal() + day, ZONE) for day in (0, days))
    season = make_season(start, (end - start) // STEP_SECONDS, ZoneInfo(ZONE), rng)
    fleet = Fleet(start)
    for number in range(feeders):
        _add_feeder(fleet, season, rng, number, homes)
    for number in range(inverters):
        _add(fleet, f"inverter-{number + 1:02d}", SOLAR, inverter(season, rng))
    if inverters > 4:
        fleet.values["inverter-05"][season.day >= 38] *= 0.88
        _plant(fleet, "inverter-05", 38, "a string yields 12% less")
    for number, (day, what) in enumerate(_METER_FAULTS):
        meter = _home_name(number % feeders, 2 + number // feeders)
        if meter in fleet.values:
            _tamper(fleet.values[meter], what, season, day, rng)
            _plant(fleet, meter, day, what)
    fleet.values = {meter: values.round(3) for meter, values in fleet.values.items()}
    fleet.planted = [planted for planted in fleet.planted if (planted.since - FIRST_DAY).days < days]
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
        _add(fleet, name, group, home(season, rng, away) * powered)
        if away:
            _plant(fleet, name, away[0], "away on holiday (no fault)", is_fault=False)
    if number == 1:
        fleet.planted.append(Planted(None, group, FIRST_DAY + timedelta(50), "a six-hour outage"))
    if number in (0, 3):
        load = np.sum([fleet.values[name] for name in names], axis=0)
        supply = load * (1.01 + 0.02 * load / load.mean()) * rng.normal(1, 0.002, len(load))
        _add(fleet, f"{group}-head", group, supply, balance=True)
    if number == 3:
        fleet.values[names[-1]] *= 0.5
        _plant(fleet, names[-1], 0, "has always recorded half")


def _home_name(feeder: int, index: int) -> str:
    return f"home-{feeder + 1}{index + 1:02d}"


def _add(fleet: Fleet, meter: str, group: str, values: Floats, balance: bool = False) -> None:
    fleet.values[meter] = values
    fleet.registry[meter] = MeterEntry(meter, group, ZONE, balance=balance)


def _plant(fleet: Fleet, meter: str, day: int, what: str, is_fault: bool = True) -> None:
    group = str(fleet.registry[meter].group)
    fleet.planted.append(Planted(meter, group, FIRST_DAY + timedelta(day), what, is_fault))
