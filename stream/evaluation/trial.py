"""Runs the whole pipeline on a fleet as it is, and with a fifth of its healthy meters tampered with."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import cycle

import numpy as np
from msgspec import structs
from numpy.random import Generator
from numpy.typing import NDArray

from stream.counters import Counters
from stream.detectors.registry import roles
from stream.errors import InputError
from stream.evaluation.attacks import ATTACKS
from stream.evaluation.fleet import Key, Series, replay
from stream.evaluation.scene import Days, Scene, as_metered, tamper
from stream.messages.alerts import Alert
from stream.messages.internal import Rejection, Tick
from stream.pipeline import in_process
from stream.settings import Settings

WARM_UP_DAYS = 28  # not counted as watched
CAUGHT_DAYS, FLAGGED_DAYS = 35, 14  # from the onset: to reach `inspect`, and to get any case
SHORTEST_SERIES, FEWEST_DAYS_BEFORE = 49, 21
LEAST_LOSS = 0.2  # of a meter's energy, for an attack to be worth a visit
SAME_ALARM_DAYS = 7  # a detector's findings no further apart than this are one alarm
INSPECT, ANY_CASE = "inspect", "any case"  # the two judges that are not detectors

Alarms = dict[str, defaultdict[Key, list[int]]]  # by judge and series: the days on which one began


@dataclass(frozen=True)
class Attempt:
    attack: str
    delays: dict[str, int]  # days from the onset, for each judge that caught it in time
    stolen: float = 0.0  # energy, in the first `CAUGHT_DAYS`
    loss: float = 0.0  # the same as a share of the true energy
    probabilities: tuple[float, ...] = ()  # of its alerts in those days


@dataclass
class Outcome:
    judges: list[str]
    meters: int
    rounds: int
    incidence: float = 1.0
    attempts: list[Attempt] = field(default_factory=list)
    # From the run on the fleet as it is:
    false_alarms: Counter[str] = field(default_factory=Counter)
    stopped: int = 0  # meters that reached `inspect` as `stopped`, which are not among the false alarms
    cases: int = 0  # of any kind
    false_probabilities: list[float] = field(default_factory=list)
    clean_days: int = 0


def possible_onsets(days: Days) -> NDArray[np.intp]:
    """The places around which a series is in use and mostly read. Short series get less history first."""
    before = int(np.clip(len(days) - CAUGHT_DAYS, FEWEST_DAYS_BEFORE, CAUGHT_DAYS))
    after = int(np.clip(len(days) - before, SHORTEST_SERIES - FEWEST_DAYS_BEFORE, CAUGHT_DAYS))
    known, zero = (np.append(0, flags.mean(axis=1).cumsum()) for flags in (np.isfinite(days), days == 0))
    places = np.arange(before, len(days) - after + 1)

    def is_sound(starts: NDArray[np.intp], length: int) -> NDArray[np.bool_]:
        ends = starts + length
        return (known[ends] - known[starts] > 0.8 * length) & (zero[ends] - zero[starts] < 0.2 * length)

    return places[is_sound(places - before, before) & is_sound(places, after)]


def targets(fleet: Mapping[Key, Series]) -> list[Key]:
    """The series that are tampered with. The others serve as peers, and can raise false alarms."""
    longest = max((len(series.days) for series in fleet.values()), default=0)
    if longest < SHORTEST_SERIES:
        raise InputError(
            f"evaluation needs {SHORTEST_SERIES} days from a meter, and the longest series has {longest}"
        )
    keys = [key for key, series in fleet.items() if series.is_customer and len(possible_onsets(series.days))]
    if not keys:
        raise InputError(
            f"no meter to tamper with: it takes {SHORTEST_SERIES} days of energy readings, of which "
            "over 80% are "
            "present and under 20% are zero"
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
    """One run on the fleet as it is counts the false alarms. In each round, attacks run to the end."""
    keys, rng, names = targets(fleet), np.random.default_rng(seed), cycle(attacks)
    groups = {(fleet[key].latest.group, key[1]) for key in keys}
    detectors = [name for group in sorted(groups) for name in roles(settings.for_group(*group))[0]]
    outcome = Outcome(
        [INSPECT, ANY_CASE, *dict.fromkeys(detectors)], len(keys), rounds, settings.theft_incidence
    )
    _count_false_alarms(outcome, fleet, *_run(fleet, settings, outcome.judges, on_day))
    for _ in range(rounds):
        tampered, planted = dict(fleet), {}
        for place in rng.choice(len(keys), per_round(keys), replace=False):
            key, attack = keys[place], next(names)
            neighbour = fleet[keys[(place + rng.integers(1, max(len(keys), 2))) % len(keys)]]
            tampered[key], onset = _attacked(fleet[key], neighbour, attack, rng)
            planted[key] = attack, onset
        alarms, alerts = _run(tampered, settings, outcome.judges, on_day)
        for key, (attack, onset) in sorted(planted.items()):
            in_time = range(onset, onset + CAUGHT_DAYS)
            found = {
                judge: [day - onset for day in days[key] if day in in_time] for judge, days in alarms.items()
            }
            true, seen = (
                float(np.nansum(f[key].days[onset - f[key].first :][:CAUGHT_DAYS])) for f in (fleet, tampered)
            )
            own = [a for a in alerts if (a.meter, a.channel) == key and a.day.toordinal() in in_time]
            delays = {judge: min(days) for judge, days in found.items() if days}
            if INSPECT in delays:  # its case may have opened before the attack, as a `watch`
                delays.setdefault(ANY_CASE, delays[INSPECT])
            loss = 1 - seen / true if true > 0 else 0.0
            outcome.attempts.append(Attempt(attack, delays, true - seen, loss, tuple(_probabilities(own))))
    return outcome


def _count_false_alarms(
    outcome: Outcome, fleet: Mapping[Key, Series], alarms: Alarms, alerts: list[Alert]
) -> None:
    customers = {key for key, series in fleet.items() if series.is_customer}
    for key in customers:
        outcome.clean_days += max(int(np.isfinite(fleet[key].days).any(axis=1).sum()) - WARM_UP_DAYS, 0)
        for judge, days in alarms.items():
            outcome.false_alarms[judge] += len(days[key])
    own = [alert for alert in alerts if (alert.meter, alert.channel) in customers]
    outcome.stopped = sum(alert.severity == "inspect" and alert.kind == "stopped" for alert in own)
    outcome.false_alarms[INSPECT] -= outcome.stopped
    outcome.cases = len({alert.case for alert in alerts})
    outcome.false_probabilities = _probabilities(own)


def _probabilities(alerts: Iterable[Alert]) -> list[float]:
    return [alert.probability or 0.0 for alert in alerts if alert.kind not in ("data-quality", "stopped")]


def _attacked(series: Series, neighbour: Series, attack: str, rng: Generator) -> tuple[Series, int]:
    place = int(rng.choice(possible_onsets(series.days)))
    onset, (past, days) = series.first + place, np.split(series.days, [place])
    other = neighbour.days[(np.arange(onset, series.end) - neighbour.first) % len(neighbour.days)]
    other = np.repeat(other, 96 // other.shape[1], axis=1).reshape(*days.shape, -1).mean(axis=2)
    scene = Scene(days, past, other, date.fromordinal(onset).weekday())
    false = as_metered(tamper(ATTACKS[attack], scene, rng), past)
    return replace(series, days=np.concatenate([past, false])), onset


def _run(
    fleet: Mapping[Key, Series], settings: Settings, judges: list[str], on_day: Callable[[], object]
) -> tuple[Alarms, list[Alert]]:
    """The alarms, and the alerts that open a case or raise it to `inspect`."""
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

    first: dict[tuple[str, str], Alert] = {}
    settled = structs.replace(settings, meters=None, timezone="UTC")
    for alert in in_process.run(inputs(), settled, Counters(on_finding=on_finding), ignore):
        if alert.is_open:
            first.setdefault((alert.case, alert.severity), structs.replace(alert, evidence=None))
    for (case, severity), alert in first.items():
        if alert.meter is not None and alert.kind != "data-quality":
            key, day = (alert.meter, alert.channel), alert.day.toordinal()
            if severity == "inspect":
                alarms[INSPECT][key].append(day)
            if severity == "watch" or (case, "watch") not in first:
                alarms[ANY_CASE][key].append(day)
    return alarms, list(first.values())
