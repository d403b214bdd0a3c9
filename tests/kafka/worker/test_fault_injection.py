from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.broker import Deployment
from tests.kafka import fleet
from tests.kafka.worker.fault_injection import SCENARIOS, Trial, Undisturbed, broker_restarted


@pytest.fixture(scope="module")
def undisturbed(broker):
    return Undisturbed.of(fleet.inputs_with_events(), fleet.QUICK)


def run(scenario, broker, undisturbed, folder):
    with Deployment(broker, folder, partitions=undisturbed.partitions) as deployment:
        trial = Trial(deployment, undisturbed)
        scenario(trial)
        trial.check()


@pytest.fixture(scope="module")
def outcomes(request, broker, undisturbed, tmp_path_factory):
    """The chosen scenarios mostly wait, so they run side by side."""
    tests = [item for item in request.session.items if "outcomes" in getattr(item, "fixturenames", ())]
    chosen = [test.callspec.params["scenario"] for test in tests if test.module is request.module]
    with ThreadPoolExecutor(3) as pool:
        return {
            s: pool.submit(run, s, broker, undisturbed, tmp_path_factory.mktemp(s.__name__)) for s in chosen
        }


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_no_alert_is_lost_or_extra(scenario, outcomes):
    outcomes[scenario].result()


def test_no_alert_is_lost_or_extra_when_the_broker_restarts(broker, undisturbed, tmp_path):
    run(broker_restarted, broker, undisturbed, tmp_path)
