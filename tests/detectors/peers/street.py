"""A made-up street of homes, fed to `peers` through the group stage."""

from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from stream.demo.loads import home, make_season
from stream.detectors.base import Abstention
from stream.evaluation.attacks import ATTACKS
from stream.evaluation.scene import Scene, tamper
from stream.messages.internal import MeterDay
from tests.pipeline.group_stage.harness import FIRST, GroupStageDriver

ONSET = 45


@cache
def _street(meters, days, away):
    rng = np.random.default_rng(3)
    season = make_season(1_693_180_800, days * 48, ZoneInfo("UTC"), rng)
    return np.array([home(season, rng, away if n < 4 else range(0)) for n in range(meters)])


def street(meters=12, days=60, away=range(0)):
    """The first four homes stand empty on the days in `away`."""
    return _street(meters, days, away).reshape(meters, days, 48).copy()


def attacked(curves, name, row=0):
    scene = Scene(curves[row, ONSET:], curves[row, :ONSET], curves[-1, ONSET:], ONSET % 7)
    curves[row, ONSET:] = tamper(ATTACKS[name], scene, np.random.default_rng(1))
    return curves


def day_of(curves, row, number, **fields):
    curve = curves[row, number].astype(np.float32).tobytes()
    return MeterDay(f"M{row}", **{"channel": "import"} | fields, group="g", day=FIRST + number, curve=curve)


def feed(driver, curves, until=None, **fields):
    for number in range(driver.next_day, until or curves.shape[1]):
        driver.next_day += 1
        driver.send([day_of(curves, row, number, **fields) for row in range(len(curves))])
    return [alert for alert in driver.alerts if alert.meter]


def driver_for(budget=2, **settings):
    """With quick verdicts, unless a budget is given."""
    return GroupStageDriver(
        **{"detectors": ("peers",), "window_days": 90, "false_alarm_budget": budget} | settings
    )


def number(day):
    return day.toordinal() - FIRST


def reasons(verdicts):
    return {verdict.reason for verdict in verdicts if isinstance(verdict, Abstention)}
