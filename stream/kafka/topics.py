"""The topics, what each needs of its settings, and creating those that are missing."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream.errors import InputError
from stream.kafka.settings import KafkaSettings

READINGS, OUTLIERS, REJECTED, FEEDBACK, METERS = "readings", "outliers", "rejected", "feedback", "meters"
ACTIONS = "actions"
BY_METER, BY_GROUP = "internal.by-meter", "internal.by-group"
STATE, DEPLOYMENT = "internal.state", "internal.deployment"
CURRENT, STATUS = "internal.current", "internal.status"
QUESTIONS, ANSWERS = "internal.questions", "internal.answers"

DEFAULT_PARTITIONS, DEFAULT_COPIES = 4, 3
LARGEST_MESSAGE = 8 << 20  # room for the largest reading together with its original
TOMBSTONE_SECONDS = 2 * 86_400

_RECORD_START = re.compile(rb"[\x01-\x1f][\x80-\x9f\xdc-\xdf]")


@dataclass(frozen=True)
class Need:
    """One setting of a topic."""

    setting: str
    value: str
    harm: str  # what follows from a value that does not fit
    also_fits: Callable[[str], bool] = lambda found: False
    vital: bool = True  # a worker that cannot correct it refuses to start
    preset: bool = True  # False: left to the broker's default, as managed clusters refuse to have it set

    def fits(self, found: str) -> bool:
        return found == self.value or self.also_fits(found)


@dataclass(frozen=True)
class Topic:
    needs: tuple[Need, ...]
    single: bool = False  # created with one partition
    tuning: dict[str, str] = field(default_factory=dict)  # set at creation, and never checked


def _at_least(setting: str, least: int, harm: str) -> Need:
    return Need(setting, str(least), harm, lambda found: int(found) >= least)


def _advised(*needs: Need) -> tuple[Need, ...]:
    return tuple(replace(need, vital=False) for need in needs)


_EXPIRES = "Kafka deletes records that are still needed"
_NO_EXPIRY = (Need("retention.ms", "-1", _EXPIRES), Need("retention.bytes", "-1", _EXPIRES))
_EVERY_RECORD = Need("cleanup.policy", "delete", "Kafka keeps one record for each key, and refuses the rest")
_COMPACT = Need("cleanup.policy", "compact", _EXPIRES)
_ROOMY = _at_least("max.message.bytes", LARGEST_MESSAGE, "Kafka refuses large messages")
_TOMBSTONES = _at_least("delete.retention.ms", 1000 * TOMBSTONE_SECONDS, "deleted state can come back")
_ARRIVAL_TIME = Need(
    "message.timestamp.type", "LogAppendTime", "registry entries can apply to the wrong readings", vital=False
)
_BRIEF = Need(
    "retention.ms",
    "600000",
    "Kafka keeps personal data for longer than needed",
    lambda found: 0 < int(found) < 600_000,
    vital=False,
)
_COMMON_CODEC = Need(
    "compression.type",
    "producer",
    "some clients cannot read it",
    lambda found: found in ("gzip", "uncompressed"),
    vital=False,
    preset=False,
)
# Kafka compacts or deletes only closed segments.
_DAILY_SEGMENTS = {"segment.bytes": str(64 << 20), "segment.ms": str(86_400_000)}
_BRIEF_SEGMENTS = {"segment.ms": "600000"}
# These must outlast any outage, so the workers delete what they have processed: see worker/housekeeping.py.
_BETWEEN_STAGES = Topic((_EVERY_RECORD, _ROOMY, *_advised(*_NO_EXPIRY)), tuning=_DAILY_SEGMENTS)

TOPICS = {
    READINGS: Topic((_EVERY_RECORD, _ARRIVAL_TIME, *_advised(_ROOMY))),
    OUTLIERS: Topic((_EVERY_RECORD, *_NO_EXPIRY, _COMMON_CODEC)),  # subscribers rebuild the cases from it
    REJECTED: Topic((_EVERY_RECORD, _COMMON_CODEC, *_advised(_ROOMY))),
    FEEDBACK: Topic(_advised(_EVERY_RECORD, _COMMON_CODEC, *_NO_EXPIRY), single=True),
    METERS: Topic(_advised(_COMPACT, _ARRIVAL_TIME), single=True),
    ACTIONS: Topic((_COMPACT, _COMMON_CODEC), single=True, tuning=_DAILY_SEGMENTS),
    BY_METER: _BETWEEN_STAGES,
    BY_GROUP: _BETWEEN_STAGES,
    STATE: Topic((_COMPACT, _ROOMY, _TOMBSTONES), tuning=_DAILY_SEGMENTS),
    DEPLOYMENT: Topic((_EVERY_RECORD, *_NO_EXPIRY), single=True),
    CURRENT: Topic((_COMPACT,), single=True, tuning=_DAILY_SEGMENTS),
    STATUS: Topic((_COMPACT,), single=True, tuning=_DAILY_SEGMENTS),
    QUESTIONS: Topic((_EVERY_RECORD, _BRIEF), single=True, tuning=_BRIEF_SEGMENTS),
    ANSWERS: Topic((_EVERY_RECORD, _BRIEF, _ROOMY), single=True, tuning=_BRIEF_SEGMENTS),
}
IN_STEP = (READINGS, BY_METER, BY_GROUP, STATE)  # a worker holds the same partition of each


@dataclass(frozen=True)
class TopicLayout:
    partitions: int
    largest_rejection: int


def is_internal(name: str) -> bool:
    """Whether only ami-stream itself reads this topic."""
    return name.startswith("internal.")


def is_internal_record(value: bytes | None) -> bool:
    """Whether some release wrote it: it then starts with a format number and a MessagePack map or array.

    >>> [is_internal_record(value) for value in (b"\\x01\\x93...", b'{"meter": "M1"}', b"", None)]
    [True, False, False, False]
    """
    return bool(_RECORD_START.match(value or b""))


def needs_of(name: str, copies: int) -> tuple[Need, ...]:
    lost = "one broker's failure can lose records that it has acknowledged"
    replicated = copies >= DEFAULT_COPIES
    in_sync = Need(
        "min.insync.replicas",
        str(copies // 2 + 1 if replicated else 1),
        lost if replicated else "Kafka can refuse every record",
        lambda found: (2 if replicated else 1) <= int(found) <= copies,
        preset=replicated,
    )
    clean_leaders = Need("unclean.leader.election.enable", "false", lost, preset=False)
    return (*TOPICS[name].needs, *_advised(in_sync, clean_leaders))


async def ensure_topics(admin: AIOKafkaAdminClient, settings: KafkaSettings, *names: str) -> dict[str, int]:
    """Create those of `names` that are missing. Returns the partition count of every topic there is."""
    for _ in range(int(10 * settings.connect_seconds) + 2):
        counts = {name: len(found) for name, found in (await describe_partitions(admin, settings)).items()}
        missing = [name for name in names if name not in counts]
        if not missing:
            return counts
        partitions = next((counts[name] for name in reversed(IN_STEP) if name in counts), None)
        await _create(admin, settings, missing, partitions or settings.partitions or DEFAULT_PARTITIONS)
        await asyncio.sleep(0.1)
    raise InputError(f"the topic {settings.topic(missing[0])} has no leader: check the brokers")


async def describe_partitions(admin: AIOKafkaAdminClient, settings: KafkaSettings) -> dict[str, list[Any]]:
    """Of each of our topics that exists."""
    described = await admin.describe_topics([settings.topic(name) for name in TOPICS])
    found = {topic["topic"]: topic["partitions"] for topic in described}
    return {name: partitions for name in TOPICS if (partitions := found.get(settings.topic(name)))}


async def expected_copies(admin: AIOKafkaAdminClient) -> int:
    """One for each broker, up to three. Kafka lists only those that are up, so look for signs of others."""
    up = [broker["node_id"] for broker in (await admin.describe_cluster())["brokers"]]
    holding = {
        n for topic in await admin.describe_topics() for p in topic["partitions"] for n in p["replicas"]
    }
    if (known := len({*up, *holding})) >= DEFAULT_COPIES:
        return DEFAULT_COPIES
    wanted = ConfigResource(ConfigResourceType.BROKER, str(up[0]), {"offsets.topic.replication.factor": None})
    [answer] = await admin.describe_configs([wanted])
    planned = [int(entry[1]) for resource in answer.resources for entry in resource[-1] if entry[1]]
    return min(DEFAULT_COPIES, max([known, *planned]))


async def _create(admin: AIOKafkaAdminClient, settings: KafkaSettings, names: list[str], count: int) -> None:
    # The most copies are tried first: the controller also counts registered brokers that are down.
    fewest = settings.replication or await expected_copies(admin)
    for copies in range(settings.replication or DEFAULT_COPIES, fewest - 1, -1):
        wanted = [_new_topic(settings, name, count, copies) for name in names]
        outcomes = (await admin.create_topics(wanted)).topic_errors
        failed = [o for o in outcomes if o[1] not in (0, errors.TopicAlreadyExistsError.errno)]
        if not failed:
            return
        topic, code, *reason = failed[0]
        if code != errors.InvalidReplicationFactorError.errno:
            break
    advice = {
        errors.InvalidReplicationFactorError.errno: "start the other brokers, or give a lower --replication",
        errors.TopicAuthorizationFailedError.errno: "allow this user Describe and Create on it",
    }.get(code, "correct that")
    raise InputError(
        f"cannot create the topic {topic} ({(reason or [errors.for_code(code).message])[0]}): {advice}. "
        "docs/kafka.md lists the topics, for creating them by hand"
    )


def _new_topic(settings: KafkaSettings, name: str, partitions: int, copies: int) -> NewTopic:
    topic = TOPICS[name]
    configs = topic.tuning | {need.setting: need.value for need in needs_of(name, copies) if need.preset}
    return NewTopic(settings.topic(name), 1 if topic.single else partitions, copies, topic_configs=configs)


def check_partitions(topic: str, count: int, partitions: int) -> None:
    if count != partitions:
        raise InputError(
            f"{topic} has {count} partitions, but the stored state is divided into {partitions}: create that "
            f"topic again with {partitions}, or change the count with `ami-stream backup` and "
            "`ami-stream restore`"
        )
