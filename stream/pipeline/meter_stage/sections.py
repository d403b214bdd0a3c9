"""Divides the meters without a group into sections as they first appear, so that every worker gets some.

A meter keeps its section for good. So that sections do not depend on partitions, a partition with new meters
sends a `Census` to all others, and holds the tick back until it knows theirs.
"""

from collections.abc import Collection, Iterable

from msgspec import Struct, msgpack

from stream.pipeline.meter_stage import records as stored
from stream.pipeline.routing import fraction_of
from stream.pipeline.storage.store import Store, pack, unpack

SECTION_METERS = 1000  # a fleet is first divided at one and a half times this
APART = -1  # the section of a feeder meter whose members have been divided already, so that it is not misread


class Census(Struct, array_like=True, tag=19, frozen=True):
    """How many meters without a group a partition has ever had: before a tick, and with that tick's."""

    sender: int
    before: int = 0
    after: int = 0
    has_feeder: bool = False  # one of them is a balance meter, which needs all the others beside it


_KNOWN, _SECTION = msgpack.Decoder(dict[int, Census]), msgpack.Decoder(int)


class Sections:
    def __init__(self, store: Store, partition: int) -> None:
        self._store, self._partition = store, partition
        self._known = known_counts(store)
        # Until a meter has a series to note it in. Its readings may all be unusable, and it must count once.
        self._given = {
            key.removeprefix(stored.SECTION_PREFIX): unpack(data, _SECTION)
            for key, data in store.items(stored.SECTION_PREFIX)
        }

    def __contains__(self, meter: str) -> bool:
        return meter in self._given

    def of(self, meter: str) -> int:
        return self._given.get(meter, 0)

    def census(self, new: Collection[str], feeders: Collection[str]) -> Census:
        own = self._known.get(self._partition, Census(self._partition))
        return Census(own.sender, own.after, own.after + len(new), own.has_feeder or bool(feeders))

    def take(self, counts: Iterable[Census], new: Iterable[str], feeders: Iterable[str]) -> None:
        """Give sections to a tick's `new` meters and `feeders`. In `counts`, that tick's come last."""
        known, before = self._known, {sender: count.after for sender, count in self._known.items()}
        for count in counts:
            last = known.get(count.sender, count)
            before[count.sender] = max(before.get(count.sender, 0), count.before)
            after = max(last.after, count.after)
            known[count.sender] = Census(count.sender, after, after, last.has_feeder or count.has_feeder)
        self._store.put(stored.CENSUS_KEY, pack(known, stored.FORMAT))
        earlier, total = sum(before.values()), sum(count.after for count in known.values())
        is_whole = any(count.has_feeder for count in known.values())
        given = {meter: 0 if is_whole else section_of(fraction_of(meter), earlier, total) for meter in new}
        given |= dict.fromkeys(feeders, APART if _count_for(earlier) > 1 else 0)
        for meter, section in given.items():
            self._store.put(stored.SECTION_PREFIX + meter, pack(section, stored.FORMAT))
        self._given |= given

    def forget(self, meter: str) -> None:
        del self._given[meter]
        self._store.delete(stored.SECTION_PREFIX + meter)


def known_counts(store: Store) -> dict[int, Census]:
    return unpack(data, _KNOWN) if (data := store.get(stored.CENSUS_KEY)) else {}


def section_of(fraction: float, before: int, after: int) -> int:
    """For a meter that lies this far along the newcomers, when the fleet grows from `before` to `after`.

    Many newcomers fill several sections evenly, and a few go to the last one.

    >>> [section_of(fraction, 0, 3200) for fraction in (0, 0.5, 0.9)], section_of(0, 3200, 3201)
    ([0, 1, 2], 2)
    """
    count = _count_for(after)
    return min(int((before + fraction * (after - before)) * count / after), count - 1)


def _count_for(meters: int) -> int:
    return max((meters + SECTION_METERS // 2) // SECTION_METERS, 1)
