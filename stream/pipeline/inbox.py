"""Passes data between two stages on Kafka, dropping repeats and putting all senders in one order.

A sender numbers what it sends with rising marks, and passes every tick on to every target. The receiver drops
what it has seen, keeps the rest in its store, and releases a tick once every sender has passed it. What a
tick releases depends only on what each sender sent, not on timing, crashes or repeats.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from msgspec import Raw, Struct, msgpack

from stream.messages.internal import Tick
from stream.pipeline.storage.store import Store, pack, unpack

T = TypeVar("T")

ENVELOPE_BYTES = 400_000
FORMAT = 2  # of what holds items, since some kinds of item are no older

_encode = msgpack.Encoder().encode


class Envelope(Struct, array_like=True, tag=8):
    """Items from one sender to one target, and perhaps the tick that follows them."""

    source: int  # the items wait for this source's next tick
    sender: int  # whose marks these are: the source, or something that it forwards for
    epoch: int  # marks start afresh in a higher one
    marks: list[int]  # one for each item, then one for the tick
    items: list[Raw]
    tick: Tick | None = None


class Outbox:
    """Fills envelopes. `take` returns them in the order in which each target must get them."""

    def __init__(self, source: int, targets: int) -> None:
        self._source, self._targets = source, targets
        self._sender, self._epoch = source, 0
        self._open: dict[int, Envelope] = {}
        self._sizes = [0] * targets
        self._full: list[tuple[int, bytes]] = []

    def send_as(self, sender: int, epoch: int) -> None:
        if (sender, epoch) != (self._sender, self._epoch):
            self._seal_all()
            self._sender, self._epoch = sender, epoch

    def add(self, target: int, mark: int, item: Any) -> None:
        data = _encode(item)
        if self._sizes[target] + len(data) > ENVELOPE_BYTES and target in self._open:
            self._seal(target)
        envelope = self._envelope(target)
        envelope.marks.append(mark)
        envelope.items.append(Raw(data))
        self._sizes[target] += len(data) + 9

    def tick(self, mark: int, tick: Tick) -> None:
        for target in range(self._targets):
            envelope = self._envelope(target)
            envelope.marks.append(mark)
            envelope.tick = tick
            self._seal(target)

    def take(self) -> list[tuple[int, bytes]]:
        self._seal_all()
        full, self._full = self._full, []
        return full

    def _envelope(self, target: int) -> Envelope:
        envelope = self._open.get(target)
        if envelope is None:
            envelope = self._open[target] = Envelope(self._source, self._sender, self._epoch, [], [])
        return envelope

    def _seal(self, target: int) -> None:
        self._full.append((target, pack(self._open.pop(target), FORMAT)))
        self._sizes[target] = 0

    def _seal_all(self) -> None:
        for target in list(self._open):
            self._seal(target)


class _State(Struct, array_like=True):
    seen: dict[int, tuple[int, int]]  # by sender: the highest epoch and mark
    passed: list[Tick | None]  # by source: its latest tick
    released: list[int]  # by source: how many of its envelopes have been released
    received: list[int]
    clock: Tick | None = None
    ticks: int = 0


_ENVELOPE = msgpack.Decoder(Envelope)
_STATE, _TICK = msgpack.Decoder(_State), msgpack.Decoder(tuple[int, int, Tick])


class Inbox(Generic[T]):
    def __init__(self, store: Store, sources: int, items: "msgpack.Decoder[list[T]]") -> None:
        self._store, self._items = store, items
        stored = store.get("state")
        self._state = (
            unpack(stored, _STATE) if stored else _State({}, [None] * sources, [0] * sources, [0] * sources)
        )
        self._waiting: list[deque[tuple[Tick, int]]] = [deque() for _ in range(sources)]
        for _, data in store.items("tick/"):
            source, number, tick = unpack(data, _TICK)
            self._waiting[source].append((tick, number))

    @property
    def clock(self) -> int | None:
        """The time of the last tick that was released."""
        return self._state.clock.time if self._state.clock else None

    @property
    def last_tick(self) -> Tick | None:
        return self._state.clock

    @property
    def ticks(self) -> int:
        """How many have been released."""
        return self._state.ticks

    def receive(self, envelope: Envelope) -> Iterator[tuple[Tick, Iterator[T]]]:
        """The ticks that this envelope releases, each with its items. Consume both to their ends."""
        self.accept(envelope)
        return self.release()

    def accept(self, envelope: Envelope) -> None:
        state, source = self._state, envelope.source
        seen = state.seen.get(envelope.sender, (0, -1))
        if (envelope.epoch, envelope.marks[-1]) <= seen:
            return
        state.seen[envelope.sender] = envelope.epoch, envelope.marks[-1]
        repeated = bisect_right(envelope.marks, seen[1]) if envelope.epoch == seen[0] else 0
        number = state.received[source]
        state.received[source] += 1
        if len(envelope.items) > repeated:
            self._store.put(_key("items", source, number), pack(envelope.items[repeated:], FORMAT))
        if envelope.tick is None:
            return
        last, tick = state.passed[source], envelope.tick
        if last and tick.time < last.time:  # the clock stays, and so does its kind
            tick = Tick(last.time, tick.sequence, last.live)
        if last is None or tick > last:
            state.passed[source] = tick
            self._waiting[source].append((tick, number))
            self._store.put(_key("tick", source, number), pack((source, number, tick)))

    def release(self) -> Iterator[tuple[Tick, Iterator[T]]]:
        """The ticks that every source has passed. Consume a tick's items; later ticks may be left."""
        state = self._state
        while all(self._waiting):
            state.clock = min(waiting[0][0] for waiting in self._waiting)
            state.ticks += 1
            yield state.clock, self._take_items(state.clock)

    def unreleased(self) -> Iterator[T]:
        """The items that wait for a tick, each source's in order."""
        return (item for _, data in self._store.items("items/") for item in unpack(data, self._items))

    def start_with(self, clock: int | None, items: list[T]) -> None:
        """Let an empty inbox go on from others: at their clock, with the items that they had not released."""
        state, outbox = self._state, Outbox(0, 1)
        for mark, item in enumerate(items):
            outbox.add(0, mark, item)
        for _, data in outbox.take():
            self.accept(unpack(data, _ENVELOPE))
        state.seen, state.clock = {}, None if clock is None else Tick(clock)
        state.passed = [state.clock] * len(state.passed)
        self.flush()

    def flush(self) -> None:
        self._store.put("state", pack(self._state))

    def _take_items(self, tick: Tick) -> Iterator[T]:
        for source, waiting in enumerate(self._waiting):
            if waiting[0][0] != tick:
                continue
            last = waiting.popleft()[1]
            self._store.delete(_key("tick", source, last))
            for number in range(self._state.released[source], last + 1):
                if data := self._store.get(_key("items", source, number)):
                    self._store.delete(_key("items", source, number))
                    yield from unpack(data, self._items)
            self._state.released[source] = last + 1


def _key(kind: str, source: int, number: int) -> str:
    return f"{kind}/{source:04d}/{number:014d}"
