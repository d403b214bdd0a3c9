"""Drives the steps over lists, so that a test chooses every interleaving, commit and crash."""

from collections import defaultdict, deque
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec import msgpack

from stream.kafka import topics
from stream.kafka.worker.steps.base import Context
from stream.kafka.worker.steps.intake import FeedbackStep, IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep
from stream.kafka.worker.steps.write_back import WriteBack
from stream.messages.alerts import decode_alert
from stream.messages.internal import Tick
from stream.messages.readings import encode_tick
from stream.pipeline.group_stage.storing.records import DAY, TOTAL
from stream.pipeline.routing import meter_partition
from stream.pipeline.storage.store import MemoryStore
from tests.kafka import fleet

NOW = 1_750_000_000_000  # the first record's timestamp


class Record(NamedTuple):
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class Pipeline:
    def __init__(self, settings, partitions):
        self.context = Context(settings, topics.TopicLayout(partitions, 1_000_000))
        self.partitions, self.time = partitions, NOW
        self.logs = defaultdict(list)
        self.committed = [MemoryStore() for _ in range(partitions)]
        self.runners = list(product((IntakeStep, MeterStep, FeedbackStep, GroupStep), range(partitions)))
        self._running = {}

    def append(self, topic, value, key=None, partition=0):
        log, self.time = self.logs[topic, partition], self.time + 1
        log.append(Record(partition, len(log), self.time, key, value))

    def publish(self, inputs, choose=None):
        for item in inputs:
            if isinstance(item, Tick):
                for partition in range(self.partitions):
                    self.append(topics.READINGS, encode_tick(item), partition=partition)
            else:
                partition = choose() if choose else meter_partition(item.meter, self.partitions)
                self.append(topics.READINGS, fleet.encode(item), partition=partition)

    def step(self, runner):
        if runner not in self._running:
            kind, partition = runner
            store = WriteBack(self.committed[partition])
            self._running[runner] = kind(self.context, partition, store), store
        return self._running[runner][0]

    def run(self, runner, records=None, delivered=None):
        """Take up to `records`. With `delivered`, crash after sending only that many."""
        step = self.step(runner)
        if runner == (IntakeStep, 0):
            step.entries[0] = deque(self.logs[topics.METERS, 0][step.registry_position.offsets.get(0, 0) :])
        waiting = deque(self.logs[step.topic, step.partition][step.read_so_far.position :][:records])
        for sent in (step.run(waiting, float("inf")) if waiting else [])[:delivered]:
            self.append(sent.topic, sent.value, sent.key, sent.partition or 0)
        if delivered is not None:
            self.crash(runner)

    def commit(self, runner):
        self.step(runner).flush()
        for key, value in self._running[runner][1].take_changes().items():
            store = self.committed[runner[1]]
            store.delete(key) if value is None else store.put(key, value)

    def crash(self, runner):
        self._running.pop(runner, None)

    def drain(self):
        records = None
        while records != (
            records := sum(map(len, self.logs.values()))
        ):  # a stage's steps write to each other
            for runner in self.runners:
                self.run(runner)
                self.commit(runner)
        return self

    def alerts(self):
        return [decode_alert(record.value) for record in self.logs[topics.OUTLIERS, 0]]

    def facts(self):
        return facts({(n, k): v for n, store in enumerate(self.committed) for k, v in store.records.items()})


def facts(records):
    """Of the state by partition and key, what the stages keep, but for the census, which may lag."""
    return {
        (partition, key): _comparable(key, value) if key.startswith("g/") else value
        for (partition, key), value in records.items()
        if value and key.startswith(("m/", "g/")) and key != "m/census"
    }


def _comparable(key, record):
    """A window lists its arrays in another order after it was loaded.

    A day that is committed late also lists the arrays that were made since. Blank ones load like absent ones.
    """
    content = msgpack.decode(msgpack.decode(record[1:]))
    if key.split("/")[3] in (DAY, TOTAL):
        content["arrays"] = {name: one for name, one in content["arrays"].items() if not _is_blank(*one)}
    return msgpack.encode(content, order="sorted")


def _is_blank(dtype, shape, data, fill):
    return data == np.full(shape, fill, dtype).tobytes()
