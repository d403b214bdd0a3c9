import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from tests.methods.dtw_lof import plain_dtw as plain


@given(st.lists(st.integers(2, 25), min_size=1, max_size=6), st.integers(1, 4), st.integers(0, 99))
def test_it_equals_a_cut_of_scipys_tree(sizes, most, seed):
    rng = np.random.default_rng(seed)
    points = rng.permutation(np.concatenate([rng.normal(rng.normal(0, 5, 2), 1, (n, 2)) for n in sizes]))
    square = cdist(points, points)
    np.testing.assert_array_equal(plain.kernel_clusters(square, most), plain.clusters(square, most))


def test_two_patterns_are_told_apart_and_a_stray_joins_the_nearer():
    points = np.r_[np.linspace(0, 1, 12), np.linspace(9, 10, 20), -40][:, None]
    assert plain.kernel_clusters(cdist(points, points)).tolist() == [1] * 12 + [0] * 20 + [1]


def test_identical_days_are_one_cluster():
    assert plain.kernel_clusters(np.zeros((40, 40))).tolist() == [0] * 40
