"""`fpca`, `loci` and `saec`: what they share, then what is their own."""

import json
from datetime import date

import numpy as np
import pytest

from stream.detectors.base import Abstention, Finding
from stream.detectors.registry import build
from stream.detectors.shared.dated_days import DatedDays
from stream.detectors.shared.own_past import lasting_spell
from stream.detectors.shared.size_of_change import RecentDeviation, may_differ
from stream.detectors.window import Window
from stream.errors import InputError
from stream.settings import Settings
from tests.detectors.groups import homes
from tests.driving import FIRST_DAY, drive, findings

each = pytest.mark.parametrize("name", ["fpca", "loci", "saec"])
VARIANTS = [
    ("fpca", {}),
    ("fpca", {"method": "projection"}),
    ("fpca", {"components": 2, "trend_days": 0}),
    ("loci", {}),
    *[("saec", {"treatment": treatment}) for treatment in ("saec", "none", "detrend", "seasonal-filter")],
]


def offices(days, meters=1, slots=48, seed=0):
    rng, hours = np.random.default_rng(seed), np.arange(slots) * 24 / slots
    usual = 10 + 30 * np.outer(np.arange(days) % 7 < 5, (hours >= 8) & (hours < 18))
    return usual * rng.normal(1, 0.03, (meters, days, 1)) * rng.normal(1, 0.04, (meters, days, slots))


def filled(curves, detector=None):
    window = Window(90, curves.shape[2])
    window.join([f"M{row}" for row in range(len(curves))])
    for day in range(curves.shape[1]):
        arrival = window.advance(FIRST_DAY + day, curves[:, day].astype(np.float32))
        if detector:
            detector.observe(window, arrival)
    return window


def opinion(name, window, country=None, **parameters):
    detector = build(name, Settings(country=country, parameters={name: parameters}))
    return list(detector.judge(window, window.members))


@pytest.mark.parametrize(("name", "parameters"), VARIANTS)
def test_a_halved_load_is_reported_on_its_fifth_day_and_without_a_break(name, parameters):
    curves = offices(80)
    curves[:, 70:] *= 0.5
    found = findings(drive(name, curves, **parameters)[0])
    assert [day for day, _ in found] == list(range(74, 80))
    for _, finding in found:
        assert (finding.kind, finding.severity) == ("under-registration", "watch")
        assert finding.since == FIRST_DAY + 70
        assert finding.score > finding.threshold
        json.dumps([finding.score, finding.threshold, finding.since, finding.details], allow_nan=False)
    assert found[0][1].summary.startswith("5 of the last 5 days")


@pytest.mark.parametrize(
    ("name", "parameters"), [*VARIANTS, ("fpca", {"method": "ise"}), ("loci", {"metric": "elastic"})]
)
@pytest.mark.parametrize("slots", [24, 96])
def test_a_day_turned_round_is_a_change_of_shape(name, parameters, slots):
    curves = offices(75, slots=slots)
    curves[:, 70:] = np.roll(curves[:, 70:], slots // 2, axis=2)
    assert [finding.kind for finding in opinion(name, filled(curves), **parameters)] == ["shape-change"]


@each
def test_the_kind_follows_the_change_and_the_channel(name):
    def kinds(change, channel="import", unit="kWh", lift=0):
        curves = offices(75) + lift
        curves[:, 70:] = change(curves[:, 70:])
        window = filled(curves)
        window.channel, window.unit = channel, unit
        return [finding.kind for finding in opinion(name, window)]

    assert kinds(lambda days: days * 2) == ["high-consumption"]
    assert kinds(lambda days: days * 0) == ["under-registration"]
    assert kinds(lambda days: days / 2, "generation") == ["underperformance"]
    assert kinds(lambda days: days.mean(axis=2, keepdims=True)) == ["flat"]
    assert kinds(lambda days: days - 20, "voltage", "V", lift=210) == ["underperformance"]
    assert kinds(lambda days: days - 20, lift=210) == []  # a tenth of the energy does not matter


@each
def test_a_few_odd_days_are_not_reported_and_a_spell_ends_with_recovery(name):
    curves = offices(90, meters=2)
    curves[0, 70:74] *= 0.3
    curves[1, 70:75] *= 0.3
    assert [(day, f.row) for day, f in findings(drive(name, curves)[0])] == [(74, 1), (75, 1), (76, 1)]


@each
def test_says_when_it_lacks_history_or_readings(name):
    curves = offices(45)
    curves[:, 35:] = np.nan
    verdicts, _, _ = drive(name, curves)
    reasons = [[verdict.reason for verdict in day] for day in verdicts]
    assert reasons == [["too little history"]] * 23 + [[]] * 17 + [["too few readings"]] * 5


@each
def test_finds_a_fault_by_day_28(name):
    curves = offices(28)
    curves[:, 21:] *= 0.3
    assert [finding.kind for finding in opinion(name, filled(curves))] == ["under-registration"]


@each
def test_a_second_opinion_equals_the_daily_one(name):
    curves = offices(120, meters=2)
    curves[1, 112:] *= 0.4
    daily = drive(name, curves, forget_on=(50, 115))[0][-1]
    assert [finding.row for finding in daily] == [1]
    assert opinion(name, filled(curves)) == daily


@each
def test_an_open_case_keeps_the_fault_from_becoming_normal(name):
    curves = offices(90)
    curves[:, 45:] *= 0.5
    window = filled(curves)
    assert opinion(name, window) == []
    window.case_since[0] = FIRST_DAY + 45
    [finding] = opinion(name, window)
    assert (finding.kind, finding.since) == ("under-registration", FIRST_DAY + 45)
    window.case_since[0], window.learn_from[0] = 0, FIRST_DAY + 80
    [abstention] = opinion(name, window)
    assert isinstance(abstention, Abstention)


@each
def test_what_moves_the_whole_group_is_no_finding(name):
    curves = offices(75, meters=12)
    curves[:, 70:] *= 1.6
    curves[5, 70:] *= 0.3
    assert [finding.row for finding in opinion(name, filled(curves))] == [5]


@each
@pytest.mark.filterwarnings("error")
def test_gaps_accuse_nobody_and_hide_nothing(name):
    curves = offices(75, meters=2)
    curves[1, 70:] *= 0.5
    curves[:, 70:, 20:30] = curves[:, :70, 3] = curves[:, 20:33] = np.nan
    assert [finding.row for finding in opinion(name, filled(curves), min_change=0.1)] == [1]


@each
def test_public_holidays_are_days_off(name):
    """Japan's Golden Week of 2024 has two holidays on weekdays within four days: 3 and 6 May."""
    last = date(2024, 5, 6).toordinal() - FIRST_DAY
    curves = offices(last + 1)
    curves[:, [last - 3, last]] = curves[:, [5, 6]]
    curves[:, last - 1] = np.nan
    window, rule = filled(curves), {"persist": 2, "recent_days": 4}
    assert [type(verdict) for verdict in opinion(name, window, **rule)] == [Finding]
    assert opinion(name, window, "JP", **rule) == []


@pytest.mark.parametrize(
    ("odd", "spell"),
    [
        ("0000011111", [5, 6, 7, 8, 9]),
        ("0000110111", [4, 5, 7, 8, 9]),
        ("1010101010", []),
        ("1111100100", [0, 1, 2, 3, 4, 7]),
        ("1111100011", []),
        ("1001111100", [3, 4, 5, 6, 7]),
    ],
)
def test_lasting_spell(odd, spell):
    assert lasting_spell(np.array([day == "1" for day in odd]), persist=5, recover=3) == spell


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("fpca", {"method": "hdr"}, "method"),
        ("fpca", {"persist": 8, "recent_days": 7}, "cannot be more than recent_days"),
        ("loci", {"coverage": 50}, "coverage"),
        ("saec", {"limits": 3}, "unknown field `limits`"),
    ],
)
def test_bad_parameters_are_named(name, parameters, message):
    with pytest.raises(InputError, match=message):
        build(name, Settings(parameters={name: parameters}))


def test_fpca_follows_a_trend_and_sees_a_fall_to_what_was_once_ordinary():
    curves = offices(90) + np.arange(90)[:, None] * 0.15
    assert opinion("fpca", filled(curves), min_change=0.05) == []
    curves[:, 85:] -= 9
    [finding] = opinion("fpca", filled(curves), min_change=0.05)
    assert finding.kind == "under-registration"


def test_saec_names_the_intervals():
    curves = offices(75)
    curves[:, 70:, 3:9] += 30
    curves[:, 70:, 24:30] -= 30
    [finding] = opinion("saec", filled(curves))
    assert finding.summary == (
        "5 of the last 5 days differed from the usual pattern for that day of the week: too high "
        "01:30-04:30, too low 12:00-15:00."
    )
    assert finding.details == {
        "odd_days": 5,
        "too_high": ["01:30-04:30"],
        "too_low": ["12:00-15:00"],
        "repeated": [],
    }


def test_saec_expects_what_happened_in_the_same_week_last_year():
    def verdicts(last_year_too, **parameters):
        curves = offices(364 + 75)
        for start in (70, 364 + 70)[not last_year_too :]:  # term begins
            curves[:, start : start + 70] += 0.9 * (curves[:, start : start + 70] - 10).clip(0)
        curves[:, -5:] = 10 + (curves[:, -5:] - 10) * 0.85  # to a centred average, about half the step
        detector = build("saec", Settings(parameters={"saec": parameters}))
        window = filled(curves, detector)
        return [finding.kind for finding in detector.judge(window, window.members)]

    assert verdicts(last_year_too=True) == []
    assert verdicts(last_year_too=False) == ["high-consumption"]
    assert verdicts(last_year_too=True, last_year=False) == ["high-consumption"]


def test_saec_notes_a_week_without_its_suspect_days_and_follows_corrections():
    detector, curves = build("saec", Settings()), offices(35)
    window = filled(curves, detector)
    noted = window.columns["saec_levels"].values[0]
    assert noted[np.isfinite(noted)] == pytest.approx([curves[0, :5].mean()])
    window.suspect[0, window.position(FIRST_DAY)] = True
    curves[0, 4] *= 2
    detector.observe(window, window.revise(FIRST_DAY + 4, window.members, curves[:, 4].astype(np.float32)))
    assert noted[np.isfinite(noted)] == pytest.approx([curves[0, 1:5].mean()])


def test_the_quick_test_clears_exactly_the_days_that_do_not_differ():
    rng, days = np.random.default_rng(0), np.arange(60)
    curves = (homes(40, 60) * rng.lognormal(0, 0.2, (40, 60, 1))).astype(np.float32)
    curves[0, 45, 3] = np.nan
    past, recent = (days < 50) & (rng.random((40, 60)) < 0.7), (days >= 50) & (rng.random((40, 60)) < 0.9)
    past[0, 45], past[1] = True, past[1] & (days % 7 < 5)
    found = may_differ(curves.swapaxes(1, 2), past, recent, days % 7 < 5, np.full((40, 1), 0.2))
    assert (found[0] == recent[0]).all() and 0.2 < found[recent].mean() < 0.8
    for row in range(1, 40):
        dated = DatedDays(curves[row].astype(np.float64), days, days % 7 < 5)
        expected = RecentDeviation(dated[past[row]], dated[recent[row]]).by_day(0.2)
        assert found[row, recent[row]].tolist() == expected.tolist()
