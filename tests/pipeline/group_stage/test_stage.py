import numpy as np
import pytest

from stream.errors import InputError
from stream.local_time import day_end
from stream.messages.internal import Departure
from stream.pipeline.group_stage.stage import GroupStage, check
from stream.pipeline.routing import cohort_partition, meter_partition
from stream.pipeline.storage import large_records as records
from stream.settings import Rule, Settings
from tests.pipeline.group_stage.harness import FIRST, GRACE, GroupStageDriver, meter_day, stand_ins, story  # noqa: F401

pytestmark = pytest.mark.usefixtures("stand_ins")


@pytest.mark.parametrize("restart", [False, True])
def test_a_day_closes_when_complete_or_after_the_grace(restart):
    driver = GroupStageDriver(meters=2, restart=restart)
    driver.days(1)
    end = day_end(FIRST + 1, "UTC")
    driver.send([meter_day("M0", 1), meter_day("M1", 1), meter_day("M0", 2)], end - 1)
    assert driver.stage.last_baseline == end - 86400
    driver.send([], end)
    assert driver.stage.last_baseline == end
    driver.send([], end + 86400 + GRACE - 1)
    assert driver.stage.last_baseline == end
    driver.send([], end + 86400 + GRACE)
    assert driver.stage.last_baseline == end + 86400


def test_a_group_waits_for_its_westernmost_member():
    driver = GroupStageDriver()
    driver.send(
        [meter_day("a", 0), meter_day("b", 0, timezone="America/Denver")], day_end(FIRST, "UTC") + GRACE
    )
    assert driver.stage.last_baseline is None
    driver.send([], day_end(FIRST, "America/Denver") + GRACE)
    assert driver.stage.last_baseline == day_end(FIRST, "America/Denver")


def test_a_departure_drops_waiting_days_across_a_restart():
    driver = GroupStageDriver(meters=2, restart=True)
    driver.days(1)
    driver.send([meter_day("M0", 1), meter_day("M1", 1)])
    driver.send([Departure("M1", "import", "g")])
    driver.send([], day_end(FIRST + 1, "UTC"))
    assert (driver.stage.series, driver.counters.group_days_closed) == (1, 2)


def test_stored_state_stops_growing_and_goes_with_the_last_meter():
    driver = GroupStageDriver()
    driver.days(45)
    full = sum(map(len, driver.store.records.values()))
    driver.days(45)
    assert sum(map(len, driver.store.records.values())) == full
    driver.send([], day_end(FIRST + 5000, "UTC"))
    assert driver.store.records == {}
    assert driver.counters.group_days_closed == 90 + 40
    assert driver.alerts[-1].status == "resolved"


def test_a_group_beyond_the_limit_is_judged_in_parts(caplog):
    driver = GroupStageDriver(meters=25, max_cohort_size=10, restart=True)
    driver.days(10)
    assert story(driver.days(3, M9=0.2)) == [("M9", "open", "inspect", 12)]
    assert driver.counters.group_days_closed == 3 * 13
    assert "outgrown" in caplog.text


def test_large_records_are_stored_in_pieces(monkeypatch):
    monkeypatch.setattr(records, "PIECE_BYTES", 5000)
    driver = GroupStageDriver(meters=70, restart=True)
    driver.days(8)
    assert story(driver.days(3, M69=0.2)) == [("M69", "open", "inspect", 10)]
    assert max(map(len, driver.store.records.values())) < 5010
    driver.send([Departure(meter, "import", "g") for meter in driver.meters])
    assert driver.store.records == {}


def test_a_record_of_a_later_format_is_refused():
    driver = GroupStageDriver()
    driver.days(1)
    key = min(driver.store.records)
    driver.store.records[key] = b"\x09" + driver.store.records[key][1:]
    with pytest.raises(InputError, match="format 9"):
        GroupStage(driver.settings, driver.store, driver.counters)


def test_rules_choose_detectors_by_group():
    driver = GroupStageDriver(rules=(Rule(group="quiet-*", detectors=()),))
    for day in range(12):
        driver.next_day += 1
        driver.send([meter_day(group, day, 1 if day < 9 else 0.1, group) for group in ("quiet-1", "loud-1")])
    assert [alert.group for alert in driver.alerts] == ["loud-1"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (Settings(detectors=("pears",)), "unknown detector 'pears'"),
        (Settings(rules=(Rule(group="x*", parameters={"balance": {"loss": 1}}),)), "unknown field `loss`"),
    ],
)
def test_bad_detector_settings_are_refused_before_any_data(settings, cause):
    with pytest.raises(InputError, match=cause):
        check(settings)


def test_routing_is_fixed_and_spreads_a_large_group():
    assert [meter_partition(meter, 1000) for meter in ("M1", "M2")] == [949, 615]
    assert cohort_partition(meter_day("M1", 0), Settings(), 1000) == 618
    partitions = [cohort_partition(meter_day(f"M{n}", 0), Settings(cohorts=8), 4) for n in range(4000)]
    assert np.bincount(partitions).min() > 900
