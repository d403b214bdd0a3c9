import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from scripts.studies.papers import loci as paper
from stream.errors import InputError
from stream.methods import loci_outliers
from stream.methods.loci.outliers import l2_distances, loci_scores


def plain_scores(curves, coverage, theta):
    distances, n = cdist(curves, curves), len(curves)
    scores = []
    for i in range(n):
        radius = np.sort(distances[i])[min(n, max(20, math.ceil(coverage * n))) - 1]
        counts = (distances <= theta * radius).sum(axis=1)
        around = counts[distances[i] <= radius]
        mdef, deviation = 1 - counts[i] / around.mean(), around.std() / around.mean()
        scores.append(mdef / deviation if deviation else 0)
    return np.array(scores)


@given(
    st.integers(0, 999), st.integers(2, 70), st.sampled_from([0.25, 0.5, 1]), st.sampled_from([0.5, 0.78, 1])
)
def test_equals_a_plain_twin_with_ties(seed, n, coverage, theta):
    curves = np.random.default_rng(seed).integers(0, 4, (n, 3))
    expected = plain_scores(curves, coverage, theta)
    np.testing.assert_allclose(loci_outliers(curves, coverage, theta).scores, expected, atol=1e-9)
    others = curves[:-1]
    alone = loci_scores(l2_distances(others), l2_distances(curves[-1:], others), coverage, theta)
    assert alone[0] == pytest.approx(expected[-1], abs=1e-9)


@pytest.mark.parametrize("rho", [0.0, -0.7, 0.7])
def test_reproduces_the_papers_tables(rho):
    measured, errors = paper.measure(rho, 150)
    assert abs(measured[:, 0] - paper.FALSE_ALARMS[rho]).max() <= paper.FALSE_WITHIN
    shortfall = np.nan_to_num(paper.POWER[rho] - measured[:, 1:])
    assert (shortfall <= paper.LESS_POWER + errors[:, 1:]).all()
    assert abs(shortfall.mean()) < 0.03


def test_the_script_prints_every_table(capsys):
    assert paper.main(["--replications", "1"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("### Table") == 6
    assert "of 324 cells" in printed


def test_the_elastic_distance_forgives_a_shift_and_sees_a_second_peak():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 24)

    def peak(at):
        return np.exp(-(((t - at) / 0.1) ** 2))

    curves = np.array([rng.normal(1, 0.1) * peak(rng.normal(0.4, 0.01)) for _ in range(50)])
    curves[0], curves[1] = peak(0.4 + 5 / 23), peak(0.4) + peak(0.8)
    assert loci_outliers(curves, 0.9).outliers[:2].tolist() == [True, True]
    assert loci_outliers(curves, 0.9, metric="elastic").outliers[:2].tolist() == [False, True]


@pytest.mark.parametrize("metric", ["l2", "elastic"])
def test_identical_days_show_no_outlier_until_one_differs(metric):
    curves = np.tile(np.arange(8) / 7, (40, 1))
    assert not loci_outliers(curves, metric=metric).scores.any()
    curves[9, 3] = 5
    assert np.flatnonzero(loci_outliers(curves, metric=metric).outliers).tolist() == [9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 50}, "coverage .* at most 1"),
        ({"theta": 0}, "theta .* above 0"),
        ({"k": np.nan}, "k must be a finite number"),
        ({"k": "3"}, "k must be a finite number"),
        ({"metric": "dtw"}, '"l2" or "elastic"'),
        ({"curves": [[1, 2], [3, np.nan]]}, r"curves\[1, 1\] is NaN"),
        ({"curves": [[1, 2]]}, "at least 2"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        loci_outliers(**{"curves": np.ones((30, 4))} | options)
