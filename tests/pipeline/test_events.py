"""Events through both stages, with a stand-in for the detectors."""

import random
from datetime import date

import numpy as np
import pytest

from stream.counters import Counters
from stream.local_time import day_start
from stream.messages.internal import Feedback, MeterEntry, MeterEvent, Reading, Tick
from stream.messages.views import Question
from stream.pipeline.cases.events import events_of
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.in_process import Pipeline
from stream.pipeline.meter_stage.event_logs import MOST_EVENTS
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.storage.store import MemoryStore
from stream.pipeline.views.meter import meter_view
from stream.pipeline.views.questions import answer
from stream.pipeline.views.states import member_states
from stream.settings import Settings
from tests.pipeline.group_stage.harness import FIRST, stand_ins, story  # noqa: F401

pytestmark = pytest.mark.usefixtures("stand_ins")

SHAPE = 0.3 + np.arange(24) / 20
SUN = np.maximum(np.sin((np.arange(24) - 5.5) * np.pi / 12), 0)


class Street:
    """Eight meters in the group "g". Both stages start again from their stores at every tick."""

    def __init__(self, days=20, **settings):
        defaults = {"detectors": ("quality", "low"), "on_total": (), "second_opinion": (), "window_days": 40}
        self.settings, self.stores = Settings(**defaults | settings), (MemoryStore(), MemoryStore())
        self.levels = {f"M{n}": 1.0 for n in range(8)}
        self.day, self.ticks, self.rejected, self.clock = 0, 0, [], None
        self.days(days)

    def days(self, count, extra=lambda day: (), **levels):
        """`levels` stay as they are set. None is silence."""
        self.levels |= levels
        alerts = []
        for _ in range(count):
            day, self.day = self.day, self.day + 1
            sent = [reading(m, day, level * SHAPE) for m, level in self.levels.items() if level is not None]
            alerts += self.send(*sent, *extra(day))
        return alerts

    def send(self, *items):
        counters, before, self.clock = Counters(), self.clock, at(self.day, 6)
        self.pipeline = pipeline = Pipeline(self.settings, counters, self.rejected.append)
        pipeline.meters = MeterStage(self.settings, self.stores[0], counters, {})
        pipeline.groups = GroupStage(self.settings, self.stores[1], counters, before)
        alerts = list(pipeline.run([*items, Tick(self.clock)]))
        pipeline.groups.flush()
        return alerts

    def member(self, meter, channel="import"):
        [cohort] = [
            c for c in self.pipeline.groups.cohorts() if meter in c.membership and c.key.channel == channel
        ]
        return cohort, cohort.membership.rows[meter]

    def state(self, meter):
        cohort, row = self.member(meter)
        return member_states(cohort)[row]

    def events(self, meter):
        cohort, row = self.member(meter)
        return events_of(cohort.window, row)


def at(day, hour=10):
    return day_start(FIRST + day, "UTC") + hour * 3600


def reading(meter, day, values, channel="import"):
    return Reading(meter, at(day, 0), 60, values.tolist(), channel, group="g" if meter[0] == "M" else None)


def event(meter, day, name, replaces=None, hour=10):
    return MeterEvent(meter, at(day, hour), name, replaces)


class TestTheLog:
    def test_order_and_repeats_make_no_difference(self):
        events = [
            event("M1", day, name) for day, name in ((3, "move-out"), (9, "move-in"), (5, "Low battery"))
        ]
        streets = [Street(12), Street(12)]
        streets[0].send(*events)
        for one in random.Random(1).sample(events * 2, 6):
            streets[1].send(one)
        assert [e.event for e in streets[1].events("M1")] == ["move-out", "Low battery", "move-in"]
        windows = [street.member("M1")[0].window for street in streets]
        assert windows[0].reported.any() and (windows[0].reported == windows[1].reported).all()

    def test_an_event_may_precede_the_readings_and_is_shown_in_local_time(self):
        street = Street(0, timezone="Asia/Kolkata")
        street.send(event("M1", 1, "cover-open"))
        street.days(3)
        assert [str(e.time) for e in street.events("M1")] == ["2024-01-02 15:30:00+05:30"]

    def test_a_chattering_meter_keeps_its_other_events(self):
        street = Street(5)
        street.send(
            event("M1", 0, "move-out"), *(MeterEvent("M1", at(2) + n, "magnetic") for n in range(300))
        )
        assert (len(street.events("M1")), street.events("M1")[0].event) == (MOST_EVENTS, "move-out")

    def test_old_events_are_forgotten_but_a_state_is_not(self):
        street = Street(0, history_days=0)
        street.levels = {}
        street.send(event("M1", 0, "cover-open"), event("M2", 0, "disconnected"))
        street.day = 60
        street.send()
        assert [key for key in street.stores[0].records if key.startswith("v/")] == ["v/M2"]

    def test_an_event_from_the_far_future_is_rejected(self):
        street = Street(1)
        street.send(event("M1", 900, "move-out"))
        assert [(r.cause, r.meter) for r in street.rejected] == [("future", "M1")]


class TestMoves:
    def test_an_empty_home_raises_nothing_and_the_next_tenant_is_learnt_afresh(self):
        street = Street()
        assert not street.send(event("M1", 20, "move-out")) + street.days(5, M1=0.1) + street.days(5, M1=None)
        assert not street.days(25, M1=0.0)
        assert street.state("M1") == ("not-judged", "the home is empty")
        assert not street.send(event("M1", 55, "move-in")) + street.days(20, M1=0.4)
        assert story(street.days(3, M1=0.1)) == [("M1", "open", "inspect", 77)]

    @pytest.mark.parametrize("name", ["move-out", "move-in", "disconnected", "solar-installed"])
    def test_a_late_event_withdraws_the_case_that_it_explains(self, name):
        street = Street()
        [opened] = street.days(8, M1=0.01)
        [withdrawn] = street.send(event("M1", 19, name))
        assert (withdrawn.case, withdrawn.status) == (opened.case, "withdrawn")
        assert "explains this case" in withdrawn.summary
        assert [e.event for e in withdrawn.events] == [name]
        assert not street.days(10)

    def test_a_move_long_after_the_onset_neither_explains_a_case_nor_shows_a_recovery(self):
        street = Street()
        street.days(15, M1=0.3)
        assert not street.send(event("M1", 35, "move-in")) + street.days(20)
        assert street.days(12)[0].summary.startswith("Closed because it can no longer be judged")

    def test_a_home_that_is_plainly_lived_in_is_watched_again_without_a_move_in(self):
        street = Street()
        street.send(event("M1", 20, "move-out"))
        assert not street.days(10, M1=0.1) + street.days(30, M1=1.2)
        assert story(street.days(3, M1=0.2)) == [("M1", "open", "inspect", 62)]

    def test_a_large_always_on_load_is_no_sign_of_life(self):
        street = Street()
        street.send(event("M1", 20, "move-out"))
        street.days(20, lambda day: [reading("M1", day, 1 + SHAPE / 100)], M1=None)
        assert street.state("M1") == ("not-judged", "the home is empty")

    def test_history_is_judged_with_its_events(self):
        street = Street()
        past = [reading("M9", day, SHAPE * (1 if day < 12 else 0.1)) for day in range(20)]
        assert story(Street().send(*past)) == [("M9", "open", "inspect", 19)]
        assert not street.send(event("M9", 11, "move-out")) + street.send(*past)


class TestSupply:
    def test_use_while_disconnected_is_a_case_until_it_is_reconnected(self):
        street = Street(price=0.5)
        assert not street.send(event("M1", 20, "disconnected")) + street.days(1) + street.days(6, M1=0.0)
        alerts = street.days(3, M1=1.0)
        assert story(alerts) == [("M1", "open", "watch", 27), ("M1", "updated", "inspect", 29)]
        assert (alerts[1].kind, alerts[1].expected) == ("disconnected-use", 0)
        assert alerts[1].value == pytest.approx(0.5 * 3 * SHAPE.sum(), abs=0.01)
        [ended] = street.send(event("M1", 30, "reconnected")) + street.days(5)
        assert (ended.status, ended.summary[:32]) == ("resolved", "The supply has been reconnected,")

    def test_a_late_reconnection_withdraws_it(self):
        street = Street()
        street.send(event("M1", 20, "disconnected"))
        street.days(3, M1=0.0)
        assert street.days(4, M1=1.0)[-1].severity == "inspect"
        assert [alert.status for alert in street.send(event("M1", 23, "reconnected"))] == ["withdrawn"]

    def test_a_power_cut_explains_zeros_but_a_lost_power_on_hides_no_loss(self):
        street = Street()
        street.send(event("M1", 19, "power-off", hour=23), event("M2", 19, "power-off"))
        assert story(street.days(8, M1=0.0, M2=0.3)) == [("M2", "open", "inspect", 22)]

    def test_a_storm_is_one_group_event_however_many_channels_the_meters_have(self):
        def volts(day):
            return [
                Reading(f"M{n}", at(day, 0), 60, (200 + SHAPE).tolist(), "voltage", "V") for n in range(8)
            ]

        street = Street(0)
        street.days(10, volts)
        street.send(*(event(f"M{n}", 10, "magnetic") for n in range(6)))
        opened, ended = street.days(6, volts)
        assert (opened.meter, opened.kind, ended.status) == (None, "group-event", "resolved")
        assert opened.summary.startswith("6 of 8 meters reported magnetic on 2024-01-11")
        assert [e.event for e in opened.events] == ["magnetic"]


class TestRoofs:
    def test_export_that_begins_explains_import_that_falls(self):
        street = Street()
        assert not street.days(15, lambda day: [reading("M1", day, SUN, "export")], M1=0.5)

    def test_export_round_the_clock_is_no_roof(self):
        alerts = Street().days(3, lambda day: [reading("M1", day, SHAPE, "export")], M1=0.0)
        assert story(alerts) == [("M1", "open", "inspect", 22)]


class TestExchanges:
    """The new meter, N1, names no group."""

    def test_the_new_serial_carries_on_the_history_the_case_and_the_group(self):
        street = Street()
        street.send(MeterEntry("M1", price=0.5, multiplier=1.0), event("M1", 18, "cover-open"))
        [opened] = street.days(5, M1=0.3)
        [moved] = street.send(event("N1", 25, "exchanged", "M1"))
        assert (moved.case, moved.meter, moved.group, moved.since) == (opened.case, "N1", "g", opened.since)
        assert not street.send(event("N1", 25, "exchanged", "M1"))
        found = answer(
            Question(about="meter", names=["M1"]), {0: street.pipeline.meters}, [street.pipeline.groups]
        )
        assert meter_view("M1", found).reason == "It was exchanged for N1, which has its history."
        [ended] = street.days(10, M1=None, N1=1.0)
        assert (ended.case, ended.summary, ended.price) == (opened.case, "Back to normal for 3 days.", 0.5)
        assert [(e.event, e.replaces) for e in ended.events] == [("cover-open", None), ("exchanged", "M1")]

    @pytest.mark.parametrize("delay", [0, 2, 9])
    def test_however_late_the_event_the_new_meter_is_judged_against_the_old(self, delay):
        street = Street()
        alerts = street.days(delay, M1=None, N1=0.4)
        alerts += street.send(event("N1", 20, "exchanged", "M1")) + street.days(10 - delay, M1=None, N1=0.4)
        left = [alert for alert in {alert.case: alert for alert in alerts}.values() if alert.is_open]
        assert [(a.meter, a.group, a.severity, a.since) for a in left] == [
            ("N1", "g", "inspect", date(2024, 1, 21))
        ]
        assert [cohort.key.group for cohort in street.pipeline.groups.cohorts()] == ["g"]

    def test_the_old_meter_may_be_struck_off_first_and_the_new_one_lie_in_another_group(self):
        street = Street()
        street.send(MeterEntry("M1", left=True), MeterEntry("N1", "h"))
        street.send(event("N1", 20, "exchanged", "M1"))
        [opened] = street.days(3, M1=None, N1=0.4)
        assert (opened.meter, opened.group, opened.severity) == ("N1", "h", "inspect")

    def test_late_readings_of_the_old_meter_count_and_those_from_after_the_exchange_are_refused(self):
        street = Street()
        street.send(event("N1", 20, "exchanged", "M1"))
        assert not street.days(3, M1=0.0, N1=1.0) + street.send(reading("M1", 19, 2 * SHAPE))
        cohort, row = street.member("N1")
        levels = cohort.window.level[row, cohort.window.order()[-5:]] / SHAPE.sum()
        assert levels == pytest.approx([1, 2, 1, 1, 1])
        assert [r.cause for r in street.rejected] == ["meter-left"] * 2 and "M1" not in cohort.membership

    def test_two_exchanges_in_one_load_of_history(self):
        street = Street()
        past = [reading(f"N{day // 8}", day, SHAPE) for day in range(20)]
        exchanges = event("N2", 16, "exchanged", "N1"), event("N1", 8, "exchanged", "N0")
        assert not street.send(*past, *exchanges) + street.days(5, N2=1.0)
        cohort, row = street.member("N2")
        assert (list(cohort.membership.rows), np.count_nonzero(cohort.window.known[row])) == (["N2"], 25)

    def test_a_new_meter_that_reads_far_too_much_is_found(self):
        street = Street()
        street.send(event("N1", 20, "exchanged", "M1"))
        [opened] = street.days(8, M1=None, N1=40.0)
        assert (opened.severity, opened.kind) == ("inspect", "high-consumption")
        assert "40.0 times as much as the old one. Check its multiplier." in opened.summary


class TestACaseStaysTrue:
    def test_a_loss_that_goes_on_after_it_was_confirmed_is_raised_again(self):
        street = Street(window_days=60)
        [first] = street.days(5, M1=0.3)
        street.send(Feedback(first.case, "confirmed"))
        assert not street.days(20)
        [again] = street.days(5)
        assert (again.status, again.severity, again.since) == ("open", "inspect", date(2024, 1, 26))
        assert again.case != first.case
        assert again.summary.startswith("This has gone on since it was confirmed on 2024-01-25.")
        assert again.observed == pytest.approx(21 * 0.3 * SHAPE.sum(), rel=1e-3)

    def test_so_is_one_that_outlasts_a_repair(self):
        street = Street(window_days=60)
        street.days(12, M1=0.3, M2=0.3)
        street.send(event("M1", 32, "repaired"), event("M2", 32, "repaired"))
        last = {alert.meter: alert.summary for alert in street.days(15, M2=1.0)}
        assert last["M1"].startswith("This has gone on since the repair on 2024-02-02.")
        assert last["M2"] == "Back to normal for 3 days."

    def test_a_detector_that_is_switched_off_and_on_keeps_its_cases(self):
        street = Street(window_days=60)
        [opened] = street.days(5, M1=0.3)
        on, street.settings = street.settings, Street(0, window_days=60, detectors=("quality",)).settings
        assert not street.days(30)
        street.settings = on
        later = street.days(1) + street.days(3, M1=1.0)
        assert {(alert.case, alert.since) for alert in later} == {(opened.case, opened.since)}
        assert later[-1].summary == "Back to normal for 3 days."

    def test_a_loss_that_has_only_shrunk_is_not_called_normal(self):
        street = Street()
        street.days(5, M1=0.3)
        assert street.days(3, M1=0.7)[-1].summary.endswith("but it has not recovered.")
