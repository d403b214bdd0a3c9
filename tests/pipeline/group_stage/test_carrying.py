"""A meter that changes group. Each test runs straight through, and again with a restart after every step."""

import pytest

from stream.messages.internal import Departure
from tests.pipeline.group_stage.harness import GroupStageDriver, meter_day, stand_ins, story  # noqa: F401

pytestmark = pytest.mark.usefixtures("stand_ins")


@pytest.fixture(params=[False, True], ids=["straight", "restarted"])
def driver(request):
    driver = GroupStageDriver(restart=request.param)
    driver.days(20)
    return driver


def level(meter, day):
    return 0.25 if meter == "M1" and day >= 20 else 1


def move(driver, meters):
    """As the meter stage does it."""
    days = range(driver.next_day)
    again = [meter_day(meter, day, level(meter, day), "h") for meter in meters for day in days]
    return driver.send([*(Departure(meter, "import", "g", "h") for meter in meters), *again])


def go_on(driver, moved, days):
    alerts = []
    for day in range(driver.next_day, driver.next_day + days):
        driver.next_day += 1
        alerts += driver.send([meter_day(m, day, level(m, day), "gh"[m in moved]) for m in driver.meters])
    return alerts


@pytest.mark.parametrize("count", [2, 8], ids=["two meters", "the whole group"])
@pytest.mark.parametrize("days", [3, 30], ids=["young", "older than the window"])
def test_an_open_case_keeps_its_id_and_onset(driver, count, days):
    first, moved = driver.days(days, M1=0.25)[0], driver.meters[:count]
    [alert] = move(driver, moved)
    assert (alert.case, alert.since, alert.group, alert.status) == (first.case, first.since, "h", "updated")
    assert {alert.case for alert in go_on(driver, moved, 3)} <= {first.case}
    assert (driver.stage.open_cases().total(), driver.stage.series) == (1, 8)
    assert [alert.group for alert in driver.feedback(first.case, "confirmed")] == ["h"]


@pytest.mark.parametrize("outcome", ["confirmed", "false-alarm", "explained"])
def test_a_case_with_feedback_does_not_open_again(driver, outcome):
    case = driver.days(3, M1=0.25)[0].case
    driver.feedback(case, outcome)
    assert move(driver, driver.meters) + go_on(driver, driver.meters, 10) == []
    assert driver.stage.has_case(case)


def test_a_group_that_is_a_day_behind_takes_a_meter_in(driver):
    driver.send([meter_day("west", day, group="h", timezone="America/Denver") for day in range(20)])
    first = driver.days(3, M1=0.25)[0]
    move(driver, ["M1"])
    go_on(driver, ["M1"], 2)
    [cohort] = [cohort for cohort in driver.stage.cohorts() if cohort.key.group == "h"]
    levels = cohort.window.level[cohort.membership.rows["M1"], cohort.window.order()]
    assert levels[-6:].tolist() == [48, 48, 12, 12, 12, 12]
    assert first.case in {case.id for case in cohort.cases.open.values()}
