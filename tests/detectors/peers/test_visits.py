"""When a case is only watched, and when it is worth a visit, at the default budget."""

import numpy as np
import pytest

from tests.detectors.groups import inverters
from tests.detectors.peers.street import ONSET, attacked, driver_for, feed, number, street
from tests.driving import drive


def run(curves, **settings):
    return feed(driver_for(0.25, **settings), curves)


def first_day(alerts, severity):
    return min((number(alert.day) - ONSET for alert in alerts if alert.severity == severity), default=None)


@pytest.mark.parametrize("attack", ["scale", "daily-scale"])
def test_a_plain_drop_is_watched_within_days_and_visited_after_weeks(attack):
    alerts = run(attacked(street(12, 80), attack))
    assert {(alert.meter, alert.case) for alert in alerts} == {("M0", alerts[0].case)}
    assert first_day(alerts, "watch") <= 6 < first_day(alerts, "inspect") < 35
    assert 0 < alerts[0].probability < alerts[-1].probability < 1


@pytest.mark.parametrize("attack", ["low-flat", "clip", "bypass"])
def test_marks_are_visited_within_days(attack):
    assert first_day(run(attacked(street(), attack)), "inspect") <= 10


@pytest.mark.parametrize("attack", ["reverse", "clock-shift", "flat"])
def test_a_change_that_loses_no_energy_is_watched_and_never_visited(attack):
    alerts = run(attacked(street(12, 125), attack))
    assert {(alert.meter, alert.severity) for alert in alerts} == {("M0", "watch")}


def test_a_meter_that_uses_more_is_not_visited_even_on_a_large_budget():
    curves = attacked(street(12, 80), "random-scale")
    curves[0, ONSET:] *= 22
    assert first_day(feed(driver_for(10), curves), "inspect") is None


def test_a_drop_that_ends_after_ten_days_costs_no_visit():
    curves = street(12, 80)
    curves[0, ONSET : ONSET + 10] *= 0.5
    assert [(alert.severity, alert.is_open) for alert in run(curves)][-1] == ("watch", False)


def test_a_stopped_meter_has_its_own_kind_and_one_case():
    alerts = run(attacked(street(6, 80), "stopped"), detectors=("quality", "peers"))
    assert {(alert.case, alert.kind, number(alert.since)) for alert in alerts} == {
        (alerts[0].case, "stopped", ONSET)
    }
    assert (first_day(alerts, "watch"), first_day(alerts, "inspect")) == (4, 27)


def test_a_lasting_drop_becomes_the_normal_and_says_so_while_a_mark_stays_open():
    curves = attacked(attacked(street(6, 150), "scale"), "low-flat", row=1)
    alerts = run(curves, parameters={"peers": {"hold_days": 70}})
    ended = [alert for alert in alerts if not alert.is_open]
    assert [(alert.meter, number(alert.day) - number(alert.since)) for alert in ended] == [("M0", 71)]
    assert "has not gone away" in ended[0].summary
    assert len({alert.case for alert in alerts}) == 2


def test_the_probability_follows_the_incidence():
    rare, common = (run(attacked(street(), "scale"), theft_incidence=rate)[-1].probability for rate in (1, 5))
    assert common / (1 - common) == pytest.approx(5 * rare / (1 - rare), rel=0.01)


def test_a_group_whose_honest_meters_often_look_suspect_raises_its_thresholds():
    def limit(curves):
        _, window, detector = drive("peers", curves)
        return detector.explain(window, 0)["limit"][-1]

    calm, restless = street(24, 150), street(24, 150)
    for row in range(24):
        for start in range(30 + row, 140, 40):
            restless[row, start : start + 5] *= 0.5
    assert limit(restless) > limit(calm) + 1


def test_a_meter_that_sends_daily_totals_is_judged_by_them():
    curves = street(12, 85)
    curves[0, ONSET:] *= 0.3
    alerts = feed(driver_for(2), curves.mean(axis=2, keepdims=True).repeat(48, axis=2), minutes=1440)
    assert {alert.meter for alert in alerts} == {"M0"}
    assert (alerts[-1].kind, alerts[-1].severity) == ("under-registration", "inspect")
    assert "daily totals" in alerts[-1].summary


def test_a_net_meter_is_judged_by_its_dark_hours():
    curves, sun = street(12, 80), inverters(2, 80) / 15
    curves[0, ONSET:] *= 0.35
    curves[:2] -= sun
    alerts = run(curves)
    assert {alert.meter for alert in alerts} == {"M0"}
    assert alerts[-1].severity == "inspect"
    assert alerts[-1].expected > alerts[-1].observed


@pytest.mark.parametrize("hours", [slice(0, 12), slice(34, 46)], ids=["night", "evening"])
def test_a_meter_that_runs_backwards_in_the_dark_is_no_solar_home(hours):
    curves = street(12, 75)
    curves[0, ONSET:, hours] *= -1
    assert {alert.meter for alert in run(curves) if alert.severity == "inspect"} == {"M0"}


def test_a_confirmed_loss_never_becomes_the_normal_and_is_visited_once_in_three_weeks():
    curves, driver = (
        attacked(street(6, 125), "scale"),
        driver_for(0.25, parameters={"peers": {"hold_days": 60}}),
    )
    watched = feed(driver, curves, until=51)[-1]
    assert watched.severity == "watch"
    driver.feedback(watched.case, "confirmed")
    alerts = [alert for alert in feed(driver, curves) if alert.case != watched.case]
    assert (number(alerts[0].day), {alert.is_open for alert in alerts}) == (50 + 21, {True})


@pytest.mark.parametrize(("outcome", "counted"), [("confirmed", 0), ("false-alarm", 1)])
def test_only_a_needless_visit_counts_against_the_budget(outcome, counted):
    curves, driver = street(6, 80), driver_for()
    curves[0, ONSET:60] *= 0.3
    driver.feedback(feed(driver, curves, until=58)[-1].case, outcome)
    feed(driver, curves)
    [cohort] = driver.stage.cohorts()
    assert cohort.window.shared["peers.record"][0, 2] == pytest.approx(counted, abs=0.05)


def test_a_silent_meter_is_not_said_to_have_a_new_normal():
    curves = attacked(street(6, 110), "reverse")
    curves[0, 54:] = np.nan
    assert [alert.status for alert in run(curves)][-1] != "resolved"
