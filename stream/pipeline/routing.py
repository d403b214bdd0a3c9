"""Which partition owns a meter or a cohort. Stored state lies where these say: never change them."""

from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple, Protocol
from zlib import crc32

from stream.messages.internal import MeterEvent, Removal
from stream.settings import Settings

DEFAULT_GROUP = "default"
_SECTION = " section "  # no group's name begins with a space


class Shard(NamedTuple):
    """One channel of a group, or a part of its meters: by the `cohorts` setting, or else their section."""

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


def in_section(group: str, section: int) -> str:
    """Between the stages, each further section of the default group goes by a name of its own."""
    return f"{_SECTION}{section}" if section and group == DEFAULT_GROUP else group


def is_ungrouped(group: str) -> bool:
    return group == DEFAULT_GROUP or group.startswith(_SECTION)


def shard_of(item: OfSeries, settings: Settings) -> Shard:
    shard = _unspread(item.group, item.channel)
    count = settings.cohorts_of(shard.group, shard.channel)
    return shard if count == 1 else Shard(shard.group, shard.channel, _mixed(item.meter) % count)


@lru_cache(maxsize=2**16)
def _unspread(group: str, channel: str) -> Shard:
    if group.startswith(_SECTION):
        return Shard(DEFAULT_GROUP, channel, int(group.removeprefix(_SECTION)))
    return Shard(group, channel, 0)


def fraction_of(meter: str) -> float:
    """From 0 to 1, evenly spread."""
    return _mixed(meter) / 2**64


def cohort_partition(item: OfSeries, settings: Settings, partitions: int) -> int:
    return shard_partition(shard_of(item, settings), partitions)


@lru_cache(maxsize=2**16)
def shard_partition(shard: Shard, partitions: int) -> int:
    return (_mixed(f"{shard.group}\0{shard.channel}") + shard.number) % partitions


def _mixed(text: str) -> int:
    # Names that differ in one digit are the rule, and a CRC's low bits spread a few of those badly.
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest())
