import numpy as np
from numba import njit

from stream.methods.shared.lanes import LANES, load, log, sort_order, sqrt, store, sum_of_lanes, where
from stream.methods.shared.samples import as_singles, gather_singles


@njit
def everything(first, second, out):
    a, b = load(first, 0), load(second, 0)
    results = (2 * a - b / 3, abs(a) + (a < b), min(a, b), max(a, 0.5), where(a == a, a, 7), sqrt(b), log(a))
    for line, result in enumerate(results):
        store(out, line * LANES, result)
    return sum_of_lanes(b)


def test_the_operations_equal_numpys():
    rng = np.random.default_rng(0)
    a, b = (rng.lognormal(0, spread, LANES).astype(np.float32) for spread in (12, 1))
    a[:5] = np.nan, 0, -1, 1, 0.7071
    total = everything(a, b, out := np.empty((7, LANES), np.float32))
    logs = np.log(np.where(a > 0, a, np.nan))
    expected = [
        2 * a - b / 3,
        abs(a) + (a < b),
        np.fmin(a, b),
        np.fmax(a, 0.5),
        np.nan_to_num(a, nan=7),
        b**0.5,
        logs,
    ]
    np.testing.assert_allclose(out, expected, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(total, b.sum(), rtol=1e-6)


def test_sorting_is_stable():
    values, order = (
        np.random.default_rng(0).integers(9, size=2 * LANES).astype(np.float32),
        np.empty(50, np.intp),
    )
    njit(lambda *given: sort_order(*given))(values, 50, np.empty_like(values), order)
    assert order.tolist() == np.argsort(values[:50], kind="stable").tolist()


def test_every_half_becomes_the_single_that_numpy_makes_of_it():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16).reshape(64, 128, 8)
    rows, days = np.array([63, 31, 0]), np.array([127, 5])
    np.testing.assert_array_equal(as_singles(halves[:, ::2]), halves[:, ::2].astype(np.float32))
    every = gather_singles(halves, np.arange(64), np.arange(128), 8)
    np.testing.assert_array_equal(every, halves.astype(np.float32))
    np.testing.assert_array_equal(gather_singles(halves[:1, 9:11], rows[2:], rows[2:], 8), every[:1, 9:10])
    np.testing.assert_array_equal(gather_singles(halves, rows, days, 3), halves[rows][:, days, :3])
    assert np.isnan(gather_singles(halves, rows, days, 10)[:, :, 8:]).all()
