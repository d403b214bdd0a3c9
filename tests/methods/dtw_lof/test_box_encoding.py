import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.errors import InputError
from stream.methods import boxplot_encode


@given(st.lists(st.integers(-5, 5) | st.integers(-200, 200), min_size=1, max_size=60).map(np.array))
def test_a_value_becomes_the_median_of_its_range(values):
    q1, q2, q3 = np.quantile(values, [0.25, 0.5, 0.75])
    ranges = np.digitize(values, [q1 - 1.5 * (q3 - q1), q1, q2, q3, q3 + 1.5 * (q3 - q1)], right=True)
    np.testing.assert_allclose(boxplot_encode(values), [np.median(values[ranges == own]) for own in ranges])


def test_values_beyond_the_reference_go_to_the_whiskers_and_gaps_stay():
    encoded = boxplot_encode([[0, np.nan], [102, 900]], reference=[100, 101, 102, 103, 104, np.nan])
    np.testing.assert_array_equal(encoded, [[98, np.nan], [102, 106]])


@pytest.mark.parametrize(("values", "cause"), [([np.inf], "infinity"), ([np.nan], "no known"), (3, "dimens")])
def test_it_names_what_is_wrong(values, cause):
    with pytest.raises(InputError, match=cause):
        boxplot_encode(values)
