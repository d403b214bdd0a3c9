"""Three brokers, which also allow shorter transactions than a worker asks for."""

import signal

import pytest
from aiokafka.admin import NewTopic

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.topic_checks import prepare_topics, read_configs
from tests.broker import Cluster, Deployment, wait_for
from tests.kafka import fleet
from tests.kafka.worker.fault_injection import Trial, Undisturbed, leader_killed
from tests.tools import tool

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    tool("java")
    tool("mvn")
    with Cluster(tmp_path_factory.mktemp("cluster")).running() as running:
        yield running


def test_no_alert_is_lost_or_extra_when_the_leader_is_killed(cluster, tmp_path):
    undisturbed = Undisturbed.of(fleet.inputs_with_events(), fleet.QUICK)
    with Deployment(cluster, tmp_path, partitions=undisturbed.partitions) as deployment:
        trial = Trial(deployment, undisturbed)
        leader_killed(trial)
        trial.check()


def test_too_few_copies_are_named_and_a_first_start_during_an_outage_makes_three(cluster, tmp_path, caplog):
    few, late = Deployment(cluster, tmp_path, partitions=1), Deployment(cluster, tmp_path, partitions=1)
    readings = NewTopic(few.settings.topic(topics.READINGS), 1, 1)
    outliers = NewTopic(few.settings.topic(topics.OUTLIERS), 1, 3)
    few.manage(lambda admin, _: admin.create_topics([readings, outliers]))
    few.manage(lambda admin, _: prepare_topics(admin, few.settings))
    assert f"fewer than 3 copies of {readings.name}: add" in caplog.text
    assert f"{outliers.name} has min.insync.replicas=1" in caplog.text
    too_many = Deployment(cluster, tmp_path, replication=4)
    with pytest.raises(InputError, match="start the other brokers, or give a lower --replication"):
        too_many.send(topics.READINGS, [])

    cluster.brokers[1].stop(signal.SIGKILL)
    for _ in range(5):  # a client picks a broker at random, and the dead one is still listed
        few.manage(lambda admin, _: admin.create_topics([outliers]))
    wait_for(
        lambda: len(late.manage(lambda admin, _: admin.describe_cluster())["brokers"]) == 2, "the outage"
    )
    late.manage(lambda admin, _: prepare_topics(admin, late.settings))
    described = late.manage(lambda admin, _: topics.describe_partitions(admin, late.settings))
    assert {len(partition["replicas"]) for topic in described.values() for partition in topic} == {3}
    configs = late.manage(lambda admin, _: read_configs(admin, late.settings))
    assert [config["min.insync.replicas"] for config in configs.values()] == ["2"] * len(topics.TOPICS)
