"""Runs `replay`: publishes the readings, with the clock that the deployment needs, and reports progress."""

import argparse
import asyncio
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from aiokafka import TopicPartition
from msgspec import structs
from tqdm import tqdm

from stream.cli.reading_options import read_content, read_options
from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.clients import progress
from stream.kafka.clients.replay import publish_inputs, publish_registry
from stream.kafka.deployment import Deployment, read_deployment
from stream.kafka.settings import KafkaSettings
from stream.messages.internal import MeterEvent, Reading, Tick
from stream.messages.registry import read_registry
from stream.pipeline.time_order import DAY, in_time_order
from stream.settings import Settings

PATIENCE_SECONDS = 15  # before saying what it is waiting for
STARTING_SECONDS = 15  # how long a worker that was started just now may take to describe its deployment


class Replay:
    def __init__(self, args: argparse.Namespace, kafka: KafkaSettings, settings: Settings) -> None:
        self._args, self._kafka, self._settings = args, kafka, settings
        self._values = self._newest = self._first_time = self._last_time = 0
        self._by_day: Counter[int] = Counter()  # values, by UTC day since the epoch
        self._live = False
        self._clock: int | None = None  # the deployment's, before these files
        self._zone = settings.timezone if args.timezone or settings.timezone != "UTC" else None

    async def run(self) -> None:
        kafka, settings = self._kafka, self._settings
        registry = read_registry(settings.meters) if settings.meters else {}
        async with factory.admin(kafka) as admin:
            await topics.ensure_topics(admin, kafka, topics.READINGS, topics.METERS)
        if deployment := await read_deployment(kafka):
            # The last tick must outlast the workers' grace period, and their zone is the files' default.
            zone = self._zone or deployment.timezone
            settings = structs.replace(settings, grace_hours=deployment.grace_hours, timezone=zone)
        inputs = in_time_order(
            self._count(read_content(self._args, read_options(self._args, settings))), settings, time.time()
        )
        first = next(inputs, None)  # reads every file, so a bad one publishes nothing
        if isinstance(first, Reading | MeterEvent):
            self._first_time = self._last_time = first.start if isinstance(first, Reading) else first.time
            deployment = await self._find_deployment()
            # A tick of its own puts the registry in force before the first reading, as in `scan`.
            opening = [Tick(self._first_time - self._first_time % DAY)] if registry else []
            inputs = chain(opening, [first], inputs)
        try:
            async with factory.producer(kafka) as producer:
                await publish_registry(producer, kafka.topic(topics.METERS), registry.values())
                sent = await publish_inputs(producer, kafka.topic(topics.READINGS), self._follow(inputs))
        except TimeoutError:
            raise InputError(
                f"Kafka at {kafka.broker} stopped answering: replay the files again once it is back; "
                "readings that arrive twice do no harm"
            ) from None
        entries = f" and {len(registry):,} registry entries" if registry else ""
        _say(f"published {self._values:,} readings{entries}")
        if deployment:
            self._say_what_is_old(deployment)
        if self._args.wait and sent:
            await self._wait(sent)

    def _count(self, items: Iterable[Reading | MeterEvent]) -> Iterator[Reading | MeterEvent]:
        for item in items:
            if isinstance(item, Reading):
                self._values += len(item.values)
                self._newest = max(self._newest, item.start)
                item.timezone = item.timezone or self._zone
            yield item

    async def _find_deployment(self) -> Deployment | None:
        """Learn which clock the workers follow. Without any worker, the files bring their own."""
        is_recent = self._newest > time.time() - self._settings.history_days * DAY
        deadline = time.monotonic() + STARTING_SECONDS * is_recent
        while (deployment := await read_deployment(self._kafka)) is None:
            if time.monotonic() >= deadline:
                return None
            await asyncio.sleep(1)
        async with factory.admin(self._kafka) as admin:
            reached = await progress.read_progress(admin, self._kafka)
        self._live, self._clock = deployment.clock == "live", reached.clock if reached else None
        return deployment

    def _say_what_is_old(self, deployment: Deployment) -> None:
        now, window = time.time() if self._live else self._clock, deployment.shape["window_days"]
        if now is None:
            return
        old, too_old = (
            sum(count for day, count in self._by_day.items() if day < now // DAY - days)
            for days in (window, deployment.late_days)
        )
        if old > too_old:
            _say(
                f"{old - too_old:,} are older than the window of {window} days: a new meter is learnt from "
                "them, but they are not kept"
            )
        if too_old:
            _say(
                f"{too_old:,} are older than the window and than history_days = {deployment.late_days}, "
                "and are not used. To judge old files as of their own time, use `scan`, or a deployment with "
                "`worker --clock replay`"
            )

    def _in_step_with_the_deployment(self, tick: Tick) -> Tick:
        """A file never moves a live clock. A tick that would not move the clock only hands readings over."""
        if self._live:
            return Tick(self._clock or int(time.time()), live=True)
        if self._clock is not None and tick.time <= self._clock:
            return Tick(self._clock, live=True)
        return tick

    def _follow(self, inputs: Iterable[Reading | MeterEvent | Tick]) -> Iterator[Reading | MeterEvent | Tick]:
        with tqdm(
            desc="publishing",
            total=self._values,
            unit=" readings",
            unit_scale=True,
            disable=None,
            leave=False,
        ) as bar:
            tick = None
            for item in inputs:
                if isinstance(item, Reading):
                    bar.update(len(item.values))
                    self._by_day[item.start // DAY] += len(item.values)
                elif isinstance(item, Tick):
                    self._last_time = item.time
                    item = tick = self._in_step_with_the_deployment(item)
                yield item
            if tick and tick.live and not self._live:
                yield Tick(tick.time)  # all history has been sent

    async def _wait(self, sent: dict[TopicPartition, int]) -> None:
        days, since, said = (self._last_time - self._first_time) // DAY, time.monotonic(), None
        hidden = self._live or None  # a live clock says nothing about how far history is
        with tqdm(desc="judging", total=days, unit=" days", disable=hidden, leave=False) as bar:
            async for reached in (progress.follow_live if self._live else progress.follow)(self._kafka, sent):
                if reached and reached.clock:
                    bar.update(max(0, min(days, (reached.clock - self._first_time) // DAY) - bar.n))
                if reached and reached.workers:
                    since, said = time.monotonic(), None
                elif not said and time.monotonic() - since > PATIENCE_SECONDS:
                    said = "a worker: start one with `ami-stream worker`" if reached else "Kafka"
                    _say(f"waiting for {said}")
        _say(f"every alert is published on {self._kafka.topic(topics.OUTLIERS)}")


def _say(line: str) -> None:
    tqdm.write(line, file=sys.stderr)
