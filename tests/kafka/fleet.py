"""A small fleet with faults in it, and what `scan` makes of it."""

import json
import time
from functools import cache
from operator import attrgetter

from msgspec import structs

from stream.counters import Counters
from stream.demo.fleet import make_fleet
from stream.demo.stories import with_stories
from stream.messages.internal import MeterEvent, Reading, Tick
from stream.messages.readings import encode_event, encode_reading
from stream.pipeline import in_process
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings

# Enough to open, update and close cases, and quick to start.
QUICK = Settings(
    detectors=("quality", "evolution", "peers"),
    on_total=(),
    second_opinion=(),
    window_days=45,
    false_alarm_budget=2,
)


@cache
def readings(homes=8, days=60, feeders=3, seed=1):
    return tuple(make_fleet(seed, feeders, homes, inverters=6, days=days).readings())


@cache
def inputs(**size):
    return tuple(in_time_order(readings(**size), Settings(), time.time()))


@cache
def inputs_with_events(homes=8, days=60, feeders=2, seed=1):
    """The demo's stories too, with events that come late, twice and out of order, a storm and more exchanges.

    The meters that are put in name no group, so they can only have it from another partition.
    """
    made = with_stories(make_fleet(seed, feeders, homes, inverters=6, days=days), seed, homes=7)
    exchanged_on = {"home-102": 20, "home-103": 52, "home-207": 30}
    sent = [
        structs.replace(r, meter=f"spare-{r.meter}", group=None)
        if r.meter in exchanged_on and r.start >= made.start + exchanged_on[r.meter] * 86_400
        else r
        for r in made.readings()
    ]
    events = [
        *made.events,
        *(MeterEvent(f"spare-{m}", made.start + d * 86_400, "exchanged", m) for m, d in exchanged_on.items()),
        *(MeterEvent(f"home-2{n + 1:02d}", made.start + 25 * 86_400 + n, "power-off") for n in range(homes)),
    ]
    ticks = by_day(in_time_order(sent, Settings(), time.time()))
    for event in events:
        day = (event.time - made.start) // 86_400 + 1
        for delay in {"move-out": (14,), "exchanged": (day % 3 * 3, 7)}.get(event.event, (0, 2)):
            if day + delay < len(ticks):
                ticks[day + delay].insert(0, event)
    return tuple(item for tick in ticks for item in tick)


def encode(item):
    return encode_event(item) if isinstance(item, MeterEvent) else encode_reading(item)


def one_falls_silent():
    """Twelve meters for 40 days. `quality` alone opens a case on M0."""
    return [
        Reading(f"M{n}", (19_800 + day) * 86_400, 60, [n + day + hour / 7 for hour in range(24)])
        for day in range(40)
        for n in range(day > 30, 12)
    ]


def by_day(stream):
    """Each tick, with the readings before it."""
    days = [[]]
    for item in stream:
        days[-1].append(item)
        if isinstance(item, Tick):
            days.append([])
    return days[:-1]


def history_load(sent, now, seconds=60, key=attrgetter("meter"), tick_seconds=5):
    """`sent` in the order of `key`, spread over `seconds` of a live clock, which then runs for a minute more.

    It brings its own ticks, so it also suits workers with the replay clock.
    """
    ordered, ticks = sorted(sent, key=key), seconds // tick_seconds
    for number in range(ticks + 60 // tick_seconds):
        yield from ordered[number * len(ordered) // ticks : (number + 1) * len(ordered) // ticks]
        yield Tick(now + (number + 1) * tick_seconds, live=True)


def open_cases(alerts, severity=None):
    """What a subscriber is left with."""
    latest = {alert.case: alert for alert in sorted(alerts, key=attrgetter("revision"))}.values()
    return {
        (a.group, a.meter, a.severity, a.since)
        for a in latest
        if a.is_open and severity in (None, a.severity)
    }


def scan(stream, settings=QUICK):
    def refuse(rejection):
        raise AssertionError(rejection)

    return list(in_process.run(stream, settings, Counters(), refuse))


def ids(alerts):
    return {alert.id for alert in alerts}


def write_readings(path, some):
    path.write_bytes(b"".join(encode_reading(reading) + b"\n" for reading in some))
    return path


def write_settings(folder, settings=QUICK):
    """The flags that give a command these settings."""
    changed = {k: v for k, v in structs.asdict(settings).items() if v != getattr(Settings(), k)}
    path = folder / "settings.toml"
    path.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in changed.items()))
    return "--config", path
