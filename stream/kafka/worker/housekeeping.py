"""Deletes the internal messages that have been processed, and creates a deleted public topic again."""

import asyncio
import logging

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.worker.partition_owner import PartitionOwner

log = logging.getLogger(__name__)

ROUND_SECONDS = 60.0


async def keep_house(owner: PartitionOwner) -> None:
    public = [name for name in topics.TOPICS if not topics.is_internal(name)]
    said = None
    while True:
        await asyncio.sleep(ROUND_SECONDS)
        try:
            async with factory.admin(owner.settings) as admin:
                await topics.ensure_topics(admin, owner.settings, *public)
                await _delete_processed(admin, owner)
        except (InputError, TimeoutError) as error:
            if str(error) != said:
                log.warning("%s", said := str(error))


async def _delete_processed(admin: AIOKafkaAdminClient, owner: PartitionOwner) -> None:
    """Retention by time would also delete what a long outage has left unread."""
    processed = {
        TopicPartition(*tp): RecordsToDelete(runner.needed_from)
        for tp, runner in owner.runners.items()
        if topics.is_internal(runner.step.topic) and runner.needed_from > 0
    }
    try:
        if processed:
            await admin.delete_records(processed)
    except errors.TopicAuthorizationFailedError:
        names = " and ".join(map(owner.settings.topic, (topics.BY_METER, topics.BY_GROUP)))
        raise InputError(f"{names} will grow without end: allow this user Delete on them") from None
