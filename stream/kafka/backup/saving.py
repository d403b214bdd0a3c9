"""Copies a deployment into a file, whether or not its workers are running.

The state is read first, and then what each step had yet to read, from the last step to the first. A step
delivers its output before it commits, so nothing is missed, and the inboxes drop what is there twice.
"""

import sqlite3
import time
from collections.abc import AsyncIterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.backup.file import About, BackupFile, Message
from stream.kafka.deployment import read_deployment
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.steps.intake import IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep

WHOLE_TOPICS = (topics.METERS, topics.FEEDBACK, topics.ACTIONS, topics.OUTLIERS)
ATTEMPTS = 5  # to read the messages between the steps before the workers delete them


async def save(kafka: KafkaSettings, path: Path) -> None:
    async with factory.admin(kafka) as admin:
        counts = {
            name: len(found) for name, found in (await topics.describe_partitions(admin, kafka)).items()
        }
    deployment = await read_deployment(kafka) if topics.STATE in counts else None
    if deployment is None or deployment.restoring is not None:
        raise InputError(f"no worker has run with the prefix {kafka.topic_prefix}: check --topic-prefix")
    try:
        with TemporaryDirectory(prefix=".ami-backup-", dir=path.parent) as folder:
            with closing(BackupFile(unfinished := Path(folder, "backup"))) as file:
                consumer = factory.new_consumer(kafka, auto_offset_reset="earliest")
                async with factory.running(kafka, consumer, consumer.stop):
                    await _Copy(kafka, consumer, file, counts).run()
                file.finish(About(deployment, counts, int(time.time())))
            unfinished.replace(path)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot write {path} ({getattr(error, 'strerror', None) or error})") from None


class _Copy:
    def __init__(
        self, kafka: KafkaSettings, consumer: AIOKafkaConsumer, file: BackupFile, counts: dict[str, int]
    ) -> None:
        self._kafka, self._consumer, self._file, self._counts = kafka, consumer, file, counts
        self._state_read = [0] * counts[topics.STATE]
        self._last_end = 0  # of the partition that was read last

    async def run(self) -> None:
        await self._catch_up_with_state()
        for _ in range(ATTEMPTS):
            await self._catch_up_with_state()  # also brings what compaction has replaced in the meantime
            if await self._copy_unread():
                break
        else:
            raise InputError(
                "messages between the stages were deleted before they could be copied: try again, and "
                "if that fails too, stop the workers for the backup"
            )
        for name in WHOLE_TOPICS:
            for partition in range(self._counts.get(name, 0)):
                async for message in self._read(name, partition, 0):
                    self._file.add(name, message)

    async def _catch_up_with_state(self) -> None:
        for partition, start in enumerate(self._state_read):
            store = self._file.state(partition)
            async for record in self._read(topics.STATE, partition, start):
                key, self._state_read[partition] = (record.key or b"").decode(), record.offset + 1
                store.delete(key) if record.value is None else store.put(key, record.value)

    async def _copy_unread(self) -> bool:
        """False if some of it has been deleted, because the workers have gone on."""
        for step in (GroupStep, MeterStep, IntakeStep):
            for partition in range(len(self._state_read)):
                expected = step.stored_input_position(self._file.state(partition)).position
                async for message in self._read(step.topic, partition, expected):
                    if message.offset > expected and step is not IntakeStep:
                        return False
                    self._file.add(step.topic, message)
                    expected = message.offset + 1
                if step is not IntakeStep and self._last_end > expected:
                    return False
        return True

    async def _read(self, name: str, number: int, start: int) -> AsyncIterator[Message]:
        """Up to the present end and no further, since that end lies between two transactions."""
        consumer, partition = self._consumer, TopicPartition(self._kafka.topic(name), number)
        await factory.partitions_of(consumer, partition.topic)
        consumer.assign([partition])
        first = (await consumer.beginning_offsets([partition]))[partition]
        end = self._last_end = (await consumer.end_offsets([partition]))[partition]
        consumer.seek(partition, start if first <= start <= end else first)
        while await consumer.position(partition) < end:
            for record in (await consumer.getmany(partition, timeout_ms=500)).get(partition, []):
                if record.offset < end:
                    yield Message(number, record.offset, record.timestamp, record.key, record.value)
