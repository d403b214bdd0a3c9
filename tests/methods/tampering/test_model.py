import json

import numpy as np
import pytest

from stream.errors import InputError
from stream.methods.tampering.calibration import threshold_shift
from stream.methods.tampering.contrasts import CONTRASTS
from stream.methods.tampering.model import load_models, model_text

ROWS = np.random.default_rng(0).normal(size=(50, len(CONTRASTS))).astype(np.float32)


def test_a_model_survives_its_file_and_scores_a_row_alike_in_any_batch(tmp_path):
    (tmp_path / "m.json").write_text(model_text(load_models()))
    for kind, model in load_models(str(tmp_path / "m.json")).items():
        scores = load_models()[kind].scores(ROWS)
        np.testing.assert_array_equal(model.scores(ROWS), scores)
        np.testing.assert_array_equal([model.scores(row[None])[0] for row in ROWS], scores)


def test_a_smaller_budget_has_a_higher_threshold_beyond_the_measured_ones_too():
    for model in load_models().values():
        assert model.thresholds.for_visit(0.01) > model.thresholds.for_visit(0.25)
        assert model.thresholds.for_visit(5) > model.thresholds.for_visit(50)


def test_needless_visits_raise_the_threshold_of_a_fleet_that_seemed_quiet():
    assert threshold_shift(1000, 500, 30, 0.25) < 0 < threshold_shift(1000, 500, 90, 0.25)


def intervals(stored):
    return stored["models"]["intervals"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda m: m.update(format=2), "has format 2"),
        (lambda m: m["inputs"].append("moon"), "does not know its input 'moon'"),
        (lambda m: m["models"].pop("daily-totals"), "lacks 'daily-totals'"),
        (lambda m: intervals(m)["networks"][0]["layers"][1].pop(), "do not fit together"),
        (lambda m: intervals(m)["trees"][0].pop(), "points outside"),
        (lambda m: intervals(m)["trees"].append([[9999, 0, 2], [-1, 0, 0], [-1, 0, 0]]), "points outside"),
        (lambda m: intervals(m)["thresholds"]["visit"].pop(), "a threshold each"),
        (lambda m: m.clear(), "missing required field"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, damage, cause):
    stored = json.loads(model_text(load_models()))
    damage(stored)
    (tmp_path / "m.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=cause):
        load_models(str(tmp_path / "m.json"))
