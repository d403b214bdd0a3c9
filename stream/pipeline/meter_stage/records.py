"""What the meter stage stores. Add a field at the end with a default, and never reorder or remove one."""

from msgspec import Raw, Struct
from msgspec.msgpack import Decoder

from stream.messages.internal import FirstExport, MeterEntry, MeterEvent
from stream.pipeline.meter_stage.days.interval_runs import Run

CLOCK_KEY = "meter-clock"
ENTRY_PREFIX = "e/"
SERIES_PREFIX = "s/"
DAY_PREFIX = "d/"
EVENTS_PREFIX = "v/"
EXCHANGE_PREFIX = "x/"
SECTION_PREFIX = "n/"
CENSUS_KEY = "census"
FORMAT = 2  # of the last four, which a release that reads only format 1 would pass over


class Placement(Struct, array_like=True, frozen=True, gc=False):
    """All that a series' days depend on besides its readings."""

    group: str | None  # None: the meter has left
    timezone: str
    multiplier: float
    balance: bool


class NamedByReadings(Struct, array_like=True, frozen=True, order=True, gc=False):
    """A group or time zone that readings have named."""

    since: int  # start of the reading that changed it; -1 if it comes from another channel of the meter
    name: str


class EarlyDays(Struct, array_like=True, frozen=True, gc=False):
    """History from before the ring. It is stored for a while, since more of each day may follow."""

    first: int
    last: int
    until: int  # the day on which they are deleted


class SeriesRecord(Struct, array_like=True, frozen=True, gc=False):
    """Written only when it changes."""

    unit: str
    placement: Placement | None = None  # under which its days were emitted
    group: NamedByReadings | None = None
    timezone: NamedByReadings | None = None
    first_seen: int = 0  # the clock's day when its first reading came
    early: EarlyDays | None = None
    section: int = 0  # of the meters without a group; it counts while this is one of them


class DayRecord(Struct, array_like=True, gc=False):
    """Kept in a ring of keys, so that a new day replaces an old one without a delete."""

    day: int
    runs: list[Run] = []
    closed: bool = False  # it has been emitted
    faults: int = 0  # those that the intervals do not show
    registers: dict[str, dict[int, tuple[float, bool]]] = {}  # by name and instant: level, is estimated
    register_minutes: int = 0
    register_runs: list[Run] = []  # worked out from this day's registers and its neighbours'
    total: tuple[float, bool] | None = None  # sent as one value for the day: it, and is it estimated

    @property
    def used(self) -> bool:
        return bool(self.runs or self.registers or self.faults or self.total)


class DayHead(Struct, array_like=True, gc=False):
    """A `DayRecord` without decoding its intervals."""

    day: int
    runs: Raw
    closed: bool


class EventRecord(Struct, array_like=True, frozen=True):
    events: list[MeterEvent] = []  # oldest first, without the meter's id
    first_export: FirstExport | None = None


class TakenOut(Struct, array_like=True, frozen=True):
    day: int
    successor: str
    group: str


class PutIn(Struct, array_like=True, frozen=True):
    day: int
    inherited: MeterEntry  # the old meter's, for all that the registry and the readings leave open
    placements: dict[str, Placement]  # by channel: where the old meter's series were taken


class ExchangeRecord(Struct, array_like=True, frozen=True):
    taken_out: TakenOut | None = None
    put_in: PutIn | None = None


EVENTS, EXCHANGE = Decoder(EventRecord), Decoder(ExchangeRecord)
CLOCK, ENTRY, SERIES = Decoder(int), Decoder(MeterEntry), Decoder(SeriesRecord)
DAY_RECORD, DAY_HEAD = Decoder(DayRecord), Decoder(DayHead)


def day_key(name: str, day: int, ring: int | None) -> str:
    """Without a ring, the key of one of the `EarlyDays`."""
    return f"{DAY_PREFIX}{name}/" + (f"@{day}" if ring is None else str(day % ring))


def series_name(meter: str, channel: str) -> str:
    """Part of a key. Ids may hold any character, so the length tells where the channel ends."""
    return f"{len(channel)}/{channel}/{meter}"


def split_series_name(name: str) -> tuple[str, str]:
    """The meter and the channel.

    >>> split_series_name(series_name("a/b", "c/d"))
    ('a/b', 'c/d')
    """
    length, _, rest = name.partition("/")
    return rest[int(length) + 1 :], rest[: int(length)]
