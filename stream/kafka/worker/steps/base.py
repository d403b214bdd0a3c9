"""A step: what one agent does with one partition. Records in, records and state changes out, no I/O."""

import time
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol
from zlib import crc32

from msgspec import Struct, msgpack

from stream.counters import Counters
from stream.kafka import topics
from stream.kafka.worker.steps.write_back import PrefixedStore
from stream.messages.internal import MeterEntry, Rejection
from stream.messages.rejected import encode_rejection
from stream.pipeline.group_stage.storing.paging import MemoryBound
from stream.pipeline.storage.store import Store, pack, unpack
from stream.settings import Settings


class Record(Protocol):
    partition: int
    offset: int
    timestamp: int  # milliseconds
    key: bytes | None
    value: bytes | None


class Outgoing(NamedTuple):
    topic: str  # without the prefix
    partition: int | None
    key: bytes | None
    value: bytes | None  # None deletes the key of a compacted topic


@dataclass
class WorkerCounters(Counters):
    rejected: Counter[str] = field(default_factory=Counter)  # messages, by cause


@dataclass(frozen=True)
class Context:
    """What all of a worker's steps share. They run on one thread."""

    settings: Settings
    layout: topics.TopicLayout
    topic_prefix: str = "ami"
    registry: Mapping[str, MeterEntry] = field(default_factory=dict)
    counts: WorkerCounters = field(default_factory=WorkerCounters)
    memory: MemoryBound | None = None


class InputPosition(Struct, array_like=True):
    """How far the input has been read. It is committed with the state, and Kafka's offset only follows it."""

    position: int = 0  # of the next record
    last: int = -1  # offset of the last record, which is read again to see that the topic is still the same
    checksum: int = 0  # of that record
    epoch: int = 0  # how often the topic was deleted and created again

    def matches(self, record: Record) -> bool:
        return self.checksum == crc32(record.value or b"")


_INPUT_POSITION = msgpack.Decoder(InputPosition)


class Step:
    stage: ClassVar[str]
    topic: ClassVar[str]

    def __init__(self, context: Context, partition: int, store: Store) -> None:
        self.context, self.partition = context, partition
        self.store = PrefixedStore(store, f"{self.stage}/")
        self.read_so_far = self.stored_input_position(store)
        self._outgoing: list[Outgoing] = []

    @classmethod
    def stored_input_position(cls, store: Store) -> InputPosition:
        data = store.get(f"{cls.stage}/bookmark")
        return unpack(data, _INPUT_POSITION) if data else InputPosition()

    @classmethod
    def store_input_position(cls, store: Store, position: InputPosition) -> None:
        store.put(f"{cls.stage}/bookmark", pack(position))

    @property
    def clock(self) -> int | None:
        return None

    @property
    def is_busy(self) -> bool:
        """Whether input that it has read is yet to lead to its output."""
        return False

    def run(self, records: deque[Record], seconds: float) -> list[Outgoing]:
        """Take records off the front for about `seconds`, and return what to send."""
        deadline = time.monotonic() + seconds
        while True:
            record = records.popleft()
            if topics.is_internal(self.topic) and not topics.is_internal_record(record.value):
                stray = Rejection("wrong-topic", "only workers write to this topic", record.value or b"")
                self.reject(stray, self.topic, record)
            else:
                self.take(record)
            if not records or time.monotonic() > deadline:
                break
        checksum = crc32(record.value or b"")
        self.read_so_far = InputPosition(record.offset + 1, record.offset, checksum, self.read_so_far.epoch)
        self.finish()
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def take(self, record: Record) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """After a run of records."""

    def current(self) -> list[Outgoing]:
        """How things stand now, for the console. Sent at the start and before each commit."""
        return []

    def flush(self) -> None:
        """Write all that is held in memory to the store."""
        self.store.put("bookmark", pack(self.read_so_far))  # a stored key: never rename it

    def send(
        self, topic: str, value: bytes | None, *, key: str | None = None, partition: int | None = None
    ) -> None:
        self._outgoing.append(Outgoing(topic, partition, None if key is None else key.encode(), value))

    def reject(self, rejection: Rejection, topic: str | None = None, record: Record | None = None) -> None:
        context = self.context
        source = f"{context.topic_prefix}.{topic}:{record.partition}:{record.offset}" if record else None
        context.counts.rejected[rejection.cause] += 1
        message = encode_rejection(rejection, source, context.layout.largest_rejection)
        self.send(topics.REJECTED, message, key=rejection.meter)
