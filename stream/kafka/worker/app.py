"""The Faust app: one table, an agent for each step, and the live clock."""

import asyncio
import logging
import time
from collections.abc import AsyncIterable, Awaitable, Callable
from pathlib import Path
from typing import Any

import faust
from aiokafka import TopicPartition
from faust.app.base import BootStrategy

from stream.kafka import topics
from stream.kafka.worker.faust_consumer import Batch, BatchSchema, Transport
from stream.kafka.worker.partition_owner import STEPS, PartitionOwner
from stream.kafka.worker.table import StateTable
from stream.messages.internal import Tick
from stream.messages.readings import encode_tick


class _Boot(BootStrategy):
    enable_web = False  # it would serve the table's contents
    enable_kafka_producer = False  # it is not idempotent, so a failed send would leave a hole


class _App(faust.App):
    logger = logging.getLogger("faust.app")
    owner: PartitionOwner
    BootStrategy = _Boot

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        self.owner.recovered()


def build_app(owner: PartitionOwner, data_dir: Path, catch_up: Callable[[], Awaitable[None]]) -> faust.App:
    settings, partitions = owner.settings, owner.context.layout.partitions
    app = _App(
        settings.worker_group,
        env_prefix="AMI_FAUST_",  # or variables such as NODE_HOSTNAME and BROKER_URL would change it
        broker=[f"kafka://{server}" for server in settings.servers],
        datadir=data_dir,
        store="rocksdb://",
        Table=StateTable,
        table_standby_replicas=0,
        topic_partitions=partitions,
        topic_allow_declare=False,
        topic_disable_leader=True,
        stream_wait_empty=False,
        stream_recovery_delay=0,
        recovery_consistency_check=False,  # `PartitionOwner` checks and repairs the local state
        broker_session_timeout=600,  # only a limit on rebalance callbacks: see faust_consumer.py
        broker_request_timeout=3600,
        web_enabled=False,
    )
    app.owner, app.transport = owner, Transport(app, settings)

    def topic(name: str) -> Any:
        # Step runners commit their own offsets. Faust would acknowledge an event whose agent failed.
        return app.topic(settings.topic(name), schema=BatchSchema(), acks=False)

    table: Any = app.Table("state", changelog_topic=topic(topics.STATE), recovery_buffer_size=2)
    table.before_recovery = owner.take_over
    owner.app, owner.store = app, table.data

    async def run_step(batches: AsyncIterable[Batch]) -> None:
        async for batch in batches:
            await owner.process(batch)

    for step in STEPS:
        app.agent(topic(step.topic), name=step.stage, concurrency=1)(run_step)

    @app.on_partitions_revoked.connect
    async def let_go(*_: Any, **__: Any) -> None:
        await owner.let_go()

    if settings.clock == "live":
        clock = LiveClock(owner, catch_up)

        @app.timer(settings.tick_seconds)
        async def tick() -> None:
            await clock.tick()

    return app


class LiveClock:
    """The worker that holds partition 0 sends the time through every readings partition.

    It waits for the first reading, so a new deployment can still be restarted with the replay clock.
    It also waits for `catch_up`, so that a backlog in a head-end's topic is not taken for silence.
    """

    def __init__(self, owner: PartitionOwner, catch_up: Callable[[], Awaitable[None]]) -> None:
        self._owner, self._catch_up, self._started = owner, catch_up, False
        self._sending: asyncio.Task[None] | None = None

    async def tick(self) -> None:
        owner = self._owner
        if owner.phase == "running" and 0 in owner.partitions and (not self._sending or self._sending.done()):
            self._sending = owner.spawn(self._send())

    async def _send(self) -> None:
        owner = self._owner
        topic, numbers = owner.settings.topic(topics.READINGS), range(owner.context.layout.partitions)
        now = Tick(int(time.time()), time.time_ns(), live=True)
        await self._catch_up()
        if not self._started:
            ends = await owner.probe.end_offsets([TopicPartition(topic, number) for number in numbers])
            self._started = any(ends.values())
        if self._started and owner.phase == "running" and (producer := owner.producer):
            message = encode_tick(now)
            sent = asyncio.gather(*[await producer.send(topic, message, partition=n) for n in numbers])
            await asyncio.wait([sent], timeout=60)  # a producer that was stopped may never answer
            if sent.done():
                sent.result()
