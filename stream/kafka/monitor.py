"""Watches the broker and recovery, and serves /metrics, /healthz and /readyz."""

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
from stream.kafka import metrics, topics
from stream.kafka.driver import REBALANCE_SECONDS
from stream.kafka.host import STEPS, Host

log = logging.getLogger(__name__)

FIRST_PORT, PORTS_TO_TRY = 9108, 16
POLL_SECONDS, ANSWER_SECONDS = 1.0, 8.0


class Monitor:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._inputs = [host.settings.topic(step.topic) for step in STEPS]
        self.broker_answers = True
        self._answers_since = time.monotonic()
        self._stalled = False  # until a recovery gets through
        self._registry = CollectorRegistry()
        self._registry.register(self)  # type: ignore[arg-type]
        ProcessCollector(namespace="ami", registry=self._registry)

    @property
    def problem(self) -> str | None:
        """Why the worker is not ready."""
        host = self._host
        if not self.broker_answers:
            return f"Kafka at {host.settings.broker} does not answer"
        if host.phase == "running":
            return None
        return f"recovery has stalled; {host.phase}" if self._stalled else host.phase

    def collect(self) -> Iterator[Metric]:
        host = self._host
        yield from metrics.counters(host.context.counts, host.activity, self._inputs)
        steps = [lane.step for lane in host.lanes.values()]
        yield from metrics.gauges(steps, host.activity, self.problem is None)

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await self._ask_broker()
            self._check_recovery()
            await self._host.guard(self._host.consumer.check_group())
            if self._host.app.crash_reason:
                self._host.fail(self._host.app.crash_reason)

    async def _ask_broker(self) -> None:
        host = self._host
        asked = [TopicPartition(*tp) for tp in host.lanes]
        asked = asked or [TopicPartition(host.settings.topic(topics.READINGS), 0)]
        try:
            ends = await asyncio.wait_for(host.probe.end_offsets(asked), ANSWER_SECONDS)
        except (errors.KafkaError, TimeoutError):
            ends = None
        if self.broker_answers and ends is None:
            log.warning("Kafka at %s does not answer; waiting for it", host.settings.broker)
        elif ends and not self.broker_answers:
            log.info("Kafka answers again")
            self._answers_since = time.monotonic()
        self.broker_answers = ends is not None
        if ends:
            lag = dict.fromkeys(self._inputs, 0)
            for tp, lane in host.lanes.items():
                lag[tp.topic] += max(0, ends.get(TopicPartition(*tp), 0) - lane.step.bookmark.position)
            host.activity.lag = lag

    def _check_recovery(self) -> None:
        host = self._host
        since = max(host.phase_since, host.store.progress, self._answers_since)
        idle = time.monotonic() - since if self.broker_answers else 0
        if host.phase == "running":
            self._stalled = False
        elif host.phase == "recovering" and idle > host.settings.stall_seconds:
            self._stalled = True
            host.recover_again(f"recovery has made no progress for {idle:.0f} s")
        elif host.phase == "rebalancing" and idle > 2 * REBALANCE_SECONDS:
            host.fail(RuntimeError(f"this worker has not got back into its group for {idle:.0f} s"))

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
            yield
        finally:
            await runner.cleanup()

    async def _listen(self, runner: web.AppRunner) -> None:
        address, chosen = self._host.settings.metrics_host, self._host.settings.metrics_port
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
