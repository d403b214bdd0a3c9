"""Tampers with a fifth of the healthy meters, runs the whole pipeline, and counts what it finds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import cycle

import numpy as np
from msgspec import structs
from numpy.random import Generator

from stream.counters import Counters
from stream.detectors.registry import roles
from stream.errors import InputError
from stream.evaluation.attacks import ATTACKS, Scene, tamper
from stream.evaluation.fleet import Key, Series, replay
from stream.messages.internal import Rejection, Tick
from stream.pipeline import in_process
from stream.settings import Settings

WARM_UP_DAYS = 28  # not counted as watched
EARLIEST_ONSET = 35
DEADLINE_DAYS = 14
SAME_ALARM_DAYS = 7  # a detector's findings no further apart than this are one alarm
INSPECT, ANY_CASE = "inspect", "any case"  # the two judges that are not detectors

Alarms = dict[str, defaultdict[Key, list[int]]]  # by judge and series: the days on which one began


@dataclass(frozen=True)
class Attempt:
    attack: str
    delays: dict[str, int]  # days from the onset, for each judge that caught it in time


@dataclass
class Outcome:
    judges: list[str]
    meters: int
    rounds: int
    attempts: list[Attempt] = field(default_factory=list)
    false_alarms: Counter[str] = field(default_factory=Counter)
    clean_days: int = 0


def targets(fleet: Mapping[Key, Series]) -> list[Key]:
    """The series that are tampered with and watched for false alarms. The others only serve as peers."""
    needed = EARLIEST_ONSET + DEADLINE_DAYS
    longest = max((len(series.days) for series in fleet.values()), default=0)
    if longest < needed:
        raise InputError(f"evaluation needs {needed} days from a meter, and the longest series has {longest}")
    keys = [key for key, series in fleet.items() if len(series.days) >= needed and series.is_healthy]
    if not keys:
        raise InputError(
            f"no meter to tamper with: it takes {needed} days of energy readings, over 90% complete, "
            "with something registered on over 80% of the days"
        )
    return keys


def per_round(keys: Sequence[Key]) -> int:
    return max(len(keys) // 5, 1)


def run_trial(
    fleet: Mapping[Key, Series],
    settings: Settings,
    attacks: Sequence[str],
    rounds: int,
    seed: int,
    on_day: Callable[[], object] = lambda: None,
) -> Outcome:
    """Each attack runs from a random day to the end. Any alarm before it, or on another meter, is false."""
    keys, rng, names = targets(fleet), np.random.default_rng(seed), cycle(attacks)
    groups = {(fleet[key].latest.group, key[1]) for key in keys}
    detectors = [name for group in sorted(groups) for name in roles(settings.for_group(*group))[0]]
    outcome = Outcome([INSPECT, ANY_CASE, *dict.fromkeys(detectors)], len(keys), rounds)
    for _ in range(rounds):
        tampered, planted = dict(fleet), {}
        for place in rng.choice(len(keys), per_round(keys), replace=False):
            key, attack = keys[place], next(names)
            neighbour = fleet[keys[(place + rng.integers(1, max(len(keys), 2))) % len(keys)]]
            tampered[key], onset = _attacked(fleet[key], neighbour, attack, rng)
            planted[key] = attack, onset
        alarms = _alarms(tampered, settings, outcome.judges, on_day)
        for key in keys:
            attack, onset = planted.get(key, ("", fleet[key].end))
            outcome.clean_days += onset - fleet[key].first - WARM_UP_DAYS
            delays = {}
            for judge, days in alarms.items():
                outcome.false_alarms[judge] += sum(day < onset for day in days[key])
                if in_time := [day - onset for day in days[key] if 0 <= day - onset < DEADLINE_DAYS]:
                    delays[judge] = min(in_time)
            if INSPECT in delays:  # its case may have opened earlier, as a `watch`
                delays.setdefault(ANY_CASE, delays[INSPECT])
            if attack:
                outcome.attempts.append(Attempt(attack, delays))
    return outcome


def _attacked(series: Series, neighbour: Series, attack: str, rng: Generator) -> tuple[Series, int]:
    place = int(rng.integers(EARLIEST_ONSET, len(series.days) - DEADLINE_DAYS + 1))
    onset, (past, days) = series.first + place, np.split(series.days, [place])
    other = neighbour.days[(np.arange(onset, series.end) - neighbour.first) % len(neighbour.days)]
    other = np.repeat(other, 96 // other.shape[1], axis=1).reshape(*days.shape, -1).mean(axis=2)
    scene = Scene(days, past, other, date.fromordinal(onset).weekday())
    return replace(series, days=np.concatenate([past, tamper(ATTACKS[attack], scene, rng)])), onset


def _alarms(
    fleet: Mapping[Key, Series], settings: Settings, judges: list[str], on_day: Callable[[], object]
) -> Alarms:
    alarms: Alarms = {judge: defaultdict(list) for judge in judges}
    last_found: dict[tuple[str, Key], int] = {}

    def on_finding(detector: str, meter: str, channel: str, day: int) -> None:
        key = meter, channel
        if detector in alarms and day - last_found.get((detector, key), 0) > SAME_ALARM_DAYS:
            alarms[detector][key].append(day)
        last_found[detector, key] = day

    def inputs() -> Iterable[in_process.Input]:
        for item in replay(fleet, settings):
            yield item
            if isinstance(item, Tick):
                on_day()

    def ignore(_: Rejection) -> None:
        """An attack may make a reading that no meter could send; the head-end would lose it too."""

    counted: set[tuple[str, str]] = set()
    settled = structs.replace(settings, meters=None, timezone="UTC")
    for alert in in_process.run(inputs(), settled, Counters(on_finding=on_finding), ignore):
        if alert.meter is not None and alert.is_open:
            for judge in (ANY_CASE, INSPECT) if alert.severity == "inspect" else (ANY_CASE,):
                if (judge, alert.case) not in counted:
                    counted.add((judge, alert.case))
                    alarms[judge][alert.meter, alert.channel].append(alert.day.toordinal())
    return alarms
