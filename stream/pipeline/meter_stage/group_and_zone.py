"""Decides a series' group and time zone: the registry's, else its readings', else its predecessor's."""

from functools import lru_cache
from math import inf

from msgspec import structs

from stream.local_time import day_start
from stream.messages.internal import MeterEntry, Reading
from stream.pipeline.meter_stage.days.series_days import SeriesState
from stream.pipeline.meter_stage.records import NamedByReadings, Placement, SeriesRecord
from stream.pipeline.routing import DEFAULT_GROUP, in_section

_NAMED = ("group", "timezone")
_shared_placement = lru_cache(maxsize=4096)(Placement)  # the members of a group hold one copy


def placement_of(
    record: SeriesRecord, entry: MeterEntry | None, default_zone: str, inherited: MeterEntry | None = None
) -> Placement:
    """A meter inherits no multiplier, since that belongs to the device."""
    own = in_section(record.group.name if record.group else DEFAULT_GROUP, record.section)
    group = own if record.group else (inherited and inherited.group) or own
    zone = record.timezone.name if record.timezone else (inherited and inherited.timezone) or default_zone
    if entry is None:
        return _shared_placement(group, zone, 1.0, inherited is not None and inherited.balance)
    joined = None if entry.left else in_section(entry.group, record.section) if entry.group else group
    return _shared_placement(joined, entry.timezone or zone, entry.multiplier, entry.balance)


def take_names(channels: dict[str, SeriesState], readings: dict[str, list[Reading]], horizon: int) -> None:
    """Note the group and zone that a meter's readings name. A channel that names none follows the rest."""
    for channel, arrived in readings.items():
        for reading in arrived:
            if not names_nothing_new(reading, channels[channel].record):
                for field in _NAMED:
                    _take_name(channels[channel], field, arrived, horizon)
                break
    for field in _NAMED if len(channels) > 1 else ():
        _share_name(list(channels.values()), field)


def names_nothing_new(reading: Reading, record: SeriesRecord) -> bool:
    return _is_no_news(reading.group, record.group) and _is_no_news(reading.timezone, record.timezone)


def _is_no_news(name: str | None, named: NamedByReadings | None) -> bool:
    return not name or (named is not None and named.name == name and named.since >= 0)


def _take_name(series: SeriesState, field: str, readings: list[Reading], horizon: int) -> None:
    """The newest reading decides, so that late data and repeats cannot move a meter back."""
    reading, latest = None, -inf
    for other in readings:
        if getattr(other, field) and (start := other.start if other.start <= horizon else -1) >= latest:
            reading, latest = other, start
    if reading is None:
        return
    name, named = getattr(reading, field), getattr(series.record, field)
    if named is not None and named.since >= 0:
        if named.name == name or not named.since <= reading.start <= horizon:
            return
        end, placement = reading.start + 60 * reading.minutes * len(reading.values), series.record.placement
        if placement and end <= day_start(series.newest, placement.timezone):
            return
    since = reading.start if reading.start <= horizon else 0
    series.record = structs.replace(series.record, **{field: NamedByReadings(since, name)})


def _share_name(channels: list[SeriesState], field: str) -> None:
    names: list[NamedByReadings | None] = [getattr(series.record, field) for series in channels]
    if latest := max(filter(None, names), default=None):
        borrowed = NamedByReadings(-1, latest.name)
        for series, named in zip(channels, names, strict=True):
            if named is None or (named.since < 0 and named != borrowed):
                series.record = structs.replace(series.record, **{field: borrowed})
