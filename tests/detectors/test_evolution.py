import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream.detectors.shared import parallel
from stream.methods import evolution_outliers
from tests.detectors.groups import voltages
from tests.driving import FIRST_DAY, drive, findings


def with_stray(days=60):
    curves = voltages(days=days)
    curves[3] = voltages(days=days, seed=1)[3]  # on another feeder than its label says
    return curves


@pytest.mark.parametrize(
    "options",
    [{}, {"scaled": False}, {"depth": "fraiman-muniz"}, {"depth": "extremal"}, {"depth": "infimal"}],
)
def test_day_by_day_equals_the_batch_method(options):
    curves = with_stray(80).round().astype(np.float32)
    curves[np.random.default_rng(0).random(curves.shape) < 0.05] = np.nan
    curves[5, 60:63] = np.nan
    verdicts, window, detector = drive("evolution", curves, days=35, **options)
    batch = evolution_outliers(curves[:, -35:], **options)
    assert_allclose(detector.explain(window, 5)["depth"], batch.depths[5], atol=1e-12)
    assert_allclose(detector.explain(window, 5)["baseline"], batch.baseline, atol=1e-12)
    assert [(found.row, found.score) for found in verdicts[-1]] == [(3, pytest.approx(batch.scores[3]))]


def test_a_stray_meter_is_found_once_it_has_persisted_and_stays_found():
    found = findings(drive("evolution", with_stray(), unit="V")[0])
    assert [(day, finding.row) for day, finding in found] == [(day, 3) for day in range(26, 60)]
    assert {(finding.kind, finding.severity, finding.since) for _, finding in found} == {
        ("evolution", "watch", FIRST_DAY + 20)
    }


def test_derivatives_see_a_daily_swing_that_is_out_of_step():
    rng = np.random.default_rng(0)
    swings = np.tile(rng.normal(size=(40, 1)), (12, 1, 1))
    swings[2] *= -1
    curves = 230 + 5 * rng.permutation(40)[:, None] + swings * np.linspace(-0.5, 0.5, 48)
    assert not findings(drive("evolution", curves)[0])
    assert {finding.row for _, finding in findings(drive("evolution", curves, derivative=True)[0])} == {2}


def test_a_revision_leaves_the_depths_of_the_right_data_and_lifts_the_finding():
    right, rows = voltages(days=45).astype(np.float32), np.array([3])
    verdicts, window, detector = drive("evolution", with_stray(45), days=35)
    assert [finding.row for finding in verdicts[-1]] == [3]
    for number in range(10, 45):
        detector.observe(window, window.revise(FIRST_DAY + number, rows, right[rows, number]))
    assert_allclose(
        detector.explain(window, 3)["depth"], evolution_outliers(right[:, 10:]).depths[3], atol=1e-12
    )
    assert not list(detector.judge(window, window.members))


def test_it_says_why_it_cannot_judge():
    [small] = drive("evolution", with_stray()[:9])[0][-1]
    assert (small.reason, len(small.rows)) == ("group too small", 9)
    curves = voltages()
    curves[0, :25], curves[1, -3:] = np.nan, np.nan
    verdicts, _, _ = drive("evolution", curves)
    reasons = {verdict.reason: verdict.rows.tolist() for verdict in verdicts[-1]}
    assert reasons == {"too little history": [0], "no recent day to judge": [1]}


def test_threads_change_nothing_and_the_cache_is_one_byte_a_value():
    curves = voltages(600, 28, 24)
    curves[::50] = voltages(12, 28, 24, seed=1)
    alone, window, _ = drive("evolution", curves, days=35)
    parallel.use_threads(2)
    try:
        assert findings(drive("evolution", curves, days=35)[0]) == findings(alone) != []
    finally:
        parallel.use_threads(1)
    cached = sum(column.values[0].nbytes for column in window.columns.values() if column.kind == "cache")
    assert cached == 35 * 24 + 4
