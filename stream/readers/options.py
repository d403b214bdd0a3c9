"""What the user says about the files. None means: work it out from each file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from stream.messages.internal import MeterEntry


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """docs/files.md describes the flag behind each field."""

    timezone: str | None = None
    default_timezone: str = "UTC"
    registry: Mapping[str, MeterEntry] = field(default_factory=dict)
    meter: str | None = None
    channel: str | None = None
    unit: str | None = None
    group: str | None = None
    minutes: int | None = None
    stamps: Literal["start", "end"] | None = None
    values: Literal["intervals", "cumulative"] | None = None
    repeats: Literal["last", "sum"] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    layout: Literal["long", "wide"] | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()  # (role, the column's name or number)
    ignore_columns: tuple[str, ...] = ()
    max_unpacked: int | None = None  # bytes
    strict: bool = False
    plain: bool = False  # also resolve the local times and registers of messages, as a worker would

    def stated_zone(self, meter: str, in_file: str | None = None) -> str | None:
        """The meter's time zone, where anything more specific than the settings names one."""
        entry = self.registry.get(meter)
        return in_file or (entry.timezone if entry else None) or self.timezone
