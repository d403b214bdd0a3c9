"""Connects a console to Kafka: alerts, current figures, actions and status in; feedback and questions out."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial

import msgspec
from aiokafka import errors
from msgspec import structs

from stream.console.state import ConsoleState
from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.clients import workers
from stream.kafka.clients.alert_subscriber import AlertSubscriber, warn
from stream.kafka.clients.status import status_reader
from stream.kafka.settings import KafkaSettings
from stream.messages.actions import Action
from stream.messages.alerts import Alert, decode_alert
from stream.messages.internal import Feedback

STATUS_SECONDS = 3.0
_PASSING = (errors.KafkaError, InputError, TimeoutError)


class KafkaConsole:
    def __init__(self, settings: KafkaSettings, connection: workers.Workers) -> None:
        self._settings, self._connection = settings, connection
        self.state = ConsoleState(self._send_feedback, send_actions=self._send_actions, ask=connection.ask)
        for source in (topics.CURRENT, topics.ACTIONS, topics.STATUS):
            self.state.set_feed("loading", source)

    async def follow(self) -> None:
        """For ever."""
        state = self.state

        async def take(alert: Alert, message: bytes) -> None:
            state.add([alert])

        alerts = AlertSubscriber(
            self._settings,
            take,
            from_beginning=True,
            on_state=state.set_feed,
            on_unreadable=state.note_unreadable,
        )
        await asyncio.gather(
            alerts.follow(),
            self._follow(topics.CURRENT, self._take_current),
            self._follow(topics.ACTIONS, self._take_action),
            self._watch_status(),
        )

    def _take_current(self, key: bytes, value: bytes | None) -> None:
        if value is not None:  # else the case has closed, which its alert says
            self.state.add_current([decode_alert(value)])

    def _take_action(self, key: bytes, value: bytes | None) -> None:
        if value is None:
            self.state.erase_action(key.decode())
        else:
            self.state.add_actions([msgspec.json.decode(value, type=Action)])

    async def _send_feedback(self, feedback: Feedback) -> None:
        record = feedback.case.encode(), msgspec.json.encode(structs.asdict(feedback))
        await self._connection.publish(topics.FEEDBACK, [record])

    async def _send_actions(self, actions: Sequence[Action]) -> None:
        records = [(action.key.encode(), msgspec.json.encode(action)) for action in actions]
        await self._connection.publish(topics.ACTIONS, records)

    async def _follow(self, name: str, take: Callable[[bytes, bytes | None], None]) -> None:
        """From the start again after trouble, which is harmless: what is known already changes nothing."""
        topic, tell = self._settings.topic(name), partial(self.state.set_feed, source=name)
        while True:
            try:
                async with factory.consumer(self._settings, topic, from_beginning=True) as consumer:
                    ends = await consumer.end_offsets(list(consumer.assignment()))
                    while True:
                        behind = [tp for tp, end in ends.items() if await consumer.position(tp) < end]
                        tell("loading" if behind else "live")
                        for records in (await consumer.getmany(timeout_ms=1000, max_records=200)).values():
                            for record in records:
                                try:
                                    take(record.key or b"", record.value)
                                except (ValueError, RecursionError) as error:
                                    warn(f"skipped {topic}:{record.partition}:{record.offset}: {error}")
                        await asyncio.sleep(0)  # a backlog must not starve the requests
            except _PASSING as error:
                await self._pause(name, error)

    async def _watch_status(self) -> None:
        while True:
            try:
                async with status_reader(self._settings) as reader:
                    while True:
                        async with asyncio.timeout(self._settings.connect_seconds + 15):
                            self.state.set_status(await reader.read())
                        self.state.set_feed("live", topics.STATUS)
                        await asyncio.sleep(STATUS_SECONDS)
            except _PASSING as error:
                # The cases can be worked without it, so the console stays live and says what it cannot tell.
                self.state.set_status(None, str(error) or "Kafka does not answer")
                self.state.set_feed("live", topics.STATUS)
                await asyncio.sleep(STATUS_SECONDS)

    async def _pause(self, name: str, error: Exception) -> None:
        if self.state.feeds[name] != "offline":
            warn(f"cannot read {self._settings.topic(name)} ({error}); trying again")
        self.state.set_feed("offline", name)
        await asyncio.sleep(1)


@asynccontextmanager
async def kafka_console(settings: KafkaSettings) -> AsyncIterator[KafkaConsole]:
    async with factory.admin(settings) as admin:
        await topics.ensure_topics(admin, settings, topics.FEEDBACK, topics.ACTIONS, topics.CURRENT)
    async with workers.connect(settings) as connection:
        yield KafkaConsole(settings, connection)
