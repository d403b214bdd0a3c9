import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stream.errors import InputError
from stream.methods import (
    boxplot_outliers,
    modified_band_depth,
    modified_epigraph_index,
    outliergram_outliers,
)

GRID = np.linspace(0, 2 * np.pi, 24)


def sample(count=41, seed=0):
    rng = np.random.default_rng(seed)
    return np.sin(GRID) + rng.uniform(-1, 1, (count, 1)) + rng.normal(0, 0.05, (count, 24))


@pytest.mark.parametrize("seed", range(3))
def test_the_boxplot_equals_scikit_fda(seed):
    from skfda import FDataGrid
    from skfda.exploratory.outliers import BoxplotOutlierDetector

    curves = np.random.default_rng(seed).standard_t(2, (41, 24))
    theirs = BoxplotOutlierDetector(depth_method=lambda _: modified_band_depth(curves, "equal"))
    ours = boxplot_outliers(curves).outliers
    assert_array_equal(ours, theirs.fit_predict(FDataGrid(curves)) == -1)
    assert 0 < ours.sum() < 20


def test_the_outliergram_scores_the_distance_under_the_parabola():
    curves, n = sample(), 41
    mei, a = modified_epigraph_index(curves, "equal"), -2 / (n * (n - 1))
    distances = a + 2 * (n + 1) / (n - 1) * mei + a * n**2 * mei**2 - modified_band_depth(curves, "equal")
    result = outliergram_outliers(curves, shift=False)
    first, third = np.quantile(distances, [0.25, 0.75])
    assert_allclose(result.scores, distances, atol=1e-12)
    assert result.threshold == pytest.approx(third + 1.5 * (third - first))


def test_each_finds_its_own_kind_despite_gaps():
    curves = sample()
    curves[0], curves[1] = np.sin(GRID) - 4, np.sin(GRID) + 0.6 * np.sin(4 * GRID)
    curves[np.random.default_rng(1).random(curves.shape) < 0.1] = np.nan
    curves[2] = np.nan
    box, gram = boxplot_outliers(curves), outliergram_outliers(curves)
    assert np.flatnonzero(box.outliers).tolist() == [0]
    assert np.nanmax(box.excursions[0]) < 0
    assert gram.outliers[:3].tolist() == [False, True, False]
    assert np.isnan([box.scores[2], gram.scores[2]]).all()


@pytest.mark.parametrize("level", [-9, 9])
def test_shifting_reveals_the_shape_of_a_distant_curve(level):
    curves = sample()
    curves[0] = level + np.sin(GRID) + np.sin(4 * GRID)
    assert outliergram_outliers(curves).outliers[0]
    assert not outliergram_outliers(curves, shift=False).outliers[0]


def test_trimming_and_the_least_width():
    curves = np.arange(40.0)[:, None]
    whole, trimmed = boxplot_outliers(curves), boxplot_outliers(curves, trim=0.1, min_width=100)
    assert (whole.lower[0], whole.upper[0], trimmed.lower[0], trimmed.upper[0]) == (10, 29, 12, 27)
    assert trimmed.scores[0] == pytest.approx(0.12)


@pytest.mark.parametrize("method", [boxplot_outliers, outliergram_outliers])
def test_equal_curves_score_zero_and_too_few_are_refused(method):
    assert_array_equal(method(np.zeros((6, 24))).scores, 0)
    with pytest.raises(InputError, match="needs at least 4"):
        method(sample(3))
    with pytest.raises(InputError, match="no slot has values from 4 curves"):
        method(np.full((6, 24), np.nan))
    with pytest.raises(InputError, match="factor"):
        method(sample(), np.nan)
