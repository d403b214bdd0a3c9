import numpy as np
import pytest

from stream.fitting.meters import Meter
from stream.methods import dtw, local_outlier_factor
from stream.methods.tampering import published_scores as published
from stream.methods.tampering.contrasts import CONTRASTS, HISTORY_DAYS, value_of
from stream.methods.tampering.load_contrasts import SHARES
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
        return np.array([[dtw(steps(a), steps(b), band=published.BAND) for b in known] for a in days])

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
