"""A fleet without groups is divided as it grows, in the same way on any number of partitions."""

import random
from collections import Counter

import pytest
from msgspec import structs

from stream.counters import Counters
from stream.kafka.worker.steps.stages import GroupStep
from stream.messages.internal import MeterEntry, MeterEvent, Reading, Tick
from stream.pipeline import in_process
from stream.pipeline.meter_stage import sections
from stream.settings import Settings
from tests.kafka import fleet
from tests.kafka.backup.test_converting import restored
from tests.kafka.worker.steps.logs_in_memory import Pipeline

SETTINGS = Settings(detectors=("quality", "balance"), on_total=(), second_opinion=(), window_days=35)
FIRST = 19_800


@pytest.fixture(autouse=True)
def small_sections(monkeypatch):
    monkeypatch.setattr(sections, "SECTION_METERS", 20)


def day_of(meters, number, **fields):
    start = (FIRST + number) * 86_400
    values = [1 + number + hour / 7 for hour in range(24)]
    return [*(Reading(f"M{n}", start, 60, values, **fields) for n in meters), Tick(start + 86_400 + 6 * 3600)]


def growing(days=range(14)):
    """Many come at once, then one a day, then many. M3 falls silent, and M5 is exchanged for M200."""
    for number in days:
        meters = {*range(45 + min(number, 6) + 50 * (number >= 9))} - ({3} if number > 5 else set())
        if number == 8:
            yield MeterEvent("M200", (FIRST + number) * 86_400, "exchanged", "M5")
        yield from day_of(sorted(meters - {5} | {200} if number >= 8 else meters), number)


def homes(*stages):
    return {m: c.key.shard for stage in stages for c in stage.cohorts() for m in c.membership.rows}


def in_one_process(inputs, settings=SETTINGS):
    pipeline = in_process.Pipeline(settings, Counters(), lambda rejection: None)
    return list(pipeline.run(inputs)), homes(pipeline.groups)


def homes_in(pipeline):
    return homes(*(pipeline.step((GroupStep, number)).groups for number in range(pipeline.partitions)))


def test_sections_fill_up_and_nobody_moves():
    (_, early), (alerts, late) = in_one_process(growing(range(7))), in_one_process(growing())
    assert set(early.values()) == {0, 1, 2} and set(late.values()) == {0, 1, 2, 3, 4}
    assert late["M200"] == early.pop("M5") and early.items() <= late.items()
    assert all(10 <= size <= 40 for size in Counter(late.values()).values())  # a hash divides so few unevenly
    assert [(alert.meter, alert.group) for alert in alerts] == [("M3", "default")]


@pytest.mark.parametrize("partitions", [1, 3, 8])
def test_partitions_schedules_and_crashes_change_no_section(partitions):
    chance, pipeline = random.Random(partitions), Pipeline(SETTINGS, partitions)
    pipeline.publish(growing(), choose=lambda: chance.randrange(partitions))
    for _ in range(200 * partitions):
        runner, draw = chance.choice(pipeline.runners), chance.random()
        pipeline.run(runner, chance.randint(1, 30), delivered=chance.randrange(4) if draw < 0.1 else None)
        if draw > 0.6:
            pipeline.commit(runner)
    alerts, expected = in_one_process(growing())
    assert homes_in(pipeline.drain()) == expected and fleet.ids(pipeline.alerts()) == fleet.ids(alerts)
    used = [pipeline.step((GroupStep, number)).summary.series > 0 for number in range(partitions)]
    assert sum(used) == min(partitions, 5)


def test_a_small_fleet_and_a_named_group_stay_whole():
    assert set(in_one_process(day_of(range(29), 0))[1].values()) == {0}
    assert set(in_one_process(day_of(range(200), 0, group="section 1"))[1].values()) == {0}


def test_meters_whose_readings_are_unusable_count_once():
    future = [reading for reading in day_of(range(10), 900) if isinstance(reading, Reading)]
    ticks = [item for number in range(10) for item in (*future, Tick((FIRST + number) * 86_400))]
    assert set(in_one_process([*ticks, *day_of(range(25), 10)])[1].values()) == {0}


def test_a_feeder_meter_keeps_its_members_together_or_else_stands_apart():
    entry = MeterEntry("M0", balance=True)
    assert set(in_one_process([entry, *growing()])[1].values()) == {0}
    found = in_one_process([*growing(range(3)), entry, *growing(range(3, 5))])[1]
    assert [meter for meter, section in found.items() if section == sections.APART] == ["M0"]


def test_a_repeated_day_is_no_news_to_a_section():
    pipeline = in_process.Pipeline(SETTINGS, counters := Counters(), pytest.fail)
    list(
        pipeline.run(
            [*growing(range(8)), *(i for i in growing(range(5)) if isinstance(i, Reading)), Tick(0, 1)]
        )
    )
    assert not counters.days_judged_again


@pytest.mark.parametrize("cohorts_between", [1, 2])
def test_sections_outlast_a_restore_and_go_on_filling(cohorts_between, tmp_path):
    pipeline = Pipeline(SETTINGS, 2)
    pipeline.publish(growing(range(7)))
    for partitions, cohorts in ((3, cohorts_between), (4, 1)):
        (folder := tmp_path / str(partitions)).mkdir()
        pipeline = restored(pipeline.drain(), structs.replace(SETTINGS, cohorts=cohorts), partitions, folder)
    pipeline.publish(growing(range(7, 14)))
    assert homes_in(pipeline.drain()) == in_one_process(growing())[1]
