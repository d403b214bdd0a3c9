"""History and changes of group, through all the steps, with the real detectors."""

import json
import random

import pytest
from msgspec import structs

from stream.kafka import topics
from stream.kafka.worker.steps.intake import FeedbackStep, IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep
from stream.local_time import DAY
from stream.messages.internal import Reading, Tick
from stream.pipeline.routing import cohort_partition
from tests.kafka import fleet
from tests.kafka.worker.steps.logs_in_memory import Pipeline

SETTINGS = structs.replace(fleet.QUICK, window_days=90)


def of_group(readings, group):
    return [reading for reading in readings if reading.group == group]


def morning_after(readings):
    return max(reading.start + 1800 * len(reading.values) for reading in readings) + 7 * 3600


def scan(readings, settings=SETTINGS):
    return fleet.scan(fleet.in_time_order(readings, settings, 2e9), settings)


def with_crashes(pipeline, seed, steps=300):
    chance = random.Random(seed)
    for _ in range(steps):
        runner, draw = chance.choice(pipeline.runners), chance.random()
        pipeline.run(runner, chance.randint(1, 40), delivered=chance.randrange(4) if draw < 0.15 else None)
        if draw > 0.5:
            pipeline.commit(runner)
    return pipeline.drain()


def test_yesterday_and_then_110_days_meter_by_meter_give_the_cases_of_scan_also_with_crashes():
    readings = of_group(fleet.readings(days=110, feeders=1), "feeder-1")
    now, runs = morning_after(readings), []
    for crashes in (False, True):
        pipeline = Pipeline(structs.replace(SETTINGS, history_rate=300), 2)
        pipeline.publish([*(r for r in readings if r.start > now - 2 * DAY), Tick(now, live=True)])
        pipeline.publish(fleet.history_load(readings, now))
        runs.append(with_crashes(pipeline, seed=1) if crashes else pipeline.drain())
    alerts = runs[0].alerts()
    assert fleet.open_cases(alerts) == fleet.open_cases(scan(readings))
    assert fleet.open_cases(alerts, "inspect")
    assert {alert.status for alert in alerts} == {"open"}
    assert (fleet.ids(runs[1].alerts()), runs[1].facts()) == (fleet.ids(alerts), runs[0].facts())
    assert not runs[0].logs[topics.REJECTED, 0]


def test_a_second_feeder_added_a_month_later_gets_the_cases_of_scan():
    readings = fleet.readings(days=110, feeders=2)
    first, second = of_group(readings, "feeder-1"), of_group(readings, "feeder-2")
    now, pipeline = morning_after(readings), Pipeline(SETTINGS, 2)
    pipeline.publish([Tick(now - 30 * DAY - 5, live=True)])
    pipeline.publish(fleet.history_load([r for r in first if r.start < now - 31 * DAY], now - 30 * DAY))
    for end in range(now - 29 * DAY, now + 1, DAY):
        pipeline.publish([*(r for r in first if end - 2 * DAY <= r.start < end), Tick(end, live=True)])
    before = len(pipeline.drain().alerts())
    pipeline.publish(fleet.history_load(second, now))
    alerts = pipeline.drain().alerts()
    found = fleet.open_cases(alerts, "inspect")
    assert found == fleet.open_cases(scan(first + second), "inspect")
    assert {group for group, *_ in found} == {"feeder-1", "feeder-2"}
    assert {(alert.group, alert.status) for alert in alerts[before:]} == {("feeder-2", "open")}


class TestChangeOfGroup:
    """Ten meters with a flat line among them are in "a" for 48 days, and then half of them in "b"."""

    SETTINGS = structs.replace(fleet.QUICK, detectors=("quality",))
    START = 20_000 * DAY

    def day(self, number):
        moved = {f"M{n}": "b" if n < 5 and number >= 48 else "a" for n in range(10)}
        values = {m: [2.0 if m == "M1" and number >= 40 else 1 + h / 7 for h in range(24)] for m in moved}
        start = self.START + number * DAY
        return [*(Reading(m, start, 60, values[m], group=moved[m]) for m in moved), Tick(start + DAY)]

    @pytest.fixture
    def pipeline(self):
        pipeline = Pipeline(self.SETTINGS, 5)
        self.homes = [cohort_partition(Reading("M1", 0, 60, [], group=g), self.SETTINGS, 5) for g in "ab"]
        assert self.homes[0] != self.homes[1]
        pipeline.publish(item for number in range(48) for item in self.day(number))
        [self.opened] = pipeline.drain().alerts()
        pipeline.publish(self.day(48))
        return pipeline

    def up_to_the_group_stage(self, pipeline):
        for runner in pipeline.runners:
            if runner[0] in (IntakeStep, MeterStep):
                pipeline.run(runner)

    @pytest.mark.parametrize("seed", range(3))
    def test_the_case_goes_with_its_meter_as_in_scan_whatever_the_timing(self, pipeline, seed):
        pipeline.publish(item for number in range(49, 52) for item in self.day(number))
        alerts = with_crashes(pipeline, seed, steps=150).alerts()
        expected = fleet.scan((item for number in range(52) for item in self.day(number)), self.SETTINGS)
        assert fleet.ids(alerts) == fleet.ids(expected)
        assert {(alert.case, alert.since) for alert in alerts} == {(self.opened.case, self.opened.since)}
        assert fleet.open_cases(alerts) == {("b", "M1", "watch", self.opened.since)}
        assert not any("handover" in key for store in pipeline.committed for key in store.records)

    def test_feedback_finds_a_case_that_is_between_two_partitions(self, pipeline):
        self.up_to_the_group_stage(pipeline)
        pipeline.append(
            topics.FEEDBACK, json.dumps({"case": self.opened.case, "outcome": "confirmed"}).encode()
        )
        pipeline.run((FeedbackStep, 0))
        pipeline.publish(self.day(49))
        assert [(alert.group, alert.outcome) for alert in pipeline.drain().alerts()][-1] == ("b", "confirmed")
        assert not fleet.open_cases(pipeline.alerts())

    def test_a_lost_handover_does_not_stop_the_partition(self, pipeline):
        self.up_to_the_group_stage(pipeline)
        log = pipeline.logs[topics.BY_GROUP, self.homes[1]]
        length = len(log)
        pipeline.run((GroupStep, self.homes[0]))
        del log[length:]
        assert pipeline.drain().step((GroupStep, self.homes[1])).is_busy
        pipeline.publish(self.day(49))
        step = pipeline.drain().step((GroupStep, self.homes[1]))
        assert (step.is_busy, step.summary.series) == (False, 5)


def test_a_late_registry_keeps_the_open_cases_and_does_not_reopen_a_confirmed_one():
    readings = of_group(fleet.readings(days=110, feeders=1), "feeder-1")
    days = fleet.by_day(
        fleet.in_time_order((structs.replace(r, group=None) for r in readings), SETTINGS, 2e9)
    )
    pipeline = Pipeline(SETTINGS, 3)
    pipeline.publish(item for day in days[:100] for item in day)
    latest = {alert.case: alert for alert in pipeline.drain().alerts()}
    visited, *others = [a for a in latest.values() if a.is_open and a.meter and a.severity == "inspect"]
    pipeline.append(topics.FEEDBACK, json.dumps({"case": visited.case, "outcome": "confirmed"}).encode())
    before = len(pipeline.drain().alerts())
    for meter in sorted({reading.meter for reading in readings}):
        pipeline.append(topics.METERS, b'{"group": "feeder-1"}', meter.encode())
    pipeline.publish(item for day in days[100:] for item in day)
    alerts = pipeline.drain().alerts()
    known = {alert.meter for alert in (visited, *others)}  # the fleet's slow ramp may be found only now
    later = [alert for alert in alerts[before:] if alert.meter in known and alert.severity == "inspect"]
    assert {alert.status for alert in later} == {"updated"}
    assert others and {case for case in fleet.open_cases(alerts, "inspect") if case[1] in known} == {
        ("feeder-1", a.meter, "inspect", a.since) for a in others
    }
