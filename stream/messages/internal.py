"""What passes into and between the stages.

These are stored and sent as MessagePack arrays, so their layout is part of the stored format:
add a field at the end with a default, and never reorder or remove one.
"""

from typing import Literal

from msgspec import Struct

Outcome = Literal["confirmed", "false-alarm", "explained"]

WHOLE_DAY = 1440  # as `minutes`: one local day, also if the clocks change on it


class Reading(Struct, array_like=True, tag=1, gc=False):
    """Consecutive intervals of one series, checked and normalised: UTC, energy in kWh per interval."""

    meter: str
    start: int  # seconds since the epoch
    minutes: int
    values: list[float]  # NaN is a missing interval
    channel: str = "import"
    unit: str = "kWh"
    group: str | None = None  # None: the registry's, else the meter's last, else "default"
    quality: str = "actual"  # or "estimated", "substituted"
    timezone: str | None = None  # None: the registry's, else the meter's last, else the setting
    register: str | None = None  # set: `values` are this cumulative register at each interval's start
    original: bytes = b""  # the message that it came in, for the rejected topic
    local: bool = False  # the time had no offset: `start` is the wall clock, counted as if it were UTC


class MeterEvent(Struct, array_like=True, tag=10):
    """Something that the meter, a field crew or the customer system reports, such as `cover-open`."""

    meter: str
    time: int  # seconds since the epoch
    event: str
    replaces: str | None = None  # with `exchanged`: the meter that was taken out
    original: bytes = b""


class Removal(Struct, array_like=True, tag=16):
    """An `exchanged` event as the old meter's partition gets it."""

    meter: str
    time: int
    successor: str


class MeterEntry(Struct, array_like=True, tag=2):
    """A meter's line in the registry."""

    meter: str
    group: str | None = None
    timezone: str | None = None
    multiplier: float = 1.0
    balance: bool = False
    left: bool = False
    price: float | None = None  # money per kWh
    details: dict[str, str] | None = None  # address, account and the user's own fields; never in an alert


class MeterDay(Struct, array_like=True, tag=3, gc=False):
    """One series' local day on the detectors' grid. A later one for the same day revises it."""

    meter: str
    channel: str
    group: str
    day: int  # date.toordinal()
    curve: bytes  # float32 x slots; NaN where missing, estimated or impossible
    unit: str = "kWh"
    timezone: str = "UTC"
    minutes: int = 30  # the meter's own interval length; `WHOLE_DAY`: its total is spread evenly
    filled: int = 0  # slots that bridge a short gap, or the hour that a short day lacks
    estimated: int = 0  # slots left out because they were estimated or substituted
    faults: int = 0  # bits of stream.detectors.shared.data_faults.DataFault
    balance: bool = False  # this is the group's transformer or feeder meter
    price: float | None = None  # the registry's, in money per kWh


class Departure(Struct, array_like=True, tag=4):
    """A series has left a group."""

    meter: str
    channel: str
    group: str
    to: str | None = None  # the group that it joins, and takes its cases to
    successor: str | None = None  # it was exchanged, and joins under this meter's serial
    exchanged_on: int = 0


class Joining(Struct, array_like=True, tag=11):
    """Tells a group that a series is on its way from another, which may lie on another partition."""

    meter: str
    channel: str
    group: str
    came_from: str
    replaces: str | None = None  # it comes under this serial, which was exchanged


class LocalEvent(Struct, array_like=True, frozen=True, gc=False):
    time: int
    day: int  # in the meter's time zone
    event: str
    replaces: str | None = None


class FirstExport(Struct, array_like=True, frozen=True, order=True, gc=False):
    day: int
    noon: int  # the hour in the middle of that day's export


class EventLog(Struct, array_like=True, tag=17):
    """All the events of a meter that still matter, oldest first. It replaces the series' earlier log."""

    meter: str
    channel: str
    group: str
    timezone: str
    events: list[LocalEvent]
    first_export: FirstExport | None = None  # of a meter that also has an import channel
    is_main: bool = True  # of the meter's channels


Delivery = MeterDay | Departure | Joining | EventLog  # from the meter stage to the group stage


class Feedback(Struct, array_like=True, tag=5):
    case: str
    outcome: Outcome
    note: str = ""


class Tick(Struct, array_like=True, tag=6, frozen=True, order=True):
    """The clock: everything sent before it is to be applied, and the time is now `time`.

    `sequence` tells apart ticks with the same time, so late data can be applied without moving the clock.
    A `live` tick says nothing about whether the senders have finished, and another follows within seconds.
    """

    time: int
    sequence: int = 0
    live: bool = False


class Rejection(Struct, array_like=True, tag=7):
    """Input that cannot be used, for the rejected topic."""

    cause: str  # a stable short name, such as "too-late"
    detail: str  # a sentence for the sender
    original: bytes
    meter: str | None = None
