from collections import Counter

import numpy as np
import pytest

from stream.detectors import dtw_lof
from stream.detectors.base import Abstention, Finding
from stream.detectors.dtw_lof import refit_turn
from stream.detectors.registry import build
from stream.detectors.shared import parallel
from stream.errors import InputError
from stream.methods import majority_vote
from stream.methods.dtw_lof import fitting
from stream.settings import Settings
from tests.driving import FIRST_DAY, drive, findings
from tests.methods.dtw_lof.plain_dtw import PlainModel, bridge, home, kernel_clusters

VARIANTS = ["lof", "lsa", "lof-box", "lsa-box"]


def fleet(meters, days, seed=0, **options):
    rng = np.random.default_rng(seed)
    return np.array([home(rng, days, **options) for _ in range(meters)])


def daily(window, name="score"):
    return window.daily(f"dtw-lof.{name}")[:, window.order()]


def add_day(window, detector, curves):
    detector.observe(window, window.advance(window.today + 1, curves))
    return list(detector.judge(window, window.members))


class BatchTwin:
    """One meter, with every distance and density computed afresh for each score."""

    def __init__(self, variant, length):
        self.model = PlainModel(variant, folds=2, tuning_days=14, min_neighbours=5, floor_share=0.02)
        self.model.assign, self.length = "nearest", length
        if variant.endswith("box"):  # encoded days tie in the linkage, and scipy breaks ties its own way
            self.model.cluster = kernel_clusters
        self.days, self.barred, self.labels, self.today = {}, set(), {}, 0

    def normal(self, day):
        present = day in self.days and day > self.today - self.length
        return present and day not in self.barred and np.isnan(self.days[day]).sum() <= 2

    def curves(self, days):
        return np.array([bridge(self.days[day]) for day in days])

    def write(self, day, curve):
        self.days[day] = curve
        if day > self.today:
            self.today = day
            teaching = list(filter(self.normal, range(day - self.length + 7, day - 6)))
            lacking = sum(map(self.normal, self.labels)) < 18
            if (lacking or day % 7 == refit_turn("M0") % 7) and len(teaching) >= 18:
                self.labels = dict(zip(teaching, self.model.fit(self.curves(teaching)).labels, strict=True))
        known = list(filter(self.normal, self.labels))
        if len(known) < 18 or np.isnan(curve).sum() > 2:
            return np.nan, np.nan
        sizes = Counter(self.labels[other] for other in known)
        known = [other for other in known if other != day and sizes[self.labels[other]] >= 5]
        return self.model.judge(bridge(curve), self.curves(known), np.array([self.labels[d] for d in known]))


@pytest.mark.parametrize(("variant", "length"), [("lof", 150), ("lof-box", 80), ("lsa", 70), ("lsa-box", 45)])
def test_it_equals_the_batch_twin_through_gaps_revisions_and_restarts(variant, length):
    rng = np.random.default_rng(5)
    days = home(rng, length, weekends=2.5)
    days[rng.random(days.shape) < 0.02] = np.nan
    days[rng.random(length) < 0.05] = np.nan
    _, window, detector = drive(
        "dtw-lof", days[None, :1], days=60, variant=variant, folds=2, floor=0.02, tuning_weeks=1
    )
    twin, compared = BatchTwin(variant, 60), []
    twin.write(FIRST_DAY, days[0])

    def compare(arrival, curve):
        detector.observe(window, arrival)
        found = [daily(window, name)[0, arrival.day - window.today - 1] for name in ("score", "threshold")]
        compared.append((found, twin.write(arrival.day, curve)))

    for number in range(1, length):
        if rng.random() < 0.1:
            window.columns = {key: column for key, column in window.columns.items() if column.kind != "cache"}
        compare(window.advance(FIRST_DAY + number, days[number][None]), days[number])
        if rng.random() < 0.1:
            barred = window.today - rng.integers(min(number, 30))
            window.suspect[0, window.position(barred)] = True
            twin.barred.add(barred)
        day = window.today - int(rng.integers(min(number, 30)))
        if rng.random() < 0.3:
            curve = home(rng, 1)[0] * (np.nan if rng.random() < 0.2 else 1)
            compare(window.revise(day, np.array([0]), curve[None]), curve)
            if day in twin.labels:  # the twin also takes it out of its neighbours' densities
                compared.pop()
    found, expected = np.array(compared).swapaxes(0, 1)
    assert np.isfinite(found[:, 0]).sum() > length - 36
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_meter_is_scored_the_same_alone_in_a_crowd_and_on_two_threads():
    curves = fleet(140, 45, weekends=2.5)
    curves[1::2, :9] = np.nan
    together = daily(drive("dtw-lof", curves)[1])
    np.testing.assert_array_equal(daily(drive("dtw-lof", curves[:1])[1]), together[:1])
    parallel.use_threads(2)
    try:
        np.testing.assert_array_equal(daily(drive("dtw-lof", curves, forget_on=(30, 41))[1]), together)
    finally:
        parallel.use_threads(1)


def test_each_meter_is_refitted_once_a_week_on_its_own_day(monkeypatch):
    _, window, detector = drive("dtw-lof", fleet(70, 40))
    refits, fit = [], dtw_lof.fit
    monkeypatch.setattr(
        dtw_lof, "fit", lambda models, rows, *rest: (refits.append(rows), fit(models, rows, *rest))
    )
    for curves in fleet(70, 7, seed=1).swapaxes(0, 1):
        add_day(window, detector, curves)
    assert sorted(np.concatenate(refits)) == list(range(70))
    assert len(refits) == 7 and max(map(len, refits)) < 20
    assert refit_turn("123456789") == 0xCBF43926  # the check value of CRC-32


def test_a_cluster_is_tuned_again_every_fourth_week_or_when_it_changes(monkeypatch):
    curves = fleet(2, 130)
    curves[1, 90:] *= np.linspace(0.1, 9, curves.shape[2])  # a new kind of day
    _, window, detector = drive("dtw-lof", curves[:, :74])
    tuned, tune = [], fitting._tune

    def counted(models, rows, days, labels, *rest):
        tuned.extend((row, window.today) for row in rows[(labels >= 0).any(axis=1)].tolist())
        tune(models, rows, days, labels, *rest)

    monkeypatch.setattr(fitting, "_tune", counted)
    for day in curves[:, 74:].swapaxes(0, 1):
        add_day(window, detector, day)
    assert [(day - refit_turn("M0")) % 28 for row, day in tuned if row == 0] == [0, 0]
    assert any((day - refit_turn("M1")) % 28 for row, day in tuned if row == 1)
    assert np.isfinite(daily(window, "threshold")[:, -1]).all()


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_lasting_change_gives_one_unbroken_finding_and_a_short_one_none(variant):
    curves = fleet(3, 72)
    curves[0, 50:60] *= 0.3
    curves[1, 50:53] *= 0.3
    found = findings(drive("dtw-lof", curves, variant=variant, folds=2)[0])
    assert {(f.row, f.kind, f.severity, f.since) for _, f in found} == {
        (0, "under-registration", "watch", FIRST_DAY + 50)
    }
    assert [day for day, _ in found] == list(range(56, 56 + len(found))) and 3 <= len(found) <= 7
    assert all(finding.score > finding.threshold for _, finding in found)


def test_the_papers_plain_rule_is_two_flags_in_three_days():
    verdicts, window, _ = drive("dtw-lof", fleet(1, 90), min_score=0, persistence=1, release=1, floor=0.0)
    voted = np.flatnonzero(majority_vote(daily(window, "flag")[0])).tolist()
    assert voted and [day for day, _ in findings(verdicts)] == voted


def test_it_says_why_it_cannot_judge():
    curves = fleet(1, 30)
    curves[0, 27, :3] = curves[0, 28, :2] = np.nan
    reasons = [[v.reason for v in day if isinstance(v, Abstention)] for day in drive("dtw-lof", curves)[0]]
    assert reasons == [["too little history"]] * 24 + [[], [], [], ["incomplete day"], [], []]


def faulty():
    curves = fleet(2, 58)
    curves[0, 50:] *= 0.3
    verdicts, window, detector = drive("dtw-lof", curves)
    assert [finding.row for finding in verdicts[-1]] == [0]
    return window, detector


def test_corrected_days_take_the_finding_away():
    window, detector = faulty()
    for back, curve in enumerate(fleet(1, 8, seed=1)[0]):
        detector.observe(window, window.revise(window.today - back, np.array([0]), curve[None]))
    assert list(detector.judge(window, window.members)) == []


def test_a_revised_reference_day_is_not_its_own_neighbour():
    _, window, detector = drive("dtw-lof", fleet(1, 60), min_neighbours=1)
    detector.observe(window, window.revise(window.today - 25, np.array([0]), 0.2 * fleet(1, 1)[0]))
    assert daily(window)[0, -26] > 3


def test_days_of_a_group_event_are_no_evidence():
    window, detector = faulty()
    window.group_event[window.order()[-6:-2]] = True
    assert list(detector.judge(window, window.members)) == []
    window.group_event[window.order()[-1]] = True
    assert [verdict.reason for verdict in detector.judge(window, window.members)] == ["group event"]


@pytest.mark.parametrize("suspect", [False, True])
def test_a_fault_becomes_normal_only_if_its_days_may_teach(suspect):
    window, detector = faulty()
    for curves in fleet(2, 30, seed=1).swapaxes(0, 1) * np.float32([[0.3], [1]]):
        window.suspect[0] = suspect & (window.ordinals() >= FIRST_DAY + 50)
        verdicts = add_day(window, detector, curves)
    assert [finding.since for finding in verdicts] == [FIRST_DAY + 50] * suspect


def test_after_a_legitimate_change_the_meter_is_learnt_afresh():
    window, detector = faulty()
    window.learn_from[0] = FIRST_DAY + 50
    days = fleet(2, 25, seed=1).swapaxes(0, 1) * np.float32([[0.3], [1]])
    verdicts = [add_day(window, detector, curves) for curves in days]
    assert [[verdict.reason for verdict in day] for day in verdicts] == [["too little history"]] * 16 + [
        []
    ] * 9


def test_a_second_opinion_needs_no_daily_scores_and_keeps_nothing():
    window, detector = faulty()
    window.columns = {key: column for key, column in window.columns.items() if "dtw-lof" not in key}
    (finding,) = detector.judge(window, window.members)
    assert isinstance(finding, Finding) and (finding.row, finding.since) == (0, FIRST_DAY + 50)
    assert not any("dtw-lof" in key for key in window.columns)


def test_a_model_stored_under_another_variant_is_replaced():
    curves = fleet(1, 41)
    _, window, _ = drive("dtw-lof", curves[:, :40], variant="lsa-box", folds=2)
    window.columns = {key: column for key, column in window.columns.items() if column.kind != "cache"}
    assert add_day(window, build("dtw-lof", Settings(slots=24)), curves[:, 40]) == []
    assert 0.9 < daily(window)[0, -1] < 1.3 and window.columns["dtw-lof.tuned"].values[0, 0, 1] >= 5


def test_a_watt_hour_on_a_dead_meter_is_no_change():
    curves = np.zeros((1, 60, 24))
    curves[0, 45:, 3] = 0.001
    assert findings(drive("dtw-lof", curves)[0]) == []


def test_the_state_of_a_meter_stays_small():
    window = drive("dtw-lof", fleet(1, 30, slots=48))[1]
    sizes = Counter()
    for key, column in window.columns.items():
        sizes[column.kind] += column.values[0].nbytes * key.startswith("dtw-lof")
    assert sizes["cache"] < 17_000 and sizes["daily"] < 1000 and sizes["memory"] < 200


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"variant": "knn"}, "variant"),
        ({"min_history": 80}, "at most 77"),
        ({"variant": "lsa", "min_score": 2}, "below 1"),
    ],
)
def test_unusable_parameters_are_named(parameters, cause):
    with pytest.raises(InputError, match=cause):
        build("dtw-lof", Settings(parameters={"dtw-lof": parameters}))
