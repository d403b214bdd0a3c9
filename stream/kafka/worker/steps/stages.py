"""The steps that run the two stages, each behind an inbox."""

import json
import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec import msgpack

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.worker.steps.base import Context, Outgoing, Record, Step
from stream.kafka.worker.steps.handovers import Carried, HandoverMessage, Handovers, HeldTick
from stream.kafka.worker.steps.intake import RoutedFeedback
from stream.kafka.worker.steps.outcomes import Outcomes
from stream.kafka.worker.steps.write_back import PrefixedStore
from stream.messages.alerts import Alert, encode_alert
from stream.messages.internal import (
    Delivery,
    Feedback,
    MeterEntry,
    MeterEvent,
    Reading,
    Rejection,
    Removal,
    Tick,
)
from stream.messages.packed_readings import PackedReading
from stream.pipeline.cases.results import Result
from stream.pipeline.group_stage.carrying import CarriedMeter
from stream.pipeline.group_stage.cohort import Cohort
from stream.pipeline.group_stage.stage import GroupStage, shape_of
from stream.pipeline.inbox import Envelope, Inbox, Outbox
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.routing import cohort_partition
from stream.pipeline.storage.store import Store, pack, unpack
from stream.pipeline.views.current import CurrentState
from stream.settings import Settings

log = logging.getLogger(__name__)

UNCLAIMED_FEEDBACK = 200  # how many are remembered
OLD_READINGS_SAID_EVERY = 60  # seconds

_FEEDBACKS = msgpack.Decoder(list[Feedback])
_BY_METER = msgpack.Decoder(Envelope | HandoverMessage)
_BY_GROUP = msgpack.Decoder(Envelope | RoutedFeedback | HandoverMessage)
_READINGS = msgpack.Decoder(list[Reading | PackedReading | MeterEvent | MeterEntry | Removal])
_DAYS = msgpack.Decoder(list[Delivery])
_SHAPE = msgpack.Decoder(dict[str, Any])
_READ_UP_TO = msgpack.Decoder(tuple[int, int])


def check_shape(stored: dict[str, Any], settings: Settings) -> None:
    for name, value in shape_of(settings).items():
        if stored.get(name, value) != value:
            raise InputError(
                f"the stored state was built with {name} = {json.dumps(stored[name])}, not "
                f"{json.dumps(value)}: set it back, or change it with `ami-stream backup` and "
                "`ami-stream restore`"
            )


def inbox_of(kind: type[Step], store: Store, partitions: int) -> Inbox[Any]:
    items: msgpack.Decoder[Any] = _READINGS if kind is MeterStep else _DAYS
    return Inbox(PrefixedStore(store, f"{kind.stage}/inbox/"), partitions, items)


def facts_of(kind: type[Step], store: Store) -> Store:
    """The stage's own records."""
    return PrefixedStore(store, f"{kind.stage[0]}/")  # short, as it starts nearly every key


class _StageStep(Step):
    def __init__(self, context: Context, partition: int, store: Store) -> None:
        super().__init__(context, partition, store)
        if shape := self.store.get("shape"):
            check_shape(unpack(shape, _SHAPE), context.settings)
        else:
            self.store.put("shape", pack(shape_of(context.settings)))
        self.inbox = inbox_of(type(self), store, context.layout.partitions)
        self._facts = facts_of(type(self), store)
        self._handovers = Handovers(context, partition, PrefixedStore(self.store, "handover/"), self._pass_on)

    @property
    def is_busy(self) -> bool:
        return self._handovers.held is not None

    @property
    def clock(self) -> int | None:
        return self.inbox.clock

    def flush(self) -> None:
        super().flush()
        self.inbox.flush()

    def _receive(self, message: Envelope | HandoverMessage) -> None:
        if not isinstance(message, Envelope):
            self._handovers.take(message, self.inbox.last_tick)
            return
        self.inbox.accept(message)
        if message.tick:
            self._handovers.ask()

    def _apply_ticks(self) -> None:
        handovers, released = self._handovers, self.inbox.release()
        while True:
            if handovers.held is None:
                previous_clock = self.inbox.clock
                if (following := next(released, None)) is None:
                    return
                held = HeldTick(following[0], previous_clock, list(following[1]))
                handovers.begin(held, self._hand_over(held))
            if (ready := handovers.finish()) is None:
                return
            self._advance(*ready)

    def _hand_over(self, held: HeldTick) -> Sequence[Carried]:
        raise NotImplementedError

    def _advance(self, tick: Tick, items: list[Any]) -> None:
        raise NotImplementedError

    def _pass_on(self, partition: int, message: bytes) -> None:
        self.send(self.topic, message, partition=partition)


class MeterStep(_StageStep):
    stage, topic = "meter", topics.BY_METER

    def __init__(self, context: Context, partition: int, store: Store) -> None:
        super().__init__(context, partition, store)
        self._stage = MeterStage(context.settings, self._facts, context.counts, context.registry, partition)
        self._outbox = Outbox(partition, context.layout.partitions)
        self._old, self._too_old, self._said_at = 0, 0, -float(OLD_READINGS_SAID_EVERY)

    @property
    def meters(self) -> MeterStage:
        return self._stage

    def take(self, record: Record) -> None:
        self._receive(unpack(record.value or b"", _BY_METER))
        counts = self.context.counts
        old, too_old = counts.before_window, counts.readings["too-old"]
        self._apply_ticks()
        self._old += counts.before_window - old
        self._too_old += counts.readings["too-old"] - too_old

    def _hand_over(self, held: HeldTick) -> Sequence[Carried]:
        items: list[Any] = held.items
        items[:], left = self._stage.hand_over(items, held.tick.time, held.tick.live)
        for rejection in (item for item in left if isinstance(item, Rejection)):
            self.reject(rejection)
        return [item for item in left if not isinstance(item, Rejection)]

    def _advance(self, tick: Tick, items: list[Any]) -> None:
        settings, partitions, mark = self.context.settings, self.context.layout.partitions, 0
        self._outbox.send_as(self.partition, epoch=self.inbox.ticks)
        for output in self._stage.advance(items, tick.time, tick.live):
            if isinstance(output, Rejection):
                self.reject(output)
            else:
                self._outbox.add(cohort_partition(output, settings, partitions), mark, output)
                mark += 1
        self._outbox.tick(mark, tick)

    def finish(self) -> None:
        for target, envelope in self._outbox.take():
            self.send(topics.BY_GROUP, envelope, partition=target)
        if self._old and time.monotonic() > self._said_at + OLD_READINGS_SAID_EVERY:
            unused = f"; {self._too_old:,} were too old even to learn from" if self._too_old else ""
            log.info(
                "partition %d: %s readings were older than the window of %d days, and are not kept%s",
                *(self.partition, f"{self._old:,}", self.context.settings.window_days, unused),
            )
            self._old, self._too_old, self._said_at = 0, 0, time.monotonic()


@dataclass(frozen=True)
class PartitionSummary:
    """A group partition as of its last commit, safe to read from another thread."""

    open_cases: Counter[tuple[str, str]] = field(default_factory=Counter)
    inspected: Counter[str] = field(default_factory=Counter)
    last_baseline: int | None = None
    series: int = 0
    results: tuple[Result, ...] = ()
    awaiting_history: int = 0


class GroupStep(_StageStep):
    stage, topic = "group", topics.BY_GROUP

    def __init__(self, context: Context, partition: int, store: Store) -> None:
        super().__init__(context, partition, store)
        clock = held.previous_clock if (held := self._handovers.held) else self.inbox.clock
        self._stage = GroupStage(context.settings, self._facts, context.counts, clock, context.memory)
        # Feedback that found no case here. Its case may be on its way from another partition.
        self._unclaimed = unpack(data, _FEEDBACKS) if (data := self.store.get("unclaimed")) else []
        self._outcomes, self._current = Outcomes(self.store, self._stage), CurrentState(self._stage)
        self._stage.paging.before_leaving = self._finish_with
        self._status_sent = b""
        self.summary = self._summarise()

    @property
    def is_busy(self) -> bool:
        return super().is_busy or bool(self.summary.awaiting_history)

    @property
    def groups(self) -> GroupStage:
        return self._stage

    def take(self, record: Record) -> None:
        message = unpack(record.value or b"", _BY_GROUP)
        if not isinstance(message, RoutedFeedback):
            self._receive(message)
        elif self._is_new(message):
            self._apply_feedback(message.feedback)
        self._apply_ticks()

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

    def _hand_over(self, held: HeldTick) -> Sequence[Carried]:
        items: list[Any] = held.items
        return self._stage.hand_over(items)

    def _advance(self, tick: Tick, items: list[Any]) -> None:
        alerts = self._stage.advance(items, tick.time, tick.live)
        self._publish(alerts)
        cases = {alert.case for alert in alerts}
        cases |= {case.id for item in items if isinstance(item, CarriedMeter) for case in item.cases}
        for feedback in [feedback for feedback in self._unclaimed if feedback.case in cases]:
            self._apply_feedback(feedback)

    def _finish_with(self, cohort: Cohort) -> None:
        """Its arrays are about to go to disk, and the next commit should not need them back."""
        self._stage.save(cohort)
        if (tick := self.inbox.last_tick) and tick.live:  # in a replay, the next day is likely to come first
            self._current.look_at(cohort)

    def _apply_feedback(self, feedback: Feedback) -> None:
        self._unclaimed = [other for other in self._unclaimed if other.case != feedback.case]
        if alerts := self._stage.feedback(feedback):
            self._publish(alerts)
            self._outcomes.record(alerts[-1])
        elif not self._stage.has_case(feedback.case):
            self._unclaimed = [*self._unclaimed, feedback][-UNCLAIMED_FEEDBACK:]
        self.store.put("unclaimed", pack(self._unclaimed))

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
            stage.open_cases(),
            outcomes.counts(),
            stage.last_baseline,
            stage.series,
            outcomes.results(),
            stage.awaiting_history,
        )
