"""Moves a meter's state between two partitions, within the tick in which it changes group or serial.

Every partition first sends off what leaves it. Then it holds the tick back until what joins it has come.
So the outcome does not depend on timing, and two partitions never wait for each other.
A census goes the same way to every partition, which answers once it has reached the tick.
"""

from collections.abc import Callable, Sequence
from typing import Any

from msgspec import Struct, msgpack, structs

from stream.kafka.worker.steps.base import Context
from stream.messages.internal import (
    Delivery,
    Departure,
    Joining,
    MeterEntry,
    MeterEvent,
    Reading,
    Removal,
    Tick,
)
from stream.messages.packed_readings import PackedReading
from stream.pipeline.cases.case import fingerprint
from stream.pipeline.group_stage.carrying import CarriedMeter
from stream.pipeline.meter_stage.exchanges import Predecessor
from stream.pipeline.meter_stage.sections import Census
from stream.pipeline.routing import cohort_partition, meter_partition, removal_of
from stream.pipeline.storage.large_records import LargeRecords
from stream.pipeline.storage.store import Store, pack

FORMAT = 2

Carried = CarriedMeter | Predecessor | Census  # the first in the group stage, the others in the meter stage
_CARRIED = msgpack.Decoder(Carried)


class Handover(Struct, array_like=True, tag=13):
    tick: Tick
    carried: Carried


class TickQuery(Struct, array_like=True, tag=14):
    """Has the receiver reached this tick? If Kafka has lost a message, no handover may ever come."""

    tick: Tick
    sender: int


class TickReached(Struct, array_like=True, tag=15):
    """The answer. It follows all of the sender's handovers for that tick."""

    tick: Tick
    sender: int


HandoverMessage = Handover | TickQuery | TickReached


class HeldTick(Struct):
    tick: Tick
    previous_clock: int | None
    items: list[Delivery | Reading | PackedReading | MeterEvent | MeterEntry | Removal]


class Handovers:
    def __init__(
        self, context: Context, partition: int, store: Store, send: Callable[[int, bytes], None]
    ) -> None:
        self._context, self._partition, self._send = context, partition, send
        self._records, self._everyone = LargeRecords(store), range(context.layout.partitions)
        self._arrived = {key for key, _ in self._records.items("meter/")}
        self.held: HeldTick | None = None
        self._awaited: dict[
            str, tuple[int, Carried]
        ] = {}  # by key: its partition, and a blank in case it is lost
        self._is_stored = False
        for _, data in self._records.items("tick"):
            self._hold(msgpack.decode(data, type=HeldTick))
            self._is_stored = True

    def begin(self, held: HeldTick, leaving: Sequence[Carried]) -> None:
        for carried in leaving:
            for target in self._everyone if isinstance(carried, Census) else [self._partition_of(carried)]:
                if target == self._partition:
                    self._keep(held.tick, carried)
                else:
                    self._send(target, pack(Handover(held.tick, carried), FORMAT))
        for sender in self._everyone if self._arrived else ():
            if _key(held.tick, Census(sender)) in self._arrived:
                self._answer(sender, held.tick)
        self._hold(held)
        if self._awaited:
            self._records.put("tick", held, FORMAT)
            self._is_stored = True

    def take(self, message: HandoverMessage, reached: Tick | None) -> None:
        """`reached` is the last tick that this partition has begun."""
        is_held = self.held is not None and message.tick == self.held.tick
        is_ahead = reached is None or message.tick > reached
        if isinstance(message, Handover):
            carried = message.carried
            if is_held or is_ahead or isinstance(carried, Census):  # or it was sent again after a crash
                self._keep(message.tick, carried)
            if isinstance(carried, Census) and not is_ahead:
                self._answer(carried.sender, message.tick)
        elif isinstance(message, TickQuery):
            if not is_ahead:
                self._answer(message.sender, message.tick)
        elif is_held:
            for source, lost in list(self._awaited.values()):
                if source == message.sender:
                    self._keep(message.tick, lost)

    def ask(self) -> None:
        if self.held:
            for source in sorted({source for source, _ in self._awaited.values()}):
                self._send(source, pack(TickQuery(self.held.tick, self._partition), FORMAT))

    def finish(self) -> tuple[Tick, list[Any]] | None:
        """The held tick with all its items, once nothing is awaited."""
        if self.held is None or self._awaited:
            return None
        held, self.held = self.held, None
        items: list[Any] = [*held.items]
        for key in sorted(key for key in self._arrived if key < _prefix(held.tick) + "~"):
            items.append(carried := _CARRIED.decode(self._records.get(key)))
            if isinstance(carried, Census) and not key.startswith(_prefix(held.tick)):
                items[-1] = structs.replace(carried, before=carried.after)  # it is of an earlier tick
            self._records.delete(key)
            self._arrived.remove(key)
        if self._is_stored:
            self._records.delete("tick")
            self._is_stored = False
        return held.tick, items

    def _answer(self, asker: int, tick: Tick) -> None:
        if asker != self._partition:
            self._send(asker, pack(TickReached(tick, self._partition), FORMAT))

    def _hold(self, held: HeldTick) -> None:
        self.held = held
        if _key(held.tick, Census(self._partition)) in self._arrived:
            for source in self._everyone:
                if (key := _key(held.tick, Census(source))) not in self._arrived:
                    self._awaited[key] = source, Census(source)
        for item in held.items:
            blank: CarriedMeter | Predecessor
            if isinstance(item, Joining):
                source = self._partition_of(
                    Departure(item.replaces or item.meter, item.channel, item.came_from)
                )
                blank = CarriedMeter(item.meter, item.channel, item.group, replaces=item.replaces)
            elif removal := removal_of(item):
                source, blank = self._partition_of(removal), Predecessor(item.meter, removal.meter)
            else:
                continue
            if source != self._partition and (key := _key(held.tick, blank)) not in self._arrived:
                self._awaited[key] = source, blank

    def _keep(self, tick: Tick, carried: Carried) -> None:
        key = _key(tick, carried)
        self._records.put(key, carried, FORMAT)
        self._arrived.add(key)
        self._awaited.pop(key, None)

    def _partition_of(self, item: CarriedMeter | Predecessor | Departure | Removal) -> int:
        partitions = self._context.layout.partitions
        if isinstance(item, Predecessor | Removal):
            return meter_partition(item.meter, partitions)
        return cohort_partition(item, self._context.settings, partitions)


def _prefix(tick: Tick) -> str:
    """Sorts as the ticks do."""
    return f"meter/{tick.time:012d}/{tick.sequence:020d}/{tick.live:d}/"


def _key(tick: Tick, item: Carried) -> str:
    if isinstance(item, Census):
        return f"{_prefix(tick)}census/{item.sender:04d}"
    channel = item.channel if isinstance(item, CarriedMeter) else ""
    return _prefix(tick) + fingerprint(item.meter, channel, *filter(None, [item.replaces]), length=24)
