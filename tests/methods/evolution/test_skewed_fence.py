import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats import stattools

from stream.errors import InputError
from stream.methods import medcouple, medcouple_fence


def exact(values):
    return float(stattools.medcouple(np.array(values, float), use_fast=False))


@given(st.lists(st.integers(-3, 5), min_size=2, max_size=40))
def test_equal_to_statsmodels_with_ties(values):
    assert medcouple(values) == pytest.approx(exact(values), abs=1e-12)


@pytest.mark.parametrize("size", [2, 3, 10, 101, 1000])
@pytest.mark.parametrize("sign", [1, -1])
def test_equal_to_statsmodels_on_skewed_samples(size, sign):
    values = sign * np.random.default_rng(size).lognormal(size=size)
    assert medcouple(values) == pytest.approx(exact(values), abs=1e-12)


def test_a_sample_too_large_for_all_pairs():
    quantiles = -np.log1p(-(np.arange(300_000) + 0.5) / 300_000)
    assert medcouple(quantiles) == pytest.approx(1 / 3, abs=1e-4)  # that of the exponential distribution


def test_the_fence_follows_the_formula_and_passes_over_gaps():
    values = np.random.default_rng(0).gamma(2, size=57)
    first, third = np.quantile(values, [0.25, 0.75])
    expected = third + 1.5 * np.exp(3 * exact(values)) * (third - first)
    assert medcouple_fence([np.nan, *values], 1.5) == pytest.approx(expected)
    assert medcouple_fence([4]) == medcouple_fence([4, 4, 4]) == 4


@pytest.mark.parametrize(
    ("values", "gamma", "cause"),
    [([], 1, "0 values"), ([np.nan], 1, "all NaN"), ([1, 2], -1, "gamma"), ([1, 2], "wide", "gamma")],
)
def test_refusals(values, gamma, cause):
    with pytest.raises(InputError, match=cause):
        medcouple_fence(values, gamma)
