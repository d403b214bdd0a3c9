import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge

from stream.errors import InputError
from stream.methods import least_squares_anomaly
from stream.methods.dtw_lof.least_squares import day_weights


def test_it_is_one_less_a_ridge_regression_of_ones_on_the_kernel():
    points = np.random.default_rng(0).normal(size=(60, 2)) * np.r_[[1] * 40, [3] * 20][:, None]
    square, rows = cdist(points[:40], points[:40]), cdist(points[40:], points[:40])
    ridge = Ridge(0.3, fit_intercept=False).fit(np.exp(-(square**2) / 2 / 0.8**2), np.ones(40))
    expected = np.clip(1 - ridge.predict(np.exp(-(rows**2) / 2 / 0.8**2)), 0, 1)
    assert expected.min() < 0.1 and expected.max() > 0.9
    np.testing.assert_allclose(
        least_squares_anomaly(square, rows, width=0.8, penalty=0.3), expected, atol=1e-9
    )


def test_more_than_fifty_days_are_represented_by_medoids():
    points = (10 * np.arange(50)[:, None] + [-1, 0, 1]).reshape(-1, 1)
    weights = day_weights(cdist(points, points), 2, 0.1)
    np.testing.assert_array_equal(np.flatnonzero(weights), np.arange(1, 150, 3))


@pytest.mark.parametrize("options", [{"width": 0}, {"width": "1"}, {"width": 1, "penalty": 0}])
def test_it_names_what_is_wrong(options):
    with pytest.raises(InputError, match=list(options)[-1]):
        least_squares_anomaly(np.ones((3, 3)), **options)
