from collections import Counter

import numpy as np
import pytest

from stream.counters import Counters
from stream.evaluation.fleet import assemble
from stream.evaluation.summary import summarise, tables
from stream.evaluation.trial import INSPECT, Attempt, Outcome, run_trial, targets
from stream.messages.internal import Reading
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings
from tests.pipeline.group_stage.harness import stand_ins  # noqa: F401

START = 1_704_067_200  # 2024-01-01
SETTINGS = Settings(detectors=("low",), on_total=(), second_opinion=())


def fleet_of(values, settings=SETTINGS, minutes=60, start=START, **fields):
    readings = [
        Reading(f"M{number}", start + day * 86_400, minutes, curve.tolist(), **fields)
        for number, days in enumerate(values)
        for day, curve in enumerate(days)
    ]
    return assemble(in_time_order(readings, settings, 2e9), settings, Counters(), pytest.fail)


@pytest.mark.usefixtures("stand_ins")
def test_hits_delays_false_alarms_and_watched_time_are_counted():
    """The stand-in calls for a visit on the third day under 60%, and watches under 90%."""
    values = np.ones((10, 70, 24))
    values[:, :, 0] = 2
    values[3, 20:23] = 0.2
    figures = summarise(run_trial(fleet_of(values), SETTINGS, ["stopped", "subtle", "reverse"], 3, seed=0))
    caught = {name: found["by"] for name, found in figures["attacks"].items()}
    assert [found["tried"] for found in figures["attacks"].values()] == [2, 2, 2]
    assert (caught["stopped"][INSPECT]["caught"], caught["stopped"][INSPECT]["median_delay"]) == (1, 2)
    assert [caught["subtle"][judge]["caught"] for judge in (INSPECT, "any case", "low")] == [0, 1, 1]
    assert caught["subtle"]["low"]["beyond_inspect"] == 1
    assert caught["reverse"]["low"]["caught"] == 0
    assert figures["false_alarms"][INSPECT] == {"count": 1, "per_100_meter_months": round(3000 / 420, 2)}
    assert figures["all"]["worth_a_visit"] == {"tried": 2, "caught": 1, "flagged": 1}
    assert figures["visits"]["false_visits_per_100_meter_years"] == round(36_500 / 420, 2)


def test_the_hit_rate_the_energy_found_and_the_calibration_follow_the_incidence():
    attempts = [Attempt("scale", {INSPECT: 20}, 300, 0.5, (0.2,)), Attempt("scale", {}, 100, 0.3)]
    outcome = Outcome([INSPECT], 4, 1, 2.0, attempts, Counter({INSPECT: 3}), clean_days=36_500)
    outcome.false_probabilities = [0.12, 0.12, 0.12]
    figures = summarise(outcome)
    assert (figures["visits"]["hit_rate"], figures["visits"]["stolen_energy_found"]) == (0.25, 0.75)
    assert [(band["stated"], band["found"]) for band in figures["calibration"]] == [(0.14, 0.25)]
    assert "25% of visits would find theft, if 2 in 100" in tables(figures)


def test_each_attack_weighs_the_same_however_often_it_was_tried():
    attempts = [Attempt("scale", {INSPECT: 3})] * 3 + [Attempt("flat", {})]
    figures = summarise(Outcome([INSPECT], meters=4, rounds=1, attempts=attempts, clean_days=3000))
    assert figures["all"]["by"][INSPECT]["caught_by_day"] == [0] * 3 + [0.5] * 32


def test_days_are_local_and_keep_an_hourly_meter_hourly():
    day = np.arange(1.0, 25)
    fleet = fleet_of(np.tile(day, (1, 3, 1)), Settings(timezone="Asia/Tokyo"), start=START - 9 * 3600)
    np.testing.assert_allclose(fleet["M0", "import"].days, [day] * 3)
    assert fleet_of(np.ones((1, 3, 96)), minutes=15)["M0", "import"].days.tolist() == [[2] * 48] * 3


def test_dead_and_gappy_meters_are_no_targets():
    values = np.ones((3, 49, 24))
    values[1, 30:], values[2, 5:20] = 0, np.nan
    assert targets(fleet_of(values)) == [("M0", "import")]
