"""The real detectors, with events, solar roofs and daily totals."""

from pathlib import Path

import numpy as np
import pytest

from stream.cli.main import main
from stream.counters import Counters
from stream.demo.fleet import make_fleet
from stream.demo.loads import inverter
from stream.demo.scorecard import first_sign
from stream.demo.stories import with_stories
from stream.local_time import DAY
from stream.messages.internal import MeterEvent, Reading, Tick
from stream.pipeline import in_process
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings

PEERS = Settings(detectors=("peers",), on_total=(), second_opinion=())


def street(homes=12, days=66):
    fleet = make_fleet(3, feeders=1, homes=1, inverters=0, days=days)
    fleet.values, fleet.planted = {}, []
    return with_stories(fleet, 3, homes)


def scan(items, settings=PEERS, late=()):
    """`late` holds events with the time of their arrival."""
    inputs, waiting = [], sorted(late, key=lambda pair: pair[0])
    for item in in_time_order(items, settings, 2e9):
        while isinstance(item, Tick) and waiting and waiting[0][0] <= item.time:
            inputs.append(waiting.pop(0)[1])
        inputs.append(item)
    return list(in_process.run(inputs, settings, Counters(), pytest.fail))


def visits(alerts):
    return {alert.meter for alert in alerts if alert.severity == "inspect"}


def test_the_demos_stories_are_told_apart():
    fleet = street()
    alerts = scan(fleet.feed(), Settings())
    signs = {planted.meter: first_sign(planted, alerts) for planted in fleet.planted}
    assert visits(alerts) == {planted.meter for planted in fleet.planted if planted.is_fault}
    assert not any(signs[planted.meter] for planted in fleet.planted if not planted.is_fault)
    assert "check the new meter's multiplier" in signs["home-503-new"].summary
    assert "cover was opened on 2024-10-13, with no work order" in signs["home-504"].summary


def test_only_an_event_that_nothing_explains_brings_the_visit_sooner():
    fleet = street(homes=40, days=60)
    time, fleet.events = fleet.start + 41 * DAY + 36_000, []
    alone, crew, late_crew, cut_off, neighbour, unreported = (f"home-5{n}" for n in range(10, 16))
    for meter in (alone, crew, late_crew, cut_off, neighbour, unreported):
        fleet.values[meter][fleet.season.day > 41] *= 0.7
    fleet.events += [MeterEvent(meter, time, "magnetic") for meter in (alone, crew, late_crew)]
    fleet.events += [MeterEvent(crew, time, "work-order"), MeterEvent(cut_off, time, "power-off")]
    fleet.events += [MeterEvent(meter, time + 9000, "power-off") for meter in (neighbour, "home-508")]
    alerts = scan(fleet.feed(), late=[(time + 14 * DAY, MeterEvent(late_crew, time, "work-order"))])
    assert visits(alerts) & {f"home-5{n}" for n in range(10, 16)} == {alone, late_crew, cut_off}
    last = {alert.meter: alert for alert in alerts if alert.severity == "inspect"}
    assert last[alone].is_open and not last[late_crew].is_open
    assert not last[late_crew].summary.startswith("Back to normal")


def test_a_net_meter_whose_roof_fails_stands_out_from_the_other_roofs():
    fleet, rng = street(days=55), np.random.default_rng(1)
    homes = [f"home-5{n:02d}" for n in range(7, 13)]
    fleet.values, fleet.exports = {meter: fleet.values[meter] for meter in homes}, {}
    for meter in homes:
        working = (fleet.season.day < 35) | (meter != homes[0])
        fleet.values[meter] -= rng.uniform(0.07, 0.12) * inverter(fleet.season, rng) * working
    alerts = scan(fleet.readings())
    assert {(a.meter, a.kind, a.severity) for a in alerts} == {(homes[0], "underperformance", "watch")}


def test_a_net_meter_in_spring_raises_nothing(capsys):
    file = Path(__file__).parents[2] / "readers/misread_files/net_solar_false_case.csv"
    assert main(["scan", str(file), "--timezone", "Europe/Vienna"]) == 0
    assert capsys.readouterr().out == "No cases.\n"


def as_daily_totals(fleet, meters):
    for reading in fleet.readings():
        if reading.meter in meters and len(reading.values) == 48:
            total = [sum(reading.values)]
            yield Reading(
                reading.meter, reading.start, 1440, total, group=reading.group, timezone=fleet.timezone
            )
        elif reading.meter not in meters:
            yield reading


def test_daily_meters_change_nothing_that_the_published_methods_say_of_the_others():
    fleet, daily = (
        make_fleet(2, feeders=1, homes=20, inverters=0, days=54),
        {f"home-1{n}" for n in range(13, 21)},
    )
    fleet.values["home-113"][fleet.season.day > 40] *= 0.1
    settings = Settings(detectors=("evolution", "dtw-lof", "boxplot", "outliergram"), on_total=())
    mixed = scan(as_daily_totals(fleet, daily), settings)
    without = scan((reading for reading in fleet.readings() if reading.meter not in daily), settings)
    told = [[(a.meter, a.day, a.score) for a in alerts] for alerts in (mixed, without)]
    assert told[0] == told[1] != []


@pytest.mark.parametrize(("thief", "named"), [("home-115", []), ("home-103", ["home-103"])])
def test_balance_counts_daily_meters_and_names_no_neighbour_for_their_theft(thief, named):
    fleet = make_fleet(4, feeders=1, homes=16, inverters=0, days=39)
    fleet.values[thief][fleet.season.day >= 27] *= 0.3
    settings = Settings(detectors=("balance",), on_total=(), second_opinion=())
    readings = in_time_order(as_daily_totals(fleet, {"home-114", "home-115"}), settings, 2e9)
    alerts = list(in_process.run([*fleet.registry.values(), *readings], settings, Counters(), pytest.fail))
    assert [(alert.kind, alert.severity) for alert in alerts[:1]] == [("imbalance", "inspect")]
    assert [suspect["meter"] for suspect in alerts[0].findings[0].details["suspects"]] == named
