"""Watches the broker and recovery, serves /metrics, /healthz and /readyz, and has questions answered."""

import asyncio
import errno
import logging
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiokafka import TopicPartition, errors
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.worker import metrics
from stream.kafka.worker.answering import answer_questions
from stream.kafka.worker.faust_consumer import REBALANCE_SECONDS
from stream.kafka.worker.partition_owner import STEPS, PartitionOwner
from stream.kafka.worker.reject_warning import RejectWarning

log = logging.getLogger(__name__)

FIRST_PORT, PORTS_TO_TRY = 9108, 16
POLL_SECONDS, ANSWER_SECONDS = 1.0, 8.0


class Monitor:
    def __init__(self, owner: PartitionOwner) -> None:
        self._owner = owner
        self._inputs = [owner.settings.topic(step.topic) for step in STEPS]
        self.broker_answers = True
        self._answers_since = time.monotonic()
        self._stalled = False  # until a recovery gets through
        self._registry = CollectorRegistry()
        self._registry.register(self)  # type: ignore[arg-type]
        ProcessCollector(namespace="ami", registry=self._registry)

    @property
    def problem(self) -> str | None:
        """Why the worker is not ready."""
        owner = self._owner
        if not self.broker_answers:
            return f"Kafka at {owner.settings.broker} does not answer"
        if owner.phase == "running":
            return None
        return f"recovery has stalled; {owner.phase}" if self._stalled else owner.phase

    def collect(self) -> Iterator[Metric]:
        owner = self._owner
        yield from metrics.counters(owner.context.counts, owner.activity, self._inputs)
        steps = [runner.step for runner in owner.runners.values()]
        yield from metrics.gauges(steps, owner.activity, self.problem is None)

    async def watch(self) -> None:
        owner = self._owner
        rejects = RejectWarning(
            owner.context.counts, owner.activity.messages, owner.settings.topic(topics.REJECTED)
        )
        while True:
            await asyncio.sleep(POLL_SECONDS)
            rejects.check(time.monotonic())
            await self._ask_broker()
            self._check_recovery()
            await self._owner.guard(self._owner.consumer.check_group())
            if self._owner.app.crash_reason:
                self._owner.fail(self._owner.app.crash_reason)

    async def _ask_broker(self) -> None:
        owner = self._owner
        asked = [TopicPartition(*tp) for tp in owner.runners]
        asked = asked or [TopicPartition(owner.settings.topic(topics.READINGS), 0)]
        try:
            ends = await asyncio.wait_for(owner.probe.end_offsets(asked), ANSWER_SECONDS)
        except (errors.KafkaError, TimeoutError):
            ends = None
        if self.broker_answers and ends is None:
            log.warning("Kafka at %s does not answer; waiting for it", owner.settings.broker)
        elif ends and not self.broker_answers:
            log.info("Kafka answers again")
            self._answers_since = time.monotonic()
        self.broker_answers = ends is not None
        if ends:
            lag = dict.fromkeys(self._inputs, 0)
            for tp, runner in owner.runners.items():
                lag[tp.topic] += max(0, ends.get(TopicPartition(*tp), 0) - runner.step.read_so_far.position)
            owner.activity.lag = lag

    def _check_recovery(self) -> None:
        owner = self._owner
        since = max(owner.phase_since, owner.store.progress, self._answers_since)
        idle = time.monotonic() - since if self.broker_answers else 0
        if owner.phase == "running":
            self._stalled = False
        elif owner.phase == "recovering" and idle > owner.settings.stall_seconds:
            self._stalled = True
            owner.recover_again(f"recovery has made no progress for {idle:.0f} s")
        elif owner.phase == "rebalancing" and idle > 2 * REBALANCE_SECONDS:
            owner.fail(RuntimeError(f"this worker has not got back into its group for {idle:.0f} s"))

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        application = web.Application()
        application.router.add_get("/metrics", self._metrics)
        application.router.add_get("/healthz", self._health)
        application.router.add_get("/readyz", self._readiness)
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await self._listen(runner)
            log.info("metrics on http://%s:%d/metrics", *runner.addresses[0][:2])
            listening = asyncio.Event()  # a worker that is ready misses no question
            self._owner.spawn(answer_questions(self._owner, listening))
            await listening.wait()
            yield
        finally:
            await runner.cleanup()

    async def _listen(self, runner: web.AppRunner) -> None:
        address, chosen = self._owner.settings.metrics_host, self._owner.settings.metrics_port
        ports = range(FIRST_PORT, FIRST_PORT + PORTS_TO_TRY) if chosen is None else [chosen]
        for port in ports:
            try:
                await web.TCPSite(runner, address, port).start()
                return
            except OSError as error:
                if error.errno != errno.EADDRINUSE or port == ports[-1]:
                    raise InputError(
                        f"cannot serve metrics on {address}:{port} ({error.strerror}): "
                        "choose another --metrics-port or --metrics-host"
                    ) from None

    async def _metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(self._registry), headers=headers)

    async def _health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, _: web.Request) -> web.Response:
        problem = self.problem
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ready'}\n")
