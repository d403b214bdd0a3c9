"""A worker's checks of the topics at its start: it corrects a harmful setting, or says why it cannot."""

import logging

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.aiokafka_fixes import SetTopicConfigRequest
from stream.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

Config = dict[str, str]


async def prepare_topics(admin: AIOKafkaAdminClient, settings: KafkaSettings) -> topics.TopicLayout:
    """Create every missing topic, and correct or refuse a layout on which a worker would lose data."""
    counts = await topics.ensure_topics(admin, settings, *topics.TOPICS)
    partitions = counts[topics.STATE]
    for name in topics.IN_STEP:
        topics.check_partitions(settings.topic(name), counts[name], partitions)
    if settings.partitions not in (None, partitions):
        raise InputError(
            f"{settings.topic(topics.READINGS)} has {partitions} partitions, not {settings.partitions}: "
            "leave out --partitions, or change the count with `ami-stream backup` and `ami-stream restore`"
        )
    copies, configs = await _count_copies(admin, settings), await read_configs(admin, settings)
    for name, config in configs.items():
        for need in topics.needs_of(name, copies.get(name, 1)):
            if not need.fits(config.get(need.setting, need.value)):
                await _correct(admin, settings, name, need, config)
    limit = int(configs.get(topics.REJECTED, {}).get("max.message.bytes", 1_000_000))
    return topics.TopicLayout(partitions, min(limit, topics.LARGEST_MESSAGE) - 2048)


async def read_configs(admin: AIOKafkaAdminClient, settings: KafkaSettings) -> dict[str, Config]:
    """The settings of each topic that this user may see. It warns of the others."""
    names = {settings.topic(name): name for name in topics.TOPICS}
    [answer] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, t) for t in names])
    configs: dict[str, Config] = {}
    unchecked: dict[int, list[str]] = {}
    for code, _, _, topic, entries in answer.resources:
        if code:
            unchecked.setdefault(code, []).append(topic)
        else:
            configs[names[topic]] = {entry[0]: entry[1] for entry in entries if entry[1] is not None}
    for code, some in unchecked.items():
        log.warning(
            "cannot check the settings of %s (%s), and wrong ones lose data: compare them with docs/kafka.md",
            *(", ".join(sorted(some)), _reason(code, None, "DescribeConfigs")),
        )
    return configs


async def _count_copies(admin: AIOKafkaAdminClient, settings: KafkaSettings) -> dict[str, int]:
    described = await topics.describe_partitions(admin, settings)
    copies = {name: min(len(p["replicas"]) for p in partitions) for name, partitions in described.items()}
    expected = settings.replication or await topics.expected_copies(admin)
    if few := [settings.topic(name) for name, count in copies.items() if count < expected]:
        log.warning(
            "there are fewer than %d copies of %s: add copies with kafka-reassign-partitions, or accept the "
            "risk with --replication",
            *(expected, ", ".join(few)),
        )
    return copies


async def _correct(
    admin: AIOKafkaAdminClient, settings: KafkaSettings, name: str, need: topics.Need, config: Config
) -> None:
    topic = settings.topic(name)
    fault = f"{topic} has {need.setting}={config[need.setting]}, so {need.harm}"
    if settings.keep_topic_settings and not topics.is_internal(name):
        log.warning("%s; it should be %s, but --keep-topic-settings is given", fault, need.value)
        return
    answer = await admin._send_request(SetTopicConfigRequest(topic, need.setting, need.value))
    [(code, detail, *_)] = answer.resources
    if not code:
        config[need.setting] = need.value
        log.warning("%s: changed it to %s", fault, need.value)
        return
    problem = (
        f"{fault}: set it to {need.value}. The worker could not ({_reason(code, detail, 'AlterConfigs')})"
    )
    if need.vital:
        raise InputError(problem)
    log.warning("%s", problem)


def _reason(code: int, detail: str | None, operation: str) -> str:
    if code == errors.TopicAuthorizationFailedError.errno:
        return f"this user is denied {operation}"
    return detail or errors.for_code(code).__name__
