import asyncio
from contextlib import nullcontext

from aiokafka import TopicPartition

from stream.kafka import topics
from stream.kafka.clients import progress
from stream.kafka.settings import KafkaSettings


def test_the_wait_goes_on_while_the_meter_stage_holds_a_tick_back(monkeypatch):
    """It has read all its input, but sends the last days on only when an exchanged meter has come."""
    settings, polls = KafkaSettings(), []
    by_meter, by_group = (
        TopicPartition(settings.topic(name), 0) for name in (topics.BY_METER, topics.BY_GROUP)
    )

    async def read_progress(admin, settings):
        polls.append(None)
        busy = frozenset([by_meter.topic] * (len(polls) < 6))
        return progress.Progress({by_meter: 5, by_group: 9 if len(polls) >= 10 else 3}, 0, 1, busy)

    async def ends(settings, name):
        return {by_meter: 5} if name == topics.BY_METER else {by_group: 9 if len(polls) >= 6 else 3}

    async def last_report():
        return [report async for report in progress.follow(settings, {})][-1]

    monkeypatch.setattr(progress, "read_progress", read_progress)
    monkeypatch.setattr(progress, "_ends", ends)
    monkeypatch.setattr(progress, "POLL_SECONDS", 0)
    monkeypatch.setattr(progress.factory, "admin", lambda settings: nullcontext())
    assert asyncio.run(last_report()).offsets[by_group] == 9
