import numpy as np
import pytest
from dtaidistance import dtw as peer
from hypothesis import given
from hypothesis import strategies as st

from stream.errors import InputError
from stream.methods import dtw
from stream.methods.dtw_lof.packed_distances import distances_from, triangle_shape
from stream.methods.dtw_lof.warping import (
    PARTIAL,
    STALE,
    UNUSABLE,
    WHOLE,
    bridged,
    distances_to_members,
    update_distances,
)
from tests.methods.dtw_lof import plain_dtw as plain

series = st.lists(st.integers(-300, 300).map(lambda n: n / 7), min_size=1, max_size=30).map(np.array)
ONLY, RAW = np.array([0]), np.zeros((1, 0), np.float32)


@given(series, series, st.none() | st.integers(0, 35))
def test_dtw_equals_dtaidistance(a, b, band):
    window = None if band is None else band + 1
    assert dtw(a, b, band) == pytest.approx(peer.distance(a, b, window=window, inner_dist="euclidean"))


def test_the_band_is_the_largest_shift_that_is_forgiven():
    early, late = np.eye(24)[5], np.eye(24)[9]
    assert (dtw(early, late, band=4), dtw(early, late, band=3), dtw(early, late, band=10**20)) == (0, 2, 0)


@pytest.mark.parametrize(
    ("a", "band", "cause"),
    [
        ([], None, "a is empty"),
        ([1, np.nan], None, "NaN"),
        (np.ma.array([1, 2], mask=[0, 1]), None, "NaN"),
        ([[1, 2]], None, "1-dimensional"),
        (["x"], None, "real numbers"),
        ([1j], None, "real numbers"),
        ([[1], [1, 2]], None, "rectangular"),
        ([1], -1, "band"),
        ([1], 0.1, "band"),
    ],
)
def test_dtw_names_what_is_wrong(a, band, cause):
    with pytest.raises(InputError, match=cause):
        dtw(a, [1, 2], band)


def cached(days, band, most_missing=0):
    curves, count = np.ascontiguousarray(days.T[None]), len(days)
    pairs, known = np.zeros((1, *triangle_shape(count)), np.uint8), np.zeros((1, count), np.int8)
    update_distances(curves, RAW, pairs, known, ONLY, band, most_missing)
    return curves, pairs, known


def square_of(pairs, count):
    return np.array([distances_from(pairs, ONLY, day, count)[0] for day in range(count)]) * (
        1 - np.eye(count)
    )


@pytest.mark.parametrize(
    ("count", "slots", "band"),
    [(2, 24, 0), (5, 7, 0), (5, 25, 3), (3, 1, 1), (32, 24, 24), (33, 96, 16), (90, 48, 8), (250, 24, 4)],
)
def test_the_triangle_equals_dtaidistance(count, slots, band):
    days = np.random.default_rng(count).normal(size=(count, slots)).astype(np.float32)
    _, pairs, _ = cached(days, band)
    np.testing.assert_allclose(square_of(pairs, count), plain.distances(days, days, band), rtol=1e-5)


def test_only_stale_days_are_computed_and_they_equal_a_rebuild_bit_for_bit():
    rng = np.random.default_rng(0)
    days = plain.home(rng, 40)
    curves, pairs, known = cached(days, 4)
    for changed in ([39], [0], [3, 17, 39]):
        days[changed] = curves[0].T[changed] = plain.home(rng, len(changed))
        known[0, changed] = STALE
        update_distances(curves, RAW, pairs, known, ONLY, 4, 0)
        np.testing.assert_array_equal(pairs, cached(days, 4)[1])
    pairs[:], known[0, 7] = 255, STALE
    update_distances(curves, RAW, pairs, known, ONLY, 4, 0)
    assert (pairs != 255).any(axis=2).sum() == 39


def test_small_gaps_are_bridged_and_large_ones_make_a_day_unusable():
    days = plain.home(np.random.default_rng(1), 7)
    days[1, :2] = days[2, -2:] = days[3, [5, 9]] = days[5, 4:7] = days[6] = np.nan
    days[4, 8] = np.inf
    curves, pairs, known = cached(days, 4, most_missing=2)
    assert known[0].tolist() == [WHOLE, *[PARTIAL] * 4, UNUSABLE, UNUSABLE]
    whole = np.array([plain.bridge(day) for day in days[:5]])
    np.testing.assert_allclose(square_of(pairs, 7)[:5, :5], plain.distances(whole, whole, 4), rtol=1e-5)
    np.testing.assert_allclose(bridged(curves)[0].T[[0, 1, 2, 3, 4, 6]], [*whole, np.zeros(24)], rtol=1e-6)


def test_probes_meet_only_their_own_members():
    rng = np.random.default_rng(2)
    days, probes = rng.random((2, 24, 50), np.float32), rng.random((2, 3, 24), np.float32)
    members, sizes, owners = np.array([rng.permutation(50), rng.permutation(50)]), [45, 6], [1, 0]
    found = distances_to_members(
        probes, np.array([3, 3]), days, np.array(owners), members, np.array(sizes), 4
    )
    for job, size in enumerate(sizes):
        expected = plain.distances(probes[job], days[owners[job]].T[members[job, :size]], 4)
        np.testing.assert_allclose(found[job, :, :size], expected, rtol=1e-5)
