"""Runs `replay`: checks the deployment, publishes the readings and reports progress."""

import argparse
import sys
import time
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
from stream.local_time import stamp
from stream.messages.internal import MeterEvent, Reading, Tick
from stream.messages.registry import read_registry
from stream.pipeline.time_order import DAY, in_time_order
from stream.settings import Settings

PATIENCE_SECONDS = 15  # before saying what it is waiting for


class Replay:
    def __init__(self, args: argparse.Namespace, kafka: KafkaSettings, settings: Settings) -> None:
        self._args, self._kafka, self._settings = args, kafka, settings
        self._values = self._first_time = self._last_time = 0
        self._live = False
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
            await self._check_age(await read_deployment(kafka))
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
        if self._args.wait and sent:
            await self._wait(sent)

    def _count(self, items: Iterable[Reading | MeterEvent]) -> Iterator[Reading | MeterEvent]:
        for item in items:
            if isinstance(item, Reading):
                self._values += len(item.values)
                item.timezone = item.timezone or self._zone
            yield item

    async def _check_age(self, deployment: Deployment | None) -> None:
        if deployment is None:
            return
        self._live = deployment.clock == "live"
        async with factory.admin(self._kafka) as admin:
            reached = await progress.read_progress(admin, self._kafka)
        clock = reached.clock if reached else None
        now = time.time() if self._live else clock
        if now is None or self._first_time >= now - max(
            deployment.late_days * DAY, 3600 * deployment.grace_hours
        ):
            return
        problem = (
            f"the readings start on {stamp(self._first_time)[:10]}, and this deployment refuses "
            "readings more than "
            f"{deployment.late_days} days behind its {deployment.clock} clock ({stamp(int(now))[:10]})"
        )
        if not self._live or self._args.force:
            _say(f"warning: {problem}; any new ones among those go to {self._kafka.topic(topics.REJECTED)}")
            return
        where = "restart the workers" if clock is None else "start workers with another --topic-prefix and"
        raise InputError(
            f"{problem}. To load history, {where} with --clock replay, replay it, then restart them with "
            "--clock live. --force publishes anyway"
        )

    def _follow(self, inputs: Iterable[Reading | MeterEvent | Tick]) -> Iterator[Reading | MeterEvent | Tick]:
        with tqdm(
            desc="publishing",
            total=self._values,
            unit=" readings",
            unit_scale=True,
            disable=None,
            leave=False,
        ) as bar:
            for item in inputs:
                if isinstance(item, Reading):
                    bar.update(len(item.values))
                elif isinstance(item, Tick):
                    if self._live:  # a file must not close the day early for everyone else
                        item = Tick(min(item.time, int(time.time())))
                    self._last_time = item.time
                yield item

    async def _wait(self, sent: dict[TopicPartition, int]) -> None:
        days, since, said = (self._last_time - self._first_time) // DAY, time.monotonic(), None
        with tqdm(desc="judging", total=days, unit=" days", disable=None, leave=False) as bar:
            async for reached in progress.follow(self._kafka, sent):
                if reached and reached.clock:
                    bar.update(max(0, min(days, (reached.clock - self._first_time) // DAY) - bar.n))
                if reached and reached.workers:
                    since, said = time.monotonic(), None
                elif not said and time.monotonic() - since > PATIENCE_SECONDS:
                    said = (
                        "a worker: start one with `ami-stream worker --clock replay`" if reached else "Kafka"
                    )
                    _say(f"waiting for {said}")
        _say(f"every alert is published on {self._kafka.topic(topics.OUTLIERS)}")


def _say(line: str) -> None:
    tqdm.write(line, file=sys.stderr)
