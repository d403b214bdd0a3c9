import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_lsq_spline

from stream.errors import InputError
from stream.methods import spline_derivative

SLOTS = np.arange(48.0)


def test_equal_to_scipy():
    curves = np.random.default_rng(0).random((3, 48))
    knots = np.r_[0, 0, 0, np.linspace(0, 47, 10), 47, 47, 47]
    assert_allclose(
        spline_derivative(curves, 12), make_lsq_spline(SLOTS, curves.T, knots)(SLOTS, 1).T, atol=1e-9
    )


def test_the_chosen_basis_follows_the_signal_and_not_the_noise():
    noisy = np.sin(SLOTS / 4) + np.random.default_rng(0).normal(0, 0.1, (30, 48))
    error = {
        basis: np.abs(spline_derivative(noisy, basis) - np.cos(SLOTS / 4) / 4).mean()
        for basis in (None, 4, 24)
    }
    assert error[None] < min(error[4], error[24]) / 2


def test_gaps_stay_gaps_and_equal_curves_stay_tied():
    curves = np.array([2 * SLOTS, np.full(48, 230.1), np.full(48, np.nan), *[np.sin(SLOTS)] * 9])
    curves[0, 10:14] = np.nan
    slopes = spline_derivative(curves, 8)
    assert_allclose(slopes[0], np.where(np.isnan(curves[0]), np.nan, 2))
    assert_array_equal(slopes[1:3], curves[1:3] * 0)
    assert (slopes[3:] == slopes[3]).all()


@pytest.mark.parametrize("basis", [3, 49, 7.5])
def test_an_impossible_basis_is_refused(basis):
    with pytest.raises(InputError, match="from 4 to the 48 slots"):
        spline_derivative([SLOTS], basis)
