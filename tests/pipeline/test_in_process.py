"""The whole pipeline with the real detectors, on the demo fleet."""

import random
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

from stream.counters import Counters
from stream.demo.fleet import FIRST_DAY, ZONE, make_fleet
from stream.demo.scorecard import first_sign, scorecard
from stream.local_time import day_start
from stream.messages.internal import Tick
from stream.pipeline import in_process
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.storage.store import MemoryStore
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings

NOW = 2e9
RAMP = "loses a further 4% each day"
FLEET = make_fleet(seed=7, feeders=4, homes=12, inverters=8, days=64)


def scan(readings, settings):
    inputs = [*FLEET.registry.values(), *in_time_order(readings, settings, NOW)]
    return list(in_process.run(inputs, settings, Counters(), pytest.fail))


@pytest.fixture(scope="module")
def alerts():
    return scan(FLEET.readings(), Settings())


def test_every_sudden_fault_gets_a_case_and_the_holiday_no_visit(alerts):
    found = {planted.what: first_sign(planted, alerts) for planted in FLEET.planted}
    holiday = found.pop("away on holiday (no fault)")
    del found[RAMP]
    assert holiday is None or holiday.severity == "watch"
    assert [what for what, alert in found.items() if alert is None] == []
    for what in ("records 40% of its use", "bypassed every evening", "has always recorded half"):
        assert found[what].severity == "inspect"
    assert "home-103" in scorecard(FLEET.planted, alerts)


def test_a_slow_ramp_is_usually_caught_within_18_days():
    settings, caught = Settings(detectors=("peers",), on_total=(), second_opinion=()), 0
    for seed in range(7, 13):
        fleet = make_fleet(seed, feeders=4, homes=12, inverters=0, days=64)
        (ramp,) = [planted for planted in fleet.planted if planted.what == RAMP]
        alerts = scan([reading for reading in fleet.readings() if reading.group == ramp.group], settings)
        caught += first_sign(ramp, alerts) is not None
    assert caught >= 4


def test_alert_ids_are_unique_and_the_outage_is_one_case(alerts):
    assert len({alert.id for alert in alerts}) == len(alerts)
    outage = [
        a
        for a in alerts
        if a.status == "open" and a.group == "feeder-2" and a.since == FIRST_DAY + timedelta(50)
    ]
    assert [(alert.meter, alert.kind) for alert in outage] == [(None, "group-event")]


@pytest.mark.parametrize("days", [44, 53])
def test_cutting_the_data_short_leaves_earlier_alerts_unchanged(alerts, days):
    end = day_start(FIRST_DAY.toordinal() + days, ZONE)
    earlier = [alert for alert in alerts if (alert.day - FIRST_DAY).days < days]
    cut = scan([reading for reading in FLEET.readings() if reading.start < end], Settings())
    assert earlier
    assert sorted(cut, key=lambda a: a.id) == sorted(earlier, key=lambda a: a.id)


def test_restarts_and_the_order_of_meters_change_no_alert():
    settings, rng = Settings(window_days=45), random.Random(0)  # so that days leave the window too
    meter_store, group_store, alerts, waiting = MemoryStore(), MemoryStore(), [], []
    meters, groups = MeterStage(settings, meter_store, Counters(), FLEET.registry), None
    for item in in_time_order(FLEET.readings(), settings, NOW):
        if not isinstance(item, Tick):
            waiting.append(item)
            continue
        if groups is None or rng.random() < 0.3:
            meters = MeterStage(settings, meter_store, Counters(), FLEET.registry)
            groups = GroupStage(settings, group_store, Counters())
        order = {meter: rng.random() for meter in FLEET.registry}
        days = sorted(meters.advance(waiting, item.time), key=lambda day: order[day.meter])
        alerts += groups.advance(days, item.time)
        groups.flush()
        waiting = []
    assert alerts == scan(FLEET.readings(), settings)
    assert len(alerts) > 10


def test_warming_up_compiles_every_kernel_that_a_fleet_needs():
    program = """
import gc, numba
from stream.pipeline.group_stage.stage import warm_up
from tests.pipeline.test_in_process import FLEET, Settings, scan

def compiled():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

warm_up(Settings())
before = compiled()
scan(FLEET.readings(), Settings())
assert before and compiled() == before, compiled() - before
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])


def test_a_case_and_its_chart_agree_on_the_energy(alerts):
    charted = [a for a in alerts if a.evidence and a.expected and a.meter and None not in a.evidence.observed]
    assert len(charted) > 10
    for alert in charted:
        days = (alert.day - alert.since).days + 1
        assert sum(alert.evidence.expected[-days:]) == pytest.approx(alert.expected, rel=0.15), alert.summary
        assert alert.kind != "high-consumption" or alert.observed >= alert.expected


@pytest.mark.parametrize("seed", [1, 2])
def test_nights_and_the_clock_change_raise_nothing_on_a_solar_plant(seed):
    plant = make_fleet(seed, feeders=1, homes=1)
    solar = [reading for reading in plant.readings() if reading.channel == "generation"]
    assert {alert.meter for alert in scan(solar, Settings())} == {"inverter-05"}
