"""The steps that read what outsiders send: they check it, and pass it on to the partition that owns it."""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Sequence

import msgspec
from msgspec import Struct, msgpack

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.worker.steps.base import Context, Record, Step
from stream.local_time import stamp
from stream.messages.feedback import FeedbackMessage
from stream.messages.internal import Feedback, MeterEvent, Reading, Rejection, Removal, Tick
from stream.messages.limits import MAX_AHEAD_SECONDS, Unusable
from stream.messages.packed_readings import packed
from stream.messages.readings import parse_message
from stream.messages.registry import parse_entry
from stream.messages.strict_json import MessageFields, load_object
from stream.pipeline.inbox import Outbox
from stream.pipeline.routing import meter_partition, removal_of
from stream.pipeline.storage.store import Store, pack, unpack
from stream.readers import is_document, read_document

log = logging.getLogger(__name__)

_INDEX_BITS = 24  # a mark is a message's offset, then the number of the reading within it


class RegistryPosition(Struct, array_like=True):
    offsets: dict[int, int] = {}  # by partition of the meters topic: the next entry to pass on
    epoch: int = 0


_REGISTRY_POSITION = msgpack.Decoder(RegistryPosition)


class IntakeStep(Step):
    """Routes readings by our own hash of the meter, so the producers' keys do not matter.

    Partition 0 also passes on the registry: ahead of each tick, the entries that reached Kafka before it.
    No tick is applied until partition 0 has passed it, so an entry applies to all readings sent after it.
    """

    stage, topic = "intake", topics.READINGS

    def __init__(self, context: Context, partition: int, store: Store) -> None:
        super().__init__(context, partition, store)
        self._outbox = Outbox(partition, context.layout.partitions)
        stored = self.store.get("registry")
        self.registry_position = unpack(stored, _REGISTRY_POSITION) if stored else RegistryPosition()
        self.entries: defaultdict[int, deque[Record]] = defaultdict(deque)  # filled by `RegistryReader`

    def take(self, record: Record) -> None:
        try:
            parsed = self._parse(record)
        except InputError as error:
            self.context.counts.readings["rejected"] += 1
            self.reject(_rejection(error, record), self.topic, record)
            return
        if isinstance(parsed, Tick):
            self._pass_on_entries(record.timestamp)
        self._outbox.send_as(self.partition, self.read_so_far.epoch)
        mark, partitions = record.offset << _INDEX_BITS, self.context.layout.partitions
        if isinstance(parsed, Tick):
            self._outbox.tick(mark, parsed)
        else:
            items: list[Reading | MeterEvent | Removal] = [*parsed, *filter(None, map(removal_of, parsed))]
            for index, item in enumerate(items):
                self._outbox.add(meter_partition(item.meter, partitions), mark + index, item)

    def finish(self) -> None:
        for target, envelope in self._outbox.take():
            self.send(topics.BY_METER, envelope, partition=target)

    def flush(self) -> None:
        super().flush()
        if self.partition == 0:
            self.store.put("registry", pack(self.registry_position))

    def _parse(self, record: Record) -> Tick | Sequence[Reading | MeterEvent]:
        data, settings = record.value or b"", self.context.settings
        try:
            if is_document(data):
                return read_document(data, settings.timezone)
            parsed = parse_message(data, settings.timezone)
        except (InputError, OSError, MemoryError):
            raise
        except Exception as error:  # stopping would let one message stop every worker, again and again
            log.exception("cannot parse partition %d offset %d", record.partition, record.offset)
            raise Unusable("parser-error", f"the parser failed: {type(error).__name__}") from None
        if not isinstance(parsed, Tick):
            # A rejection quotes `original`, so no digit is lost to the sender.
            return [packed(parsed) if isinstance(parsed, Reading) else parsed]
        # The clock never goes back, so one wrong message would close every day for good.
        arrival = min(time.time(), record.timestamp / 1000)
        if parsed.time > arrival + MAX_AHEAD_SECONDS + 3600 * settings.grace_hours:
            raise Unusable("future", f"the clock {stamp(parsed.time)} is far ahead of the present")
        return parsed

    def _pass_on_entries(self, until: int) -> None:
        position, partitions = self.registry_position, self.context.layout.partitions
        wrongly_dated = 1000 * (time.time() + 60)  # must not hold up the entries behind it
        for number, waiting in sorted(self.entries.items()):
            while waiting and not until < waiting[0].timestamp < wrongly_dated:
                record = waiting.popleft()
                position.offsets[number] = record.offset + 1
                try:
                    entry = parse_entry(record.key, record.value)
                except InputError as error:
                    self.reject(_rejection(error, record), topics.METERS, record)
                else:
                    self._outbox.send_as(-1 - number, position.epoch)
                    self._outbox.add(meter_partition(entry.meter, partitions), record.offset, entry)


class RoutedFeedback(Struct, array_like=True, tag=9):
    """Feedback on its way to the group stage, with where it was read, so that a repeat is recognised."""

    partition: int
    offset: int
    timestamp: int
    feedback: Feedback


_FEEDBACK = MessageFields(FeedbackMessage, {})


class FeedbackStep(Step):
    """Sends feedback to every group partition: a case's id does not say which one holds it."""

    stage, topic = "feedback", topics.FEEDBACK

    def take(self, record: Record) -> None:
        try:
            message = _FEEDBACK.convert(load_object(record.value or b""))
        except InputError as error:
            self.reject(_rejection(error, record), self.topic, record)
            return
        feedback = Feedback(**msgspec.structs.asdict(message))
        routed = pack(RoutedFeedback(record.partition, record.offset, record.timestamp, feedback))
        for target in range(self.context.layout.partitions):
            self.send(topics.BY_GROUP, routed, partition=target)


def _rejection(error: InputError, record: Record) -> Rejection:
    cause, meter = (error.cause, error.meter) if isinstance(error, Unusable) else ("bad-document", None)
    return Rejection(cause, str(error), record.value or b"", meter)
