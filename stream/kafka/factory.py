"""Creates Kafka clients for the commands. A failure that the user can fix becomes an `InputError`."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.aiokafka_fixes import AdminClient
from stream.kafka.connection import check_connection, client_options
from stream.kafka.settings import KafkaSettings
from stream.messages.feedback import FeedbackMessage
from stream.messages.internal import Feedback

DELIVERY_SECONDS = 120  # a command gives up on a broker that is silent for this long
NOT_ALLOWED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


def new_producer(settings: KafkaSettings, **options: Any) -> AIOKafkaProducer:
    """Not yet started. It waits for every replica, and its retries neither repeat nor reorder."""
    defaults = {
        "enable_idempotence": True,
        "compression_type": None,  # outsiders read most topics, and gzip is the only codec that all have
        "max_batch_size": 256 << 10,
        "max_request_size": topics.LARGEST_MESSAGE,
    }
    return AIOKafkaProducer(**client_options(settings) | defaults | options)


def new_consumer(settings: KafkaSettings, *subscribed: str, **options: Any) -> AIOKafkaConsumer:
    defaults = {"enable_auto_commit": False, "isolation_level": "read_committed", "fetch_max_wait_ms": 200}
    return AIOKafkaConsumer(*subscribed, **client_options(settings) | defaults | options)


def explain(settings: KafkaSettings, error: errors.KafkaError) -> InputError:
    if isinstance(error, NOT_ALLOWED):
        return InputError(
            f"Kafka denied access ({error}): docs/kafka.md lists what to allow this user on the topics, "
            f"groups and transactional ids that start with {settings.topic_prefix}."
        )
    if isinstance(error, errors.InvalidTransactionTimeout):
        return InputError("the broker's transaction.max.timeout.ms was lowered: start the worker again")
    if isinstance(error, errors.InvalidSessionTimeoutError):
        return InputError(
            "--session-seconds is outside the broker's group.min.session.timeout.ms and its max"
        )
    return InputError(f"Kafka at {settings.broker} failed ({error}): check the broker, and try again")


async def close(stop: Callable[[], Awaitable[None]]) -> None:
    """Stop a client. Left alone, one with a dead broker would retry for ever."""
    task = asyncio.ensure_future(stop())
    await asyncio.wait([task], timeout=5)
    if task.done() and not task.cancelled():
        task.exception()  # whoever sent something has awaited its outcome
    task.cancel()


@asynccontextmanager
async def running(settings: KafkaSettings, client: Any, stop: Callable[[], Awaitable[None]]) -> Any:
    try:
        await check_connection(settings)
        await client.start()
        yield client
    except errors.KafkaError as error:
        raise explain(settings, error) from error
    finally:
        await close(stop)


@asynccontextmanager
async def admin(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    client = AdminClient(**client_options(settings))
    client.patience = settings.connect_seconds
    async with running(settings, client, client.close):
        yield client


@asynccontextmanager
async def producer(settings: KafkaSettings, **options: Any) -> AsyncIterator[AIOKafkaProducer]:
    """A started producer. Await each send's acknowledgement before leaving the block."""
    client = new_producer(settings, **options)
    async with running(settings, client, client.stop):
        yield client


@asynccontextmanager
async def consumer(
    settings: KafkaSettings,
    topic: str,
    *,
    from_beginning: bool = False,
    group_id: str | None = None,
    **options: Any,
) -> AsyncIterator[AIOKafkaConsumer]:
    """A started consumer of `topic`, a full name such as `settings.topic("outliers")`, created if missing.

    Without `group_id` every partition is assigned and positioned on entry. Nothing is committed by itself.
    """
    name = topic.removeprefix(settings.topic(""))
    async with admin(settings) as manager:
        count = (await topics.ensure_topics(manager, settings, name))[name]
    options |= {"group_id": group_id, "auto_offset_reset": "earliest" if from_beginning else "latest"}
    client = new_consumer(settings, *([topic] if group_id else []), **options)
    async with running(settings, client, client.stop):
        if not group_id:
            client.assign([TopicPartition(topic, number) for number in range(count)])
            await asyncio.gather(*map(client.position, client.assignment()))
        yield client


async def publish(
    client: AIOKafkaProducer, topic: str, partition: int, records: Iterable[tuple[bytes | None, bytes | None]]
) -> int:
    """Deliver at least one key and value, without a future for each. Returns the last one's offset."""
    sent, batch = [], client.create_batch()
    for key, value in records:
        if batch.append(key=key, value=value, timestamp=None) is None:
            sent.append(await client.send_batch(batch, topic, partition=partition))
            batch = client.create_batch()
            batch.append(key=key, value=value, timestamp=None)  # an empty batch takes a record of any size
    count = batch.record_count()
    sent.append(await client.send_batch(batch, topic, partition=partition))
    return (await asyncio.gather(*sent))[-1].offset + count - 1


async def partitions_of(client: AIOKafkaConsumer, topic: str) -> list[TopicPartition]:
    """`partitions_for_topic` knows only the topics that the consumer has used."""
    return [TopicPartition(topic, number) for number in sorted(await client._client._wait_on_metadata(topic))]


async def read_to_end(client: AIOKafkaConsumer) -> AsyncIterator[Any]:
    """The records from the consumer's position to the present end of its partitions."""
    for partition, end in sorted((await client.end_offsets(list(client.assignment()))).items()):
        while await client.position(partition) < end:
            for record in (await client.getmany(partition, timeout_ms=500)).get(partition, []):
                yield record


async def send_feedback(settings: KafkaSettings, feedback: Feedback) -> None:
    """Returns once the broker has it."""
    try:
        message = msgspec.convert(msgspec.structs.asdict(feedback), FeedbackMessage)
        key, value = message.case.encode(), msgspec.json.encode(message)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"unusable feedback: {str(error).replace('$.', '')}") from None
    async with admin(settings) as manager:
        await topics.ensure_topics(manager, settings, topics.FEEDBACK)
    async with producer(settings) as client:
        with suppress(TimeoutError):
            async with asyncio.timeout(settings.connect_seconds + 15):
                await client.send_and_wait(settings.topic(topics.FEEDBACK), value, key)
                return
        raise errors.KafkaTimeoutError("the feedback was not acknowledged")
