"""The steps that run the two stages, each behind an inbox."""

import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from msgspec import msgpack

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.worker.steps.base import Context, Record, Step
from stream.kafka.worker.steps.intake import RoutedFeedback
from stream.kafka.worker.steps.write_back import PrefixedStore
from stream.messages.alerts import Alert, encode_alert
from stream.messages.internal import Departure, MeterDay, MeterEntry, MeterEvent, Reading, Rejection
from stream.pipeline.group_stage.stage import GroupStage, shape_of
from stream.pipeline.inbox import Envelope, Inbox, Outbox
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.routing import cohort_partition
from stream.pipeline.storage.store import Store, pack, unpack
from stream.settings import Settings

_ENVELOPE, _ENVELOPE_OR_FEEDBACK = msgpack.Decoder(Envelope), msgpack.Decoder(Envelope | RoutedFeedback)
_READINGS = msgpack.Decoder(list[Reading | MeterEvent | MeterEntry])
_DAYS = msgpack.Decoder(list[MeterDay | Departure])
_SHAPE, _OUTCOME = msgpack.Decoder(dict[str, Any]), msgpack.Decoder(str)
_READ_UP_TO = msgpack.Decoder(tuple[int, int])


def check_shape(stored: dict[str, Any], settings: Settings) -> None:
    for name, value in shape_of(settings).items():
        if stored.get(name, value) != value:
            raise InputError(
                f"the stored state was built with {name} = {json.dumps(stored[name])}, not "
                f"{json.dumps(value)}: set it back, or load the history into a new deployment with another "
                "--topic-prefix"
            )


class _StageStep(Step):
    def __init__(self, context: Context, partition: int, store: Store, items: "msgpack.Decoder[Any]") -> None:
        super().__init__(context, partition, store)
        if shape := self.store.get("shape"):
            check_shape(unpack(shape, _SHAPE), context.settings)
        else:
            self.store.put("shape", pack(shape_of(context.settings)))
        self._inbox: Inbox[Any] = Inbox(PrefixedStore(self.store, "inbox/"), context.layout.partitions, items)
        self._facts = PrefixedStore(store, f"{self.stage[0]}/")  # short, as it starts nearly every key

    @property
    def clock(self) -> int | None:
        return self._inbox.clock

    def flush(self) -> None:
        super().flush()
        self._inbox.flush()


class MeterStep(_StageStep):
    stage, topic = "meter", topics.BY_METER

    def __init__(self, context: Context, partition: int, store: Store) -> None:
        super().__init__(context, partition, store, _READINGS)
        self._stage = MeterStage(context.settings, self._facts, context.counts, context.registry)
        self._outbox = Outbox(partition, context.layout.partitions)

    def take(self, record: Record) -> None:
        settings, partitions = self.context.settings, self.context.layout.partitions
        for tick, items in self._inbox.receive(unpack(record.value or b"", _ENVELOPE)):
            self._outbox.send_as(self.partition, epoch=self._inbox.ticks)
            mark = 0
            for output in self._stage.advance(items, tick.time):
                if isinstance(output, Rejection):
                    self.reject(output)
                else:
                    self._outbox.add(cohort_partition(output, settings, partitions), mark, output)
                    mark += 1
            self._outbox.tick(mark, tick)

    def finish(self) -> None:
        for target, envelope in self._outbox.take():
            self.send(topics.BY_GROUP, envelope, partition=target)


@dataclass(frozen=True)
class PartitionSummary:
    """A group partition as of its last commit, safe to read from another thread."""

    open_cases: Counter[tuple[str, str]] = field(default_factory=Counter)
    inspected: Counter[str] = field(default_factory=Counter)
    last_baseline: int | None = None
    series: int = 0


class GroupStep(_StageStep):
    stage, topic = "group", topics.BY_GROUP

    def __init__(self, context: Context, partition: int, store: Store) -> None:
        super().__init__(context, partition, store, _DAYS)
        self._stage = GroupStage(context.settings, self._facts, context.counts)
        self._inspected = Counter(unpack(data, _OUTCOME) for _, data in self.store.items("outcome/"))
        self.summary = self._summarise()

    def take(self, record: Record) -> None:
        message = unpack(record.value or b"", _ENVELOPE_OR_FEEDBACK)
        if isinstance(message, Envelope):
            for tick, items in self._inbox.receive(message):
                self._publish(self._stage.advance(items, tick.time))
        elif self._is_new(message) and (alerts := self._stage.feedback(message.feedback)):
            self._publish(alerts)
            self._count(message.feedback.case, message.feedback.outcome)

    def flush(self) -> None:
        super().flush()
        self._stage.flush()
        self.summary = self._summarise()

    def _publish(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            self.send(topics.OUTLIERS, encode_alert(alert), key=alert.key)

    def _is_new(self, routed: RoutedFeedback) -> bool:
        """A lower offset with a later time comes from a topic that was created again."""
        key = f"feedback/{routed.partition}"
        offset, timestamp = unpack(data, _READ_UP_TO) if (data := self.store.get(key)) else (-1, -1)
        if routed.offset <= offset and routed.timestamp <= timestamp:
            return False
        self.store.put(key, pack((routed.offset, max(timestamp, routed.timestamp))))
        return True

    def _count(self, case: str, outcome: str) -> None:
        if earlier := self.store.get(f"outcome/{case}"):
            self._inspected[unpack(earlier, _OUTCOME)] -= 1
        self._inspected[outcome] += 1
        self.store.put(f"outcome/{case}", pack(outcome))

    def _summarise(self) -> PartitionSummary:
        stage = self._stage
        return PartitionSummary(stage.open_cases(), self._inspected.copy(), stage.last_baseline, stage.series)
