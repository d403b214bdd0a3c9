import pytest

from stream.kafka.worker.steps.outcomes import Outcomes
from stream.pipeline.cases.results import Result
from stream.pipeline.storage.store import MemoryStore, pack
from tests.pipeline.group_stage.harness import GroupStageDriver, stand_ins  # noqa: F401


@pytest.mark.usefixtures("stand_ins")
def test_outcomes_of_the_first_release_are_kept_and_a_correction_counts_once():
    driver, store = GroupStageDriver(price=1.0), MemoryStore()
    driver.days(12)
    visited, watched = driver.days(3, M1=0.5, M2=0.8)
    driver.feedback(watched.case, "false-alarm")
    store.put(f"outcome/{watched.case}", pack("false-alarm"))
    store.put("outcome/long-gone", pack("confirmed"))
    outcomes = Outcomes(store, driver.stage)
    for outcome in ("explained", "confirmed"):
        driver.days(1, M1=0.5)
        outcomes.record(*driver.feedback(visited.case, outcome))
    assert set(Outcomes(store, driver.stage).results()) == {
        Result("false-alarm", "watch", "shape-change"),
        Result("confirmed"),
        Result("confirmed", "inspect", "under-registration", "2024-01", value=96, days=1),
    }
