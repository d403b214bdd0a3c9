"""Reads the meters topic for the intake of partition 0."""

import logging

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream.kafka.factory import partitions_of, read_to_end
from stream.kafka.worker.steps.intake import IntakeStep, RegistryPosition

log = logging.getLogger(__name__)


class RegistryReader:
    def __init__(self, consumer: AIOKafkaConsumer, topic: str, step: IntakeStep) -> None:
        self._consumer, self._topic, self._step = consumer, topic, step
        self._read: dict[TopicPartition, int] = {}

    async def catch_up(self) -> None:
        """Hand the step every entry that Kafka holds by now."""
        consumer, step = self._consumer, self._step
        if not self._read:
            step.entries.clear()  # left over from before a rebalance, and read again here
        partitions = await partitions_of(consumer, self._topic)
        ends = await consumer.end_offsets(partitions)
        read = {tp: self._read.get(tp, step.registry_position.offsets.get(tp.partition, 0)) for tp in ends}
        if any(ends[tp] < read[tp] for tp in ends):
            log.warning("%s was deleted and created again: reading it from its start", self._topic)
            step.registry_position = RegistryPosition(epoch=step.registry_position.epoch + 1)
            step.entries.clear()
            read = dict.fromkeys(ends, 0)
        if read != ends:
            consumer.assign(partitions)
            for tp in partitions:
                consumer.seek(tp, read[tp])
            async for record in read_to_end(consumer):
                step.entries[record.partition].append(record)
            read = {tp: await consumer.position(tp) for tp in partitions}
            consumer.pause(*partitions)
        self._read = read
