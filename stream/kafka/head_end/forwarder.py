"""Passes a head-end's topics on to the readings topic.

The workers share them as a consumer group of their own, so any number of partitions will do. An offset is
committed once its readings are delivered; after a crash some come twice, which changes no day.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.head_end.source import HeadEndSource
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.partition_owner import PartitionOwner
from stream.kafka.worker.steps.base import Outgoing
from stream.messages.rejected import encode_rejection

log = logging.getLogger(__name__)

BATCH_MESSAGES = 500
RETRY_SECONDS = 5


def group_of(settings: KafkaSettings) -> str:
    return f"{settings.topic_prefix}.head-end"


async def check_sources(settings: KafkaSettings, sources: Sequence[HeadEndSource]) -> None:
    """Their topics are someone else's, so they are never created."""
    async with factory.admin(settings) as admin:
        existing = await admin.list_topics()
    for name, profiles in Counter(source.topic for source in sources).items():
        if profiles > 1 or name in map(settings.topic, topics.TOPICS):
            raise InputError(f"the topic {name} is read already: each profile needs a topic of its own")
        if name not in existing:
            raise InputError(f"the profile's topic {name} does not exist, or this user may not see it")


class Forwarder:
    def __init__(self, owner: PartitionOwner, sources: Sequence[HeadEndSource]) -> None:
        self._owner, self._settings = owner, owner.settings
        self._sources = {source.topic: source for source in sources}
        self._consumer: AIOKafkaConsumer | None = None

    async def run(self) -> None:
        """Until cancelled. Trouble with Kafka leads back to the last commit."""
        while self._sources:
            try:
                await self._forward()
            except factory.NOT_ALLOWED as error:
                raise InputError(
                    f"Kafka denied access ({error}): allow this user to read {', '.join(self._sources)}, "
                    f"as the group {group_of(self._settings)}"
                ) from None
            except (errors.KafkaError, TimeoutError) as error:
                log.warning("reading the head-end's topics again from the last commit: %r", error)
                await asyncio.sleep(RETRY_SECONDS)

    async def catch_up(self) -> None:
        """Returns once the workers have passed on all that the head-end's topics hold now."""
        if not self._sources:
            return
        probe = self._owner.probe
        partitions = [tp for topic in self._sources for tp in await factory.partitions_of(probe, topic)]
        firsts, ends = await probe.beginning_offsets(partitions), await probe.end_offsets(partitions)
        for tp in partitions:
            while firsts[tp] < ends[tp] and await self._committed(tp) < ends[tp]:
                await asyncio.sleep(0.2)
                ends[tp] = min(ends[tp], (await probe.end_offsets([tp]))[tp])  # if created again

    async def _committed(self, tp: TopicPartition) -> int:
        with suppress(TimeoutError, errors.KafkaError):
            return (self._consumer and await asyncio.wait_for(self._consumer.committed(tp), 10)) or 0
        return 0

    async def _forward(self) -> None:
        session = round(1000 * self._settings.session_seconds)
        consumer = factory.new_consumer(
            self._settings,
            *self._sources,
            group_id=group_of(self._settings),
            auto_offset_reset="earliest",
            session_timeout_ms=session,
            heartbeat_interval_ms=session // 4,
            metadata_max_age_ms=30_000,
        )
        producer = factory.new_producer(self._settings)
        try:
            await asyncio.gather(consumer.start(), producer.start())
            self._consumer = consumer
            committed: dict[TopicPartition, int] = {}
            while True:
                batches = await consumer.getmany(timeout_ms=500, max_records=BATCH_MESSAGES)
                reached = await _positions(consumer)
                for tp, records in batches.items():
                    await self._check_for_loss(consumer, tp, records[0].offset, committed.get(tp))
                    await self._pass_on(self._sources[tp.topic], records, producer)
                if moved := {tp: offset for tp, offset in reached.items() if committed.get(tp) != offset}:
                    with suppress(errors.CommitFailedError, errors.IllegalStateError):  # a rebalance
                        await consumer.commit(moved)
                        committed |= moved
        finally:
            self._consumer = None
            await asyncio.gather(factory.close(consumer.stop), factory.close(producer.stop))

    async def _pass_on(self, source: HeadEndSource, records: list[Any], producer: AIOKafkaProducer) -> None:
        records = [record for record in records if record.value is not None]  # a tombstone holds nothing
        await source.prepare([record.value for record in records])
        outgoing = await self._owner.run_in_thread(partial(self._translate, source, records))
        sent = [await producer.send(self._settings.topic(o.topic), o.value, o.key) for o in outgoing]
        await asyncio.wait_for(asyncio.gather(*sent), factory.DELIVERY_SECONDS)

    def _translate(self, source: HeadEndSource, records: list[Any]) -> list[Outgoing]:
        context, outgoing = self._owner.context, []
        for record in records:
            messages, rejection = source.translate(record.key, record.value)
            outgoing += [Outgoing(topics.READINGS, None, key, value) for key, value in messages]
            if rejection:
                context.counts.rejected[rejection.cause] += 1
                place = f"{source.topic}:{record.partition}:{record.offset}"
                message = encode_rejection(rejection, place, context.layout.largest_rejection)
                key = rejection.meter.encode() if rejection.meter else None
                outgoing.append(Outgoing(topics.REJECTED, None, key, message))
        return outgoing

    async def _check_for_loss(
        self, consumer: AIOKafkaConsumer, tp: TopicPartition, first: int, expected: int | None
    ) -> None:
        if first == expected or (committed := await consumer.committed(tp)) is None or first <= committed:
            return
        if (lost := min(first, (await consumer.beginning_offsets([tp]))[tp]) - committed) > 0:
            self._owner.activity.lost[tp.topic] += lost
            log.error("Kafka deleted %d messages of %s partition %d before they were read", lost, *tp)


async def _positions(consumer: AIOKafkaConsumer) -> dict[TopicPartition, int]:
    """They also pass the markers of transactions. Those that are not known yet are left out."""
    reached = {}
    for tp in consumer.assignment():
        with suppress(TimeoutError, errors.IllegalStateError):
            async with asyncio.timeout(0.1):
                reached[tp] = await consumer.position(tp)
    return reached
