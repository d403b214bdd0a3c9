"""What the workers tell each other and `replay` about their deployment, through a small topic."""

import uuid
from typing import Any

from aiokafka import TopicPartition
from msgspec import Struct, msgpack

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.settings import KafkaSettings
from stream.pipeline.storage.store import pack, unpack
from stream.settings import Settings


class Deployment(Struct):
    """As the last worker to start described it."""

    id: str  # names the local state, so that a data directory is never taken for another deployment's
    shape: dict[str, Any]
    clock: str
    grace_hours: float
    late_days: int  # how far back readings are taken: `history_days`, under the name that it was stored with
    timezone: str
    restoring: list[str] | None = None  # while `restore` is at work: the public topics that it fills


_DEPLOYMENT = msgpack.Decoder(Deployment)


async def read_deployment(kafka: KafkaSettings) -> Deployment | None:
    """None until a worker has started."""
    async with factory.consumer(kafka, kafka.topic(topics.DEPLOYMENT), from_beginning=True) as consumer:
        values = [record.value async for record in factory.read_to_end(consumer)]
    described = [unpack(value, _DEPLOYMENT) for value in values if topics.is_internal_record(value)]
    if not described:
        return None
    described[-1].id = described[0].id  # workers that start together each propose one
    return described[-1]


def describe(kafka: KafkaSettings, settings: Settings, known_id: str | None) -> Deployment:
    from stream.pipeline.group_stage.stage import shape_of

    reach = max(settings.history_days, settings.window_days)
    facts = shape_of(settings), kafka.clock, settings.grace_hours, reach, settings.timezone
    return Deployment(known_id or uuid.uuid4().hex[:12], *facts)


async def announce(kafka: KafkaSettings, deployment: Deployment) -> None:
    async with factory.producer(kafka) as producer:
        await producer.send_and_wait(kafka.topic(topics.DEPLOYMENT), pack(deployment), partition=0)


async def join_deployment(kafka: KafkaSettings, settings: Settings, partitions: int) -> Deployment:
    """Refuse settings that do not fit the stored state, before the other workers are disturbed."""
    from stream.kafka.worker.steps.stages import check_shape

    known = await read_deployment(kafka)
    if known and known.restoring is not None:
        raise InputError("`ami-stream restore` has not finished: wait for it, or run it again")
    if known:
        state = kafka.topic(topics.STATE)
        async with factory.consumer(kafka, state) as consumer:
            ends = await consumer.end_offsets([TopicPartition(state, n) for n in range(partitions)])
        if any(ends.values()):
            check_shape(known.shape, settings)
    ours = describe(kafka, settings, known.id if known else None)
    if ours != known:
        await announce(kafka, ours)
    return known or await read_deployment(kafka) or ours
