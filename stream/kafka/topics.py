"""The topics: creating those that are missing, and checking those that exist."""

import asyncio
import logging
from dataclasses import dataclass

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream.errors import InputError
from stream.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

READINGS, OUTLIERS, REJECTED, FEEDBACK, METERS = "readings", "outliers", "rejected", "feedback", "meters"
BY_METER, BY_GROUP = "internal.by-meter", "internal.by-group"
STATE, DEPLOYMENT = "internal.state", "internal.deployment"

DEFAULT_PARTITIONS = 4
LARGEST_MESSAGE = 8 << 20  # room for the largest reading together with its original
TOMBSTONE_SECONDS = 2 * 86_400

_ARRIVAL_TIME = {"message.timestamp.type": "LogAppendTime"}  # orders registry entries among readings
_ROOMY = {"max.message.bytes": str(LARGEST_MESSAGE)}
_FOR_EVER = {"retention.ms": "-1"}
CONFIGS = {
    READINGS: _ARRIVAL_TIME | _ROOMY,
    OUTLIERS: _FOR_EVER,  # subscribers rebuild the list of cases from it
    REJECTED: _ROOMY,
    FEEDBACK: _FOR_EVER,
    METERS: _ARRIVAL_TIME | {"cleanup.policy": "compact"},
    BY_METER: _ROOMY,
    BY_GROUP: _ROOMY,
    STATE: _ROOMY
    | {
        "cleanup.policy": "compact",
        "delete.retention.ms": str(1000 * TOMBSTONE_SECONDS),
        "segment.bytes": str(64 << 20),  # only closed segments are compacted
        "segment.ms": str(86_400_000),
    },
    DEPLOYMENT: _FOR_EVER,
}
IN_STEP = (READINGS, BY_METER, BY_GROUP, STATE)  # a worker holds the same partition of each
_SINGLE = (FEEDBACK, METERS, DEPLOYMENT)


@dataclass(frozen=True)
class TopicLayout:
    partitions: int
    largest_rejection: int


async def ensure_topics(admin: AIOKafkaAdminClient, settings: KafkaSettings, *names: str) -> dict[str, int]:
    """Create those of `names` that are missing. Returns the partition count of every topic there is."""
    for _ in range(int(10 * settings.connect_seconds) + 2):
        counts = await _partition_counts(admin, settings)
        missing = [name for name in names if name not in counts]
        if not missing:
            return counts
        partitions = next((counts[name] for name in reversed(IN_STEP) if name in counts), None)
        await _create(admin, settings, missing, partitions or settings.partitions or DEFAULT_PARTITIONS)
        await asyncio.sleep(0.1)
    raise InputError(f"the topic {settings.topic(missing[0])} has no leader: check the brokers")


async def _partition_counts(admin: AIOKafkaAdminClient, settings: KafkaSettings) -> dict[str, int]:
    found = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
    return {name: count for name in CONFIGS if (count := found.get(settings.topic(name)))}


async def _create(admin: AIOKafkaAdminClient, settings: KafkaSettings, names: list[str], count: int) -> None:
    copies = settings.replication or min(3, len((await admin.describe_cluster())["brokers"]))
    wanted = [
        NewTopic(settings.topic(name), 1 if name in _SINGLE else count, copies, topic_configs=CONFIGS[name])
        for name in names
    ]
    for topic, code, *reason in (await admin.create_topics(wanted)).topic_errors:
        if code not in (errors.NoError.errno, errors.TopicAlreadyExistsError.errno):
            raise InputError(
                f"cannot create the topic {topic} ({(reason or [errors.for_code(code).message])[0]}): "
                "correct that, or create it as docs/operations.md lists it"
            )


async def prepare_topics(admin: AIOKafkaAdminClient, settings: KafkaSettings) -> TopicLayout:
    """Create every missing topic, and refuse a layout on which a worker would lose data."""
    counts = await ensure_topics(admin, settings, *CONFIGS)
    partitions = counts[STATE]
    for name in IN_STEP:
        check_partitions(settings.topic(name), counts[name], partitions)
    if settings.partitions not in (None, partitions):
        raise InputError(
            f"{settings.topic(READINGS)} has {partitions} partitions, not {settings.partitions}: leave out "
            "--partitions, or load the history into a new deployment with another --topic-prefix"
        )
    if (await _config(admin, settings, STATE)).get("cleanup.policy", "compact") != "compact":
        raise InputError(f"{settings.topic(STATE)} would lose old records: set its cleanup.policy to compact")
    if (await _config(admin, settings, METERS)).get("cleanup.policy", "compact") != "compact":
        log.warning("%s will lose old entries: set its cleanup.policy to compact", settings.topic(METERS))
    for name in (BY_METER, BY_GROUP, STATE):
        if int((await _config(admin, settings, name)).get("max.message.bytes", 2**31)) < LARGEST_MESSAGE:
            raise InputError(f"set max.message.bytes of {settings.topic(name)} to {LARGEST_MESSAGE} or more")
    limit = int((await _config(admin, settings, REJECTED)).get("max.message.bytes", 1_000_000))
    return TopicLayout(partitions, min(limit, LARGEST_MESSAGE) - 2048)


def check_partitions(topic: str, count: int, partitions: int) -> None:
    if count != partitions:
        raise InputError(
            f"{topic} has {count} partitions, but the stored state is divided into {partitions}: create that "
            f"topic again with {partitions}, or load the history into a new deployment with another "
            "--topic-prefix"
        )


async def _config(admin: AIOKafkaAdminClient, settings: KafkaSettings, name: str) -> dict[str, str]:
    """Empty where this user may not see it."""
    [answer] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, settings.topic(name))])
    return {entry[0]: entry[1] for resource in answer.resources for entry in resource[-1]}
