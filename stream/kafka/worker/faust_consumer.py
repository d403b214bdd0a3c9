"""Faust's aiokafka consumer, changed in two ways. Only this file and table.py reach into Faust's insides.

An event carries a whole fetch of one partition, because Faust's cost is per event. And a partition is read
only through a cursor, from an offset that its owner names: around a rebalance the stock consumer drops
fetched records and seeks back to the committed offset, which loses them where there is none yet.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.protocol.group import LeaveGroupRequest
from aiokafka.structs import OffsetAndMetadata
from faust.transport.drivers import aiokafka as stock
from faust.types import TP
from faust.types.tuples import ConsumerMessage

from stream.kafka import factory
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.steps.base import Record

T = TypeVar("T")

LARGEST_BATCH = 20_000  # records
READ_AHEAD = 2  # batches of one partition that its agent has not finished
REBALANCE_SECONDS = 600  # a worker finishes its step and commits before it lets go


@dataclass(eq=False)
class Cursor:
    tp: TP
    position: int
    era: int  # a rebalance ends it
    paced: bool  # its reader counts `unread` down
    unread: int = 0
    placed: bool = False


@dataclass
class Batch:
    """All that a partition holds from `start` up to `end`. An `end` below `start` means it was emptied."""

    cursor: Cursor
    start: int
    end: int
    records: list[Record]


class BatchSchema(faust.Schema):
    def loads_key(self, app: Any, message: Any, **_: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Any, **_: Any) -> Batch:
        return message.value


class _Thread(stock.AIOKafkaConsumerThread):
    logger = logging.getLogger("faust.consumer")
    era = 0

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        settings: KafkaSettings = transport.settings
        return factory.new_consumer(
            settings,
            group_id=settings.worker_group,
            partition_assignment_strategy=[self.app.assignor],
            auto_offset_reset="earliest",
            session_timeout_ms=int(1000 * settings.session_seconds),
            heartbeat_interval_ms=int(min(1000, 250 * settings.session_seconds)),
            rebalance_timeout_ms=1000 * REBALANCE_SECONDS,
            request_timeout_ms=int(1000 * (settings.session_seconds + 40)),
            max_poll_interval_ms=2**31 - 1,  # a worker without partitions does not poll
            metadata_max_age_ms=30_000,
        )

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self.era += 1
        await super().on_partitions_revoked(revoked)

    async def fetch(self, cursors: list[Cursor], seconds: float) -> list[Batch]:
        consumer, era = self._ensure_consumer(), self.era
        current = {TopicPartition(*cursor.tp): cursor for cursor in cursors if cursor.era == era}
        current = {tp: cursor for tp, cursor in current.items() if tp in consumer.assignment()}
        if not current:
            await asyncio.sleep(seconds)
            return []
        for tp, cursor in current.items():
            if not cursor.placed:
                consumer.seek(tp, cursor.position)
                cursor.placed = True
        fetched = await consumer.getmany(*current, timeout_ms=1000 * seconds, max_records=LARGEST_BATCH)
        batches = []
        for tp, cursor in current.items() if self.era == era else ():
            state = consumer._subscription.subscription.assignment.state_value(tp)
            if state.has_valid_position and (tp in fetched or state.position != cursor.position):
                batches.append(Batch(cursor, cursor.position, state.position, fetched.get(tp, [])))
                cursor.position = state.position
        return batches


class Consumer(stock.Consumer):
    logger = logging.getLogger("faust.consumer")
    _thread: _Thread

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._cursors: dict[TP, Cursor] = {}
        super().__init__(*args, **kwargs)

    def read(self, tp: TP, position: int, paced: bool = True) -> Cursor:
        """Deliver `tp` from `position` on, until the next rebalance."""
        cursor = self._cursors[tp] = Cursor(tp, position, self._thread.era, paced)
        return cursor

    async def committed(self, tp: TP) -> int:
        return await self._call(lambda consumer: consumer.committed(TopicPartition(*tp))) or 0

    async def commit_offset(self, tp: TP, offset: int, note: str) -> None:
        await self._call(lambda c: c.commit({TopicPartition(*tp): OffsetAndMetadata(offset, note)}))

    def rejoin(self) -> None:
        """Cause a rebalance, after which every partition is recovered and opened afresh."""
        self._thread.thread_loop.call_soon_threadsafe(
            self._thread._ensure_consumer()._coordinator.request_rejoin
        )

    async def leave(self) -> None:
        """Leave the group for good, also in the middle of a rebalance."""

        async def leave(consumer: AIOKafkaConsumer) -> None:
            group = consumer._coordinator
            group._closing.set_result(None)  # or it would join again
            if group.member_id and group.coordinator_id is not None:
                # Not on the group's own connection, where it could wait behind a request to join.
                request = LeaveGroupRequest(group.group_id, group.member_id)
                await consumer._client.send(group.coordinator_id, request)

        if self._has_started:
            await self._call(leave)

    async def check_group(self) -> None:
        """Raise what keeps this worker out of its group, such as a missing permission."""

        async def check(consumer: AIOKafkaConsumer) -> None:
            if consumer._fetcher.error_future.done():  # aiokafka would go on returning no records
                raise RuntimeError("the consumer has stopped fetching")
            consumer._coordinator.check_errors()

        if self._has_started:
            await self._call(check)

    @property
    def _has_started(self) -> bool:
        return self._thread._consumer is not None and self._thread._consumer._coordinator is not None

    async def _call(self, work: Callable[[AIOKafkaConsumer], Awaitable[T]]) -> T:
        async def on_its_thread() -> T:
            return await work(self._thread._ensure_consumer())

        loop = self._thread.thread_loop
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(on_its_thread(), loop))

    # What follows overrides Faust.

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self._cursors.clear()
        await super().on_partitions_revoked(revoked)

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        """Table recovery places its changelogs with this. They go on from where the local copy ends."""
        [table] = self.app.tables.values()
        for tp in partitions:
            self.read(tp, table.persisted_offset(tp) + 1, paced=False)  # type: ignore[operator]

    async def perform_seek(self) -> None:
        """Input partitions are placed by `read`."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's stall warnings go by acknowledgements, which are not used."""

    def verify_recovery_event_path(self, now: float, tp: TP) -> None:
        """The worker watches recovery itself."""

    async def _drain_messages(self, fetcher: Any) -> None:
        while not (self.should_stop or fetcher.should_stop):
            if not self.flow_active:
                await fetcher.wait(self.can_resume_flow)
                continue
            active = [cursor for tp, cursor in self._cursors.items() if tp in self._active_partitions]
            wanted = [cursor for cursor in active if cursor.unread < READ_AHEAD]
            seconds = 0.25 if len(wanted) == len(active) else 0.05
            for batch in await self._call(lambda _: self._thread.fetch(wanted, seconds)):  # noqa: B023
                if self._cursors.get(batch.cursor.tp) is batch.cursor:
                    batch.cursor.unread += batch.cursor.paced
                    await self.callback(self._message(batch))

    def _message(self, batch: Batch) -> ConsumerMessage:
        tp, value = batch.cursor.tp, cast(bytes, batch)
        message = ConsumerMessage(
            tp.topic, tp.partition, batch.end - 1, 0.0, 0, None, None, value, None, 0, 0
        )
        message.generation_id = self.app.consumer_generation_id
        return message


class Transport(stock.Transport):
    Consumer = Consumer

    def __init__(self, app: faust.App, settings: KafkaSettings) -> None:
        super().__init__(app.conf.broker_consumer, app)
        self.settings = settings
