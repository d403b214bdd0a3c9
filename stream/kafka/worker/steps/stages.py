"""The steps that run the two stages, each behind an inbox."""

import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec import msgpack

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.worker.steps.base import Context, Outgoing, Record, Step
from stream.kafka.worker.steps.intake import RoutedFeedback
from stream.kafka.worker.steps.outcomes import Outcomes
from stream.kafka.worker.steps.write_back import PrefixedStore
from stream.messages.alerts import Alert, encode_alert
from stream.messages.internal import Departure, MeterDay, MeterEntry, MeterEvent, Reading, Rejection
from stream.pipeline.cases.results import Result
from stream.pipeline.group_stage.stage import GroupStage, shape_of
from stream.pipeline.inbox import Envelope, Inbox, Outbox
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.routing import cohort_partition
from stream.pipeline.storage.store import Store, pack, unpack
from stream.pipeline.views.current import CurrentState
from stream.settings import Settings

_ENVELOPE, _ENVELOPE_OR_FEEDBACK = msgpack.Decoder(Envelope), msgpack.Decoder(Envelope | RoutedFeedback)
_READINGS = msgpack.Decoder(list[Reading | MeterEvent | MeterEntry])
_DAYS = msgpack.Decoder(list[MeterDay | Departure])
_SHAPE = msgpack.Decoder(dict[str, Any])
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

    @property
    def meters(self) -> MeterStage:
        return self._stage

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
    results: tuple[Result, ...] = ()


class GroupStep(_StageStep):
    stage, topic = "group", topics.BY_GROUP

    def __init__(self, context: Context, partition: int, store: Store) -> None:
        super().__init__(context, partition, store, _DAYS)
        self._stage = GroupStage(context.settings, self._facts, context.counts)
        self._outcomes, self._current = Outcomes(self.store, self._stage), CurrentState(self._stage)
        self._status_sent = b""
        self.summary = self._summarise()

    @property
    def groups(self) -> GroupStage:
        return self._stage

    def take(self, record: Record) -> None:
        message = unpack(record.value or b"", _ENVELOPE_OR_FEEDBACK)
        if isinstance(message, Envelope):
            for tick, items in self._inbox.receive(message):
                self._publish(self._stage.advance(items, tick.time))
        elif self._is_new(message) and (alerts := self._stage.feedback(message.feedback)):
            self._publish(alerts)
            self._outcomes.record(alerts[-1])

    def current(self) -> list[Outgoing]:
        cases = self._current.changed_cases()
        outgoing = [Outgoing(topics.CURRENT, None, case.case.encode(), encode_alert(case)) for case in cases]
        if (status := msgspec.json.encode(self._current.status())) != self._status_sent:
            self._status_sent = status
            outgoing.append(Outgoing(topics.STATUS, None, b"%d" % self.partition, status))
        return outgoing

    def flush(self) -> None:
        super().flush()
        self._stage.flush()
        self.summary = self._summarise()

    def _publish(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            self.send(topics.OUTLIERS, encode_alert(alert), key=alert.key)
            if not alert.is_open:
                self.send(topics.CURRENT, None, key=alert.case)

    def _is_new(self, routed: RoutedFeedback) -> bool:
        """A lower offset with a later time comes from a topic that was created again."""
        key = f"feedback/{routed.partition}"
        offset, timestamp = unpack(data, _READ_UP_TO) if (data := self.store.get(key)) else (-1, -1)
        if routed.offset <= offset and routed.timestamp <= timestamp:
            return False
        self.store.put(key, pack((routed.offset, max(timestamp, routed.timestamp))))
        return True

    def _summarise(self) -> PartitionSummary:
        stage, outcomes = self._stage, self._outcomes
        return PartitionSummary(
            stage.open_cases(), outcomes.counts(), stage.last_baseline, stage.series, outcomes.results()
        )
