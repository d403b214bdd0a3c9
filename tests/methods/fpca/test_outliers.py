import numpy as np
import pytest
from scipy.optimize import minimize

from scripts.studies.papers import fpca as paper
from stream.errors import InputError
from stream.methods import error_outliers, ise_outliers, projection_outliers
from stream.methods.fpca.outliers import fit_model
from stream.methods.fpca.robust_components import robust_components

METHODS = [ise_outliers, projection_outliers, error_outliers]
ROWS = {scenario: row for rows in paper.PUBLISHED.values() for scenario, row in rows.items()}


def sample(seed=0, model=1, outliers="magnitude", n=200):
    return paper.simulate(np.random.default_rng(seed), model, "high" if model else "none", outliers, n)


@pytest.mark.parametrize(
    "scenario",
    [
        (0, "none", "magnitude", 200),
        (1, "high", "magnitude", 200),
        (2, "low", "magnitude", 200),
        (1, "low", "shape", 200),
        (3, "high", "shape", 200),
        (3, "high", "magnitude", 100),
    ],
)
def test_reproduces_the_papers_tables(scenario):
    measured, _ = paper.measure(scenario, 40)
    assert not paper.misses(ROWS[scenario], measured).any(), measured


def test_the_script_prints_every_table(capsys):
    assert paper.main(["--replications", "1"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("### Table") == 4
    assert "of 104 cells" in printed


def test_ise_is_blind_to_dependence_as_published():
    """Table 2 has 25% found and 21% false; Table 3 has every shape outlier found."""
    rates = []
    for seed in range(30):
        (curves, planted), (shaped, _) = sample(seed), sample(seed, outliers="shape")
        flagged = ise_outliers(curves, 1).outliers
        rates.append([flagged[planted].mean(), flagged[~planted].mean()])
        assert ise_outliers(shaped, 1).outliers[planted].all()
    found, false = np.mean(rates, axis=0)
    assert found < 0.5
    assert false == pytest.approx(0.21, abs=0.03)


@pytest.mark.parametrize("method", [projection_outliers, error_outliers])
@pytest.mark.parametrize("outliers", ["magnitude", "shape"])
def test_chooses_its_own_number_of_components(method, outliers):
    curves, planted = sample(3, outliers=outliers)
    flagged = method(curves).outliers
    assert flagged[planted].all()
    assert flagged[~planted].mean() < 0.05


@pytest.mark.parametrize("method", [projection_outliers, error_outliers])
@pytest.mark.parametrize("factor", [1e-6, 1e3])
def test_the_unit_and_level_do_not_matter(method, factor):
    curves = sample()[0] + np.random.default_rng(1).normal(0, 0.1, (200, 30))
    assert (method(curves, 2).outliers == method((curves + 230) * factor, 2).outliers).all()


def test_components_ignore_gross_outliers():
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(100, 3)) * (5, 3, 1) @ rng.normal(size=(3, 24)) + rng.normal(0, 0.05, (100, 24))
    plain = np.linalg.svd(curves[10:] - curves[10:].mean(axis=0))[2][:3]
    curves[:10] += 200 * rng.normal(size=(10, 24))
    fit = robust_components(curves, 3)
    assert np.linalg.svd(fit.basis @ plain.T)[1].min() > 0.99
    assert (fit.errors[:10] > fit.cutoff).all()


def test_the_centre_is_the_spatial_median():
    curves = np.random.default_rng(0).exponential(size=(50, 5))
    best = minimize(lambda centre: np.linalg.norm(curves - centre, axis=1).sum(), curves.mean(axis=0)).x
    np.testing.assert_allclose(robust_components(curves, 1).centre, best, atol=0.01)


def test_following_new_curves_equals_a_plain_twin():
    curves = sample(2)[0] + np.random.default_rng(1).normal(0, 0.1, (200, 30))
    curves[190:194] += 30
    model = fit_model(curves[:180], robust_components(curves[:180], 2), 0.01)
    fence, series, basis = model.fence(1.32), model.series, model.components.basis
    scores, errors, statistics = list(series.cleaned.T), [], []
    for curve in curves[180:] - model.centre:
        forecast = sum(weights * scores[-lag] for lag, weights in enumerate(series.coefficients.T, 1))
        errors.append(np.trapezoid((curve - forecast @ basis) ** 2) ** 0.5)
        statistics.append(max(abs(basis @ curve - forecast) / series.sigma))
        scores.append(basis @ curve if errors[-1] <= fence else forecast)
    np.testing.assert_allclose(model.follow(curves[180:], fence, np.inf), [errors, statistics])
    assert min(errors[10:14]) > fence


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("components", [None, 1, 6])
@pytest.mark.parametrize("day", [np.zeros(6), np.full(6, -0.1), np.arange(6) / 7])
def test_identical_days_show_no_outlier_until_one_differs(method, components, day):
    curves = np.tile(day, (40, 1))
    found = method(curves, components)
    assert np.isfinite(found.scores).all()
    assert not found.outliers.any()
    if method is not ise_outliers:  # which makes a component of the one direction that there is
        curves[17] += 1
        assert np.flatnonzero(method(curves, components).outliers).tolist() == [17]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("curves", "options", "message"),
    [
        (np.ones(30), {}, "days x slots"),
        (np.ones((3, 24)), {}, "at least 8"),
        ([[1, 2], [3]], {}, "regular array"),
        (np.full((20, 4), np.nan), {}, r"curves\[0, 0\] is NaN"),
        (np.full((20, 4), np.inf), {}, "infinite"),
        (np.ones((20, 4)), {"components": 5}, "from 1 to 4"),
        (np.ones((20, 4)), {"components": 0}, "from 1 to 4"),
        (np.ones((20, 4)), {"components": 1.5}, "whole number"),
        (np.ones((20, 4)), {"explained": 98}, "at most 1"),
    ],
)
def test_bad_input_is_named(method, curves, options, message):
    with pytest.raises(InputError, match=message):
        method(curves, **options)
