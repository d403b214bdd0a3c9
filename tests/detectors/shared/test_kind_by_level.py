"""A finding says which way the level went, and the sun's own doings raise nothing."""

import numpy as np
import pytest

from stream.methods.saec.outliers import repeated_values
from tests.detectors.groups import homes, inverters, voltages
from tests.driving import drive, findings


def about_first(name, curves, **options):
    return [finding for _, finding in findings(drive(name, curves, **options)[0]) if finding.row == 0]


def test_a_tripled_load_is_high_consumption():
    curves = homes(8)
    curves[0, 48:] *= 3
    found = about_first("dtw-lof", curves)
    assert {finding.kind for finding in found} == {"high-consumption"}


@pytest.mark.parametrize("name", ["dtw-lof", "evolution", "saec"])
def test_a_voltage_that_drops_is_called_low(name):
    curves = voltages(12, days=75)
    curves[0, 50:] *= 0.965
    found = about_first(name, curves, unit="V")
    assert {finding.kind for finding in found} == {"underperformance"}


@pytest.mark.parametrize("share", [0.7, 1.0])
def test_a_flat_line_is_never_called_high(share):
    curves = homes(days=70)
    curves[0, 45:] = share * curves[0].mean()
    found = [finding for name in ("boxplot", "dtw-lof") for finding in about_first(name, curves)]
    assert found
    assert [f.summary for f in found if "high" in f.kind + f.summary or "above" in f.summary] == []


def steady_sun(days=75):
    curves = inverters(1, days)
    return curves / curves.sum(axis=2, keepdims=True) * 300


@pytest.mark.parametrize("name", ["fpca", "loci", "saec"])
@pytest.mark.parametrize("sign", [1, -1])
class TestSolar:
    @pytest.mark.parametrize("slots", [2, -2], ids=["spring", "autumn"])
    def test_a_clock_change_raises_nothing(self, name, sign, slots):
        curves = sign * steady_sun()
        curves[:, 60:] = np.roll(curves[:, 60:], slots, axis=2)
        assert about_first(name, curves) == []

    @pytest.mark.parametrize(("factor", "reported"), [(1.7, False), (0.5, True)])
    def test_only_less_output_is_a_fault(self, name, sign, factor, reported):
        curves = sign * steady_sun()
        curves[:, 65:] *= factor
        assert bool(about_first(name, curves)) == reported


@pytest.mark.parametrize(("slots", "value", "marked"), [(np.s_[30:], 0, 0), (np.s_[20:28], 5, 8)])
def test_an_early_night_is_no_repeated_value_but_a_frozen_noon_is(slots, value, marked):
    past, working = steady_sun(40)[0], np.ones(40, bool)
    day = past[:1].copy()
    day[0, slots] = value
    assert repeated_values(day, working[:1], (past, working)).sum() == marked
