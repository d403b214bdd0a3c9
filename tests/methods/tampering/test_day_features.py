import numpy as np
import pytest

from stream.methods.tampering.day_features import FEATURES, LEVELS, NOTHING, day_features, hourly_means
from tests.detectors.groups import homes


def describe(days):
    """One meter's days x slots; the features of its last day, by name."""
    days = days.astype(np.float32)
    hours = hourly_means(np.ascontiguousarray(days.T[None]), np.array([0]), 0, len(days))
    return dict(zip(FEATURES, day_features(hours, days[None, -1:])[0, 0].tolist(), strict=True))


def plain(days):
    """The same for half-hourly days without gaps or zeros, in whole-array steps."""
    hours = days.reshape(len(days), 24, 2).mean(axis=2)
    day, halves = hours[-1], days[-1].reshape(24, 2)
    mean, ranked, moves = day.mean(), np.sort(day), np.sort(np.abs(np.diff(day)))
    logs = np.log(day / mean + 0.02)
    steps, centred = np.sort(np.abs(np.diff(logs))), logs - logs.mean()
    variance, flicker = centred.var() + 1e-4, np.abs(halves[:, 0] - halves[:, 1]) / halves.sum(axis=1)
    changes = np.diff(hours) / np.linalg.norm(np.diff(hours), axis=1, keepdims=True)
    levels = [*ranked[[3, 12, 20, 0, 23]], moves[:12].mean(), moves[-3:].mean()]
    return [
        np.log(mean),
        *np.log(np.array(levels) + 0.01 * mean),
        np.log(np.sqrt(variance) + 0.02),
        np.log(steps.mean() + 0.01),
        np.log(steps[:12].mean() + 0.01),
        2 * (centred[1:] * centred[:-1]).mean() / variance,
        (centred**3).mean() / variance**1.5 / 2,
        0,
        0,
        np.sqrt((ranked[:-1] >= 0.99 * ranked[-1]).sum() / 24),
        np.sqrt((steps < 0.004).mean()),
        np.log(abs(logs[0] - np.log(hours[-2, -1] / mean + 0.02)) + 0.05) / 2,
        np.log(flicker.mean() + 0.01),
        np.log(flicker[day <= ranked[12] + 0.01 * mean].mean() + 0.01),
        np.log(1 - (changes[:-1] @ changes[-1]).max() + 1e-3) / 2,
        *np.log(day.reshape(6, 4).mean(axis=1) / mean + 0.05),
    ]


@pytest.mark.parametrize("meter", range(4))
def test_the_kernel_equals_its_plain_twin(meter):
    days = homes(4, 20)[meter].astype(np.float64) + 0.01
    np.testing.assert_allclose(list(describe(days).values()), plain(days), atol=2e-3)


def test_a_factor_moves_every_level_and_nothing_else():
    days = homes(1, 10)[0]
    true, halved = describe(days), describe(days / 2)
    for name in FEATURES:
        assert halved[name] - true[name] == pytest.approx(np.log(0.5) * (name in LEVELS), abs=1e-4)


def test_a_power_cut_shows_as_zeros_and_leaves_the_base_load():
    days = homes(1, 10)[0]
    true = describe(days)
    days[-1, 36:44] = 0
    cut = describe(days)
    assert (cut["zeros"] ** 2, cut["zero-run"] ** 2) == pytest.approx((4 / 24, 4 / 24))
    assert cut["lowest"] == pytest.approx(true["lowest"], abs=0.03)
    days[-1] = 0
    assert describe(days)["energy"] == NOTHING


def test_missing_hours_are_made_up_for_by_the_usual_day():
    days = np.tile(np.repeat([1.0, 3.0], 24), (10, 1))
    days[-1, 28:] = np.nan
    assert describe(days)["energy"] == pytest.approx(np.log(2), abs=1e-5)
    days[-1, 18:] = np.nan
    assert np.isnan(list(describe(days).values())).all()
