import pytest

from tests.broker import Deployment
from tests.kafka import fleet
from tests.kafka.worker.fault_injection import SCENARIOS, Trial, Undisturbed


@pytest.fixture(scope="module")
def undisturbed(broker):
    return Undisturbed.of(fleet.inputs(), fleet.QUICK)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_no_alert_is_lost_or_extra(scenario, broker, undisturbed, tmp_path):
    with Deployment(broker, tmp_path, partitions=undisturbed.partitions) as deployment:
        trial = Trial(deployment, undisturbed)
        scenario(trial)
        trial.check()
