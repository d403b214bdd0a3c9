"""Which partition owns a meter or a cohort. Stored state lies where these say: never change them."""

from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple, Protocol
from zlib import crc32

from stream.messages.internal import MeterEvent, Removal
from stream.settings import Settings


class Shard(NamedTuple):
    """One channel of a group, or with the `cohorts` setting one shard of its meters."""

    group: str
    channel: str
    number: int


class OfSeries(Protocol):
    """Any message about one series in a group."""

    meter: str
    channel: str
    group: str


def meter_partition(meter: str, partitions: int) -> int:
    return crc32(meter.encode()) % partitions


def removal_of(item: object) -> Removal | None:
    """An exchange concerns two meters, which may lie on different partitions. This goes to the old one's."""
    if isinstance(item, MeterEvent) and item.event == "exchanged" and item.replaces not in (None, item.meter):
        return Removal(str(item.replaces), item.time, item.meter)
    return None


def shard_of(item: OfSeries, settings: Settings) -> Shard:
    count = settings.cohorts_of(item.group, item.channel)
    return Shard(item.group, item.channel, _mixed(item.meter) % count if count > 1 else 0)


def cohort_partition(item: OfSeries, settings: Settings, partitions: int) -> int:
    return shard_partition(shard_of(item, settings), partitions)


@lru_cache(maxsize=2**16)
def shard_partition(shard: Shard, partitions: int) -> int:
    return (_mixed(f"{shard.group}\0{shard.channel}") + shard.number) % partitions


def _mixed(text: str) -> int:
    # Names that differ in one digit are the rule, and a CRC's low bits spread a few of those badly.
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest())
