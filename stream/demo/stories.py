"""A further feeder, on which the utility's events tell honest changes from faults."""

import numpy as np

from stream.demo.fleet import Fleet, make_fleet
from stream.demo.loads import home, inverter
from stream.local_time import day_start
from stream.messages.internal import MeterEvent

GROUP = "feeder-5"
DEMO_DAYS = 91  # a plain drop can take five weeks to become `inspect`
ROOF_SHARE = 0.07  # of an inverter's string: 3.5 kW


def demo_fleet(seed: int = 1, last_day: int | None = None) -> Fleet:
    """What `scripts/demo` shows. Without a `last_day` it lies in 2024, so that every run is the same."""
    dated = {} if last_day is None else {"first_day": last_day - DEMO_DAYS + 1}
    return with_stories(make_fleet(seed, days=DEMO_DAYS, **dated), seed)


def with_stories(fleet: Fleet, seed: int = 1, homes: int = 16) -> Fleet:
    """Needs 6 `homes` and 50 days."""
    rng, season = np.random.default_rng([seed, 5]), fleet.season
    names = [f"home-5{number + 1:02d}" for number in range(homes)]
    for name in names:
        fleet.add(name, GROUP, home(season, rng))
    moved, roofed, exchanged, opened, serviced, cut_off = names[:6]
    values, day = fleet.values, season.day

    def report(meter: str, on: int, event: str, replaces: str | None = None) -> None:
        time = day_start(fleet.first_day + on, fleet.timezone) + 10 * 3600
        fleet.events.append(MeterEvent(meter, time, event, replaces))

    values[moved][day > 36] = home(season, rng, away=range(37, 48))[day > 36] * 0.5
    report(moved, 36, "move-out")
    report(moved, 48, "move-in")
    fleet.plant(moved, 36, "empty, then a thriftier tenant (no fault)", is_fault=False)

    net = values[roofed] - ROOF_SHARE * inverter(season, rng) * (day >= 38)
    values[roofed], fleet.exports[roofed] = (
        np.maximum(net, 0),
        np.where(day >= 38, np.maximum(-net, 0), np.nan),
    )
    fleet.plant(roofed, 38, "a new solar roof (no fault)", is_fault=False)

    new, after = f"{exchanged}-new", day + season.hour / 24 >= 39 + 10 / 24
    fleet.add(new, GROUP, np.where(after, 0.4 * values[exchanged], np.nan))
    values[exchanged][after] = np.nan
    report(new, 39, "exchanged", exchanged)
    fleet.plant(new, 39, "exchanged for a meter that reads 40%")

    values[opened][day > 41] *= 0.7
    report(opened, 41, "cover-open")
    fleet.plant(opened, 41, "cover opened, then records 70%")

    report(serviced, 43, "work-order")
    report(serviced, 43, "cover-open")
    fleet.plant(serviced, 43, "cover opened by a crew (no fault)", is_fault=False)

    values[cut_off][(day >= 42) & (day < 46)] = 0
    report(cut_off, 42, "disconnected")
    fleet.plant(cut_off, 46, "disconnected, and in use again")

    for series in (values, fleet.exports):
        series.update({meter: readings.round(3) for meter, readings in series.items()})
    return fleet
