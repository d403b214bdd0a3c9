"""Runs one step on one partition, and commits its work in an order that loses nothing (see `commit`)."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from aiokafka import AIOKafkaProducer, errors
from faust.types import TP

from stream.kafka.clients.progress import progress_note
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.faust_consumer import Batch, Consumer, Cursor
from stream.kafka.worker.metrics import Activity
from stream.kafka.worker.steps.base import InputPosition, Outgoing, Record, Step
from stream.kafka.worker.steps.write_back import WriteBack
from stream.kafka.worker.table import Changelog

log = logging.getLogger(__name__)

T = TypeVar("T")

SLICE_SECONDS = 0.25  # then the other runners get the thread, and output is sent
QUIET_SECONDS = 0.3  # without input for this long, there is no point in putting off the commit
CURRENT_SHARE = 0.002  # of the time that may go into a step's `current`, while input does not pause
LONGEST_STALE = 600  # seconds


class RecoveryNeeded(Exception):
    """The partition has to be recovered and opened again."""


class WorkerServices(Protocol):
    """What a runner needs of its worker."""

    settings: KafkaSettings
    activity: Activity

    @property
    def consumer(self) -> Consumer: ...
    @property
    def has_backlog(self) -> bool: ...
    def compute(self, stage: str, work: Callable[[], T]) -> Awaitable[T]: ...
    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]: ...
    def producer_for(self, topic: str) -> AIOKafkaProducer: ...
    async def first_offset(self, tp: TP) -> int: ...


class StepRunner:
    def __init__(self, services: WorkerServices, step: Step, store: WriteBack) -> None:
        self.step, self._store, self._services = step, store, services
        self.tp = TP(services.settings.topic(step.topic), step.partition)
        self.broken = False  # memory is ahead of what was delivered: it must never be committed
        self.before_batch: Callable[[], Awaitable[None]] | None = None
        self.needed_from = 0  # no worker will read the input before this offset again
        self._committed = step.read_so_far
        self._cursor: Cursor | None = None
        self._expected = 0
        self._turn = asyncio.Lock()
        self._timer: asyncio.Task[None] | None = None
        self._last_input = 0.0
        self._current_due = 0.0  # before this, a busy worker leaves `current` out of a commit
        self._current_is_stale = False

    @property
    def has_backlog(self) -> bool:
        return bool(self._cursor and self._cursor.unread)

    @property
    def _expects_input(self) -> bool:
        """Also while another step has a backlog, since the steps feed each other."""
        had_some = time.monotonic() - self._last_input <= QUIET_SECONDS
        return self._cursor is not None and (had_some or self._services.has_backlog)

    async def open(self, changelog: Changelog | None) -> None:
        self._changelog = changelog
        await self._send_current()
        await self._report()
        read_so_far = self.step.read_so_far
        self._read_from(read_so_far.last if read_so_far.last >= 0 else read_so_far.position)

    async def close(self) -> None:
        """Finish the current slice and commit. Anything fetched beyond it is read again later."""
        self._cursor = None
        await self.commit()

    async def process(self, batch: Batch) -> None:
        try:
            if batch.cursor is self._cursor:
                await self._process(batch)
        except BaseException:
            if batch.cursor is self._cursor:
                self._cursor = None  # the batches behind this one must not be taken
            raise

    async def _process(self, batch: Batch) -> None:
        records = await self._new_records(batch)
        if records and self.before_batch:
            await self.before_batch()
        while batch.cursor is self._cursor:
            async with self._turn:
                if batch.cursor is not self._cursor or self.broken:
                    return
                if records:
                    await self._run_slice(records)
                if not records:
                    last = self.step.read_so_far
                    self.step.read_so_far = InputPosition(batch.end, last.last, last.checksum, last.epoch)
            self._last_input = time.monotonic()
            self._commit_soon()
            if not records:
                batch.cursor.unread -= 1
                return

    async def commit(self) -> None:
        """Output was delivered first, by `_run_slice`. Then the state and input position, then the offset.

        After a crash the input is read again from that position, on the state stored with it. That gives
        the same output again: an inbox drops the repeats, and a repeated alert has the same id.
        """
        async with self._turn:
            if self.broken or (self.step.read_so_far == self._committed and not self._current_is_stale):
                return
            self.broken = True
            self._current_is_stale = self._expects_input and time.monotonic() < self._current_due
            if self._current_is_stale:
                self._commit_soon()
            else:
                await self._send_current()
            await self._services.compute(self.step.stage, self.step.flush)
            changes = self._store.take_changes()
            if self._changelog:
                await self._changelog.commit(changes)
            self.broken, self._committed = False, self.step.read_so_far
            self.needed_from = self._committed.last
            self._services.activity.commits[self.step.stage] += 1
            await self._report()

    async def _run_slice(self, records: deque[Record]) -> None:
        step, before = self.step, len(records)
        self.broken = True
        await self._deliver(
            await self._services.compute(step.stage, lambda: step.run(records, SLICE_SECONDS))
        )
        self.broken = False
        self._services.activity.messages[step.stage] += before - len(records)

    async def _send_current(self) -> None:
        def timed() -> list[Outgoing]:
            start, outgoing = time.monotonic(), self.step.current()
            self._current_due = start + min((time.monotonic() - start) / CURRENT_SHARE, LONGEST_STALE)
            return outgoing

        await self._deliver(await self._services.compute(self.step.stage, timed))

    async def _deliver(self, outgoing: list[Outgoing]) -> None:
        named, producer = self._services.settings.topic, self._services.producer_for
        sent = [await producer(o.topic).send(named(o.topic), o.value, o.key, o.partition) for o in outgoing]
        await asyncio.gather(*sent)

    async def _report(self) -> None:
        """Kafka's offset serves lag monitors and `replay --wait`; its note says how far the stage is."""
        with suppress(
            errors.CommitFailedError, errors.IllegalStateError
        ):  # a rebalance; `open` reports again
            note = progress_note(self.step.clock, self.step.is_busy or self._current_is_stale)
            await self._services.consumer.commit_offset(self.tp, self._committed.position, note)

    def _commit_soon(self) -> None:
        self._timer = self._timer or self._services.spawn(self._commit_when_due())

    async def _commit_when_due(self) -> None:
        due = time.monotonic() + self._services.settings.commit_seconds
        while self._expects_input and (now := time.monotonic()) < due:
            await asyncio.sleep(min(0.1, due - now))
        self._timer = None
        await self.commit()

    def _read_from(self, position: int) -> None:
        self._cursor, self._expected = self._services.consumer.read(self.tp, position), position

    async def _new_records(self, batch: Batch) -> deque[Record]:
        """Check that a batch goes on where the last one ended, on the same topic."""
        if batch.start != self._expected:
            raise RecoveryNeeded(f"{self._name} skipped from offset {self._expected} to {batch.start}")
        self._expected = batch.end
        records, read_so_far = deque(batch.records), self.step.read_so_far
        first = records[0].offset if records else batch.end
        read_again = bool(records) and first == read_so_far.last
        if first < batch.start or (read_again and not read_so_far.matches(records.popleft())):
            log.warning("%s was deleted and created again: reading it from its start", self._name)
            async with self._turn:
                self.step.read_so_far = InputPosition(epoch=read_so_far.epoch + 1)
            await self.commit()
            if self._cursor is batch.cursor:
                self._read_from(0)
            return deque()
        if first > read_so_far.position > 0:  # or they were the markers of a producer's transactions
            lost = min(first, await self._services.first_offset(self.tp)) - read_so_far.position
            if lost > 0:
                self._services.activity.lost[self.tp.topic] += lost
                log.error(
                    "Kafka deleted %d messages of %s before they were read: send that period's readings "
                    "again, and raise the topic's retention.ms",
                    *(lost, self._name),
                )
        return records

    @property
    def _name(self) -> str:
        return f"{self.tp.topic} partition {self.tp.partition}"
