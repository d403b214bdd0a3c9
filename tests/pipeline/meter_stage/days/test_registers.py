import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from stream.pipeline.meter_stage.days.registers import LOOK_AHEAD, LOOK_BACK, Register, to_intervals

USE = np.random.default_rng(1).uniform(0.3, 0.5, 240).round(3)
TIMES = 1800 * np.arange(len(USE) + 1)


def counted(start, use=USE):
    return start + np.concatenate([[0], np.cumsum(use)])


def convert(*tariffs, **options):
    return to_intervals([Register(TIMES, levels) for levels in tariffs], 0, TIMES[-1], 30, **options)


def unknown(energy):
    return np.flatnonzero(np.isnan(energy)).tolist()


def test_tariffs_are_summed_even_while_one_rests_or_is_never_used():
    night = np.arange(len(USE)) % 48 < 14
    energy, estimated = convert(counted(8350, USE * night), counted(4650, USE * ~night), np.zeros(len(TIMES)))
    assert_array_equal(energy, USE)
    assert not estimated.any()


@pytest.mark.parametrize(
    "modulus", [100, 1e4, 1e5, 1e8, 65536, 6553.6, 2**32 / 1000, 2**24 / 10, 2**23 / 1e4, 40_000, 2.5e6]
)
def test_rollover(modulus):
    assert_allclose(convert(counted(modulus - 20) % modulus)[0], USE, atol=1e-6)


def test_rollover_to_exactly_zero():
    assert to_intervals([Register(TIMES[:4], [99998, 99999, 0, 1])], 0, 5400, 30)[0].tolist() == [1, 1, 1]


@pytest.mark.parametrize("new_level", [0, 0.4, 1234.5, 8300, 8500, 61_000])
@pytest.mark.parametrize("old_level", [8350, 99_900])
def test_a_swap_loses_one_interval_and_books_nothing(old_level, new_level):
    levels = np.concatenate([counted(old_level)[:60], counted(new_level, USE[60:])])
    energy, _ = convert(levels)
    assert unknown(energy) == [59]
    assert_allclose(np.delete(energy, 59), np.delete(USE, 59))


@pytest.mark.parametrize("modulus", [12_345.6, 749.3, 4299.1])
def test_a_rollover_at_an_odd_modulus_books_nothing(modulus):
    energy, _ = convert(counted(modulus - 45.6) % modulus)
    assert len(unknown(energy)) == 1
    assert_allclose(energy[np.isfinite(energy)], USE[np.isfinite(energy)])


@pytest.mark.parametrize("wrong", [0, 17.2, 8349, 999_999.9, np.nan, np.inf])
@pytest.mark.parametrize("length", [1, 3, 12])
def test_a_reading_that_strays_and_comes_back(wrong, length):
    levels = counted(8350)
    levels[50 : 50 + length] = wrong
    energy, estimated = convert(levels)
    assert_allclose(energy[49 : 50 + length], USE[49 : 50 + length].mean(), atol=1e-6)
    assert energy.sum() == pytest.approx(USE.sum())
    assert estimated.sum() == (13 if length == 12 else 0)


def test_a_dropout_just_below_the_modulus_is_no_rollover():
    energy, _ = to_intervals([Register(TIMES[:5], [99997, 99998, 0, 99999, 99999.5])], 0, 7200, 30)
    assert energy.tolist() == [1, 0.5, 0.5, 0.5]


@pytest.mark.parametrize("zeros", [slice(0, 5), slice(-5, None)])
def test_a_dropout_at_either_end_is_unknown(zeros):
    levels = counted(8350)
    levels[zeros] = 0
    energy, _ = convert(levels)
    assert unknown(energy) == list(range(len(USE)))[zeros]


@pytest.mark.parametrize("length", [1, 3, 30])
def test_a_stall_and_its_catching_up_are_shared_out(length):
    levels = counted(8350)
    levels[50 : 50 + length] = levels[49]
    energy, estimated = convert(levels)
    assert_allclose(energy[49 : 50 + length], USE[49 : 50 + length].mean(), atol=1e-6)
    assert estimated.any() == (length == 30)


HOURS = np.arange(len(USE)) % 48 / 2


@pytest.mark.parametrize(
    "use",
    [
        np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0).round(3),
        np.where((HOURS >= 10) & (HOURS < 12), 0, USE),
        np.diff(np.floor(counted(0))),
        np.where(HOURS == 19, 11, 0.01),
        np.where((HOURS >= 8) & (HOURS < 9), 400, USE),
    ],
    ids=["solar nights", "outage", "coarse register", "car charger", "factory"],
)
def test_honest_use_is_left_alone(use):
    assert_allclose(convert(counted(8350, use))[0], use, atol=1e-6)


def test_a_net_register_runs_backwards():
    use = np.where(HOURS < 12, USE, -USE)
    assert_allclose(convert(counted(8350, use), signed=True)[0], use)


def test_readings_off_the_grid_are_interpolated():
    energy, _ = to_intervals([Register([-600, 2400, 3600], [10, 15, 16])], 0, 5400, 30)
    assert_allclose(energy, [3, 2, np.nan])


def test_an_estimated_level_marks_both_its_intervals():
    _, estimated = to_intervals([Register(TIMES[:5], [1, 2, 3, 4, 5], [0, 0, 1, 0, 0])], 0, 7200, 30)
    assert estimated.tolist() == [False, True, True, False]


def test_chunks_agree_with_the_whole():
    levels = counted(9960) % 10_000
    levels[46:50], levels[143:146] = 0, levels[142]
    chunks = []
    for start in range(0, TIMES[-1], 86_400):
        near = (start - LOOK_BACK <= TIMES) & (start + 86_400 + LOOK_AHEAD >= TIMES)
        chunks.append(to_intervals([Register(TIMES[near], levels[near])], start, start + 86_400, 30)[0])
    assert_allclose(np.concatenate(chunks), convert(levels)[0], atol=1e-6)


@given(st.lists(st.floats() | st.sampled_from([0, 1, 2, 99_999]), max_size=20))
def test_any_levels_give_no_negative_or_infinite_energy(levels):
    energy, _ = to_intervals([Register(TIMES[: len(levels)], levels)], 0, 36_000, 30)
    assert not ((energy < 0) | np.isinf(energy)).any()
