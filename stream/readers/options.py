"""What the user says about the files. None means: work it out from each file."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from stream.errors import InputError
from stream.messages.internal import WHOLE_DAY, MeterEntry
from stream.messages.limits import MAX_MINUTES, check_name
from stream.readers.profile.model import Counting, Measure, Profile
from stream.settings import check_timezone

_MARKS = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """docs/files.md describes the flag behind each field."""

    timezone: str | None = None
    default_timezone: str = "UTC"
    local_times: bool = False
    registry: Mapping[str, MeterEntry] = field(default_factory=dict)
    meter: str | None = None
    channel: str | None = None
    unit: str | None = None
    multiplier: float | None = None
    group: str | None = None
    minutes: int | None = None
    stamps: Literal["start", "end"] | None = None
    values: Counting | None = None
    repeats: Literal["last", "sum"] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | None = None
    decimal: Literal[".", ","] | None = None
    layout: Literal["long", "wide", "days"] | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()  # (role, the column's name or number)
    ignore_columns: tuple[str, ...] = ()
    max_unpacked: int | None = None  # bytes
    strict: bool = False
    plain: bool = False  # also resolve the local times and registers of messages, as a worker would
    one_message: bool = False  # nothing before or after it can be looked at
    long_readings: bool = False  # the caller can take a `LongReading`
    profile: Profile = field(default_factory=Profile)

    @property
    def stated(self) -> bool:
        """Whether a profile names the columns, so that nothing is left to detection."""
        return bool(self.profile.columns)

    def stated_zone(self, meter: str, in_file: str | None = None) -> str | None:
        """The meter's time zone, where anything more specific than the settings names one."""
        entry = self.registry.get(meter)
        return in_file or (entry.timezone if entry else None) or self.timezone

    def zone(self, meter: str, in_file: str | None = None) -> str:
        return self.stated_zone(meter, in_file) or self.default_timezone


FLAG_NAMES = tuple(
    option.name
    for option in fields(ReadOptions)
    if option.name in set(Profile.__struct_fields__) - {"columns"}
)


def checked_options(profile: Profile, **given: Any) -> ReadOptions:
    """The options of a profile and of flags, which win over it."""
    # Where it names the columns, these are only the profile's defaults: see `Profile.measure`.
    defaults = Measure.__struct_fields__ if profile.columns else ()
    said = {name: getattr(profile, name) for name in FLAG_NAMES if name not in defaults}
    said |= {
        name: flag for name, flag in given.items() if flag is not None and flag is not False and flag != ()
    }
    flagged = said.pop("columns", ())
    roles = {role for role, _ in flagged}
    stated = [(role, name) for role in {*profile.columns, "value"} - roles for name in profile.named(role)]  # type: ignore[arg-type]
    if said["timezone"] is not None:
        check_timezone(said["timezone"])
    if said["minutes"] not in (None, WHOLE_DAY) and not 1 <= said["minutes"] <= MAX_MINUTES:
        raise InputError(f"--minutes must be from 1 to {MAX_MINUTES}, or {WHOLE_DAY} for a day")
    Measure(unit=said.get("unit"), multiplier=said.get("multiplier"))
    for name in ("meter", "channel", "group", "unit"):
        if said.get(name) is not None:
            said[name] = check_name(f"--{name}", said[name])
    said["decimal"] = _MARKS.get(said["decimal"], said["decimal"])
    said["separator"], said["encoding"] = _separator(said["separator"]), _encoding(said["encoding"])
    said["ignore_columns"] = tuple(said["ignore_columns"])
    return ReadOptions(**said, columns=(*stated, *flagged), profile=profile)


def _separator(given: str | None) -> str | None:
    mark = _MARKS.get(given or "", given)
    if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
        raise InputError("--separator takes one character, or tab or space")
    return mark


def _encoding(given: str | None) -> str | None:
    try:
        return given and b"a".decode(given, "ignore")[:0] + codecs.lookup(given).name
    except (LookupError, UnicodeError):
        raise InputError(f"unknown encoding {given!r}: use a name such as utf-8, cp1252 or utf-16") from None
