from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from stream.errors import InputError
from stream.methods import functional_depth, modified_band_depth, modified_epigraph_index
from stream.methods.evolution.depths import Depth
from stream.methods.evolution.ranks import complete_ranks, count_ranks, update_ranks
from tests.methods.evolution import plain_depths as plain

TIED_AND_GAPPY = arrays(
    float,
    array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=8),
    elements=st.sampled_from([np.nan, -1.0, 0.0, 0.5, 1.0, 2.0]),
    fill=st.nothing(),
)


@pytest.mark.parametrize("shape", [(90, 48), (30, 25), (300, 24), (5, 2), (2, 3), (7, 4)])
@pytest.mark.parametrize("decimals", [0, 12])
def test_equal_to_scikit_fda(shape, decimals):
    from skfda import FDataGrid
    from skfda.exploratory import depth, stats

    curves = np.random.default_rng(0).normal(size=shape).round(decimals)
    curves[:, 0] = 0
    assert_allclose(modified_band_depth(curves), depth.ModifiedBandDepth()(FDataGrid(curves)), atol=1e-12)
    theirs = stats.modified_epigraph_index(FDataGrid(curves))
    assert_allclose(modified_epigraph_index(curves), theirs + 1 / len(curves), atol=1e-12)


@given(TIED_AND_GAPPY)
def test_equal_weights_give_the_definition(curves):
    assert_allclose(modified_band_depth(curves, "equal"), plain.averaged(plain.band, curves, False))
    assert_allclose(modified_epigraph_index(curves, "equal"), plain.averaged(plain.epigraph, curves, False))


@pytest.mark.parametrize("kind", get_args(Depth))
@given(curves=TIED_AND_GAPPY)
def test_four_depths_equal_their_plain_twins(kind, curves):
    assert_allclose(functional_depth(curves, kind), plain.depth(curves, kind))
    assert_allclose(functional_depth(curves, kind, scaled=True), plain.scaled(curves, kind), atol=1e-12)


@pytest.mark.parametrize("kind", get_args(Depth))
def test_a_solar_night_changes_no_depth(kind):
    daylight = np.random.default_rng(1).random((20, 12))
    assert_allclose(
        functional_depth(np.pad(daylight, ((0, 0), (6, 6))), kind), functional_depth(daylight, kind)
    )


def test_scaled_depth_keeps_the_direction_of_a_trend():
    rising = np.arange(6.0)[:, None] + np.zeros(4)
    assert_allclose(functional_depth(rising), functional_depth(-rising))
    assert_allclose(functional_depth(rising, scaled=True), -functional_depth(-rising, scaled=True))
    assert functional_depth(rising, scaled=True)[-1] > 0


@pytest.mark.parametrize("days", [3, 90, 250])
def test_incremental_ranks_equal_a_recount_after_any_number_of_days_and_revisions(days):
    rng = np.random.default_rng(days)
    values = np.full((2, 5, days), np.nan, np.float32)
    at_most = np.zeros(values.shape, np.uint8)
    for step in range(3 * days + 50):
        position = step % days if rng.random() < 0.8 else int(rng.integers(days))
        samples = np.flatnonzero(rng.random(2) < 0.95)
        new = rng.integers(-2, 3, (len(samples), 5)).astype(np.float32)
        new[:, 0], new[:, 1] = 0, rng.random(len(samples))
        new[:, 1:][rng.random((len(samples), 4)) < rng.choice([0, 0.2, 1])] = np.nan
        replaced = np.ascontiguousarray(values[samples, :, position])
        values[samples, :, position] = new
        update_ranks(values, at_most, samples, position, replaced)
        ranks = complete_ranks(at_most)
        assert_array_equal(ranks, count_ranks(values))
    assert_array_equal([ranks.at_most[0].T, ranks.at_least[0].T], plain.ranks(values[0].T))


def test_masked_values_are_gaps_and_the_input_is_left_alone():
    curves = np.array([[1, 9], [2, 2], [3, 3]])
    curves.flags.writeable = False
    gappy = modified_band_depth([[1, None], [2, 2], [3, 3]])
    assert_allclose(modified_band_depth(np.ma.masked_equal(curves, 9)), gappy)


@pytest.mark.parametrize("function", [modified_band_depth, modified_epigraph_index, functional_depth])
@pytest.mark.parametrize(
    ("curves", "cause"),
    [
        ([1, 2, 3], "days x slots"),
        ([[1, 2]], "1 days, and needs at least 2"),
        ([[], []], "0 slots"),
        ([[1, 2], [3]], "regular array"),
        ([["a"], ["b"]], "real numbers"),
        ([[1j], [2]], "complex"),
        ([[1], [np.inf]], "infinite"),
    ],
)
def test_unusable_curves_are_refused_with_the_cause(function, curves, cause):
    with pytest.raises(InputError, match=cause):
        function(curves)


def test_unknown_options_list_the_choices():
    with pytest.raises(InputError, match="mbd, fraiman-muniz, extremal, infimal"):
        functional_depth([[1], [2]], "deep")
    with pytest.raises(InputError, match="simpson, equal"):
        modified_band_depth([[1], [2]], "none")
