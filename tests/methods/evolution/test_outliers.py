from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scripts.studies.papers import evolution as paper
from stream.errors import InputError
from stream.methods import evolution_outliers, medcouple_fence
from stream.methods.evolution.depths import Depth
from tests.methods.evolution import plain_depths as plain


@pytest.mark.parametrize("depth", get_args(Depth))
@pytest.mark.parametrize(("model", "scaled"), paper.PUBLISHED)
def test_tables_1_and_2(model, scaled, depth):
    # The infimal depth is held to the other three's row: its own published row shows rounding errors.
    published = paper.PUBLISHED[model, scaled][0][1]
    assert_allclose(
        paper.rates(model, scaled, depth, 5, replicates=2, seed=1), published, atol=paper.TOLERANCE
    )


def test_each_step_follows_the_algorithm():
    group = np.random.default_rng(0).random((9, 12, 5))
    depths = np.array([plain.scaled(meter, "mbd") for meter in group])
    centrality = plain.averaged(plain.band, depths.round(9), False).round(12)
    baseline = depths[np.argsort(-centrality, kind="stable")[:5]].mean(axis=0)
    result = evolution_outliers(group, gamma=0.2)
    assert_allclose(result.depths, depths, atol=1e-12)
    assert_allclose(result.baseline, baseline, atol=1e-12)
    assert_allclose(result.scores, np.linalg.norm(depths - baseline, axis=1))
    assert result.outliers.tolist() == (result.scores > medcouple_fence(result.scores, 0.2)).tolist()


def test_partly_observed_days_and_a_meter_without_data():
    rng = np.random.default_rng(2)
    group = paper.simulate(2, 3, rng)
    group[rng.random(group.shape) < 0.2] = np.nan
    group[rng.random(group.shape[:2]) < 0.1] = np.nan
    group[0] = np.nan
    result = evolution_outliers(group)
    assert np.isnan(result.scores[0])
    assert result.outliers[-3:].all()
    assert result.scores[-3:].min() > 3 * result.scores[1:-3].max()


def test_derivatives_show_what_levels_hide():
    rng, slope = np.random.default_rng(3), np.linspace(-1, 1, 24)
    levels, tilts = 100 * rng.permutation(30)[:, None], rng.normal(size=(30, 1))
    group = np.array([levels + tilts * slope] * 11 + [levels - tilts * slope])
    assert not evolution_outliers(group).outliers.any()
    assert np.flatnonzero(evolution_outliers(group, derivative=True).outliers).tolist() == [11]


@pytest.mark.parametrize("scaled", [False, True])
def test_a_stuck_meter_stands_out_unless_all_are_stuck(scaled):
    group = paper.simulate(1, 0, np.random.default_rng(4))[:20]
    group[3] = 0
    assert np.flatnonzero(evolution_outliers(group, scaled).outliers).tolist() == [3]
    assert not evolution_outliers(group * 0, scaled).scores.any()


@pytest.mark.parametrize(
    ("group", "cause"),
    [
        (np.ones((30, 24)), "meters x days x slots"),
        (np.ones((3, 30, 24)), "3 meters"),
        (np.full((5, 30, 24), np.nan), "only 0 meters have any values"),
        (np.where(np.eye(4), 1, np.nan)[:, :, None], "no two meters"),
    ],
)
def test_refusals(group, cause):
    with pytest.raises(InputError, match=cause):
        evolution_outliers(group)


def test_the_rounding_experiment_prints_a_row_for_each_model(capsys):
    paper.main(["--rounding", "--replicates", "1"])
    assert capsys.readouterr().out.count("| TDEPTH INFD |") == 2
