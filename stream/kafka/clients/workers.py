"""A connection to a deployment, for asking its workers about a meter or a group."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from msgspec import structs

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.clients.progress import read_progress
from stream.kafka.settings import KafkaSettings
from stream.messages.views import Answer, Question
from stream.pipeline.views.questions import merge

QUICK_SECONDS = 1.0  # after this, check that there is a worker to wait for
ANSWER_SECONDS = 20.0  # a worker first finishes the day that it is judging


class Workers:
    def __init__(
        self, settings: KafkaSettings, admin: AIOKafkaAdminClient, producer: AIOKafkaProducer
    ) -> None:
        self._settings, self._admin, self._producer = settings, admin, producer
        self._waiting: dict[bytes, asyncio.Queue[bytes]] = {}

    async def ask(self, question: Question) -> Answer:
        """The answers for every partition, put together. Raises `InputError` if some do not come."""
        question = structs.replace(question, id=secrets.token_hex(8))
        key, parts = question.id.encode(), list[Answer]()
        self._waiting[key] = asyncio.Queue()
        try:
            await self.publish(topics.QUESTIONS, [(key, msgspec.json.encode(question))])
            if not await self._collect(key, parts, QUICK_SECONDS):
                await self._check_for_workers()
                await self._collect(key, parts, ANSWER_SECONDS)
        finally:
            del self._waiting[key]
        whole = merge(parts)
        if len(whole.partitions) < whole.of:
            raise InputError(
                f"not every worker answered within {ANSWER_SECONDS:g} s: one may be starting, busy or of an "
                "earlier release; try again"
            )
        if whole.error:
            raise InputError(whole.error)
        return whole

    async def publish(self, name: str, records: Iterable[tuple[bytes, bytes]]) -> None:
        """Returns once the broker has them all."""
        topic = self._settings.topic(name)
        try:
            async with asyncio.timeout(self._settings.connect_seconds):
                await asyncio.gather(
                    *[await self._producer.send(topic, value, key) for key, value in records]
                )
        except TimeoutError:
            raise InputError(f"Kafka at {self._settings.broker} does not answer: try again") from None
        except errors.KafkaError as error:
            raise factory.explain(self._settings, error) from None

    async def receive(self, answers: AIOKafkaConsumer) -> None:
        while True:
            try:
                record = await answers.getone()
            except errors.KafkaError:  # whoever waits is told that no answer came
                await asyncio.sleep(1)
            else:
                if record.key in self._waiting:
                    self._waiting[record.key].put_nowait(record.value)

    async def _collect(self, key: bytes, parts: list[Answer], seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while True:
                    part = msgspec.json.decode(await self._waiting[key].get(), type=Answer)
                    covered = {number for earlier in parts for number in earlier.partitions}
                    if covered.isdisjoint(part.partitions):  # else partitions moved in between
                        parts.append(part)
                        if len(covered) + len(part.partitions) >= part.of:
                            return True
        return False

    async def _check_for_workers(self) -> None:
        progress = await read_progress(self._admin, self._settings)
        if progress and not progress.workers:
            raise InputError("no worker is running, and the workers hold the meters' data: start one")


@asynccontextmanager
async def connect(settings: KafkaSettings) -> AsyncIterator[Workers]:
    async with factory.admin(settings) as admin:
        await topics.ensure_topics(admin, settings, topics.QUESTIONS, topics.ANSWERS)
        async with (
            factory.producer(settings) as producer,
            factory.consumer(settings, settings.topic(topics.ANSWERS)) as answers,
        ):
            workers = Workers(settings, admin, producer)
            receiving = asyncio.create_task(workers.receive(answers))
            try:
                yield workers
            finally:
                receiving.cancel()
