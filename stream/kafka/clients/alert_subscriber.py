"""Follows the outlier topic for a subscriber, through outages of the broker and restarts of its own."""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from signal import SIGTERM
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.settings import KafkaSettings
from stream.messages.alerts import Alert, decode_alert
from stream.text import printable

CHECK_SECONDS = 5.0  # between checks that a quiet broker is still there
METADATA_SECONDS = 15.0  # between looks for new partitions


class AlertSubscriber:
    """Hands each alert to `on_alert`, with its bytes. A case's alerts come in order.

    With a `subscription` the position is kept in Kafka under that consumer group, and moves on only when
    `on_alert` has returned. It joins no group, so a restart waits for no rebalance.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        on_alert: Callable[[Alert, bytes], Awaitable[None]],
        *,
        from_beginning: bool,
        subscription: str | None = None,
        on_state: Callable[[Any], None] = lambda state: None,  # "loading", "live" or "offline"
        on_unreadable: Callable[[], None] = lambda: None,
    ) -> None:
        self._settings, self._topic = settings, settings.topic(topics.OUTLIERS)
        self._from_beginning, self._subscription = from_beginning, subscription
        self._on_alert, self._on_state, self._on_unreadable = on_alert, on_state, on_unreadable
        self._next: dict[TopicPartition, int] = {}
        self._connected = False

    async def follow(self, until_end: bool = False) -> None:
        """For ever, or up to the topic's present end. A broker that was never reached is an error."""
        while True:
            try:
                if await self._connect_and_read(until_end):
                    return
            except (errors.KafkaError, InputError, TimeoutError) as error:
                problem = self._explain(error)
                if until_end or not self._next or isinstance(error, factory.NOT_ALLOWED):
                    raise problem from None
                if self._connected:
                    warn(f"{problem}; reconnecting")
                    self._connected = False
                self._on_state("offline")
                await asyncio.sleep(1)

    def _explain(self, error: Exception) -> InputError:
        if isinstance(error, TimeoutError):
            return InputError(f"Kafka at {self._settings.broker} stopped answering")
        return (
            factory.explain(self._settings, error)
            if isinstance(error, errors.KafkaError)
            else InputError(error)
        )

    async def _connect_and_read(self, until_end: bool) -> bool:
        """True at the end; False when the topic has gained partitions."""
        async with factory.admin(self._settings) as admin:
            count = (await topics.ensure_topics(admin, self._settings, topics.OUTLIERS))[topics.OUTLIERS]
        partitions = [TopicPartition(self._topic, number) for number in range(count)]
        consumer = factory.new_consumer(
            self._settings,
            group_id=self._subscription,
            auto_offset_reset="earliest",
            metadata_max_age_ms=1000 * METADATA_SECONDS,
        )
        try:
            await self._in_time(consumer.start())
            consumer.assign(partitions)
            ends = await self._in_time(consumer.end_offsets(partitions))
            await self._in_time(self._take_position(consumer, ends))
            self._connected = True
            self._on_state("loading")
            while behind := [p for p in partitions if await self._in_time(consumer.position(p)) < ends[p]]:
                await self._read_some(consumer, behind)
            self._on_state("live")
            while not until_end and len(consumer.partitions_for_topic(self._topic) or ()) <= count:
                await self._read_some(consumer, partitions)
            return until_end
        finally:
            await factory.close(consumer.stop)

    async def _take_position(self, consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]) -> None:
        known = self._next
        if self._subscription and not known:
            known = {p: offset for p in ends if (offset := await consumer.committed(p)) is not None}
            if not known:
                start = "the first alert" if self._from_beginning else "now (see --from-beginning)"
                warn(f"new subscription {self._subscription}: it starts from {start}")
        if not known and not self._from_beginning:
            known = ends
        # A position past the end means that the topic was made anew.
        self._next = {p: known[p] if 0 <= known.get(p, -1) <= end else 0 for p, end in ends.items()}
        for partition, offset in self._next.items():
            consumer.seek(partition, offset)
        await self._keep_position(consumer)  # at once, or a restart before the first alert would skip some

    async def _read_some(self, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
        timeout_ms = int(1000 * CHECK_SECONDS)
        batches = await consumer.getmany(*partitions, timeout_ms=timeout_ms, max_records=200)
        for partition, records in batches.items():
            for record in records:
                await self._hand_over(record)
                self._next[partition] = record.offset + 1
                await self._keep_position(consumer)
        if not batches:
            await self._in_time(consumer.end_offsets(partitions))
            await self._keep_position(consumer)  # the broker forgets a position that is not renewed
        await asyncio.sleep(0)  # a backlog must not starve the console's requests

    async def _hand_over(self, record: ConsumerRecord) -> None:
        try:
            alert = decode_alert(record.value or b"")
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            warn(f"skipped {self._topic}:{record.partition}:{record.offset}, which is not an alert: {error}")
            self._on_unreadable()
        else:
            await self._on_alert(alert, record.value)

    async def _keep_position(self, consumer: AIOKafkaConsumer) -> None:
        if self._subscription:
            await self._in_time(consumer.commit(self._next))

    async def _in_time(self, request: Awaitable[Any]) -> Any:
        """aiokafka retries a dead broker for ever, and says nothing."""
        async with asyncio.timeout(self._settings.connect_seconds):
            return await request


def warn(text: str) -> None:
    print(f"ami-stream: {printable(text)}", file=sys.stderr, flush=True)


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`. SIGTERM cancels it, so that it cleans up and the command exits with 0."""

    async def main() -> None:
        task = asyncio.create_task(work)
        with suppress(NotImplementedError):  # Windows
            asyncio.get_running_loop().add_signal_handler(SIGTERM, task.cancel)
        await task

    with suppress(asyncio.CancelledError):
        asyncio.run(main())
