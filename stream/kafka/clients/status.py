"""How a deployment is doing, from Kafka alone, so that it can be told while no worker runs."""

import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import date

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.clients.progress import read_progress
from stream.kafka.settings import KafkaSettings
from stream.local_time import DAY
from stream.messages.rejected import RejectedMessage
from stream.messages.views import PartitionStatus, PipelineStatus, Rejects
from stream.pipeline.views.current import whole_status

INPUTS = (topics.READINGS, topics.BY_METER, topics.BY_GROUP)
LATEST_REJECTS = 100  # of each partition, read for their causes
OLD_DAYS = 3  # yesterday is usual, and the grace period and time zones add up to two days
MANY_REJECTS = 0.05  # of the messages

Offsets = dict[TopicPartition, int]


class StatusReader:
    def __init__(
        self, settings: KafkaSettings, admin: AIOKafkaAdminClient, consumer: AIOKafkaConsumer
    ) -> None:
        self._settings, self._admin, self._consumer = settings, admin, consumer
        self._partitions: dict[bytes, PartitionStatus] = {}
        self._read: Offsets = {}
        self._causes: tuple[Offsets, dict[str, int]] = {}, {}  # with the ends at which they were read

    async def read(self) -> PipelineStatus:
        progress = await read_progress(self._admin, self._settings)
        if progress is None:
            raise InputError(
                f"Kafka at {self._settings.broker} cannot say which workers are running: try again"
            )
        existing = set(await self._admin.list_topics())
        starts, ends = {}, {}
        for name in (*INPUTS, topics.REJECTED, topics.STATUS):
            topic = self._settings.topic(name)
            partitions = await factory.partitions_of(self._consumer, topic) if topic in existing else []
            starts[name] = await self._consumer.beginning_offsets(partitions) if partitions else {}
            ends[name] = await self._consumer.end_offsets(partitions) if partitions else {}
        await self._read_partitions(starts[topics.STATUS], ends[topics.STATUS])
        status = whole_status(list(self._partitions.values()))
        status.workers = progress.workers
        status.backlog_by_topic = {
            self._settings.topic(name): sum(
                max(end - max(progress.offsets.get(tp, 0), starts[name][tp]), 0)
                for tp, end in ends[name].items()
            )
            for name in INPUTS
        }
        status.backlog = sum(status.backlog_by_topic.values())
        status.rejects = sum(ends[topics.REJECTED].values()) - sum(starts[topics.REJECTED].values())
        rejected, sent = [await self._last_day(ends[name]) for name in (topics.REJECTED, topics.READINGS)]
        status.recent_rejects = Rejects(
            last_24_hours=rejected,
            share=round(min(rejected / sent, 1), 4) if sent else None,
            causes=await self._latest_causes(starts[topics.REJECTED], ends[topics.REJECTED]),
        )
        status.problems = problems_of(status, date.today())
        return status

    async def _read_partitions(self, starts: Offsets, ends: Offsets) -> None:
        if ends != self._read:
            known = {tp: at for tp, at in self._read.items() if starts[tp] <= at <= ends[tp]}
            async for record in self._records(starts | known):
                with suppress(ValueError):
                    self._partitions[record.key] = msgspec.json.decode(
                        record.value or b"", type=PartitionStatus
                    )
            self._read = ends

    async def _last_day(self, ends: Offsets) -> int:
        """How many messages came in the last 24 hours."""
        since = dict.fromkeys(ends, int(1000 * (time.time() - DAY)))
        firsts = await self._consumer.offsets_for_times(since) if ends else {}
        return sum(max(ends[tp] - first.offset, 0) for tp, first in firsts.items() if first)

    async def _latest_causes(self, starts: Offsets, ends: Offsets) -> dict[str, int]:
        if ends != self._causes[0]:
            causes: Counter[str] = Counter()
            async for record in self._records(
                {tp: max(starts[tp], ends[tp] - LATEST_REJECTS) for tp in ends}
            ):
                with suppress(ValueError):
                    causes[msgspec.json.decode(record.value or b"", type=RejectedMessage).cause] += 1
            self._causes = ends, dict(causes.most_common())
        return self._causes[1]

    async def _records(self, starts: Offsets) -> AsyncIterator:
        self._consumer.assign(list(starts))
        for partition, offset in starts.items():
            self._consumer.seek(partition, offset)
        async for record in factory.read_to_end(self._consumer):
            yield record
        self._consumer.pause(*starts)


def problems_of(status: PipelineStatus, today: date) -> list[str]:
    problems = []
    if status.workers == 0:
        waiting = f", and {status.backlog:,} messages are waiting" if status.backlog else ""
        problems.append(f"No worker is running{waiting}.")
    if status.last_day is None:
        problems.append("No day has been judged yet.")
    elif (age := (today - status.last_day).days) > OLD_DAYS:
        problems.append(f"The last judged day is {status.last_day}, {age:,} days ago.")
    elif status.slowest_day and (today - status.slowest_day).days > OLD_DAYS:
        problems.append(f"Some groups are judged only up to {status.slowest_day}.")
    if (rejects := status.recent_rejects) and (rejects.share or 0) >= MANY_REJECTS:
        problems.append(f"{rejects.share:.0%} of the last 24 hours' messages were rejected.")
    return problems


@asynccontextmanager
async def status_reader(settings: KafkaSettings) -> AsyncIterator[StatusReader]:
    consumer = factory.new_consumer(settings, auto_offset_reset="earliest")
    async with factory.admin(settings) as admin, factory.running(settings, consumer, consumer.stop):
        yield StatusReader(settings, admin, consumer)
