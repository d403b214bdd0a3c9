"""Which partition owns a meter or a cohort. Stored state lies where these say: never change them."""

from hashlib import blake2b
from typing import NamedTuple
from zlib import crc32

from stream.pipeline.events import Departure, MeterDay
from stream.settings import Settings


class Share(NamedTuple):
    """One channel of a group, or with the `cohorts` setting one share of its meters."""

    group: str
    channel: str
    number: int


def meter_partition(meter: str, partitions: int) -> int:
    return crc32(meter.encode()) % partitions


def share_of(event: MeterDay | Departure, settings: Settings) -> Share:
    count = settings.cohorts_of(event.group, event.channel)
    return Share(event.group, event.channel, _mixed(event.meter) % count if count > 1 else 0)


def cohort_partition(event: MeterDay | Departure, settings: Settings, partitions: int) -> int:
    group, channel, number = share_of(event, settings)
    return (_mixed(f"{group}\0{channel}") + number) % partitions


def _mixed(text: str) -> int:
    # Names that differ in one digit are the rule, and a CRC's low bits spread a few of those badly.
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest())
