import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import burg

from stream.methods.fpca.autoregression import fit_autoregressions

MODEL = [1, -1.2, 0.5]


def shocks(seed=0, n=400):
    return np.random.default_rng(seed).normal(size=n)


def fit(series):
    return fit_autoregressions(series[None], 0.01, 1e-9)


def test_a_clean_series_gets_burgs_coefficients_and_their_forecasts():
    series = lfilter([1], MODEL, shocks())
    found = fit(series)
    first, second = burg(series, 2, demean=False)[0]
    np.testing.assert_allclose(found.coefficients[0], [first, second, 0, 0], atol=1e-6)
    np.testing.assert_allclose(found.fitted[0, 2:], first * series[1:-1] + second * series[:-2], atol=1e-6)
    assert found.sigma[0] == pytest.approx(1, abs=0.1)


def test_statistics_equal_the_textbook_formulas():
    series = lfilter([1], MODEL, shocks(1))
    found = fit(series)
    weights = np.r_[1, -found.coefficients[0, :2]]
    errors = lfilter(weights, [1], series) / found.sigma[0]
    additive = np.correlate(errors, weights) / np.linalg.norm(weights)
    expected = np.maximum(abs(additive), abs(errors[:-2]))
    np.testing.assert_allclose(found.statistics[0, 2:-2], expected[2:])


@pytest.mark.parametrize("at", [0, 1, 200, 399])
def test_an_additive_outlier_is_found_and_taken_out(at):
    clean = lfilter([1], MODEL, shocks())
    found = fit(clean + 12 * (np.arange(400) == at))
    assert np.flatnonzero(found.statistics[0] > found.critical).tolist() == [at]
    assert abs(found.cleaned[0] - clean).max() < 3


def test_an_innovative_outlier_is_found_and_left_in():
    series = lfilter([1], MODEL, shocks() + 12 * (np.arange(400) == 200))
    found = fit(series)
    assert np.flatnonzero(found.statistics[0] > found.critical).tolist() == [200]
    assert (found.cleaned[0] == series).all()


def test_few_clean_series_show_any_outlier():
    series = lfilter([1], MODEL, np.random.default_rng(0).normal(size=(1000, 300)))[:, 100:]
    found = fit_autoregressions(series, 0.01, 1e-9)
    assert 0 < (found.statistics > found.critical).any(axis=1).mean() < 0.03
