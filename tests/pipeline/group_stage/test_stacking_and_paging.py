"""Neither the cohorts that one is judged beside, nor a stay on disk, may change its alerts."""

import random

import numpy as np
import pytest
from msgspec import structs

from stream.counters import Counters
from stream.local_time import day_end
from stream.messages.alerts import encode_alert
from stream.messages.internal import Reading, Tick
from stream.pipeline.group_stage import judging, stage
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.group_stage.storing.paging import MemoryBound
from stream.pipeline.in_process import Pipeline
from stream.pipeline.storage.scratch_file import ScratchFile
from stream.pipeline.storage.store import MemoryStore
from stream.pipeline.views.final import final_view
from stream.settings import Rule, Settings
from tests.kafka import fleet
from tests.pipeline.group_stage.harness import GRACE, GroupStageDriver, meter_day

SETTINGS = Settings(
    window_days=45,
    false_alarm_budget=2,
    parameters={name: {"min_members": 5} for name in ("evolution", "boxplot", "outliergram")},
    rules=(Rule(group="feeder-3", detectors=("all",)),),
)


def untidy_inputs():
    """Groups of several sizes, with events, exchanges, gaps, late days, and one meter's late history."""
    chance, late, held = random.Random(3), [], []
    for number, (*items, tick) in enumerate(fleet.by_day(fleet.inputs_with_events(homes=12, feeders=4))):
        yield from late + (held if number == 40 else [])
        late = []
        for item in items:
            draw = chance.random() if isinstance(item, Reading) else 1
            if item.meter in ("home-410", "home-411"):
                yield structs.replace(item, group="pair") if isinstance(item, Reading) else item
            elif item.meter in ("home-105", "home-205") and number < 30:
                held.append(item)
            elif draw < 0.02:
                late.append(item)
            elif draw > 0.04:
                yield item
        yield Tick(tick.time + 7 * 3600)


def run(settings):
    pipeline = Pipeline(settings, counters := Counters(), lambda rejection: None)
    alerts = [encode_alert(alert) for alert in pipeline.run(untidy_inputs())]
    assert counters.days_judged_again and counters.days_revised
    return alerts, counters.abstentions, final_view(pipeline.groups, pages=True)


@pytest.fixture(scope="module")
def alone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stage, "BATCH_COHORTS", 1)
        return run(SETTINGS)


@pytest.mark.parametrize("megabytes", [128, 1, 0])
def test_alerts_and_views_are_those_of_each_cohort_alone(alone, megabytes, monkeypatch):
    sizes, judge = [], judging._judge_stack
    monkeypatch.setattr(
        judging, "_judge_stack", lambda days, rows: sizes.append(len(days)) or judge(days, rows)
    )
    assert run(structs.replace(SETTINGS, memory_mb=megabytes)) == alone
    assert len(alone[0]) > 25 and max(sizes) >= 4


def resident_bytes(groups):
    windows = [cohort.window for cohort in groups.cohorts() if "columns" in vars(cohort.window)]
    wholes = (
        c.values if c.values.base is None else c.values.base for w in windows for c in w.columns.values()
    )
    return sum({id(whole): whole.nbytes for whole in wholes}.values())


def test_the_stages_of_a_process_share_the_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(stage, "BATCH_SERIES", 20)
    settings, bound = Settings(), MemoryBound(2, tmp_path)
    stages = [GroupStage(settings, MemoryStore(), Counters(), bound=bound) for _ in range(2)]
    for number in range(3):
        days = [meter_day(f"M{n}", number, 1 + n, group=f"g{n // 10}") for n in range(300)]
        for groups in stages:
            groups.advance(days, day_end(days[0].day, "UTC") + GRACE)
            groups.flush()
            assert 300_000 < resident_bytes(groups) <= 1_000_000
    assert not list(tmp_path.iterdir())  # readings are personal data, and the file has no name


def test_arrays_stay_joined_while_groups_close_together_and_keep_no_dead_rows_when_they_part():
    groups = GroupStage(Settings(), MemoryStore(), Counters())

    def close(number, first_meter):
        days = [meter_day(f"M{n}", number, 1 + n, group=f"g{n // 10}") for n in range(first_meter, 60)]
        groups.advance(days, day_end(days[0].day, "UTC"))
        return [cohort.window.curves for cohort in groups.cohorts()]

    close(0, 0)
    assert all(map(np.shares_memory, close(1, 0), close(2, 0)))
    together = resident_bytes(groups)
    for number in range(3, 6):
        close(number, 10 * (number - 2))
        assert resident_bytes(groups) < 1.01 * together


def test_a_cohort_stays_on_disk_until_its_day_is_complete(monkeypatch):
    driver, reads, take = GroupStageDriver(detectors=("quality",), memory_mb=0), [], ScratchFile.take
    driver.stage.paging.before_leaving = driver.stage.save
    driver.days(3)
    monkeypatch.setattr(ScratchFile, "take", lambda *given: reads.append(given) or take(*given))
    driver.live(seconds=18 * 3600)
    for meter in driver.meters:
        assert not reads
        driver.live([meter_day(meter, 3)])
    assert len(reads) == 1 and driver.counters.group_days_closed == 4
