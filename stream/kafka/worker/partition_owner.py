"""The partitions that a worker holds: taking them over, starting their steps, and giving them up."""

import asyncio
import gc
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import faust
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from faust.types import TP

from stream.kafka import factory, topics
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.faust_consumer import Batch, Consumer
from stream.kafka.worker.metrics import Activity
from stream.kafka.worker.registry_reader import RegistryReader
from stream.kafka.worker.step_runner import RecoveryNeeded, StepRunner
from stream.kafka.worker.steps.base import Context, InputPosition, Step
from stream.kafka.worker.steps.intake import FeedbackStep, IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep
from stream.kafka.worker.steps.write_back import WriteBack
from stream.kafka.worker.table import Changelog, LocalCopy, RocksStore
from stream.pipeline.storage.store import MemoryStore

log = logging.getLogger(__name__)

T = TypeVar("T")

STEPS: tuple[type[Step], ...] = (IntakeStep, MeterStep, GroupStep, FeedbackStep)
_WORTH_A_RETRY = (errors.KafkaError, RecoveryNeeded, TimeoutError)
_BEYOND_RETRY = (
    *factory.NOT_ALLOWED,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.UnsupportedVersionError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTransactionTimeout,
)
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0  # before joining again, when the same trouble keeps coming back
SOUND_SECONDS = 10  # of running, after which trouble counts as new


class PartitionOwner:
    """Trouble with Kafka leads to a rebalance, and so back to the last commit. Any other error is fatal."""

    app: faust.App
    store: RocksStore

    def __init__(
        self, settings: KafkaSettings, context: Context, probe: AIOKafkaConsumer, transaction_seconds: int
    ) -> None:
        self.settings, self.context, self.probe = settings, context, probe
        self.activity = Activity()
        self.runners: dict[TP, StepRunner] = {}
        self.phase, self.phase_since = "starting", time.monotonic()
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self.producer: AIOKafkaProducer | None = None  # for the topics that outsiders read
        self._internal_producer: AIOKafkaProducer | None = None
        self._transaction_seconds = transaction_seconds
        self._pause = 0.0
        self._rejoining: asyncio.TimerHandle | None = None
        self._changelogs: dict[int, Changelog] = {}
        self._assigned: set[TP] = set()
        self._opening: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._changing = asyncio.Lock()
        # One thread: steps need no locks, and heartbeats and /metrics go on through a long one.
        self._thread = ThreadPoolExecutor(1, "steps")

    @property
    def consumer(self) -> Consumer:
        return self.app.consumer  # type: ignore[return-value]

    @property
    def partitions(self) -> list[int]:
        return sorted(self._changelogs)

    @property
    def has_backlog(self) -> bool:
        return any(runner.has_backlog for runner in self.runners.values())

    def compute(self, stage: str, work: Callable[[], T]) -> Awaitable[T]:
        def timed() -> T:
            start = time.perf_counter()
            try:
                return work()
            finally:
                self.activity.seconds[stage] += time.perf_counter() - start

        return self.run_in_thread(timed)

    def run_in_thread(self, work: Callable[[], T]) -> Awaitable[T]:
        return asyncio.get_running_loop().run_in_executor(self._thread, work)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(self.guard(work))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def guard(self, work: Awaitable[None]) -> None:
        try:
            await work
        except Exception as error:
            if isinstance(error, _WORTH_A_RETRY) and not isinstance(error, _BEYOND_RETRY):
                self.recover_again(str(error) or type(error).__name__)
            else:
                self.fail(error)

    def fail(self, error: BaseException) -> None:
        if isinstance(error, _BEYOND_RETRY):
            error = factory.explain(self.settings, error)
        if not self.failure.done():
            self.failure.set_result(error)

    def recover_again(self, why: str) -> None:
        log.warning("going back to the last commit: %s", why)
        if self.phase not in ("rebalancing", "stopping"):
            if self.phase == "running" and time.monotonic() - self.phase_since > SOUND_SECONDS:
                self._pause = 0
            self._enter("rebalancing")
            # Each rebalance stops the other workers too.
            self._rejoining = asyncio.get_running_loop().call_later(self._pause, self.consumer.rejoin)
            self._pause = min(max(2 * self._pause, FIRST_PAUSE), LONGEST_PAUSE)

    def producer_for(self, topic: str) -> AIOKafkaProducer:
        producer = self._internal_producer if topics.is_internal(topic) else self.producer
        assert producer
        return producer

    async def first_offset(self, tp: TP) -> int:
        return (await self.probe.beginning_offsets([TopicPartition(*tp)]))[TopicPartition(*tp)]

    async def process(self, batch: Batch) -> None:
        if runner := self.runners.get(batch.cursor.tp):
            await self.guard(runner.process(batch))

    async def take_over(self, assigned: set[TP]) -> None:
        """Before recovery: shut out the previous worker, so that the changelog's end is final."""
        async with self._changing:
            if self.phase == "stopping":
                return
            self._enter("recovering")
            if self._rejoining:
                self._rejoining.cancel()
            self.activity.rebalances += 1
            self._assigned = assigned
            self.runners = {tp: runner for tp, runner in self.runners.items() if tp in assigned}
            state = self.settings.topic(topics.STATE)
            numbers = [tp.partition for tp in assigned if tp.topic == state]
            for number in numbers:
                if self.store.is_stale(number):
                    self._discard(number)
                self.store.start_recovery(number)
            seconds = self._transaction_seconds
            self._changelogs = {n: Changelog(self.settings, self.store, n, seconds) for n in numbers}
            self.producer = factory.new_producer(self.settings, compression_type="gzip")
            self._internal_producer = factory.new_producer(self.settings, compression_type="zstd")
            await self.guard(self._start_producers())

    def recovered(self) -> None:
        if self.phase == "recovering":
            self._enter("loading")
            self._opening = self.spawn(self._open())

    async def let_go(self, phase: str = "rebalancing") -> None:
        """Commit every runner. Those that come back after the rebalance are not loaded again."""
        self._enter(phase)
        async with self._changing:
            if self._opening:
                await self._opening
            await asyncio.gather(*(self.guard(runner.close()) for runner in self.runners.values()))
            self.runners = {tp: runner for tp, runner in self.runners.items() if not runner.broken}
            await asyncio.gather(*(factory.close(producer.stop) for producer in self._producers()))
            self._changelogs, self.producer, self._internal_producer = {}, None, None

    def _enter(self, phase: str) -> None:
        if self.phase != "stopping":
            self.phase, self.phase_since = phase, time.monotonic()

    def _producers(self) -> list[AIOKafkaProducer]:
        changelogs = [changelog.producer for changelog in self._changelogs.values()]
        return [producer for producer in (self.producer, self._internal_producer, *changelogs) if producer]

    async def _start_producers(self) -> None:
        await asyncio.gather(*(producer.start() for producer in self._producers()))

    def _discard(self, number: int) -> None:
        """Forget a partition's state, on disk and in memory."""
        log.info("the local copy of partition %d is out of date: reading it again from Kafka", number)
        self.runners = {tp: runner for tp, runner in self.runners.items() if tp.partition != number}
        self.store.discard(number)

    async def _open(self) -> None:
        for topic in map(self.settings.topic, topics.IN_STEP):  # one may have been changed since the start
            if count := self.consumer.topic_partitions(topic):
                topics.check_partitions(topic, count, self.context.layout.partitions)
        await self._check_recovery()
        steps = {self.settings.topic(step.topic): step for step in STEPS}
        inputs = sorted(tp for tp in self._assigned if tp.topic in steps)
        gc.collect()  # the stages that were given up must free their memory and their files on disk
        for tp in inputs:
            if self.phase != "loading":
                return
            self.runners[tp] = await self._runner(tp, steps[tp.topic])
        for tp in inputs:
            runner = self.runners[tp]
            await runner.open(None if runner.step.stage == "feedback" else self._changelogs[tp[1]])
        if self.phase == "loading":
            self._enter("running")
            log.info("ready, with partitions %s", ", ".join(map(str, self.partitions)) or "none (a spare)")

    async def _check_recovery(self) -> None:
        changelogs = [changelog.tp for changelog in self._changelogs.values()]
        ends = await self.probe.end_offsets([TopicPartition(*tp) for tp in changelogs]) if changelogs else {}
        for tp in changelogs:
            missing = ends[TopicPartition(*tp)] - 1 - self.store.persisted_offset(tp)
            unusable = missing < 0 or self.store.is_stale(tp.partition)  # it may have frozen in recovery
            if unusable:
                self._discard(tp.partition)
            if unusable or missing:
                raise RecoveryNeeded(f"the local copy of partition {tp.partition} does not match Kafka's")

    async def _runner(self, tp: TP, kind: type[Step]) -> StepRunner:
        if kind is FeedbackStep:  # has no state, so Kafka's offset is its input position
            store = WriteBack(MemoryStore())
            step = FeedbackStep(self.context, tp.partition, store)
            step.read_so_far = InputPosition(await self.consumer.committed(tp))
            return StepRunner(self, step, store)
        store = WriteBack(LocalCopy(self.store.database(tp.partition)))
        if tp in self.runners and self.runners[tp].step.read_so_far != kind.stored_input_position(store):
            del self.runners[tp]  # another worker has had it since
        load = partial(kind, self.context, tp.partition, store)
        runner = self.runners.get(tp) or StepRunner(self, await self.run_in_thread(load), store)
        if isinstance(runner.step, IntakeStep) and tp.partition == 0:
            runner.before_batch = RegistryReader(
                self.probe, self.settings.topic(topics.METERS), runner.step
            ).catch_up
        return runner
