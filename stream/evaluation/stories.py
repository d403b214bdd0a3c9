"""Plants what a utility's events describe on real homes: moves, roofs, exchanges and opened covers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import cycle
from statistics import median
from typing import Any

import numpy as np
from msgspec import structs
from numpy.random import Generator

from stream.counters import Counters
from stream.errors import InputError
from stream.evaluation.fleet import Key, Series, replay
from stream.evaluation.scene import Days, as_metered
from stream.evaluation.trial import CAUGHT_DAYS, possible_onsets, targets
from stream.local_time import DAY, day_start
from stream.messages.internal import MeterEvent, Tick
from stream.pipeline import in_process
from stream.settings import Settings

LATEST_ONSET, DAYS_FOLLOWED = 42, 56  # a round runs over this many days of the data, and no more
LATEST_REPORT = 3  # days by which an event may be late
LATITUDE = np.radians(51)


@dataclass
class Home:
    """A series that a story changes from the place `onset` on."""

    meter: str
    series: Series
    onset: int
    neighbour: Days  # another home's days, on the same grid
    sun: Days  # kWh from each kW of panels
    rng: Generator
    changed: dict[Key, Series] = field(default_factory=dict)
    events: list[MeterEvent] = field(default_factory=list)

    def report(self, name: str, after: int = 0, meter: str = "", replaces: str | None = None) -> None:
        time = day_start(self.series.first + self.onset + after, "UTC") + int(self.rng.integers(DAY // 3))
        self.events.append(MeterEvent(meter or self.meter, time, name, replaces))

    def records(self, days: Days, channel: str = "import", meter: str = "") -> None:
        self.changed[meter or self.meter, channel] = replace(self.series, days=days)

    def then(self, after: Days) -> Days:
        return np.concatenate([self.series.days[: self.onset], after[self.onset :]])

    def scaled(self, share: float) -> Days:
        return self.then(as_metered(share * self.series.days, self.series.days))

    def empty(self) -> Days:
        """With its always-on load, or one time in three with everything switched off."""
        return np.minimum(self.series.days, np.nanquantile(self.series.days, 0.1)) * (
            self.rng.random() > 1 / 3
        )

    def with_roof(self, load: Days, first: int) -> None:
        """2 to 5 kW, behind a meter with an export channel or, one time in three, a net meter."""
        built = (np.arange(len(load)) >= first)[:, None]
        net = (load - built * self.rng.uniform(2, 5) * self.sun).round(3)
        if self.rng.random() < 1 / 3:
            self.records(net)
        else:
            self.records(np.maximum(net, 0))
            self.records(np.where(built, np.maximum(-net, 0), np.nan), "export")

    def exchange(self, share: float) -> None:
        new, days = f"{self.meter} (new)", self.scaled(share) if share != 1 else self.series.days
        put_in = (np.arange(len(days)) >= self.onset)[:, None]
        self.records(np.where(put_in, np.nan, days))
        self.records(np.where(put_in, days, np.nan), meter=new)
        self.report("exchanged", meter=new, replaces=self.meter)


def move(home: Home) -> None:
    gap = int(home.rng.integers(15))
    moved_in = (np.arange(len(home.neighbour)) >= home.onset + gap)[:, None]
    home.records(home.then(np.where(moved_in, home.neighbour, home.empty())))
    home.report("move-out")
    home.report("move-in", after=gap)


def vacancy(home: Home) -> None:
    home.records(home.then(home.empty()))
    home.report("move-out")


def new_roof(home: Home) -> None:
    home.with_roof(home.series.days, home.onset)
    if home.rng.random() < 0.5:
        home.report("solar-installed")


def exchange(home: Home) -> None:
    home.exchange(1)


def opened_cover(home: Home) -> None:
    home.report("cover-open")


def cover_then_30_percent_loss(home: Home) -> None:
    home.records(home.scaled(0.7))
    home.report("cover-open")


def new_meter_reads_40_percent(home: Home) -> None:
    home.exchange(0.4)


def solar_home_hides_65_percent(home: Home) -> None:
    home.with_roof(home.scaled(0.35), 0)


HONEST = (move, vacancy, new_roof, exchange, opened_cover)
FAULTS = (cover_then_30_percent_loss, new_meter_reads_40_percent, solar_home_hides_65_percent)
STORIES = {story.__name__.replace("_", "-"): story for story in (*HONEST, *FAULTS)}


@dataclass(frozen=True)
class Told:
    """One story on one home, with the days from its onset to the first alert of each kind."""

    story: str
    inspect: int | None
    any_case: int | None


def homes_of(fleet: Mapping[Key, Series]) -> list[Key]:
    """The series that a story can be planted on."""
    keys = [
        (meter, channel)
        for meter, channel in targets(fleet)
        if channel == "import" and (meter, "export") not in fleet and fleet[meter, channel].days.shape[1] > 1
    ]
    if len(keys) < 2:
        raise InputError("--stories needs two meters with interval readings of import, and without export")
    return keys


def run_stories(
    fleet: Mapping[Key, Series],
    settings: Settings,
    rounds: int,
    seed: int,
    on_round: Callable[[], object] = lambda: None,
) -> list[Told]:
    """Each round takes another stretch of the days, and plants a story on half of the homes."""
    keys, rng, names = homes_of(fleet), np.random.default_rng(seed), cycle(STORIES)
    told: list[Told] = []
    for _ in range(rounds):
        stretch = _stretch(fleet, fleet[keys[rng.integers(len(keys))]], rng)
        first = min(series.first for series in stretch.values())
        clouds = rng.beta(2, 1.5, LATEST_ONSET + DAYS_FOLLOWED)
        onsets = {key: possible_onsets(stretch[key].days) for key in keys if key in stretch}
        fit = [key for key, places in onsets.items() if (places <= LATEST_ONSET).any()]
        homes = []
        for place in rng.permutation(len(fit))[: len(fit) // 2].tolist():
            series, other = stretch[fit[place]], stretch[fit[(place + rng.integers(1, len(fit))) % len(fit)]]
            onset = int(rng.choice(onsets[fit[place]][onsets[fit[place]] <= LATEST_ONSET]))
            sun = _sun(series) * clouds[series.first - first :][: len(series.days), None]
            home, name = Home(fit[place][0], series, onset, _on_grid_of(series, other), sun, rng), next(names)
            STORIES[name](home)
            homes.append((name, home))
        told += _follow(stretch, homes, settings, rng)
        on_round()
    return told


def summarise(told: list[Told]) -> dict[str, Any]:
    """A fault counts if it gets `inspect` in time. An honest story counts if it ever does."""
    figures = {}
    for name, story in STORIES.items():
        own, limit = [one for one in told if one.story == name], CAUGHT_DAYS if story in FAULTS else np.inf
        delays = [one.inspect for one in own if one.inspect is not None and one.inspect < limit]
        figures[name] = {
            "fault": story in FAULTS,
            "planted": len(own),
            "inspect": len(delays),
            "any_case": sum(one.any_case is not None and one.any_case < limit for one in own),
            "median_days": round(median(delays)) + 1 if delays else None,
        }
    return {"stories": figures}


def table(figures: dict[str, Any]) -> str:
    lines = [f"{'story':30}{'fault':>6}{'planted':>9}{'inspect':>13}{'any case':>10}{'median days':>13}"]
    for name, found in figures["stories"].items():
        share = f"{found['inspect']} ({found['inspect'] / found['planted']:.0%})" if found["planted"] else "-"
        lines.append(
            f"{name:30}{'yes' if found['fault'] else 'no':>6}{found['planted']:>9}{share:>13}"
            f"{found['any_case']:>10}{found['median_days'] or '-':>13}"
        )
    return "\n".join(lines) + (
        f"\n\nThe stories and their events are simulated. A fault must be found within {CAUGHT_DAYS} days; "
        f"an honest story is followed for {DAYS_FOLLOWED} days or more, as far as the data reach."
    )


def _stretch(fleet: Mapping[Key, Series], within: Series, rng: Generator) -> dict[Key, Series]:
    """Without the feeder meters, which know nothing of the stories."""
    length = LATEST_ONSET + DAYS_FOLLOWED
    first = within.first + int(rng.integers(max(len(within.days) - length, 0) + 1))
    return {
        key: replace(
            series, first=start, days=series.days[start - series.first : first + length - series.first]
        )
        for key, series in fleet.items()
        if not series.latest.balance and (start := max(first, series.first)) < min(first + length, series.end)
    }


def _on_grid_of(series: Series, other: Series) -> Days:
    days = other.days[(np.arange(series.first, series.end) - other.first) % len(other.days)]
    fine = np.repeat(days, 96 // days.shape[1], axis=1) * days.shape[1] / 96
    return fine.reshape(*series.days.shape, -1).sum(axis=2)


def _sun(series: Series) -> Days:
    """Under a clear sky, by the date and the hour."""
    slots = series.days.shape[1]
    dates = np.array([date.fromordinal(day).timetuple().tm_yday for day in range(series.first, series.end)])
    tilt = np.radians(-23.4) * np.cos(2 * np.pi * (dates[:, None] + 10) / 365)
    turn = 2 * np.pi * ((np.arange(slots) + 0.5) / slots - 0.5)
    height = np.sin(LATITUDE) * np.sin(tilt) + np.cos(LATITUDE) * np.cos(tilt) * np.cos(turn)
    return np.maximum(height, 0) * 24 / slots


def _follow(
    stretch: dict[Key, Series], homes: list[tuple[str, Home]], settings: Settings, rng: Generator
) -> Iterator[Told]:
    due: defaultdict[int, list[MeterEvent]] = defaultdict(list)
    for _, home in homes:
        stretch = stretch | home.changed
        for event in home.events:
            due[event.time // DAY + 1 + int(rng.integers(LATEST_REPORT + 1))].append(event)

    def inputs() -> Iterator[in_process.Input]:
        for item in replay(stretch, settings):
            if isinstance(item, Tick):
                yield from due.pop(item.time // DAY, ())
            yield item

    settled = structs.replace(settings, meters=None, timezone="UTC")
    run = in_process.run(inputs(), settled, Counters(), lambda _: None)
    alerts = [(a.meter, a.severity, a.day.toordinal()) for a in run if a.is_open and a.kind != "data-quality"]
    for name, home in homes:
        meters, onset = {home.meter, *(meter for meter, _ in home.changed)}, home.series.first + home.onset
        own = [(day - onset, severity) for meter, severity, day in alerts if meter in meters and day >= onset]
        visit = min((delay for delay, severity in own if severity == "inspect"), default=None)
        yield Told(name, visit, min((delay for delay, _ in own), default=None))
