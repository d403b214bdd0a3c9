import numpy as np
import pytest

from stream.detectors.registry import build
from stream.detectors.window import Window
from stream.local_time import DAY
from stream.messages.internal import Reading
from tests.driving import drive
from tests.pipeline.meter_stage.harness import MeterStageDriver, at, curve

START = at("2024-01-01")
DAYS = 45


def home():
    return np.random.default_rng(0).uniform(0.05, 0.9, (DAYS, 48)).round(3)


def faults_by_day(values, estimated=(), events=(), channel="import", unit="kWh"):
    """One meter through the meter stage and the detector: the fault and its onset, by day number."""
    metering, window, found = MeterStageDriver(window_days=35), Window(35, 48, channel=channel), {}
    detector, rows, window.unit = build("quality", metering.settings), window.join(["M1"]), unit
    for number, row in enumerate(values):
        quality = "estimated" if number in estimated else "actual"
        sent = Reading("M1", START + number * DAY, 30, row.tolist(), channel, unit, quality=quality)
        days = metering.tick(START + (number + 1) * DAY + 6 * 3600, sent)
        arrival = window.advance(1000 + number, curve(days[0])[None] if days else np.full((1, 48), np.nan))
        position = window.position(window.today)
        window.group_event[position] = number in events
        for field in ("minutes", "faults", "estimated"):
            getattr(window, field)[0, position] = getattr(days[0], field) if days else 0
        detector.observe(window, arrival)
        for finding in detector.judge(window, rows):
            assert (finding.kind, finding.severity) == ("data-quality", "watch")
            found[number] = finding.details["fault"], finding.since - 1000
    return found


@pytest.mark.parametrize(
    ("where", "value", "fault", "days"),
    [
        (np.s_[2:8], np.nan, "silent", range(4, 8)),
        (np.s_[2:8], 0.25, "stuck", range(4, 8)),
        (np.s_[2:30], 0, "zero", range(22, 30)),
        (np.s_[2, 7], 999_999, "impossible", range(2, 9)),
        (np.s_[2, 7], 60, "spike", range(7, 9)),
    ],
)
def test_a_fault_is_reported_while_it_holds(where, value, fault, days):
    values = home()
    values[where] = value
    assert faults_by_day(values) == dict.fromkeys(days, (fault, 2))


def test_a_second_spike_is_not_excused_by_the_first():
    values = home()
    values[10, 7], values[30, 9] = 5000, -60
    found = faults_by_day(values)
    assert found == dict.fromkeys(range(10, 17), ("spike", 10)) | dict.fromkeys(range(30, 37), ("spike", 30))


def test_a_voltage_spike():
    values = 230 + home()
    values[20, 3] = 400
    assert faults_by_day(values, channel="voltage", unit="V")[20] == ("spike", 20)


def test_only_estimates_are_neither_silence_nor_stuck():
    values = home()
    values[5:15] = 0.4
    assert faults_by_day(values, estimated=range(5, 15)) == dict.fromkeys(range(11, 15), ("estimated", 5))


def test_silence_during_a_group_event_is_the_groups():
    values = home()
    values[5:13] = np.nan
    assert faults_by_day(values, events=range(5, 10)) == {12: ("silent", 10)}


def test_a_meter_is_not_silent_before_its_first_day():
    values = home()
    values[:10] = np.nan
    assert faults_by_day(values) == {}


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[20:22], np.nan),
        (np.s_[20:22], 0.25),
        (np.s_[20:34], 0),
        (np.s_[20, 30:40], 25),
        (np.s_[:, 9], 60),
    ],
    ids=["two silent days", "a steady weekend", "a holiday", "a new load", "a daily burst"],
)
def test_ordinary_life_is_no_fault(where, value):
    values = home()
    values[where] = value
    assert faults_by_day(values) == {}


def test_an_oven_in_an_empty_home_is_no_spike():
    values = home() / 100
    values[20, 36] = 2
    assert faults_by_day(values) == {}


def test_a_coarse_meter_on_standby_is_not_stuck():
    values = home().round(1)
    values[20:34] = 0.1
    assert faults_by_day(values) == {}


def test_a_home_that_never_exports_is_not_dead():
    assert faults_by_day(np.zeros((DAYS, 48)), channel="export") == {}


def test_a_meter_that_becomes_incomplete_is_reported_until_it_recovers():
    values = home()
    values[15:30, 20:] = np.nan
    values[18] = home()[18]
    assert faults_by_day(values) == dict.fromkeys(range(22, 33), ("incomplete", 15))


def test_a_meter_that_was_always_incomplete_or_drops_only_its_nights_is_not():
    values = home()
    values[:, 20:] = np.nan
    assert faults_by_day(values) == {}
    values[:15, 20:] = 0
    assert faults_by_day(values) == {}


def test_a_spike_keeps_its_sign():
    values = home()
    values[-1, 9] = -500
    [finding] = drive("quality", values[None])[0][-1]
    assert finding.summary.startswith("Spiked to -500.0 kWh")


@pytest.mark.parametrize(("members_draw", "reported"), [(True, [0]), (False, [])])
def test_a_balance_meter_at_zero_is_reported_soon_if_its_members_draw_power(members_draw, reported):
    values = np.array([home()] * 3)
    values[: 2 if members_draw else 3, -2:] = 0
    _, window, detector = drive("quality", values)
    window.is_balance[0] = True
    assert [finding.row for finding in detector.judge(window, np.arange(3))] == reported


def test_a_meter_that_falls_silent_again_and_again_has_one_lasting_fault():
    values = home()
    values[2:6] = values[9] = values[14:18] = np.nan
    found = faults_by_day(values)
    assert [day for day in range(35) if day in found] == [4, 5, *range(9, 35)]
    assert (found[5], found[17], found[30]) == (("silent", 2), ("silent", 14), ("poor-link", 2))
