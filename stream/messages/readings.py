"""The messages of the readings topic: a reading, an event, or the clock. See docs/readings.md."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from math import inf, nan
from sys import float_info
from typing import Annotated, Any, cast

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from stream.errors import InputError
from stream.local_time import DAY, instants, stamp, wall_time
from stream.messages.internal import WHOLE_DAY, MeterEvent, Reading, Tick
from stream.messages.limits import (
    MAX_MESSAGE_BYTES,
    MAX_MINUTES,
    MAX_MULTIPLIER,
    MAX_NAME_LENGTH,
    MAX_VALUES,
    Unusable,
    check_name,
)
from stream.messages.strict_json import MessageFields, load_object
from stream.messages.units import CHANNEL_UNITS, DEFAULT_CHANNELS, is_energy, normalise
from stream.settings import check_timezone

__all__ = [
    "ClockMessage",
    "EventMessage",
    "ReadingMessage",
    "Unusable",
    "encode_event",
    "encode_reading",
    "encode_tick",
    "parse_message",
]

QUALITIES = ("actual", "estimated", "substituted")
EVENTS = (
    *("cover-open", "magnetic", "reverse-flow", "load-side-voltage", "meter-fault", "power-off", "power-on"),
    *("work-order", "repaired", "exchanged"),
    *("move-out", "move-in", "disconnected", "reconnected", "solar-installed"),
)
_TIME = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d([.,]\d{1,12})?)?(Z|[+-]\d\d(:?[0-5]\d)?)?)?", re.ASCII
)
_LAST_TIME = int(datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp())
_LAST_CLOCK = int(datetime(2200, 1, 1, tzinfo=UTC).timestamp())


class ReadingMessage(Struct, kw_only=True):
    """One interval (`value`) or consecutive intervals (`values`) of one meter and channel."""

    meter: Annotated[str | int, Meta(description=f"The meter's id, up to {MAX_NAME_LENGTH} characters")]
    time: Annotated[
        str, Meta(description="Start of the first interval, RFC 3339. Without an offset it is local time")
    ]
    minutes: Annotated[
        int,
        Meta(
            ge=1, description=f"Length of each interval: up to {MAX_MINUTES}, or {WHOLE_DAY} for a local day"
        ),
    ]
    value: Annotated[float | None, Meta(description="Null is a missing interval")] | UnsetType = UNSET
    values: (
        Annotated[list[float | None], Meta(description=f"In place of `value`: 1 to {MAX_VALUES:,} of them")]
        | UnsetType
    ) = UNSET
    channel: Annotated[
        str | None, Meta(description="import (default), export, generation, net, voltage, or your own name")
    ] = None
    unit: Annotated[
        str | None,
        Meta(description="kWh (default), Wh, MWh, W, kW, MW, kvarh, kVAh, V, A, Hz and related units"),
    ] = None
    group: Annotated[
        str | int | None,
        Meta(
            description="A group in the registry overrides this. If left out, the meter's last "
            "group, or else `default`"
        ),
    ] = None
    quality: Annotated[str | None, Meta(description="actual (default), estimated or substituted")] = None
    timezone: Annotated[str | None, Meta(description="IANA name of the meter's time zone")] = None
    register: Annotated[
        str | int | None,
        Meta(description="Names a cumulative register: each value is its level at the interval's start"),
    ] = None
    multiplier: (
        Annotated[float, Meta(gt=0, le=MAX_MULTIPLIER, description="Each value is multiplied by it")] | None
    ) = None
    end: Annotated[
        str | None, Meta(description="End of the last interval, checked against `minutes` and the values")
    ] = None


class EventMessage(Struct, kw_only=True, omit_defaults=True):
    """Something that the meter, a field crew or the customer system reports."""

    meter: Annotated[str | int, Meta(description=f"The meter's id, up to {MAX_NAME_LENGTH} characters")]
    time: Annotated[str, Meta(description="RFC 3339. Without an offset it is local time")]
    event: Annotated[str, Meta(description=f"{', '.join(EVENTS)}, or a name of your own")]
    replaces: Annotated[str | int | None, Meta(description="With `exchanged`: the meter taken out")] = None
    timezone: Annotated[
        str | None, Meta(description="IANA name of the zone of a `time` without an offset")
    ] = None


class ClockMessage(Struct, kw_only=True):
    """Everything sent before this on the partition is to be applied, and the time is now `clock`."""

    clock: Annotated[str, Meta(description="RFC 3339, with an offset")]
    sequence: Annotated[int, Meta(ge=0, le=2**63 - 1, description="Orders messages with one time")] = 0
    live: Annotated[
        bool | UnsetType,
        Meta(description="Another follows within seconds, so history is judged once it pauses"),
    ] = UNSET


class _UsualReading(ReadingMessage, forbid_unknown_fields=True):
    pass


_decode_usual = msgspec.json.Decoder(_UsualReading).decode
_encode = msgspec.json.Encoder().encode
_CLOCK = MessageFields(ClockMessage, {})
_EVENT = MessageFields(EventMessage, {"meter": "meterid", "time": "timestamp", "timezone": "tz zone"})
_READING = MessageFields(
    ReadingMessage,
    {
        "meter": "meterid",
        "time": "timestamp start",
        "minutes": "interval duration",
        "channel": "direction flow",
        "unit": "uom unitofmeasure",
        "group": "groupid groupname",
        "quality": "estimated isestimated substituted qualityflag qualitycode",
        "timezone": "tz zone utcoffset",
        "register": "cumulative",
        "multiplier": "scale scaler factor scalefactor poweroftenmultiplier",
    },
)


def parse_message(data: bytes, timezone: str = "UTC") -> Reading | MeterEvent | Tick:
    """Check and normalise a message, or raise `Unusable`. `timezone` is for an event that names none.

    >>> data = b'{"meter":"M1","time":"1970-01-02T00:00Z","minutes":30,"value":2,"unit":"kW"}'
    >>> reading = parse_message(data)
    >>> reading.start, reading.values, reading.unit
    (86400, [1.0], 'kWh')
    """
    message: ReadingMessage | None
    try:
        message = _decode_usual(data) if len(data) <= MAX_MESSAGE_BYTES else None
    except (msgspec.DecodeError, UnicodeDecodeError):
        message = None
    if message is None:
        document = load_object(data)
        if "clock" in document and document.keys().isdisjoint(("meter", "value", "values")):
            return _tick(_CLOCK.convert(document))
        try:
            if document.get("event") is not None and not _has_values(document):
                return _event(_EVENT.convert(document), timezone, data)
            message = _READING.convert(_with_quality(_with_whole_minutes(document)))
        except Unusable as error:
            error.meter = _named_meter(document)
            raise
    meter = check_name("meter", str(message.meter))
    try:
        return _reading(meter, message, data)
    except Unusable as error:
        error.meter = meter
        raise


def encode_reading(reading: Reading) -> bytes:
    """The message that `parse_message` turns back into this reading."""
    time, values = stamp(reading.start), reading.values
    if inf in values or -inf in values:  # JSON would make them null, and they are impossible, not missing
        values = [v if v != v else max(-float_info.max, min(v, float_info.max)) for v in values]
    message: dict[str, Any] = {
        "meter": reading.meter,
        "time": time.removesuffix("Z") if reading.local else time,
        "minutes": reading.minutes,
        **({"value": values[0]} if len(values) == 1 else {"values": values}),
        "channel": reading.channel,
        "unit": reading.unit,
        "group": reading.group,
        "quality": reading.quality,
        "timezone": reading.timezone,
        "register": reading.register,
    }
    for optional in ("group", "timezone", "register"):
        if message[optional] is None:
            del message[optional]
    return _encode(message)


def encode_event(event: MeterEvent) -> bytes:
    """The event's message.

    >>> encode_event(MeterEvent("M1", 0, "cover-open"))
    b'{"meter":"M1","time":"1970-01-01T00:00:00Z","event":"cover-open"}'
    """
    return _encode(
        EventMessage(meter=event.meter, time=stamp(event.time), event=event.event, replaces=event.replaces)
    )


def checked_event(meter: str, time: int, name: str, replaces: str = "", original: bytes = b"") -> MeterEvent:
    """An event, or `Unusable`. One of `EVENTS` may be written in any case, with spaces or underscores.

    >>> checked_event("M1", 0, "COVER_OPEN").event, checked_event("M1", 0, "Low battery").event
    ('cover-open', 'Low battery')
    """
    name = check_name("event", name)
    usual = re.sub(r"[ _]", "-", name.lower())
    if not 0 <= time <= _LAST_TIME:
        raise Unusable("bad-time", "the event's time is not between the years 1970 and 9999")
    old = check_name("replaces", replaces) if replaces.strip() else None
    return MeterEvent(check_name("meter", meter), time, usual if usual in EVENTS else name, old, original)


def encode_tick(tick: Tick) -> bytes:
    """The clock message.

    >>> encode_tick(Tick(86_400, 2))
    b'{"clock":"1970-01-02T00:00:00Z","sequence":2}'
    """
    return _encode(ClockMessage(clock=stamp(tick.time), sequence=tick.sequence, live=tick.live or UNSET))


def first_instant(wall: int, zone: str) -> int:
    """When the wall clock first shows this. In the hour that it skips, as if it had not been moved yet."""
    if not 2 * DAY <= wall <= _LAST_TIME - 3 * DAY:
        return wall
    return next(iter(instants(wall, zone)), 2 * wall - DAY - wall_time(wall - DAY, zone))


@lru_cache(maxsize=1024)
def known_timezone(name: str) -> str:
    """`name`, if it is an IANA time zone."""
    try:
        check_timezone(check_name("timezone", name))
    except (InputError, TypeError, ImportError):
        detail = f"unknown time zone {name[:80]!r}: use an IANA name such as Europe/London"
        raise Unusable("bad-timezone", detail) from None
    return name.strip()


def _named_meter(document: dict[str, Any]) -> str | None:
    meter = document.get("meter")
    try:
        return check_name("meter", str(meter)) if type(meter) in (str, int) else None
    except Unusable:
        return None


def _with_whole_minutes(document: dict[str, Any]) -> dict[str, Any]:
    minutes = document.get("minutes")
    if isinstance(minutes, float) and minutes.is_integer():
        document["minutes"] = int(minutes)
    return document


def _has_values(document: dict[str, Any]) -> bool:
    """A reading may carry a field `event` of the sender's own, also where its value is missing."""
    given = document.get("value") is not None or document.get("values") is not None
    return given or ("value" in document and document.get("minutes") is not None)


def _with_quality(document: dict[str, Any]) -> dict[str, Any]:
    """An estimate must not pass for a measurement because the sender calls the field `status`."""
    for name, flag in document.items():
        if isinstance(flag, str) and flag.lower() in QUALITIES[1:] and re.search("(?i)status|flag", name):
            return document | {"quality": document.get("quality") or flag}
    return document


def _event(message: EventMessage, timezone: str, data: bytes) -> MeterEvent:
    time, local = _time(message.time)
    zone = known_timezone(message.timezone) if message.timezone else timezone
    old = "" if message.replaces is None else str(message.replaces)
    return checked_event(
        str(message.meter), first_instant(time, zone) if local else time, message.event, old, data
    )


def _tick(message: ClockMessage) -> Tick:
    time, local = _time(message.clock)
    if local or time > _LAST_CLOCK:
        raise Unusable("bad-time", "`clock` needs an offset, such as Z, and a year before 2200")
    return Tick(time, message.sequence, message.live is True)


def _reading(meter: str, message: ReadingMessage, data: bytes) -> Reading:
    start, local = _time(message.time)
    channel, unit, quality, register, factor = _meaning(
        message.channel, message.unit, message.quality, message.register, message.minutes
    )
    if message.multiplier is not None:
        factor *= message.multiplier
    values = _values(message, factor)
    if message.end is not None:
        _check_span(message, len(values))
    group = None if message.group in (None, "") else check_name("group", str(message.group))
    zone = known_timezone(message.timezone) if message.timezone else None
    return Reading(
        meter, start, message.minutes, values, channel, unit, group, quality, zone, register, data, local
    )


def _values(message: ReadingMessage, factor: float) -> list[float]:
    given: list[float | None]
    if message.values is UNSET and message.value is not UNSET:
        given = [message.value]
    elif message.values and (message.value is UNSET or message.value is None):
        given = message.values
    else:
        raise Unusable("bad-field", "a reading needs either `value` or a list of at least one in `values`")
    if len(given) > MAX_VALUES:
        raise Unusable("too-large", f"the message has {len(given):,} values; the limit is {MAX_VALUES:,}")
    if factor == 1 and None not in given:
        return cast(list[float], given)
    if factor == 0.001:  # dividing keeps 9 Wh at 0.009 kWh, where multiplying gives 0.009000000000000001
        return [nan if value is None else value / 1000 for value in given]
    return [nan if value is None else value * factor for value in given]


@lru_cache(maxsize=1024)
def _time(text: str) -> tuple[int, bool]:
    """Seconds since the epoch, and whether they are on the wall clock."""
    try:
        moment = datetime.fromisoformat(text.upper()) if _TIME.fullmatch(text.upper()) else None
    except ValueError:
        moment = None
    if moment is None:
        raise Unusable("bad-time", f"{text[:40]!r} is not a time such as 2024-03-01T00:00:00Z")
    local = moment.tzinfo is None
    seconds = int((moment.replace(tzinfo=UTC) if local else moment).timestamp())
    if not 0 <= seconds <= _LAST_TIME:
        raise Unusable("bad-time", f"{text!r} is not between the years 1970 and 9999")
    return seconds, local


@lru_cache(maxsize=1024)
def _meaning(
    channel: str | None, unit: str | None, quality: str | None, register: str | int | None, minutes: int
) -> tuple[str, str, str, str | None, float]:
    if minutes > MAX_MINUTES and minutes != WHOLE_DAY:
        raise Unusable("bad-field", f"`minutes` must be from 1 to {MAX_MINUTES}, or {WHOLE_DAY} for a day")
    if channel is not None:
        channel = check_name("channel", channel)
        channel = channel.lower() if channel.lower() in CHANNEL_UNITS else channel
    unit = CHANNEL_UNITS.get(channel or "import", "kWh") if unit is None else check_name("unit", unit)
    canonical, factor = normalise(unit, minutes)
    channel = channel or DEFAULT_CHANNELS[canonical]
    if CHANNEL_UNITS.get(channel, canonical) != canonical:
        raise Unusable(
            "bad-unit",
            f"the channel {channel} holds {CHANNEL_UNITS[channel]}, not {canonical}: "
            f"use the channel {DEFAULT_CHANNELS[canonical]}, or a name of your own",
        )
    if minutes == WHOLE_DAY and not is_energy(unit):
        raise Unusable("bad-unit", f"a day's total is energy, not {unit!r}")
    if register is not None:
        register = check_name("register", str(register))
        if not is_energy(unit):
            raise Unusable("bad-unit", f"a cumulative register counts energy, not {unit!r}")
    quality = "actual" if quality is None else check_name("quality", quality).lower()
    if quality not in QUALITIES:
        raise Unusable("bad-field", f"`quality` is {quality[:40]!r}: use actual, estimated or substituted")
    return channel, canonical, quality, register, factor


def _check_span(message: ReadingMessage, count: int) -> None:
    (start, local), (end, end_local) = _time(message.time), _time(message.end or "")
    if local != end_local:
        raise Unusable("bad-time", "`time` and `end` must both have an offset, or neither")
    excess = abs(end - start - count * message.minutes * 60)
    # On the wall clock, a day of 23 or 25 hours still spans 24.
    clock_change = excess == 3600 and (end - start >= 86_400 if local else message.minutes == WHOLE_DAY)
    if excess > 1 and not clock_change:
        raise Unusable(
            "interval-mismatch",
            f"{count} values of {message.minutes} minutes do not fill the {(end - start) / 60:g} minutes "
            "from `time` to `end`",
        )
