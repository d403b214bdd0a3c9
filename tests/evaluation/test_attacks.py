import numpy as np
import pytest

from stream.evaluation.attacks import ATTACKS, SETS
from stream.evaluation.held_back_attacks import HELD_BACK
from stream.evaluation.scene import Scene, tamper
from stream.fitting.examples import FITTED, HARD
from tests.detectors.groups import homes

KEEP_THE_ENERGY = {"flat", "reverse", "clock-shift", "shuffled", "tariff-shift"}


def scene_of(curves):
    curves.flags.writeable = False
    return Scene(curves[0, 35:], curves[0, :35], curves[1, 35:], weekday=3)


@pytest.mark.parametrize("slots", [24, 48, 96])
@pytest.mark.parametrize("name", ATTACKS)
def test_an_attack_changes_the_readings_and_never_adds_energy(name, slots):
    scene = scene_of(homes(2, 70, slots))
    false = tamper(ATTACKS[name], scene, np.random.default_rng(0))
    assert false.shape == scene.days.shape
    assert (false >= 0).all()
    assert np.abs(false - scene.days)[:14].sum() > 0.05 * scene.days[:14].sum()
    if name in KEEP_THE_ENERGY:
        np.testing.assert_allclose(false.sum(axis=1), scene.days.sum(axis=1))
    else:
        assert false.sum() < scene.days.sum()
    np.testing.assert_array_equal(false, tamper(ATTACKS[name], scene, np.random.default_rng(0)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ATTACKS)
def test_gaps_stay_gaps(name):
    curves = homes(2, 70)
    curves[:, [30, 40]], curves[:, 45, :9] = np.nan, np.nan
    scene = scene_of(curves)
    false = tamper(ATTACKS[name], scene, np.random.default_rng(0))
    assert np.isnan(false[np.isnan(scene.days)]).all()
    assert np.isfinite(false).mean() > 0.7


def test_weekend_only_finds_the_weekend():
    scene = scene_of(homes(2, 42))
    changed = (tamper(ATTACKS["weekend-only"], scene, np.random.default_rng(0)) != scene.days).any(axis=1)
    assert changed.tolist() == [False, False, True, True, False, False, False]


def test_a_daily_total_loses_what_its_hours_would():
    totals = homes(2, 70).sum(axis=2, keepdims=True)
    shares = tamper(ATTACKS["bypass"], scene_of(totals), np.random.default_rng(0)) / totals[0, 35:]
    assert set(np.rint(24 * shares).ravel()) == {16, 17, 18, 19, 20}


def test_held_back_attacks_are_not_fitted():
    assert not HELD_BACK.keys() & {*FITTED, *HARD}
    assert set().union(*SETS.values()) == ATTACKS.keys()
