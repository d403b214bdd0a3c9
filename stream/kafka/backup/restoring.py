"""Builds a deployment in Kafka from a backup. Public topics that hold messages are left as they are."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions
from msgspec import structs

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.backup.converting import convert
from stream.kafka.backup.file import BackupFile
from stream.kafka.backup.saving import WHOLE_TOPICS
from stream.kafka.clients.progress import read_progress
from stream.kafka.deployment import Deployment, announce, describe, read_deployment
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.steps.base import Outgoing
from stream.kafka.worker.steps.intake import IntakeStep
from stream.local_time import stamp
from stream.pipeline.storage.store import Store
from stream.settings import Settings

RECORDS_AT_ONCE = 200

Say = Callable[[str], None]


async def restore(kafka: KafkaSettings, settings: Settings, path: Path, replace: bool, say: Say) -> None:
    with TemporaryDirectory(prefix="ami-restore-") as folder, ExitStack() as stack:
        backup = stack.enter_context(closing(BackupFile.copy_of(path, Path(folder, "old"))))
        converted = stack.enter_context(closing(BackupFile(Path(folder, "new"))))
        about = backup.about
        partitions = kafka.partitions or about.partitions[topics.STATE]
        kafka = structs.replace(kafka, partitions=partitions, clock=about.deployment.clock)  # type: ignore[arg-type]
        ours = describe(kafka, settings, None)
        say(f"the backup is of {stamp(about.time)}")
        before = about.deployment.shape | {"partitions": about.partitions[topics.STATE]}
        for name, value in (ours.shape | {"partitions": partitions}).items():
            if before[name] != value:
                say(f"{name} changes from {before[name]} to {value}")

        async with factory.admin(kafka) as admin:
            await _check_target(admin, kafka, partitions, replace)
            state: list[Store] = [converted.state(number) for number in range(partitions)]
            outgoing = convert(backup, state, settings)
            unfinished = await _check_target(admin, kafka, partitions, replace)  # converting takes time
            ours.restoring = await _prepare_topics(admin, kafka, about.partitions, unfinished)
        await announce(kafka, ours)
        for name in sorted({*WHOLE_TOPICS} - {*ours.restoring}):
            say(f"{kafka.topic(name)} holds messages, and is left as it is")
        await _keep_input_positions(kafka, backup, state)
        await _fill(kafka, backup, ours, state, outgoing)
        await announce(kafka, structs.replace(ours, restoring=None))


async def _check_target(
    admin: AIOKafkaAdminClient, kafka: KafkaSettings, partitions: int, replace: bool
) -> list[str]:
    """Returns the public topics that an interrupted restore has left half filled."""
    found = await topics.describe_partitions(admin, kafka)
    if (count := len(found.get(topics.READINGS, ()))) > partitions:
        raise InputError(
            f"{kafka.topic(topics.READINGS)} has {count} partitions, and Kafka cannot take any away: restore "
            "under another --topic-prefix, or stop the feed, take a new backup and delete that topic"
        )
    known = await read_deployment(kafka) if topics.DEPLOYMENT in found else None
    if known and known.restoring is not None:
        return known.restoring
    if known and not replace:
        raise InputError(
            f"there is a deployment with the prefix {kafka.topic_prefix}: give another --topic-prefix, or "
            "--replace to delete its state"
        )
    if known and ((progress := await read_progress(admin, kafka)) is None or progress.workers):
        raise InputError("the workers are running, or Kafka cannot say whether they are: stop them first")
    return []


async def _prepare_topics(
    admin: AIOKafkaAdminClient, kafka: KafkaSettings, saved: dict[str, int], unfinished: list[str]
) -> list[str]:
    """Create the internal topics afresh. Returns the public ones that are empty, and so to be filled."""
    doomed = {*unfinished, *filter(topics.is_internal, topics.TOPICS)}
    if existing := doomed & (await topics.describe_partitions(admin, kafka)).keys():
        for topic, code, *_ in (await admin.delete_topics([*map(kafka.topic, existing)])).topic_error_codes:
            if code:
                raise InputError(
                    f"cannot delete {topic} (Kafka's error {code}): allow this user Delete on it"
                )
    while doomed & (await topics.describe_partitions(admin, kafka)).keys():
        await asyncio.sleep(0.1)
    await _grow(admin, kafka, topics.READINGS, kafka.partitions or 1)
    await topics.ensure_topics(admin, kafka, *topics.TOPICS)
    empty = [name for name in WHOLE_TOPICS if not any((await _ends(kafka, name)).values())]
    for name in empty:
        await _grow(admin, kafka, name, saved.get(name, 1))
    return empty


async def _grow(admin: AIOKafkaAdminClient, kafka: KafkaSettings, name: str, partitions: int) -> None:
    if (await topics.ensure_topics(admin, kafka, name))[name] < partitions:
        await admin.create_partitions({kafka.topic(name): NewPartitions(partitions)})
        while (await topics.ensure_topics(admin, kafka, name))[name] < partitions:
            await asyncio.sleep(0.1)


async def _ends(kafka: KafkaSettings, name: str) -> dict[int, int]:
    async with factory.consumer(kafka, kafka.topic(name)) as consumer:
        ends = await consumer.end_offsets(list(consumer.assignment()))
    return {partition.partition: end for partition, end in ends.items()}


async def _keep_input_positions(kafka: KafkaSettings, backup: BackupFile, state: list[Store]) -> None:
    """Readings and feedback that have come since the backup are read, if their topics still hold them."""
    for number, end in (await _ends(kafka, topics.READINGS)).items():
        position = IntakeStep.stored_input_position(backup.state(number))
        if 0 < position.position <= end:
            IntakeStep.store_input_position(state[number], position)
    feedback = [TopicPartition(kafka.topic(topics.FEEDBACK), n) for n in await _ends(kafka, topics.FEEDBACK)]
    consumer = factory.new_consumer(kafka, group_id=kafka.worker_group)
    async with factory.running(kafka, consumer, consumer.stop):
        consumer.assign(feedback)
        await consumer.commit(await consumer.beginning_offsets(feedback))


async def _fill(
    kafka: KafkaSettings, backup: BackupFile, ours: Deployment, state: list[Store], outgoing: list[Outgoing]
) -> None:
    async with factory.producer(kafka, compression_type="zstd") as producer:
        for number, store in enumerate(state):
            records = ((key.encode(), value) for key, value in store.items(""))
            while some := list(islice(records, RECORDS_AT_ONCE)):
                await factory.publish(producer, kafka.topic(topics.STATE), number, some)
    async with factory.producer(kafka) as producer:
        for name in ours.restoring or ():
            for number in range(backup.about.partitions.get(name, 0)):
                await _copy_messages(producer, kafka.topic(name), backup, name, number)
        sent = [await producer.send(kafka.topic(o.topic), o.value, o.key) for o in outgoing]
        await asyncio.gather(*sent)


async def _copy_messages(
    producer: AIOKafkaProducer, topic: str, backup: BackupFile, name: str, partition: int
) -> None:
    """With their times, by which the workers know the feedback that they have had."""
    for page in backup.messages(name, partition):
        sent = [await producer.send(topic, m.value, m.key, partition, m.timestamp) for m in page]
        await asyncio.gather(*sent)
