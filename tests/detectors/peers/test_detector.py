import numpy as np
import pytest

from tests.detectors.groups import inverters, voltages
from tests.detectors.peers.street import ONSET, attacked, day_of, driver_for, feed, number, reasons, street
from tests.driving import drive, findings


@pytest.mark.parametrize("meters", [1, 12])
@pytest.mark.parametrize(
    ("attack", "kind", "words"),
    [
        ("scale", "under-registration", "always-on load has fallen"),
        ("bypass", "bypass", "reads zero"),
        ("low-flat", "flat", "barely change"),
        ("clip", "flat", "no longer rise above"),
    ],
)
def test_tampering_becomes_one_case_with_its_kind_onset_and_energy(meters, attack, kind, words):
    true, false = street(meters), attacked(street(meters), attack)
    alerts = feed(driver_for(), false)
    first, last = alerts[0], alerts[-1]
    assert {(a.meter, a.case, a.is_open) for a in alerts} == {("M0", first.case, True)}
    visit = next(alert for alert in alerts if alert.severity == "inspect")
    assert ONSET <= number(visit.day) <= ONSET + 7
    assert abs(number(visit.since) - ONSET) <= 2
    assert visit.kind == kind
    assert words in visit.summary
    days = slice(number(last.since), number(last.day) + 1)
    assert last.observed == pytest.approx(false[0, days].sum(), abs=0.01)
    assert last.expected == pytest.approx(true[0, days].sum(), rel=0.3)
    assert last.expected == pytest.approx(sum(last.evidence.expected[days]), abs=0.01)


def test_a_holiday_is_no_case_but_the_same_loss_by_a_shunt_is():
    present, absent = street(), street(away=range(ONSET, 60))
    assert "inspect" not in {alert.severity for alert in feed(driver_for(0.25), absent)}
    present[0, ONSET:] *= absent[0, ONSET:].mean() / absent[0, :ONSET].mean()
    assert {alert.meter for alert in feed(driver_for(), present)} == {"M0"}


def test_a_change_that_the_whole_group_shares_is_no_case_but_missing_it_is():
    curves = street()
    curves[:, ONSET:] *= 0.45
    assert not findings(drive("peers", curves)[0])
    assert findings(drive("peers", curves[:1])[0])
    curves = street()
    curves[:, 15:22] *= 2  # the meter has followed its peers through one cold spell
    curves[1:, ONSET:] *= 2.5
    assert {found.row for _, found in findings(drive("peers", curves)[0])} == {0}


@pytest.mark.parametrize("factor", [0.001, 0.5, 1000])
def test_a_wrong_multiplier_on_the_whole_group_accuses_nobody(factor):
    curves = street(15, 75)
    curves[:, ONSET:] *= factor
    assert not feed(driver_for(), curves)


def test_a_wrong_clock_on_the_whole_group_is_one_case_about_the_group():
    curves, driver = street(15, 110), driver_for()
    curves[:, ONSET:] = np.roll(curves[:, ONSET:], 14, axis=2)
    assert not feed(driver, curves)
    assert [(a.kind, a.severity) for a in driver.alerts if a.status == "open"] == [("group-event", "watch")]


@pytest.mark.parametrize("minutes", [30, 60])
@pytest.mark.parametrize("late", [1, 4])
def test_a_thief_whose_days_always_come_late_is_found(late, minutes):
    curves, driver = attacked(street(), "scale"), driver_for()
    for today in range(60):
        driver.next_day += 1
        sent = [(row, today - late * (row == 0)) for row in range(12)]
        driver.send([day_of(curves, row, day, minutes=minutes) for row, day in sent if day >= 0])
    assert {(a.meter, a.case, a.is_open) for a in driver.alerts} == {("M0", driver.alerts[0].case, True)}


def test_a_power_cut_gaps_and_another_interval_accuse_nobody():
    curves = street()
    curves[0, 50, 10:34] = 0
    curves[1, ONSET:, 14:44] = np.nan
    curves[2, ONSET:, 36:42] = np.nan
    driver = driver_for()
    assert not feed(driver, curves, until=55)
    hourly = curves.reshape(12, 60, 24, 2).mean(axis=3).repeat(2, axis=2)
    assert not feed(driver, hourly, minutes=60)
    assert driver.counters.abstentions["peers", "too many gaps"] == 60 - ONSET - 6


def test_a_fault_outlasts_the_window_and_restarts_and_resolves_on_repair():
    true, false = street(6, 125), street(6, 125)
    false[0, ONSET:110] *= 0.3
    alerts = feed(driver_for(window_days=42), false)
    assert alerts == feed(driver_for(window_days=42, restart=True), false)
    assert len({alert.case for alert in alerts}) == 1
    assert alerts[-1].status == "resolved"
    assert 110 < number(alerts[-1].day) <= 120
    days = slice(number(alerts[-1].since), number(alerts[-1].day) - 2)
    assert alerts[-1].observed == pytest.approx(false[0, days].sum(), rel=1e-3)
    assert alerts[-1].expected == pytest.approx(true[0, days].sum(), rel=0.3)


def test_tampering_at_weekends_stays_one_case():
    alerts = feed(driver_for(), attacked(street(6, 125), "weekend-only"))
    assert len({alert.case for alert in alerts}) == 1
    assert alerts[-1].is_open


@pytest.mark.parametrize("outcome", ["explained", "confirmed"])
def test_feedback_ends_the_case_and_an_explained_meter_is_learnt_afresh(outcome):
    curves, driver = street(6, 125), driver_for()
    curves[0, ONSET:] *= 0.3
    curves[0, 105:] *= 0.3
    driver.feedback(feed(driver, curves, until=55)[0].case, outcome)
    onsets = {alert.case: number(alert.since) for alert in feed(driver, curves)}
    assert list(onsets.values()) == pytest.approx(
        [ONSET, 105] if outcome == "explained" else [ONSET, 55], abs=5
    )


@pytest.mark.parametrize(("wrong", "factor"), [(range(ONSET, 52), 0.3), (range(ONSET), 3)])
def test_correcting_the_days_after_or_before_the_onset_withdraws_the_case(wrong, factor):
    true, sent, driver = street(), street(), driver_for()
    sent[0, wrong] *= factor
    assert feed(driver, sent, until=52)[-1].is_open
    driver.send([day_of(true, 0, day) for day in range(52)])
    assert feed(driver, true)[-1].status in ("withdrawn", "resolved")
    assert [alert.status for alert in driver.alerts].count("open") == 1


def test_a_larger_budget_opens_more_cases():
    curves = street(24)
    curves[:8, ONSET:] *= np.linspace(0.55, 0.9, 8)[:, None, None]
    found = [
        {a.meter for a in feed(driver_for(b), curves) if a.severity == "inspect"} for b in (0.01, 2, 100)
    ]
    assert found[0] < found[1] < found[2]


def test_no_score_before_the_28th_day_and_none_depends_on_later_days():
    whole, short = (drive("peers", street()[:, :days])[1] for days in (60, 40))
    scores = whole.daily("peers.score")[:, whole.order()[-60:]]
    assert np.isnan(scores[:, :27]).all()
    assert np.isfinite(scores[:, 27:]).all()
    np.testing.assert_array_equal(scores[:, :40], short.daily("peers.score")[:, short.order()[-40:]])


def test_a_meter_that_runs_backwards_is_a_case_and_a_new_roof_is_not():
    curves = street()
    curves[0, ONSET:] *= -1
    curves[1, ONSET:] -= inverters(1, 60)[0, ONSET:] / 10
    verdicts, _, _ = drive("peers", curves)
    assert {found.row for _, found in findings(verdicts)} == {0}
    assert findings(verdicts)[-1][1].summary.startswith("The meter runs backwards")
    assert reasons(verdicts[-1]) == {"too little history"}  # the roof's dark hours are learnt afresh


def test_volts_are_not_judged_and_generation_only_among_peers():
    assert reasons(drive("peers", voltages(6, 30), unit="V")[0][-1]) == {"not an energy channel"}
    plant = inverters(12, 60)
    plant[0, ONSET:] *= 0.4
    assert {(a.meter, a.kind) for a in feed(driver_for(), plant, channel="generation")} == {
        ("M0", "underperformance")
    }
    driver = driver_for()
    assert not feed(driver, plant[:1], channel="generation")
    assert driver.counters.abstentions["peers", "too few peers"] == 60 - 27
