"""Theft that began before the first reading."""

import numpy as np
import pytest

from stream.evaluation.attacks import ATTACKS
from stream.evaluation.scene import Scene, tamper
from tests.detectors.groups import inverters
from tests.detectors.peers.street import driver_for, feed, number, street


def from_the_start(curves, name, row=0):
    curves[row] = tamper(
        ATTACKS[name], Scene(curves[row], curves[row], curves[-1], 0), np.random.default_rng(1)
    )
    return curves


@pytest.mark.parametrize(("attack", "kind"), [("bypass", "bypass"), ("clip", "flat"), ("low-flat", "flat")])
def test_a_mark_is_one_case_on_the_28th_day_which_ends_with_the_mark(attack, kind):
    curves = from_the_start(street(6, 80), attack)
    curves[0, 60:] = street(6, 80)[0, 60:]
    alerts = feed(driver_for(0.25), curves)
    assert {(alert.meter, alert.case, alert.kind, alert.severity) for alert in alerts} == {
        ("M0", alerts[0].case, kind, "inspect")
    }
    assert (number(alerts[0].day), number(alerts[0].since), alerts[-1].status) == (27, 0, "resolved")


def test_honest_look_alikes_raise_nothing():
    curves, hours = street(8, 40), np.arange(48) / 2
    curves[:2] *= from_the_start(np.ones((1, 40, 48)), "bypass")  # load shedding, on two homes of a street
    curves[2] = 0.4 * ((hours < 6) | (hours > 19))  # street lights
    curves[3] = 0.25  # a telecom cabinet
    curves[4] = np.maximum(curves[4] - inverters(1, 40)[0] / 10, 0)  # import beside solar panels
    curves[5] = np.where(curves[5] > np.median(curves[5]), 1.5, 0.02)  # a pump
    curves[6] = np.round(curves[6] / 3, 1)  # a small load on a coarse meter
    assert not feed(driver_for(0.25), curves)


def test_gaps_do_not_pass_for_a_recovery():
    curves = from_the_start(street(6, 70), "clip")
    curves[0, 45:, :8] = np.nan
    assert {alert.is_open for alert in feed(driver_for(0.25), curves)} == {True}
