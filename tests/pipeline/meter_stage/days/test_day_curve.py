from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream.detectors.shared.data_faults import DataFault
from stream.messages.internal import MeterEntry
from tests.pipeline.meter_stage.harness import MeterStageDriver, curve, date_of, days_of, reading

DAY = "2024-03-01T00:00:00Z"
VARIED = np.random.default_rng(0).uniform(0.1, 1, 4400).round(3).tolist()


@pytest.mark.parametrize("slots", [24, 48, 96])
@pytest.mark.parametrize("offset", [0, 13])
@pytest.mark.parametrize("minutes", [1, 5, 7, 10, 15, 20, 30, 45, 59, 60])
def test_each_slot_gets_the_energy_of_its_minutes(minutes, offset, slots):
    values = VARIED[: 3 * 1440 // minutes]
    days = days_of(reading(f"2024-03-01T00:{offset:02}:00Z", values, minutes), slots=slots)
    by_minute = [value / minutes for value in values for _ in range(minutes)][1440 - offset :][:1440]
    assert_allclose(curve(days[1]), np.reshape(by_minute, (slots, -1)).sum(axis=1), rtol=1e-5)
    assert (days[1].minutes, days[1].filled, days[1].faults) == (minutes, 0, 0)


@pytest.mark.parametrize(("minutes", "first_slots"), [(10, [231, 234]), (60, [230, 230]), (45, [230, 230.5])])
def test_volts_are_averaged_and_not_multiplied(minutes, first_slots):
    volts = [230 + number % 7 for number in range(1440 // minutes)]
    (day,) = MeterStageDriver(MeterEntry("M1", multiplier=40)).tick(
        "2024-03-02", reading(DAY, volts, minutes, unit="V")
    )
    assert (day.channel, day.unit) == ("voltage", "V")
    assert_allclose(curve(day)[:2], first_slots)


def test_a_meter_changes_its_interval_length_within_a_day():
    (day,) = days_of(reading(DAY, [1.0, 2.0] * 4, 60), reading("2024-03-01T08:00Z", [0.1, 0.2] * 32, 15))
    assert_allclose(curve(day), [0.5, 0.5, 1, 1] * 4 + [0.3] * 32, rtol=1e-6)
    assert day.minutes == 15


def test_negative_net_load_is_kept():
    (day,) = days_of(reading(DAY, [-1.5, 0.5] * 24, channel="net"))
    assert curve(day).tolist() == [-1.5, 0.5] * 24
    assert day.faults == 0


def test_a_short_gap_is_filled_and_counted():
    (day,) = days_of(reading(DAY, [None, *VARIED[:9], 1.0, None, None, 2.0, *VARIED[:34]]))
    assert_allclose(curve(day)[[0, 11, 12]], [VARIED[0], 1.25, 1.75], atol=0.01)
    assert day.filled == 3


def test_a_long_gap_is_unknown_and_never_zero():
    (day,) = days_of(reading(DAY, VARIED[:10] + [None] * 5 + VARIED[:33]))
    assert np.flatnonzero(np.isnan(curve(day))).tolist() == [10, 11, 12, 13, 14]
    assert day.filled == 0


@pytest.mark.parametrize("quality", ["estimated", "substituted"])
def test_estimates_are_left_out_and_not_filled(quality):
    (day,) = days_of(
        reading(DAY, [*VARIED[:9], None, *VARIED[:38]]), reading("2024-03-01T04:30Z", 9, quality=quality)
    )
    assert np.flatnonzero(np.isnan(curve(day))).tolist() == [9]
    assert (day.estimated, day.filled) == (1, 0)


def test_a_day_of_only_estimates_is_emitted():
    (day,) = days_of(reading(DAY, [0.5] * 48, quality="estimated"), clock="2024-03-02")
    assert np.isnan(curve(day)).all()
    assert (day.estimated, day.minutes, day.faults) == (48, 30, 0)


@pytest.mark.parametrize(
    ("value", "unit"), [(999999, "kWh"), (-4294967.295, "kWh"), (1e300, "kWh"), (1e308, "GWh"), (-230, "V")]
)
def test_an_impossible_value_is_left_out_and_marked(value, unit):
    (day,) = days_of(reading(DAY, [v / 100 for v in VARIED[:47]] + [value], unit=unit))
    assert np.flatnonzero(~np.isfinite(curve(day))).tolist() == [47]
    assert day.faults == DataFault.IMPOSSIBLE


@pytest.mark.parametrize(
    ("values", "stuck"),
    [
        ([0.25] * 48, True),
        (VARIED[:7] + [0.317] * 24 + VARIED[:17], True),
        (VARIED[:7] + [0.317] * 23 + VARIED[:18], False),
        ([0.0] * 48, False),
        ([0.0] * 30 + VARIED[:18], False),
        ([0.1] * 40 + [0.2, 0.3] * 4, False),
    ],
    ids=["all day", "half a day", "less", "zeros", "solar night", "coarse meter"],
)
def test_stuck_values_are_marked_and_stay(values, stuck):
    (day,) = days_of(reading(DAY, values))
    assert day.faults == (DataFault.STUCK if stuck else 0)
    assert_allclose(curve(day), values, rtol=1e-6)


CHANGES = [
    ("Europe/London", "2024-03-31T00:00:00+00:00", 23),
    ("Europe/London", "2024-10-27T00:00:00+01:00", 25),
    ("America/New_York", "2024-11-03T00:00:00-04:00", 25),
    ("Australia/Lord_Howe", "2024-10-06T00:00:00+10:30", 23.5),
    ("America/Santiago", "2024-09-08T01:00:00-03:00", 23),
    ("America/Santiago", "2024-04-06T00:00:00-03:00", 25),
]


@pytest.mark.parametrize(("zone", "start", "hours"), CHANGES)
def test_a_day_with_a_clock_change_keeps_its_energy_and_looks_ordinary(zone, start, hours):
    values = [1 + value / 100 for value in VARIED[: int(hours * 2)]]
    (day,) = days_of(reading(start, values), timezone=zone, clock=start)  # complete, so emitted at once
    assert date_of(day) == start[:10]
    assert curve(day).sum() == pytest.approx(sum(values))
    assert curve(day).max() / curve(day).min() < 1.02
    assert day.filled == max(0, 48 - len(values))


@pytest.mark.parametrize(("start", "count"), [("2024-03-31T00:00+01:00", 46), ("2024-10-27T00:00+02:00", 50)])
def test_the_evening_peak_stays_in_its_wall_clock_slot(start, count):
    (day,) = days_of(reading(start, [0.1] * (count - 12) + [3] + [0.1] * 11), timezone="Europe/Paris")
    assert curve(day).argmax() == 36


def test_volts_are_not_rescaled_on_a_long_day():
    (day,) = days_of(reading("2024-10-27T00:00+02:00", [230, 232] * 25, unit="V"), timezone="Europe/Paris")
    assert curve(day).tolist() == [230, 232] * 24


def singles(day, slots, values, **fields):
    stamps = [datetime.fromisoformat(day) + timedelta(minutes=30 * slot) for slot in slots]
    return [reading(stamp.isoformat(), value, **fields) for stamp, value in zip(stamps, values, strict=True)]


class TestTimesWithoutOffsets:
    LONG = (*range(4), *range(2, 48))  # the slots that London's wall clock shows on 27 October 2024

    def test_the_zone_is_the_messages_else_the_registrys_else_the_settings(self):
        metering = MeterStageDriver(
            MeterEntry("A", timezone="Asia/Tokyo"),
            MeterEntry("B", timezone="Asia/Tokyo"),
            timezone="Asia/Kolkata",
        )
        block = "2024-03-01T00:00:00", VARIED[:48]
        days = metering.tick(
            "2024-04-01",
            reading(*block, meter="A", timezone="UTC"),
            reading(*block, meter="B"),
            reading(*block, meter="C"),
        )
        assert [(day.meter, day.timezone, np.isfinite(curve(day)).sum()) for day in days] == [
            ("A", "Asia/Tokyo", 30),
            ("A", "Asia/Tokyo", 18),
            ("B", "Asia/Tokyo", 48),
            ("C", "Asia/Kolkata", 48),
        ]

    @pytest.mark.parametrize("delivery", ["once", "each twice", "all twice", "block"])
    @pytest.mark.parametrize("values", [VARIED[:50], [0.5] * 6 + VARIED[:44]], ids=["varied", "equal passes"])
    def test_repeated_stamps_are_the_two_passes_of_the_hour(self, delivery, values):
        once = singles("2024-10-27", self.LONG, values)
        sent = {
            "once": once,
            "each twice": [message for message in once for _ in range(2)],
            "all twice": once * 2,
            "block": [reading("2024-10-27T00:00:00", values)],
        }[delivery]
        expected = days_of(reading("2024-10-26T23:00Z", values), timezone="Europe/London")
        assert days_of(*sent, timezone="Europe/London") == expected

    @pytest.mark.parametrize("padding", [0, None])
    @pytest.mark.parametrize("form", ["block", "singles", "padded at the end"])
    def test_48_slots_on_the_short_day(self, padding, form):
        padded = [*VARIED[:2], padding, padding, *VARIED[2:46]]
        sent = {
            "block": [reading("2024-03-31T00:00:00", padded)],
            "singles": singles("2024-03-31", range(48), padded),
            "padded at the end": [reading("2024-03-31T00:00:00", VARIED[:46] + [padding] * 2)],
        }[form]
        metering = MeterStageDriver(timezone="Europe/London")
        expected = days_of(reading("2024-03-31T00:00Z", VARIED[:46]), timezone="Europe/London")
        assert metering.tick("2024-04-03", *sent) == expected
        assert metering.outcomes == {"accepted": 46, "missing": 2}

    def test_energy_in_the_skipped_hour_is_rejected_aloud(self):
        metering = MeterStageDriver(timezone="Europe/London")
        (day,) = metering.tick("2024-04-03", reading("2024-03-31T00:00:00", VARIED[:48]))
        assert curve(day).sum() == pytest.approx(sum(VARIED[:2] + VARIED[4:48]))
        assert metering.causes == ["no-such-time"]
        assert metering.outcomes == {"accepted": 46, "rejected": 2}

    def test_48_slots_on_the_long_day_keep_their_places(self):
        (day,) = days_of(
            reading("2024-10-27T00:00:00", [0.1] * 36 + [3] + [0.1] * 11), timezone="Europe/London"
        )
        assert (curve(day).argmax(), day.filled) == (36, 2)


def test_48_slots_with_an_offset_on_the_short_day_give_way_to_the_next_day():
    _, after = days_of(
        reading("2024-03-31T00:00+01:00", VARIED[:48]),
        reading("2024-04-01T00:00+02:00", VARIED[48:96]),
        timezone="Europe/Paris",
    )
    assert_allclose(curve(after), VARIED[48:96], rtol=1e-6)


@pytest.mark.parametrize(
    ("mark", "unit"),
    [(mark, unit) for mark in (-9999, -999, -99999, 99999) for unit in ("kWh", "Wh", "kW", "W")]
    + [(99999.999, "kWh"), (99999.999, "kW")],
)
@pytest.mark.parametrize("count", [48, 30])
def test_a_mark_of_a_failed_read_is_no_energy(mark, unit, count):
    values = [mark if slot == 20 else v / 100 for slot, v in enumerate(VARIED[:count])]
    (day,) = days_of(reading(DAY, values, unit=unit), clock="2024-03-03")
    assert np.flatnonzero(np.isnan(curve(day)[:count])).tolist() == [20]
    assert day.faults == DataFault.IMPOSSIBLE


@pytest.mark.parametrize("level", [50, 100, 500, 1000, 5000])
def test_a_pump_that_switches_to_a_round_load_is_no_mark(level):
    (day,) = days_of(reading(DAY, [0, level] * 24))
    assert (day.faults, curve(day).sum()) == (0, 24 * level)


def test_999_watt_hours_are_energy():
    (day,) = days_of(reading(DAY, [999, *range(10, 57)], unit="Wh"))
    assert (day.faults, curve(day)[0]) == (0, pytest.approx(0.999))
