import numpy as np
import pytest

from scripts.studies.papers import dtw as protocol
from stream.errors import InputError
from stream.methods import DtwOutlierModel
from stream.methods.dtw_lof.fitting import emulate, random_draws, training_days
from tests.methods.dtw_lof.plain_dtw import PlainModel, home

VARIANTS = ["lof", "lsa", "lof-box", "lsa-box"]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("assign", "tuning_days"), [("complete", None), ("nearest", 8)])
def test_it_equals_the_plain_algorithm(variant, assign, tuning_days):
    rng = np.random.default_rng(3)
    days, new = home(rng, 77, weekends=2.5), home(rng, 14, weekends=2.5) * rng.uniform(0.5, 1.2, (14, 1))
    model = DtwOutlierModel(variant, folds=3, assign=assign, tuning_days=tuning_days).fit(days)
    twin = PlainModel(variant, assign=assign, tuning_days=tuning_days or 77).fit(days)
    np.testing.assert_array_equal(model.labels, np.arange(77) % 7 >= 5)
    np.testing.assert_array_equal(model.labels, twin.labels)
    assert model.tuned == [pytest.approx(tuned, rel=1e-5) for tuned in twin.tuned]
    found, expected = model.predict(new), [twin.judge(day, days, twin.labels) for day in new]
    np.testing.assert_allclose(np.c_[found.scores, found.thresholds], expected, atol=1e-4)


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_scores_losses_above_shifts_in_any_unit(variant):
    rng = np.random.default_rng(0)
    days, new = home(rng, 60, 48), home(rng, 30, 48)
    tried = np.concatenate([np.roll(new, 2, axis=1), 0.5 * new])
    found = DtwOutlierModel(variant).fit(days).predict(tried)
    assert np.quantile(found.scores[:30], 0.75) < found.scores[30:].min() and found.outliers[30:].all()
    scaled = DtwOutlierModel(variant).fit(1024 * days).predict(1024 * tried)
    np.testing.assert_allclose(scaled.scores, found.scores, atol=1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("level", "count"), [(0, 5), (0.4, 60), (-3, 5)])
def test_identical_days_accept_one_more(variant, level, count):
    days = np.full((count, 24), level)
    found = DtwOutlierModel(variant).fit(days).predict(days[0])
    assert np.isfinite(found.scores).all() and not found.outliers.any()


def test_the_emulated_days_are_the_papers():
    days = np.tile(np.arange(1, 49, dtype=np.float32), (300, 1))
    shifted, scaled, zeroed = emulate(days, random_draws(0, 300, 10)).swapaxes(0, 1)
    shifts = (shifted.argmin(axis=1) + 24) % 48 - 24
    assert set(shifts) == set(range(-8, 9))
    np.testing.assert_array_equal(shifted, [np.roll(days[0], shift) for shift in shifts])
    assert 0.8 <= (scaled / days).min() < 0.81 and 0.89 < (scaled / days).max() <= 0.9
    assert ((zeroed.reshape(300, 24, 2) == 0).all(axis=2).sum(axis=1) == 3).all()
    assert ((zeroed == days).sum(axis=1) == 42).all()
    folds = training_days(0, 50, 10)
    assert folds.sum(axis=1).tolist() == [35] * 10 and len(np.unique(folds, axis=0)) == 10


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: DtwOutlierModel("LOF"), "one of lof, lsa"),
        (lambda: DtwOutlierModel(clusters=5), "from 1 to 4"),
        (lambda: DtwOutlierModel(band_hours=-1), "band_hours"),
        (lambda: DtwOutlierModel().predict(np.ones(24)), "call fit"),
        (lambda: DtwOutlierModel().fit(np.ones((4, 24))), "at least 5 days"),
        (lambda: DtwOutlierModel().fit(np.full((9, 24), np.nan)), "NaN"),
        (lambda: DtwOutlierModel().fit(np.full((9, 24), 1e300)), "larger unit"),
        (lambda: DtwOutlierModel().fit(np.ones((9, 24))).predict(np.ones(48)), "fitted on 24 slots"),
    ],
)
def test_it_names_what_is_wrong(misuse, cause):
    with pytest.raises(InputError, match=cause):
        misuse()


def test_the_papers_protocol_runs_on_a_file(tmp_path, capsys):
    values = home(np.random.default_rng(0), 62, 48).ravel()
    times = np.datetime64("2024-01-01T00:00") + 30 * np.arange(len(values))
    lines = [f"M1,{time},{value}" for time, value in zip(times, values, strict=True)]
    path = tmp_path / "readings.csv"
    path.write_text("\n".join(["meter_id,timestamp,value", *lines[1:]]))
    np.testing.assert_allclose(protocol.hourly_days(path), [values.reshape(62, 24, 2).sum(axis=2)[1:]], 1e-6)
    protocol.main([str(path), "--run", "paper"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| L")]
    assert len(rows) == 8
    assert all(float(row[4]) > 0.6 and float(row[7]) > 0.6 for row in rows[:4])  # real days, and zeros
