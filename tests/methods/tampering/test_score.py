"""The mathematics of `peers`, each kernel against a plain twin."""

import numpy as np
import pytest

from stream.methods.tampering.contrasts import CONTRASTS, EVIDENCE, SPANS, TEACHES, contrasts, day_shapes
from stream.methods.tampering.day_features import FEATURES, LEVELS, NOTHING, NOVELTY, day_features
from stream.methods.tampering.peer_index import peer_index
from stream.methods.tampering.score import HANDICAP, fitted_model

RNG = np.random.default_rng


def loads(*shape, seed=0):
    return RNG(seed).lognormal(0, 0.7, shape).astype(np.float32)


def test_scaling_a_day_moves_its_levels_and_nothing_else():
    curves, earlier, hourly = loads(4, 48), loads(4, 48, 9, seed=1), np.array([True, False] * 2)
    moved = day_features(curves / 4, hourly, earlier / 4) - day_features(curves, hourly, earlier)
    np.testing.assert_allclose(moved[:, : len(LEVELS)], np.log(0.25), atol=1e-5)
    np.testing.assert_allclose(moved[:, len(LEVELS) :], 0, atol=1e-5)


def test_a_short_gap_is_no_zero_and_no_flat_stretch_and_a_long_one_is_no_day():
    curves = np.repeat(loads(1, 48), 4, axis=0)
    curves[1, 20:28], curves[2, :10], curves[3] = np.nan, np.nan, 0
    whole, short, long, zero = day_features(curves, np.zeros(4, bool), loads(4, 48, 3, seed=1))
    for name in ("zeros", "repeats"):
        assert short[FEATURES.index(name)] == whole[FEATURES.index(name)]
    assert np.isnan(long).all()
    assert (zero[: len(LEVELS)] == NOTHING).all()
    assert np.isfinite(zero).all()


def test_novelty_is_from_the_best_correlation_of_hourly_changes():
    curves, earlier = loads(3, 48), loads(3, 48, 20, seed=1)
    earlier[1, :, 4] = 3 * curves[1]
    earlier[:, 5:9, ::2] = np.nan
    found = day_features(curves, np.zeros(3, bool), earlier)[:, NOVELTY]
    for meter in range(3):
        now, then = curves[meter, 2:] - curves[meter, :-2], (earlier[meter, 2:] - earlier[meter, :-2]).T
        best = max(np.corrcoef(now[np.isfinite(day)], day[np.isfinite(day)])[0, 1] for day in then)
        assert found[meter] == pytest.approx(np.log(1 - best + 1e-3) / 2, abs=1e-3)


@pytest.mark.parametrize("slots", [24, 48, 96])
def test_shapes_equal_their_formula(slots):
    curves = loads(2, slots, 5)
    halves = np.repeat(curves, 96 // slots, axis=1).reshape(2, 48, 2, 5).mean(axis=2)
    plain = 4 * (halves / halves.mean(axis=1, keepdims=True) + 0.01) ** 0.25 - 4
    np.testing.assert_allclose(day_shapes(curves), plain.swapaxes(1, 2), atol=1e-5)


def test_a_meter_follows_the_peers_that_behave_like_it_and_never_itself():
    rng = RNG(0)
    weather, heated = rng.normal(0, 0.4, 41), np.arange(40) % 2
    weather[-1] = weather[:-1].mean() + 1
    levels = heated[:, None, None] * weather[:, None] + rng.normal(0, 0.03, (40, 41, 4))
    levels = (levels + rng.normal(size=(40, 1, 1))).astype(np.float32)
    index = np.zeros((40, 40, 4), np.float32)
    found = peer_index(levels[:, :-1], index, levels, np.arange(40))
    np.testing.assert_allclose(found, np.repeat(heated[:, None], 4, axis=1), atol=0.05)
    levels[1, -1] -= 5
    np.testing.assert_array_equal(peer_index(levels[:, :-1], index, levels, np.arange(40))[1], found[1])
    assert np.isnan(peer_index(levels[:5, :-1], index[:5], levels[:5], np.arange(5))).all()


def plain_contrasts(values, roles, span):
    """Of one feature without peers."""
    days = np.arange(len(values))
    settled = (roles == TEACHES) & (days < len(days) - 14)
    values = (values - values[settled].mean()).clip(-3, 3)
    by_weekday = [values[settled & (days % 7 == weekday)] for weekday in range(7)]
    between = sum(len(some) * some.mean() ** 2 for some in by_weekday)
    within = ((values[settled] ** 2).sum() - between) / (settled.sum() - 7)
    values = values - max(1 - 8 * within / between, 0) * np.array([s.mean() for s in by_weekday])[days % 7]
    recent = days[roles > 0][-span:]
    now, before = values[recent], values[(roles == TEACHES) & (days < recent[0])]
    age = np.arange(len(before))[::-1]
    usual = np.average(before, weights=0.975**age)
    noise = np.sqrt(np.average((before - usual) ** 2, weights=0.975**age) + 0.04**2)
    differences = {
        "z": now.mean() - usual,
        "step": now.mean() - np.average(before, weights=0.8**age),
        "most": now.max() - usual,
        "least": now.min() - usual,
        "over-low": now.mean() - before.min(),
        "over-high": now.mean() - before.max(),
        "latest": now[-2:].mean() - usual,
    }
    return {view: value / noise for view, value in differences.items()} | {"shift": 4 * (now.mean() - usual)}


def contrasts_of(features, shapes, roles):
    index = np.full((*roles.shape, 4), np.nan, np.float32)
    return contrasts(features, shapes, index, roles.astype(np.uint8), np.zeros(len(roles), bool))


def test_contrasts_equal_a_plain_twin():
    rng = RNG(2)
    features = rng.normal(0, 0.3, (1, 70, len(FEATURES))).astype(np.float32)
    features[:, ::7] += 0.5
    features[:, -8:] -= 1
    roles = rng.choice([0, EVIDENCE, TEACHES], (1, 70), p=[0.15, 0.05, 0.8])
    features[roles == 0] = np.nan
    found, possible = contrasts_of(features, day_shapes(loads(1, 48, 70)), roles)
    assert possible.all()
    for place, span in enumerate(SPANS):
        for column, name in enumerate(FEATURES):
            for view, value in plain_contrasts(features[0, :, column], roles[0], span).items():
                squashed = value / (1 + abs(value) / 4)
                assert found[0, place, CONTRASTS.index(f"{name}.{view}")] == pytest.approx(squashed, abs=1e-3)


def test_profile_contrasts_tell_a_mirrored_day_from_a_turned_one_and_need_three_weeks():
    shapes = np.broadcast_to(RNG(0).normal(0, 0.4, 48), (3, 28, 48)).astype(np.float32)
    shapes[1, -7:], shapes[2, -7:] = shapes[1, 0, ::-1], np.roll(shapes[2, 0], 13)
    found, possible = contrasts_of(
        np.zeros((3, 28, len(FEATURES)), np.float32), shapes, np.full((3, 28), TEACHES)
    )
    assert possible.tolist() == [[span <= 7 for span in SPANS]] * 3
    columns = [CONTRASTS.index(f"profile.{name}") for name in ("likeness", "mirrored", "rotated")]
    matches = np.isclose(found[:, SPANS.index(7), columns], 3 / (1 + 3 / 4), atol=0.01)
    np.testing.assert_array_equal(matches, np.eye(3))


def test_the_network_equals_matrix_products_and_a_lower_budget_raises_the_threshold():
    model, inputs = fitted_model(), RNG(0).normal(size=(5, len(SPANS), len(CONTRASTS))).astype(np.float32)
    possible = RNG(1).random(inputs.shape[:2]) < 0.7
    values = inputs[:, :, model.inputs]
    for layer in model.layers[:-1]:
        values = np.maximum(values @ layer[:-1] + layer[-1], 0)
    plain = (values @ model.layers[-1][:-1] + model.layers[-1][-1])[:, :, 0] - HANDICAP
    np.testing.assert_allclose(model.scores(inputs, possible), np.where(possible, plain, -np.inf), atol=1e-3)
    assert (np.diff([model.threshold(budget) for budget in (0.01, 0.1, 1, 2, 5, 20, 50)]) < 0).all()
