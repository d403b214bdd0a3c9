import numpy as np
import pytest

from stream.fitting.meters import Meter
from stream.methods import dtw, local_outlier_factor
from stream.methods.tampering import evidence
from stream.methods.tampering import published_scores as published
from stream.methods.tampering.contrasts import CONTRASTS, HISTORY_DAYS, value_of
from stream.methods.tampering.load_contrasts import SHARES
from stream.methods.tampering.peer_index import peer_index
from tests.detectors.groups import homes


def changes_of(days, index=np.nan):
    meter = Meter("M", 1, days.astype(np.float32), np.broadcast_to(np.float32(index), (len(days), 4)).copy())
    changes = meter.changes_on(np.array([len(days) - 1]))
    return meter, changes.onsets + len(days) - HISTORY_DAYS, changes.contrasts


def shunted(days=70, onset=50):
    curves = homes(1, days)[0]
    curves[onset:] *= 0.4
    return curves


def test_a_fall_is_found_on_its_day_and_measured_as_numpy_would():
    meter, onsets, contrasts = changes_of(shunted())
    assert onsets.tolist() == [50]
    energy = meter.features[:, 0]
    before, after = energy[15:50], energy[50:]
    noise = np.sqrt(before.var(ddof=1) + 0.04**2)
    lowest = np.convolve(energy[:50], np.ones(5) / 5, "valid").min()
    expected = {
        "energy.shift": 3 * (after.mean() - before.mean()),
        "energy.z": (after.mean() - before.mean()) / noise,
        "energy.step": (after[:3].mean() - before[-3:].mean()) / noise,
        "energy.over-lowest": 3 * (after.mean() - lowest),
        "days": 2 * np.log(20 / 14),
        "peers": 0,
    }
    assert {name: value_of(contrasts, name)[0] for name in expected} == pytest.approx(expected, abs=0.01)
    for share in SHARES[1:-2]:
        ratio = np.quantile(meter.hours[50:], share) / np.quantile(meter.hours[15:50], share)
        assert value_of(contrasts, f"sizes.all-{share:g}")[0] / 3 == pytest.approx(np.log(ratio), abs=0.04)


def test_the_unit_does_not_matter():
    np.testing.assert_allclose(changes_of(shunted() * 1000)[2], changes_of(shunted())[2], atol=0.5)


def test_what_the_peers_share_is_taken_out():
    curves = homes(1, 70)[0]
    weather = np.log(np.where((np.arange(70) // 10) % 2 == 1, 0.4, 1))[:, None]
    weather[50:] = np.log(0.4)
    assert value_of(changes_of(curves * np.exp(weather))[2], "energy.shift").min() < -1.5
    assert value_of(changes_of(curves * np.exp(weather), weather)[2], "energy.shift").min(initial=0) > -0.5


def test_last_year_tells_a_season_from_a_new_fall():
    new, yearly = shunted(430, 410), shunted(430, 410)
    yearly[46:150] *= 0.4
    shifts = [
        value_of(changes_of(days)[2], "seasons.energy-last-year-shift")[0] / 3 for days in (new, yearly)
    ]
    assert shifts == pytest.approx([0, np.log(0.4)], abs=0.2)


@pytest.mark.parametrize("damage", ["gaps", "zero days", "constant"])
def test_contrasts_are_always_finite(damage):
    curves = shunted()
    if damage == "gaps":
        curves[::3], curves[:, 10:30] = np.nan, np.nan
    curves[50:] = {"zero days": 0, "constant": 0.01}.get(damage, curves[50:])
    contrasts = changes_of(curves)[2]
    assert contrasts.shape[1] == len(CONTRASTS)
    assert len(contrasts) and (np.abs(contrasts) <= 4).all()


def test_the_published_scores_equal_the_public_functions():
    hours = homes(1, 40, 24)[0].astype(np.float32)
    hours[33:] *= 0.5
    found = np.zeros(8, np.float32)
    published.published_scores(np.ascontiguousarray(hours.T), np.arange(33), np.arange(33, 40), 2.0, found)
    known = hours[5:33]

    def steps(day):
        return day.reshape(-1, published.WARPED_HOURS).sum(axis=1)

    def distances(days):
        return np.array([[dtw(steps(a), steps(b), band=1) for b in known] for a in days])

    for first, days in ((0, hours[33:]), (4, 2 * hours[33:])):
        low, high = np.minimum(known[:, None], known), np.maximum(known[:, None], known)
        pairs = np.triu_indices(len(known), 1)
        depth = np.mean([(low[pairs] <= day) & (day <= high[pairs]) for day in days])
        factors = local_outlier_factor(
            distances(known),
            distances(days),
            neighbours=published.NEIGHBOURS,
            floor=published.LEAST_REACH * known.mean(),
        )
        expected = [depth, (known >= days[:, None]).mean(), np.log(factors).mean()]
        np.testing.assert_allclose(found[first : first + 3], expected, atol=1e-3)


@pytest.mark.parametrize("cause", ["gaps", "zero days", "rising peers", "age"])
def test_a_doubt_lowers_the_evidence_for_a_visit_but_not_the_score(cause):
    def line_of(curves, index=np.nan):
        meter = changes_of(curves, index)[0]
        changes = meter.changes_on(np.array([len(curves) - 1]))
        return evidence.daily_lines(changes, np.full(len(changes.meters), 5, np.float32), 1, HISTORY_DAYS)[0][
            0
        ]

    curves, index = shunted(90 if cause == "age" else 75), np.zeros((75, 1))
    curves[53:70:2] *= {"gaps": np.nan, "zero days": 0}.get(cause, 1)
    index[50:] = 0.4
    plain, doubted = line_of(shunted(75)), line_of(curves, index if cause == "rising peers" else np.nan)
    assert plain[evidence.SCORE_OF_LOSS] == pytest.approx(5, abs=0.05) and doubted[evidence.SCORE] == 5
    assert 0 < doubted[evidence.SCORE_OF_LOSS] < 4


def test_the_peer_index_equals_a_plain_one():
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 0.5, (40, 41, 4)).astype(np.float32)
    levels[rng.random((40, 41)) < 0.1] = levels[7, :30] = np.nan
    index = rng.normal(0, 0.1, (40, 40, 4)).astype(np.float32)
    found = peer_index(levels[:, :-1].copy(), index, levels, np.arange(40))
    coverage = np.isfinite(levels[:, :-1, 0]).sum(axis=1)
    usable = np.flatnonzero((coverage >= 0.7 * coverage.max()) & np.isfinite(levels[:, -1, 0]))
    centred = np.nan_to_num(levels[usable] - np.nanmean(levels[usable, :-1], axis=1, keepdims=True))
    for row in range(40):
        known = np.flatnonzero(np.isfinite(levels[row, :-1, 0]))
        days = known[(known < 40 - 14) | (np.arange(len(known)) < 21)]
        gaps = centred[:, days, :2] - levels[row, days, :2]
        distances = np.abs(gaps - gaps.mean(axis=1, keepdims=True)).clip(0, 1).sum(axis=(1, 2))
        nearest = np.argsort(np.where(usable == row, np.inf, distances))[:15]
        anchor = (index[row] - centred[:, :-1].mean(axis=0)).mean(axis=0)
        np.testing.assert_allclose(found[row], anchor + np.median(centred[nearest, -1], axis=0), atol=1e-5)
