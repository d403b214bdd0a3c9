"""How far the workers have come, from the offsets that they commit."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from stream.kafka import factory, topics
from stream.kafka.settings import KafkaSettings

POLL_SECONDS = 0.2
_BUSY = " busy"


@dataclass(frozen=True)
class Progress:
    offsets: dict[TopicPartition, int]
    clock: int | None  # of the slowest group partition that has one
    workers: int
    busy: frozenset[str] = frozenset()  # topics whose step has read input that is yet to lead to its output


def progress_note(clock: int | None, busy: bool) -> str:
    """What a step commits beside its offset."""
    return ("" if clock is None else str(clock)) + (_BUSY if busy else "")


async def read_progress(admin: AIOKafkaAdminClient, settings: KafkaSettings) -> Progress | None:
    """None while the broker cannot say."""
    try:
        coordinator = await admin.find_coordinator(settings.worker_group)
        committed = await admin.list_consumer_group_offsets(settings.worker_group, coordinator)
        [described] = await admin.describe_consumer_groups([settings.worker_group], coordinator)
    except factory.NOT_ALLOWED:
        raise
    except (errors.KafkaError, TimeoutError):
        return None
    by_group = settings.topic(topics.BY_GROUP)
    notes = [at.metadata for tp, at in committed.items() if tp.topic == by_group]
    clocks = [note.removesuffix(_BUSY) for note in notes]
    clock = min((int(note) for note in clocks if note.isdecimal()), default=None)
    [group] = described.to_object()["groups"]
    busy = frozenset(tp.topic for tp, at in committed.items() if at.metadata.endswith(_BUSY))
    return Progress({tp: at.offset for tp, at in committed.items()}, clock, len(group["members"]), busy)


async def follow(
    settings: KafkaSettings, sent: Mapping[TopicPartition, int]
) -> AsyncIterator[Progress | None]:
    """Reports until every alert is published that follows from the input up to the offsets `sent`.

    A step commits only after its output is delivered. So once one topic is committed up to an end, the next
    one's present end covers all that followed from it. A step that holds a tick back, for a meter that is on
    its way from another partition, says that it is busy.
    """
    async with factory.admin(settings) as admin:
        for name in (None, topics.BY_METER, topics.BY_GROUP):
            ends = dict(sent) if name is None else None
            while True:
                progress = await read_progress(admin, settings)
                if progress and name and ends is None:
                    ends = await _ends(settings, name)
                yield progress
                if (
                    progress
                    and ends is not None
                    and not (name and settings.topic(name) in progress.busy)
                    and all(progress.offsets.get(tp, 0) >= ends[tp] for tp in ends)
                ):
                    break
                await asyncio.sleep(POLL_SECONDS)


async def follow_live(
    settings: KafkaSettings, sent: Mapping[TopicPartition, int]
) -> AsyncIterator[Progress | None]:
    """`follow` for input that no tick was sent behind, which waits for the workers' own."""
    async for progress in follow(settings, sent):
        yield progress
    # The first new tick may have passed the input on one partition before it was complete on another.
    clocks: set[int] = set()
    async with factory.admin(settings) as admin:
        while len(clocks) < 3 or progress is None or progress.busy:
            await asyncio.sleep(POLL_SECONDS)
            progress = await read_progress(admin, settings)
            clocks |= {progress.clock} if progress and progress.clock else set()
            yield progress


async def _ends(settings: KafkaSettings, name: str) -> dict[TopicPartition, int] | None:
    consumer = factory.new_consumer(settings)
    try:
        await consumer.start()
        return await consumer.end_offsets(await factory.partitions_of(consumer, settings.topic(name)))
    except (errors.KafkaError, TimeoutError):
        return None
    finally:
        await factory.close(consumer.stop)


async def wait_until_done(settings: KafkaSettings) -> None:
    """Until all that is in the readings topic by now has led to its alerts."""
    while (ends := await _ends(settings, topics.READINGS)) is None:
        await asyncio.sleep(POLL_SECONDS)
    async for _ in follow(settings, ends):
        pass
