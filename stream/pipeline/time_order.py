"""Puts the readings of files in time order and sets the clock between them, for `scan` and `replay` alike."""

import struct
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import IO, Any, TypeVar

import numpy as np
from msgspec import msgpack, structs

from stream.local_time import DAY, instants
from stream.messages.internal import MeterEvent, Reading, Tick
from stream.messages.packed_readings import LongReading, PackedReading
from stream.settings import Settings

LONGEST_LOCAL_DAY = 36 * 3600
BUFFER_BYTES = 64 << 20
STRAY_GAP_DAYS = 30  # a few readings this long after all the others have a wrong date
STRAY_SHARE = 0.01

_LENGTH = struct.Struct("<I")
_encode, _decode = msgpack.Encoder().encode, msgpack.Decoder(Reading | PackedReading | MeterEvent).decode

Item = TypeVar("Item", bound=Reading | MeterEvent)


def in_time_order(items: Iterable[Item], settings: Settings, now: float) -> Iterator[Item | Tick]:
    """Each UTC day's readings and events in their given order, then a tick at its midnight.

    The last tick closes every local day that the readings reach the end of. Readings dated after `now`,
    or long after all the others, come before it but do not move it. Nor does any event.
    Each day of a `LongReading` comes as a `PackedReading`.
    """
    with tempfile.TemporaryFile() as spill:
        days = _Days(spill, settings.timezone)
        for item in items:
            if not isinstance(item, Reading):
                days.add(item.time // DAY, item)
            elif isinstance(item, LongReading):
                days.add_long(item)
            elif item.start % DAY + (len(item.values) - 1) * item.minutes * 60 < DAY:
                days.add_reading(item)
            else:
                for part in _split_at_midnight(item, settings.timezone):
                    days.add_reading(part)
        ordered, with_readings = sorted(days.used), sorted(days.values)
        last = _last_believable(with_readings, days.values, now)
        if last is None:
            for day in ordered:
                yield from days.read(day)
            if ordered:
                yield Tick(int(now))
            return
        for day in ordered:
            yield from days.read(day)
            if day < last and day in days.values:
                yield Tick((day + 1) * DAY)
        end = days.ends[last]
        if end <= (last + 1) * DAY <= end + settings.grace_hours * 3600 and last == with_readings[-1]:
            yield Tick((last + 1) * DAY)  # as in a longer file, so that cutting one short changes nothing
        yield Tick(end + round(settings.grace_hours * 3600))


class _Days:
    """Readings and events by UTC day, in memory up to a limit and on disk beyond it."""

    def __init__(self, spill: IO[bytes], timezone: str) -> None:
        self._timezone = timezone
        self.used: set[int] = set()
        self.values: Counter[int] = Counter()
        self.ends: defaultdict[int, int] = defaultdict(lambda: -(2**62))
        self._spill, self._held = spill, 0
        self._buffers: defaultdict[int, bytearray] = defaultdict(bytearray)
        self._spilt: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def add_reading(self, reading: Reading) -> None:
        day = reading.start // DAY
        self.values[day] += len(reading.values)
        intervals = len(reading.values) - (reading.register is not None)  # a register's last value ends one
        end = reading.start + intervals * reading.minutes * 60
        if reading.local:
            end = max(instants(end, reading.timezone or self._timezone), default=end)
        if end > self.ends[day]:
            self.ends[day] = end
        self.add(day, reading)

    def add_long(self, reading: LongReading) -> None:
        with np.errstate(over="ignore"):
            singles = np.asarray(reading.values, np.float32)
        part, step = PackedReading(*structs.astuple(reading)), reading.minutes * 60
        part.values = []
        for first, after in _between_midnights(reading):
            part.start, part.singles = reading.start + first * step, singles[first:after].tobytes()
            day = part.start // DAY
            self.values[day] += after - first
            self.ends[day] = max(self.ends[day], reading.start + after * step)
            self.add(day, part)

    def add(self, day: int, item: Reading | MeterEvent) -> None:
        data = _encode(item)
        self.used.add(day)
        self._buffers[day] += _LENGTH.pack(len(data)) + data
        self._held += len(data)
        if self._held > BUFFER_BYTES:
            for held_day, buffer in self._buffers.items():
                self._spilt[held_day].append((self._spill.tell(), len(buffer)))
                self._spill.write(buffer)
            self._buffers.clear()
            self._held = 0

    def read(self, day: int) -> Iterator[Any]:
        for offset, size in self._spilt.pop(day, ()):
            self._spill.seek(offset)
            yield from _unframe(self._spill.read(size))
        yield from _unframe(self._buffers.pop(day, b""))


def _unframe(data: bytes | bytearray) -> Iterator[Reading | MeterEvent]:
    view, start = memoryview(data), 0
    while start < len(view):
        end = start + _LENGTH.size + _LENGTH.unpack_from(view, start)[0]
        yield _decode(view[start + _LENGTH.size : end])
        start = end


def _split_at_midnight(reading: Reading, timezone: str) -> Iterator[Reading]:
    step, count = reading.minutes * 60, len(reading.values)
    if reading.local and count * step <= LONGEST_LOCAL_DAY:  # only whole does it show what its slots mean
        yield reading
        return
    if reading.local and (reading.start % DAY or count * step % DAY):  # not days of wall-clock slots
        starts = instants(reading.start, reading.timezone or timezone)
        if starts:
            reading = structs.replace(reading, start=starts[0], local=False)
    for first, after in _between_midnights(reading):
        start = reading.start + first * step
        yield structs.replace(reading, start=start, values=reading.values[first:after], original=b"")


def _between_midnights(reading: Reading) -> Iterator[tuple[int, int]]:
    """For each UTC day, the place of the first value that starts on it, and the place after the last."""
    first, step, count = 0, reading.minutes * 60, len(reading.values)
    while first < count:
        after = min(first - ((reading.start + first * step) % DAY - DAY) // step, count)
        yield first, after
        first = after


def _last_believable(days: list[int], values: Counter[int], now: float) -> int | None:
    past = [day for day in days if day * DAY <= now]
    last, later, few = len(past) - 1, 0, STRAY_SHARE * values.total()
    for index in range(len(past) - 1, 0, -1):
        later += values[past[index]]
        if later >= few:
            break
        if past[index] - past[index - 1] > STRAY_GAP_DAYS:
            last = index - 1
    return past[last] if past else None
