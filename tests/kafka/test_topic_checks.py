"""Topics that somebody else created, and users who may not do everything."""

import asyncio
import json
import re

import pytest
from aiokafka import errors
from aiokafka.admin import NewTopic
from confluent_kafka import admin as acl
from msgspec import structs

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.clients.console_feeds import kafka_console
from stream.kafka.topic_checks import prepare_topics, read_configs
from tests.broker import LIMITED, PASSWORD, ROOT, wait_for
from tests.kafka import fleet
from tests.kafka.worker.faulty_worker import faulty

PAGE = (ROOT / "docs" / "kafka.md").read_text()
GRANTED = acl.AclBindingFilter(
    *(acl.ResourceType.ANY, None, acl.ResourcePatternType.ANY),
    *(f"User:{LIMITED}", None, acl.AclOperation.ANY, acl.AclPermissionType.ANY),
)
TICK = b'{"clock": "2024-01-01T00:00:00Z"}'


def create(deployment, configs):
    wanted = [NewTopic(deployment.settings.topic(n), 4, 1, topic_configs=c) for n, c in configs.items()]
    deployment.manage(lambda admin, _: admin.create_topics(wanted))
    deployment.manage(lambda admin, _: topics.ensure_topics(admin, deployment.settings, *configs))


def prepare(settings, **changes):
    async def run():
        async with factory.admin(settings) as admin:
            return await prepare_topics(admin, structs.replace(settings, **changes))

    return asyncio.run(run())


def configs(deployment):
    return deployment.manage(lambda admin, _: read_configs(admin, deployment.settings))


def test_the_manual_lists_every_topic():
    assert [name for name in topics.TOPICS if f"`ami.{name}`" not in PAGE] == []


def test_new_topics_need_no_correction(deployment, caplog):
    prepare(deployment.settings)
    assert caplog.messages == []


def test_topics_with_the_brokers_defaults_or_worse_are_corrected(deployment, caplog):
    worse = {
        topics.READINGS: {"cleanup.policy": "compact", "retention.ms": "86400000"},
        topics.OUTLIERS: {"retention.bytes": "1000000", "compression.type": "zstd", "flush.ms": "77"},
        topics.STATE: {"cleanup.policy": "compact,delete", "unclean.leader.election.enable": "true"},
        topics.BY_METER: {"max.message.bytes": "20000000", "min.insync.replicas": "2"},
    }
    create(deployment, {name: {} for name in topics.TOPICS} | worse)
    assert prepare(deployment.settings).largest_rejection > 8_000_000
    assert any("outliers has retention.ms=604800000, so Kafka deletes" in line for line in caplog.messages)
    expected = {
        topics.READINGS: {"cleanup.policy": "delete", "retention.ms": "86400000"},
        topics.OUTLIERS: {"retention.ms": "-1", "retention.bytes": "-1", "flush.ms": "77"},
        topics.STATE: {"cleanup.policy": "compact", "delete.retention.ms": "172800000"},
        topics.BY_METER: {"retention.ms": "-1", "max.message.bytes": "20000000", "min.insync.replicas": "1"},
        topics.BY_GROUP: {"retention.ms": "-1"},
        topics.METERS: {"cleanup.policy": "compact"},
        topics.ANSWERS: {"retention.ms": "600000"},
    }

    def all_fit():
        found = configs(deployment)
        return all(expected[name].items() <= found[name].items() for name in expected) and all(
            need.fits(found[name][need.setting])
            for name in topics.TOPICS
            for need in topics.needs_of(name, 1)
        )

    wait_for(all_fit, "the corrections", seconds=30)


def test_an_operator_may_keep_the_settings_of_public_topics(deployment, caplog):
    create(deployment, {topics.OUTLIERS: {"retention.ms": "99000000000"}, topics.STATE: {}})
    prepare(deployment.settings, keep_topic_settings=True)
    assert "--keep-topic-settings is given" in caplog.text
    wait_for(lambda: configs(deployment)[topics.STATE]["cleanup.policy"] == "compact", "the correction")
    assert configs(deployment)[topics.OUTLIERS]["retention.ms"] == "99000000000"


def test_no_client_has_the_broker_create_a_topic(deployment):
    settings, topic = deployment.settings, deployment.settings.topic(topics.OUTLIERS)

    async def ask_for_it(admin, _):
        async with factory.producer(settings, request_timeout_ms=500) as producer:
            with pytest.raises(errors.UnknownTopicOrPartitionError):
                await producer.send(topic, b"")
        await admin.describe_topics([topic])
        await topics.ensure_topics(admin, settings, topics.FEEDBACK)  # the controller works in order
        return await admin.list_topics()

    assert topic not in deployment.manage(ask_for_it)


def acl_client(deployment):
    return acl.AdminClient({"bootstrap.servers": deployment.broker.address, "log_level": 0})


def revoke(deployment):
    client = acl_client(deployment)
    client.delete_acls([GRANTED])[GRANTED].result()


def allow(deployment, role, but=()):
    """Give the limited user what the manual lists for `role`. Returns that user's settings."""
    kinds = {"topic": "TOPIC", "group": "GROUP", "transactional id": "TRANSACTIONAL_ID"}
    bindings = []
    for kind, names, operations in re.findall(rf"^\| {role} \| ([a-z ]+?)s? (`.*?) \| (.*?) \|", PAGE, re.M):
        for name in re.findall(r"`ami\.(.*?)`", names):
            pattern = acl.ResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
            resource = acl.ResourceType[kinds[kind]], deployment.settings.topic(name.rstrip("*")), pattern
            for operation in set(operations.split(", ")) - set(but):
                if kind not in but:
                    what = acl.AclOperation[re.sub(r"\B([A-Z])", r"_\1", operation).upper()]
                    who = f"User:{LIMITED}", "*"
                    bindings.append(acl.AclBinding(*resource, *who, what, acl.AclPermissionType.ALLOW))
    client = acl_client(deployment)
    for created in client.create_acls(bindings).values():
        created.result()
    wait_for(lambda: set(bindings) <= set(client.describe_acls(GRANTED).result()), "the broker to have them")
    (password := deployment.folder / "password").write_text(PASSWORD)
    login = {"sasl_mechanism": "PLAIN", "sasl_username": LIMITED, "sasl_password_file": str(password)}
    login["broker"] = f"127.0.0.1:{deployment.broker.ports['SASL_PLAINTEXT']}"
    deployment.flags += [f"--{name.replace('_', '-')}={value}" for name, value in login.items()]
    return structs.replace(deployment.settings, **login)


def test_the_rights_that_the_manual_lists_are_enough_for_a_worker(deployment):
    create(deployment, {topics.OUTLIERS: {}})
    allow(deployment, "`worker`")
    worker = deployment.worker("--detectors", "quality", program=faulty("hasty"))
    deployment.send(topics.READINGS, [(None, b"junk", 0), *((None, TICK, n) for n in range(4))])
    wait_for(lambda: len(deployment.records(topics.BY_METER)) == 4, "processed messages to be deleted")
    assert len(deployment.rejected()) == 1 and worker.stop() == 0
    [warning] = [line for line in worker.log.splitlines() if " INFO " not in line]
    assert "changed it to -1" in warning


def test_the_rights_that_the_manual_lists_are_enough_for_the_commands(deployment, tmp_path):
    """Each command in turn has its own rights, and none of another's."""
    readings = fleet.write_readings(tmp_path / "a.jsonl", fleet.one_falls_silent())
    deployment.worker("--detectors", "quality")
    allow(deployment, "`alerts`")
    assert "allow this user" in deployment.run("replay", readings, "--wait", status=2).stderr

    def run(command, *arguments):
        revoke(deployment)
        allow(deployment, f"`{command}`")
        return deployment.run(command, *arguments).stdout

    run("replay", readings, "--wait")
    printed = run("alerts", "--subscription", "mine", "--from-beginning", "--exit-at-end", "--json")
    run("feedback", json.loads(printed.splitlines()[0])["case"], "explained")
    assert json.loads(run("meter", "M1", "--json"))["last_day"]
    assert json.loads(run("status", "--json"))["series"] == 12
    allow(deployment, "`meter`")

    async def follow(settings):
        async with kafka_console(settings) as console:
            following = asyncio.create_task(console.follow())
            while set(console.state.feeds.values()) != {"live"}:
                assert not following.done() and "offline" not in console.state.feeds.values()
                await asyncio.sleep(0.05)
            following.cancel()
            assert console.state.status.series == 12

    asyncio.run(follow(allow(deployment, "`console`")))


def test_it_says_which_topics_it_may_not_check(deployment, caplog):
    prepare(
        allow(deployment, "`worker`", but=["DescribeConfigs", "AlterConfigs"])
    )  # the second implies the first
    [warning] = [record.message for record in caplog.records if record.name.startswith("stream")]
    assert "denied DescribeConfigs" in warning and deployment.settings.topic(topics.OUTLIERS) in warning


def test_a_harmful_setting_that_it_may_not_correct_is_refused(deployment, caplog):
    limited = allow(deployment, "`worker`", but=["AlterConfigs"])
    create(deployment, {topics.METERS: {}, topics.DEPLOYMENT: {}})
    with pytest.raises(
        InputError, match=r"deployment has retention.ms=604800000.*set it to -1.*AlterConfigs"
    ):
        prepare(limited)
    assert "meters has cleanup.policy=delete" in caplog.text


@pytest.mark.parametrize(
    ("denied", "message"),
    [
        ("Create", "Describe and Create"),
        ("Read", "denied access"),
        ("Write", "denied access"),
        ("group", "denied access ([Error 30] GroupAuthorizationFailedError"),
        ("transactional id", "denied access ([Error 53] TransactionalIdAuthorizationFailed"),
    ],
)
def test_a_worker_that_lacks_a_right_says_so_and_exits(denied, message, deployment):
    allow(deployment, "`worker`", but=[denied])
    worker = deployment.worker("--detectors", "quality", wait=False)
    assert worker.process.wait(120) == 2
    assert message in worker.log.splitlines()[-1] and "Traceback" not in worker.log


def test_a_worker_that_may_not_delete_says_so_and_goes_on(deployment):
    allow(deployment, "`worker`", but=["Delete"])
    worker = deployment.worker("--detectors", "quality", program=faulty("hasty"))
    deployment.send(topics.READINGS, [(None, TICK, n) for n in range(4)])
    wait_for(lambda: "will grow without end: allow this user Delete" in worker.log, "the warning")
    assert worker.wait_ready().stop() == 0
