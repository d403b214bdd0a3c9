import numpy as np
import pytest

from stream.methods.energy_balance import fit_losses, loss_terms
from tests.pipeline.group_stage.harness import FIRST, GroupStageDriver, meter_day

DAYS, ONSET = 56, 35


def feeder(seed=0, homes=20):
    """True use (homes x days x slots), rising with the season, and the supply with 3 to 4% lost."""
    rng = np.random.default_rng(seed)
    rhythm = 1.2 + np.sin(np.arange(48) * np.pi / 24 + rng.normal(0, 0.5, (homes, 1, 1)))
    use = 0.2 * rhythm * rng.lognormal(0, 0.5, (homes, DAYS, 48)) * np.linspace(1, 1.6, DAYS)[:, None]
    load = use.sum(axis=0)
    return use, (0.05 + load * (1.01 + 0.015 * load / load.mean())) * rng.normal(1, 0.002, load.shape)


def run(recorded, supply, days=range(DAYS), driver=None):
    driver = driver or GroupStageDriver(detectors=("balance",), restart=True, window_days=90)
    for day in days:
        driver.next_day += 1
        members = [meter_day(f"M{n}", day, curves[day]) for n, curves in enumerate(recorded)]
        driver.send([*members, meter_day("head", day, supply[day], balance=True)])
    return driver


def first_suspect(alert):
    return alert.findings[0].details["suspects"][0]["meter"]


def test_the_loss_fit_recovers_a_known_law():
    supply = np.random.default_rng(0).uniform(1, 9, (30, 1)) * np.linspace(0.5, 1.5, 48)
    terms = loss_terms(supply).sum(axis=1)
    gaps = terms @ [0.1, 0.01, 0.002]
    gaps[3] += 50  # one bad day
    assert fit_losses(terms, gaps, np.zeros(30))[0] == pytest.approx([0.1, 0.01, 0.002], rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_losses_a_rising_load_and_missing_readings_raise_nothing(seed):
    use, supply = feeder(seed)
    use[0, ONSET:] = np.nan
    use[np.random.default_rng(seed).random(use.shape[:2]) < 0.02] = np.nan
    assert run(use, supply).alerts == []


THEFTS = {
    "scaled": lambda days: days * 0.5,
    "evenings": lambda days: days * (np.arange(48) > 20),
    "capped": lambda days: np.minimum(days, 0.15),
    "stopped": lambda days: days * 0,
}


@pytest.mark.parametrize("theft", THEFTS)
def test_a_rising_gap_is_one_case_that_names_the_thief(theft):
    use, supply = feeder()
    recorded = use.copy()
    recorded[7, ONSET:] = THEFTS[theft](use[7, ONSET:])
    alerts = run(recorded, supply).alerts
    first, day = alerts[0], alerts[0].day.toordinal() - FIRST
    assert len({alert.case for alert in alerts}) == 1
    assert (first.kind, first.severity, first.meter, first_suspect(first)) == (
        "imbalance",
        "inspect",
        None,
        "M7",
    )
    assert (first.since.toordinal() - FIRST, day) == (ONSET, ONSET + 4)
    assert first.expected - first.observed == pytest.approx((use - recorded)[:, : day + 1].sum(), rel=0.15)


def test_theft_from_before_the_data_is_found_and_resolves_when_it_stops():
    use, supply = feeder()
    use[3, :ONSET] *= 0.5
    alerts = run(use, supply).alerts
    assert (first_suspect(alerts[0]), alerts[0].since.toordinal()) == ("M3", FIRST)
    assert len({alert.case for alert in alerts}) == 1
    assert alerts[-1].status == "resolved"


def test_unregistered_members_are_no_theft():
    use, supply = feeder()
    assert {(alert.kind, alert.severity) for alert in run(use[3:], supply).alerts} == {("imbalance", "watch")}


def test_an_explained_rise_becomes_the_normal_gap():
    use, supply = feeder()
    supply[24:] += 0.2  # street lighting joins the feeder
    driver = run(use, supply, range(30))
    driver.feedback(driver.alerts[0].case, "explained")
    supply[50:] += 0.2
    run(use, supply, range(30, DAYS), driver)
    assert [(a.status, a.since.toordinal() - FIRST) for a in driver.alerts] == [
        ("open", 24),
        ("resolved", 24),
        ("open", 50),
    ]
