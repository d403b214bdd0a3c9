import numpy as np
import pytest
from msgspec import structs
from numpy.testing import assert_allclose

from stream.detectors.shared.data_faults import DataFault
from stream.local_time import DAY
from stream.messages.internal import Departure, Joining, MeterEntry, Reading
from stream.messages.limits import MAX_CHANNELS, MAX_REGISTERS
from stream.messages.registry import parse_entry
from tests.pipeline.meter_stage.harness import MeterStageDriver, at, curve, date_of, days_of, reading

FIRST = "2024-03-01T00:00:00Z"
VALUES = [0.25 + number / 64 for number in range(48)]


def whole_day(day, **fields):
    return reading(f"2024-03-{day:02}T00:00:00Z", VALUES, **fields)


class TestClosing:
    def test_a_complete_day_is_emitted_at_once_and_only_once(self):
        metering = MeterStageDriver()
        assert metering.tick("2024-03-01T23:45", reading(FIRST, VALUES[:47])) == []
        (day,) = metering.tick("2024-03-02", reading("2024-03-01T23:30Z", VALUES[47]))
        assert (date_of(day), day.group, curve(day).tolist()) == ("2024-03-01", "default", VALUES)
        assert metering.tick("2024-03-09") == []
        assert (metering.counters.days_closed, metering.counters.days_revised) == (1, 0)

    def test_an_incomplete_day_waits_for_its_local_end_and_the_grace(self):
        metering = MeterStageDriver(timezone="Asia/Kolkata", grace_hours=2)
        assert metering.tick("2024-03-01T20:29:59", reading(FIRST, VALUES[:8])) == []
        (day,) = metering.tick("2024-03-01T20:30:00")
        assert np.flatnonzero(np.isfinite(curve(day))).tolist() == list(range(11, 19))

    def test_nulls_alone_make_no_day(self):
        metering = MeterStageDriver()
        assert metering.tick("2024-04-01", reading(FIRST, [None] * 48)) == []
        assert metering.outcomes == {"missing": 48}

    def test_seconds_of_jitter_are_rounded_away(self):
        halves = reading("2024-02-29T23:59:58Z", VALUES[:24]), reading("2024-03-01T12:00:03Z", VALUES[24:])
        assert days_of(*halves) == days_of(whole_day(1))

    def test_channels_are_kept_apart(self):
        names = ["export", "generation", "import", "voltage"]
        days = days_of(*(reading(FIRST, [n, 9] * 24, channel=name) for n, name in enumerate(names)))
        assert [(day.channel, curve(day)[0]) for day in days] == list(zip(names, range(4), strict=True))

    def test_a_channel_keeps_its_unit(self):
        metering = MeterStageDriver()
        (day,) = metering.tick("2024-03-03", whole_day(1, channel="L1"), whole_day(2, channel="L1", unit="V"))
        assert (day.unit, metering.causes) == ("kWh", ["bad-unit"])

    def test_limits_on_channels_and_registers(self):
        metering = MeterStageDriver()
        channels = [reading(FIRST, 1, channel=f"c{n}") for n in range(MAX_CHANNELS + 1)]
        registers = [reading(FIRST, 1, meter="M2", register=n) for n in range(MAX_REGISTERS + 1)]
        metering.tick("2024-03-01", *channels, *registers)
        assert metering.causes == ["too-large"] * 2
        assert metering.outcomes == {"accepted": MAX_CHANNELS + MAX_REGISTERS, "rejected": 2}


class TestRevision:
    @pytest.fixture
    def metering(self):
        metering = MeterStageDriver()
        metering.tick("2024-03-02", whole_day(1))
        return metering

    def test_a_day_is_emitted_once_for_all_corrections_in_a_tick(self, metering):
        (day,) = metering.tick("2024-03-05", reading(FIRST, [7, 8]), reading(FIRST, 9))
        assert curve(day).tolist() == [9, 8, *VALUES[2:]]
        assert metering.counters.days_revised == 1

    @pytest.mark.parametrize(
        "sent",
        [
            [whole_day(1)],
            [reading(FIRST, 9), whole_day(1)],
            [reading(FIRST, 9, quality="estimated")],
        ],
        ids=["repeat", "there and back", "estimate"],
    )
    def test_what_changes_nothing_passes_the_day_on_as_it_was(self, metering, sent):
        assert metering.tick("2024-03-05", *sent) == days_of(whole_day(1))
        assert metering.counters.days_revised == 0

    def test_an_actual_replaces_an_estimate(self, metering):
        metering.tick("2024-03-03", reading("2024-03-02T00:00Z", [1] * 48, quality="estimated"))
        metering.tick("2024-03-04", reading("2024-03-02T00:00Z", [2] * 48, quality="estimated"))
        assert metering.counters.days_revised == 0
        (day,) = metering.tick("2024-03-05", whole_day(2))
        assert (curve(day).tolist(), day.estimated) == (VALUES, 0)

    def test_a_correction_with_another_interval_length_replaces_what_it_covers(self, metering):
        (day,) = metering.tick("2024-03-05", reading(FIRST, [1, 2, 4], 15))
        assert curve(day).tolist() == [3, 4 + VALUES[1] / 2, *VALUES[2:]]

    def test_late_days_limits_corrections_by_the_previous_clock(self):
        metering = MeterStageDriver(late_days=30)
        metering.tick("2024-03-02", whole_day(1))
        metering.tick("2024-03-31T23:59")
        assert len(metering.tick("2024-04-20", reading(FIRST, 5))) == 1
        late = reading(FIRST, [5, 6])
        assert curve(metering.tick("2024-04-20", late)[0]).tolist() == [5, *VALUES[1:]]
        assert [(r.cause, r.original, r.meter) for r in metering.rejections] == [
            ("too-late", late.original, "M1")
        ]
        assert metering.outcomes == {"accepted": 49, "duplicate": 1, "rejected": 1}

    def test_late_days_does_not_refuse_what_was_missing(self):
        metering = MeterStageDriver(late_days=2)
        metering.tick("2024-03-03", reading(FIRST, VALUES[:10]))
        metering.tick("2024-04-01")
        (day,) = metering.tick("2024-04-01", whole_day(1))
        assert (curve(day).tolist(), metering.causes) == (VALUES, [])

    def test_the_grace_holds_even_without_late_days(self):
        metering = MeterStageDriver(late_days=0)
        metering.tick("2024-03-02T05:00")
        assert len(metering.tick("2024-03-02T05:30", whole_day(1))) == 1

    def test_history_longer_than_the_window_loads_before_the_first_tick(self):
        metering = MeterStageDriver(window_days=35)
        assert len(metering.tick("2024-03-01", reading("2023-03-02T00:00Z", VALUES * 365))) == 365
        (day,) = metering.tick("2024-03-02", reading("2024-02-29T00:00Z", 9))
        assert curve(day).tolist() == [9, *VALUES[1:]]


class TestHistory:
    def test_days_before_the_window_are_assembled_from_pieces_and_deleted_later(self):
        metering, sizes = MeterStageDriver(), []
        metering.tick("2024-09-01", reading("2024-08-31T00:00Z", VALUES))
        for half in (reading("2024-03-01T12:00Z", VALUES[24:]), reading(FIRST, VALUES[:24])):
            metering.restart()
            (day,) = metering.tick("2024-09-01", half)
        assert (curve(day).tolist(), metering.counters.before_window) == (VALUES, 48)
        for clock in ("2024-09-08", "2024-09-09", "2024-09-10"):
            metering.tick(clock)
            sizes.append(sum(key.startswith("d/") for key in metering.store.records))
        assert (sizes, metering.departures) == ([2, 2, 1], [])

    def test_a_meter_is_not_forgotten_while_its_oldest_days_are_coming(self):
        metering = MeterStageDriver()
        for clock in ("2024-09-01", "2024-09-02", "2024-09-03", "2024-09-04"):
            metering.tick(clock, *[whole_day(1)] * (clock == "2024-09-02"))
            assert metering.departures == []

    def test_what_is_too_old_is_counted_and_no_error(self):
        metering = MeterStageDriver(history_days=120)
        metering.tick("2024-06-30")
        days = metering.tick("2024-06-30", reading(FIRST, VALUES * 2))
        assert ([date_of(day) for day in days], metering.causes) == (["2024-03-02"], [])
        assert (metering.outcomes, metering.counters.before_window) == ({"accepted": 48, "too-old": 48}, 96)

    def test_a_meter_that_was_watched_for_a_whole_window_takes_no_days_before_it(self):
        metering = MeterStageDriver(window_days=35)
        for clock in ("2024-06-01", "2024-07-01", "2024-07-10"):
            metering.tick(clock, reading(f"{clock}T00:00Z", 1))
        assert metering.tick("2024-07-10", whole_day(1)) == []
        assert metering.outcomes["too-old"] == 48


class TestFuture:
    @pytest.mark.parametrize("time", ["2024-03-13T00:00:00Z", "2099-01-01T00:00:00", "9999-12-31T23:59:59Z"])
    def test_it_is_rejected_and_marked_on_a_meter_with_no_other_data(self, time):
        metering = MeterStageDriver()
        (day,) = metering.tick("2024-03-10T12:00", reading(time, [1, 2], group="feeder"))
        assert (date_of(day), day.faults, day.minutes, day.group) == (
            "2024-03-09",
            DataFault.FUTURE,
            0,
            "feeder",
        )
        assert (metering.causes, metering.outcomes) == (["future"], {"rejected": 2})

    def test_it_closes_no_day_and_moves_no_meter(self):
        metering = MeterStageDriver()
        metering.tick("2024-03-02T12:00", reading(FIRST, VALUES + VALUES[:9], group="a"))
        (day,) = metering.tick("2024-03-02T13:00", reading("2099-01-01T00:00Z", 1, group="b"))
        assert (date_of(day), day.group, day.faults, curve(day).tolist()) == (
            "2024-03-01",
            "a",
            DataFault.FUTURE,
            VALUES,
        )


class TestPlacement:
    def test_the_registry_wins_and_gives_multiplier_and_balance(self):
        metering = MeterStageDriver(MeterEntry("M1", "feeder", "UTC", 40, balance=True))
        (day,) = metering.tick("2024-03-02", whole_day(1, group="other", timezone="Asia/Tokyo", multiplier=2))
        assert (day.group, day.timezone, day.balance) == ("feeder", "UTC", True)
        assert_allclose(curve(day), np.multiply(VALUES, 80))

    def test_a_meter_keeps_its_last_group_on_every_channel(self):
        metering = MeterStageDriver()
        metering.tick("2024-03-02", whole_day(1, group="a"))
        days = metering.tick("2024-03-03", whole_day(2), whole_day(2, channel="export"))
        assert [day.group for day in days] == ["a", "a"]

    def test_channels_may_name_different_groups(self):
        days = days_of(whole_day(1, group="plant", channel="generation"), whole_day(1, group="feeder"))
        assert [day.group for day in days] == ["plant", "feeder"]

    @pytest.mark.parametrize("means", ["reading", "topic", "file"])
    def test_a_meter_takes_its_days_to_its_new_group(self, means):
        metering = MeterStageDriver()
        before = metering.tick("2024-03-03", whole_day(1, group="a"), whole_day(2))
        if means == "file":
            metering.restart(MeterEntry("M1", "b"))
        sent = {"reading": [reading("2024-03-03T00:00Z", 1, group="b")], "topic": [MeterEntry("M1", "b")]}
        metering.tick("2024-03-03T01:00", *sent.get(means, []))
        moved = [structs.replace(day, group="b") for day in before]
        assert metering.output == [
            Departure("M1", "import", "a", "b"),
            Joining("M1", "import", "b", "a"),
            *moved,
        ]

    def test_late_data_and_repeats_do_not_move_a_meter_back(self):
        metering = MeterStageDriver()
        sent = whole_day(1, group="a"), whole_day(3, group="b")
        for message in sent:
            metering.tick("2024-03-04", message)
        days = metering.tick("2024-03-05", sent[0], whole_day(2, group="a"))
        assert ({day.group for day in days}, metering.departures) == ({"b"}, [])

    def test_a_late_multiplier_applies_to_the_stored_days(self):
        metering = MeterStageDriver()
        metering.tick("2024-03-02", whole_day(1))
        (day,) = metering.tick("2024-03-03", MeterEntry("M1", multiplier=10))
        assert_allclose(curve(day), np.multiply(VALUES, 10))
        assert metering.departures == []

    def test_a_late_time_zone_cuts_the_stored_days_afresh(self):
        sent = reading(FIRST, VALUES * 3), reading(FIRST, list(range(100)), channel="export", register="1")
        metering = MeterStageDriver()
        metering.tick("2024-03-09", *sent)
        moved = metering.tick("2024-03-09", MeterEntry("M1", timezone="America/Denver"))
        known = [day for day in moved if day.minutes]
        assert known == days_of(*sent, timezone="America/Denver")

    @pytest.mark.parametrize("message", [None, b'{"left": true}'])
    def test_a_meter_leaves_and_comes_back(self, message):
        metering = MeterStageDriver(MeterEntry("M1", "a"))
        metering.tick("2024-03-02", whole_day(1), whole_day(1, channel="export"))
        metering.tick("2024-03-03", parse_entry(b"M1", message))
        assert metering.output == [Departure("M1", "export", "a"), Departure("M1", "import", "a")]
        assert (metering.tick("2024-03-04", whole_day(3)), metering.causes) == ([], ["meter-left"])
        days = metering.tick("2024-03-05", whole_day(4), MeterEntry("M1", "b"))
        assert [(day.group, date_of(day)[-2:]) for day in days] == [("b", "01"), ("b", "01"), ("b", "04")]


class TestRegisters:
    def levels(self, start, modulus=1e9):
        return ((start + np.cumsum([0, *VALUES * 3])) % modulus).tolist()

    def test_tariffs_are_summed_across_a_rollover(self):
        tariffs = [reading(FIRST, self.levels(n, 1e5), register=f"T{n}") for n in (500, 99_970)]
        days = days_of(*tariffs)
        assert_allclose([curve(day) for day in days[:3]], [np.multiply(VALUES, 2)] * 3)

    def test_a_day_is_complete_with_the_reading_at_its_end(self):
        metering, levels = MeterStageDriver(), self.levels(500)
        assert metering.tick("2024-03-02", reading(FIRST, levels[:48], register="1")) == []
        (day,) = metering.tick("2024-03-02", reading("2024-03-02T00:00Z", levels[48], register="1"))
        assert curve(day).tolist() == VALUES

    def test_faults_at_midnight_book_no_false_energy_as_readings_trickle_in(self):
        levels = self.levels(8000)
        levels[47:50] = [0, 0, 0]
        levels[96] = levels[95]
        metering, latest = MeterStageDriver(), {}
        for number, level in enumerate(levels):
            time = at(FIRST) + 1800 * number
            for day in metering.tick(time, Reading("M1", time, 30, [level], register="1")):
                assert np.nanmax(curve(day)) <= max(VALUES)
                latest[day.day] = day
        assert sum(curve(day).sum() for day in latest.values()) == pytest.approx(3 * sum(VALUES))
        assert min(curve(day).min() for day in latest.values()) > 0

    def test_a_swap_leaves_a_filled_gap(self):
        levels = self.levels(8000)[:20] + self.levels(0)[20:49]
        day = days_of(reading(FIRST, levels, register="1"))[0]
        assert_allclose(curve(day), VALUES, atol=1e-3)
        assert day.filled == 1


class TestCost:
    def test_one_write_a_day_and_none_for_an_idle_tick(self):
        metering = MeterStageDriver()
        metering.tick("2024-03-02", *(whole_day(1, meter=f"M{n}", group="a") for n in range(20)))
        metering.store.writes = metering.store.touches = 0
        metering.tick("2024-03-03", *(whole_day(2, meter=f"M{n}", group="a") for n in range(20)))
        metering.tick("2024-03-03T00:00:05")
        assert (metering.store.writes, metering.store.touches) == (20 + 1, 0)

    def test_the_store_stops_growing_and_forgets_a_silent_meter(self):
        metering, sizes, left = MeterStageDriver(window_days=35), [], []
        for number in range(200):
            start = at(FIRST) + number * DAY
            metering.tick(start + DAY, *[Reading("M1", start, 30, VALUES)] * (number < 120))
            sizes.append(sum(map(len, metering.store.records.values())))
            left += metering.departures
        assert sizes[50] == sizes[119] == max(sizes)
        assert (len(metering.store.records), left) == (1, [Departure("M1", "import", "default")])
