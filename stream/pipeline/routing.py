"""Which partition owns a meter or a cohort. Stored state lies where these say: never change them."""

from hashlib import blake2b
from typing import NamedTuple
from zlib import crc32

from stream.messages.internal import Departure, MeterDay
from stream.settings import Settings


class Shard(NamedTuple):
    """One channel of a group, or with the `cohorts` setting one shard of its meters."""

    group: str
    channel: str
    number: int


def meter_partition(meter: str, partitions: int) -> int:
    return crc32(meter.encode()) % partitions


def shard_of(item: MeterDay | Departure, settings: Settings) -> Shard:
    count = settings.cohorts_of(item.group, item.channel)
    return Shard(item.group, item.channel, _mixed(item.meter) % count if count > 1 else 0)


def cohort_partition(item: MeterDay | Departure, settings: Settings, partitions: int) -> int:
    group, channel, number = shard_of(item, settings)
    return (_mixed(f"{group}\0{channel}") + number) % partitions


def _mixed(text: str) -> int:
    # Names that differ in one digit are the rule, and a CRC's low bits spread a few of those badly.
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest())
