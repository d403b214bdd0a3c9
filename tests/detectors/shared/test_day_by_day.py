"""The functional boxplot and the outliergram, as detectors."""

import numpy as np
import pytest

from stream.detectors.shared.day_by_day import BLOCKS, _departures
from tests.detectors.groups import homes, inverters, voltages
from tests.driving import FIRST_DAY, drive, findings


def kinds(name, curves, **options):
    return {(finding.row, finding.kind) for _, finding in findings(drive(name, curves, **options)[0])}


def test_among_unequal_homes_a_change_is_news_and_size_is_not():
    curves = homes(30)
    curves[0] *= 20
    curves[1, 35:] *= 3
    curves[2, 35:] *= 0.1
    curves[4, 35:] = curves[4].mean()  # the same energy
    curves[3, 40:45] *= 3  # too brief
    assert kinds("boxplot", curves) == {
        (1, "high-consumption"),
        (2, "under-registration"),
        (4, "shape-change"),
    }
    assert (0, "high-consumption") in kinds("boxplot", curves, scale="none")


def test_a_finding_holds_without_a_break_until_the_meter_recovers():
    curves = homes(20, 100)
    curves[1, 30:80] *= 4
    found = findings(drive("boxplot", curves)[0])
    assert [day for day, _ in found] == list(range(39, 84))
    assert {finding.since for _, finding in found} == {FIRST_DAY + 30}


def test_what_the_whole_group_does_is_nobodys_fault():
    curves = homes(30)
    curves[:, 35:] *= 1.6
    assert kinds("boxplot", curves) == kinds("outliergram", curves) == set()


def test_alike_members_are_compared_as_they_are_from_the_first_day():
    curves = voltages(days=20)
    curves[0] += 12
    curves[1] += 3 * np.sin(np.arange(48) / 2)
    assert (0, "shape-change") in kinds("boxplot", curves, unit="V")
    assert kinds("outliergram", curves, unit="V") == {(1, "shape-change")}


def test_options_reveal_a_ripple_that_levels_hide():
    curves = voltages(days=20)
    curves[0] += 15 + 1.5 * np.sign(np.sin(np.arange(48) / 2.5))
    assert kinds("outliergram", curves, unit="V") == set()
    assert kinds("outliergram", curves, unit="V", shift=True) == {(0, "shape-change")}
    assert kinds("boxplot", curves, unit="V", derivative=True) == {(0, "shape-change")}


@pytest.mark.parametrize("name", ["boxplot", "outliergram"])
def test_standby_readings_at_night_raise_nothing(name):
    curves = inverters()
    curves[0, :, :10], curves[1, :, 38:] = 0.05, -0.05
    assert kinds(name, curves) == set()


@pytest.mark.parametrize("name", ["boxplot", "outliergram"])
def test_a_small_group_abstains(name):
    [verdict] = drive(name, homes(4))[0][-1]
    assert (verdict.reason, len(verdict.rows)) == ("group too small", 4)


def test_departures_equal_their_plain_twin():
    rng = np.random.default_rng(0)
    curves, usual = rng.random((3, 48, 40)).astype(np.float32), rng.random((3, 40)) < 0.7
    curves[rng.random(curves.shape) < 0.02] = np.nan
    departures = np.full((3, BLOCKS), np.nan)
    _departures(curves, np.arange(3), usual, 9, 0.25, departures)
    sums = curves.reshape(3, BLOCKS, -1, 40).sum(axis=2, dtype=float)
    past = np.where(usual[:, None], sums, np.nan)
    means = np.nanmean(past, axis=2)
    sigmas = np.maximum(np.nanstd(past, axis=2), 0.25 * means.mean(axis=1, keepdims=True))
    np.testing.assert_allclose(departures, (sums[:, :, 9] - means) / sigmas)
