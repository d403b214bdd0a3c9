"""Publishes readings in time order, with the clock."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable

from aiokafka import AIOKafkaProducer, TopicPartition

from stream.kafka import factory
from stream.messages.internal import MeterEntry, MeterEvent, Reading, Tick
from stream.messages.readings import encode_event, encode_reading, encode_tick
from stream.messages.registry import encode_entry
from stream.pipeline.routing import meter_partition

CHUNK_BYTES = 4 << 20


async def publish_registry(producer: AIOKafkaProducer, topic: str, entries: Iterable[MeterEntry]) -> None:
    """Partitioned as Java producers do it, so that compaction sees a meter's entries together."""
    sent = [await producer.send(topic, encode_entry(entry), entry.meter.encode()) for entry in entries]
    await asyncio.wait_for(asyncio.gather(*sent), factory.DELIVERY_SECONDS)


async def publish_inputs(
    producer: AIOKafkaProducer, topic: str, inputs: Iterable[Reading | MeterEvent | Tick]
) -> dict[TopicPartition, int]:
    """Each tick goes to every partition, behind the readings before it. Returns the offsets reached."""
    partitions = len(await producer.partitions_for(topic))
    waiting: defaultdict[int, list[tuple[bytes | None, bytes]]] = defaultdict(list)
    reached: dict[TopicPartition, int] = {}

    async def send(partition: int) -> None:
        published = factory.publish(producer, topic, partition, waiting.pop(partition))
        reached[TopicPartition(topic, partition)] = (
            await asyncio.wait_for(published, factory.DELIVERY_SECONDS) + 1
        )

    size = sequence = 0
    for item in inputs:
        if isinstance(item, Tick):
            # A later sequence makes the workers apply a file of corrections, which does not move the clock.
            sequence = max(sequence + 1, time.time_ns())
            for partition in range(partitions):
                waiting[partition].append((None, encode_tick(Tick(item.time, sequence, item.live))))
        else:
            message = encode_reading(item) if isinstance(item, Reading) else encode_event(item)
            waiting[meter_partition(item.meter, partitions)].append((item.meter.encode(), message))
            size += len(message)
        if size > CHUNK_BYTES:
            await asyncio.gather(*map(send, list(waiting)))
            size = 0
    await asyncio.gather(*map(send, list(waiting)))
    return reached
