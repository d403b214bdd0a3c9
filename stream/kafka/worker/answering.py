"""Answers the console's and the commands' questions about meters and groups, through Kafka.

Every worker reads every question, and answers for the partitions that it holds. So nobody needs to know
where a meter lies, and no port of a worker carries readings.
"""

import asyncio
import logging
import time
from functools import partial

import msgspec
from aiokafka import AIOKafkaProducer, errors

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.worker.partition_owner import PartitionOwner
from stream.kafka.worker.steps.base import Step
from stream.kafka.worker.steps.stages import GroupStep, MeterStep
from stream.messages.views import Answer, Question
from stream.pipeline.views.questions import answer

log = logging.getLogger(__name__)

STALE_SECONDS = 30  # nobody waits this long for an answer
RETRY_SECONDS = 5


async def answer_questions(owner: PartitionOwner, listening: asyncio.Event) -> None:
    """For ever. Nothing that goes wrong here stops the worker: judging matters more."""
    settings, last_problem = owner.settings, ""
    while True:
        try:
            async with (
                factory.consumer(settings, settings.topic(topics.QUESTIONS)) as consumer,
                factory.producer(settings) as producer,
            ):
                listening.set()
                while True:
                    for records in (await consumer.getmany(timeout_ms=5000)).values():
                        deadline = time.monotonic() + STALE_SECONDS
                        for record in records:
                            await _reply(owner, producer, record.value or b"", deadline)
        except (errors.KafkaError, InputError, TimeoutError) as error:
            listening.set()
            if str(error) != last_problem:
                log.warning("cannot answer questions about meters for now: %s", error)
            last_problem = str(error)
            await asyncio.sleep(RETRY_SECONDS)


async def _reply(owner: PartitionOwner, producer: AIOKafkaProducer, message: bytes, deadline: float) -> None:
    try:
        question = msgspec.json.decode(message, type=Question)
    except (ValueError, RecursionError):
        log.warning("skipped a message on %s that is not a question", owner.settings.topic(topics.QUESTIONS))
        return
    while owner.phase != "running" and time.monotonic() < deadline:
        await asyncio.sleep(0.1)
    if time.monotonic() < deadline and (steps := [runner.step for runner in owner.runners.values()]):
        # On the steps' own thread, so that it never sees half a day.
        reply = await owner.run_in_thread(partial(_answer, question, steps, owner.context.layout.partitions))
        await producer.send_and_wait(owner.settings.topic(topics.ANSWERS), reply, question.id.encode())


def _answer(question: Question, steps: list[Step], partitions: int) -> bytes:
    meters = {step.partition: step.meters for step in steps if isinstance(step, MeterStep)}
    groups = [step.groups for step in steps if isinstance(step, GroupStep)]
    try:
        reply = msgspec.json.encode(answer(question, meters, groups, partitions))
        if len(reply) < topics.LARGEST_MESSAGE - 4096:
            return reply
        problem = "the answer is too large for a Kafka message"
    except Exception:  # a plug-in's `explain`, say
        log.exception("cannot answer a question about a %s", question.about)
        problem = "a worker failed to answer: see its log"
    return msgspec.json.encode(
        Answer(id=question.id, partitions=sorted(meters), of=partitions, error=problem)
    )
