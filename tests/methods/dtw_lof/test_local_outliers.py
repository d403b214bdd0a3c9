import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.neighbors import LocalOutlierFactor

from stream.errors import InputError
from stream.methods import local_outlier_factor
from stream.methods.dtw_lof.local_outliers import THRESHOLDS, count_flags, nearest_first


def tables(known, new):
    points = np.random.default_rng(known).lognormal(size=(known + new, 3))
    return cdist(points[:known], points[:known]), cdist(points[known:], points[:known])


@pytest.mark.parametrize("k", [1, 5, 20, 39])
def test_it_equals_scikit_learn(k):
    square, rows = tables(40, 10)
    peer = LocalOutlierFactor(k, metric="precomputed", novelty=True).fit(square)
    np.testing.assert_allclose(local_outlier_factor(square, neighbours=k), -peer.negative_outlier_factor_)
    np.testing.assert_allclose(local_outlier_factor(square, rows, neighbours=k), -peer.score_samples(rows))
    assert square[0, 0] == 0


def test_the_floor_keeps_identical_days_from_making_everything_an_outlier():
    square, rows = np.zeros((10, 10)), np.array([[0.0], [0.01], [3.0]]).repeat(10, axis=1)
    assert local_outlier_factor(square, rows)[1] > 1e6
    np.testing.assert_allclose(local_outlier_factor(square, rows, floor=0.5), [1, 1, 6])


@pytest.mark.parametrize(
    ("square", "options", "cause"),
    [
        (np.ones((2, 3)), {}, "square"),
        ([[0]], {}, "at least 2"),
        (-np.ones((3, 3)), {}, "negative"),
        (np.ones((3, 3)), {"new": [1, 2]}, "each of the 3 days"),
        (np.ones((3, 3)), {"neighbours": 0}, "neighbours"),
        (np.ones((3, 3)), {"floor": np.nan}, "floor"),
    ],
)
def test_it_names_what_is_wrong(square, options, cause):
    with pytest.raises(InputError, match=cause):
        local_outlier_factor(square, **options)


@pytest.mark.parametrize("size", [1, 31, 32, 70])
def test_sorting_by_counting_is_stable(size):
    lines = np.random.default_rng(size).integers(0, 12, (1, 5, 96)).astype(np.float32)
    orders = nearest_first(lines, np.array([5]), np.array([size]))
    np.testing.assert_array_equal(orders[..., :size], np.argsort(lines[..., :size], kind="stable"))


def test_cross_validation_counts_equal_scikit_learns():
    square, rows = tables(32, 32)
    table = np.concatenate([square + np.diag([np.inf] * 32), rows])[None].astype(np.float32)
    lines = np.array([[(32 + day, day, day % 2) for day in range(32)]])
    trains = np.random.default_rng(0).permuted(np.tile(np.arange(32) < 22, (1, 2, 1)), axis=2)
    found = count_flags(table, np.array([32]), lines, np.array([32]), trains, np.float32([1e-9]))[0]
    expected = np.zeros_like(found)
    for train in trains[0]:
        for k in range(1, 21):
            peer = LocalOutlierFactor(k, metric="precomputed", novelty=True).fit(square[train][:, train])
            scores = -peer.score_samples(rows[~train][:, train]).round(5)
            np.add.at(expected, (np.flatnonzero(~train) % 2, k - 1, np.searchsorted(THRESHOLDS, scores)), 1)
    np.testing.assert_array_equal(found, expected)
