"""What a profile says, and reading one from its file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, structs

from stream.errors import InputError
from stream.messages.limits import NotWanted, Unusable
from stream.messages.readings import EVENTS, QUALITIES
from stream.messages.units import CHANNEL_UNITS, normalise
from stream.readers.report import shown

T = TypeVar("T")

Role = Literal[
    "meter",
    "time",
    "end",
    "value",
    "channel",
    "unit",
    "quality",
    "group",
    "minutes",
    "multiplier",
    "position",
    "zone",
    "event",
    "replaces",
]
Counting = Literal["intervals", "cumulative"]
Name = Annotated[str, Meta(min_length=1)]

IGNORE = "ignore"
FLAGS = (*QUALITIES, "missing")  # what a quality code can mean
_SEVERAL = ("time", "end", "value", "channel", "quality")  # roles that several columns may have


class _Section(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    pass


class Measure(_Section, frozen=True, kw_only=True):
    """What some values are. None leaves it to a more general part of the profile."""

    channel: Name | None = None
    unit: Name | None = None
    tariff: Name | None = None
    values: Counting | None = None
    multiplier: float | None = None
    quality: Name | None = None  # the column of flags that is about these values alone

    def __post_init__(self) -> None:
        if self.unit:
            normalise(self.unit, 60)
        if self.multiplier is not None and not 1e-12 <= abs(self.multiplier) <= 1e12:
            raise InputError(f"a multiplier of {self.multiplier} cannot be right")

    def over(self, general: "Measure") -> "Measure":
        stated = {name: said for name, said in structs.asdict(self).items() if said is not None}
        return structs.replace(general, **stated)


class Avro(_Section, frozen=True, kw_only=True):
    registry: Annotated[str, Meta(pattern=r"^https?://[^@\s]+$")] | None = None
    ca: Name | None = None
    schema: Name | None = None
    framed: bool = True

    def __post_init__(self) -> None:
        if bool(self.registry) == bool(self.schema) or (self.registry and not self.framed):
            raise InputError("[avro] takes either `registry` or `schema`, and `framed` only with `schema`")


class Profile(_Section, frozen=True, kw_only=True):
    """Down to `ignore_columns`, each field is the flag of that name."""

    timezone: Name | None = None
    local_times: bool = False
    meter: Name | None = None
    group: Name | None = None
    channel: Name | None = None
    unit: Name | None = None
    multiplier: float | None = None
    minutes: int | None = None
    stamps: Literal["start", "end"] | None = None
    values: Counting | None = None
    repeats: Literal["last", "sum"] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: Name | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    layout: Literal["long", "wide", "days"] | None = None
    separator: Name | None = None
    encoding: Name | None = None
    sheet: Name | None = None
    ignore_columns: list[str] = []

    draft: bool = False
    topic: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    columns: dict[Role, Name | list[Name]] = {}
    series: dict[str, Measure] = {}  # by column of values
    channels: dict[str, Name | Measure] = {}  # by label
    units: dict[str, Name] = {}
    qualities: dict[str, Literal["actual", "estimated", "substituted", "missing"]] = {}
    events: dict[str, Name] = {}
    avro: Avro | None = None

    def named(self, role: Role) -> list[str]:
        """The columns that have a role."""
        given = self.columns.get(role, [])
        names = [given] if isinstance(given, str) else given
        return list(dict.fromkeys([*names, *self.series])) if role == "value" else names

    @property
    def general(self) -> Measure:
        return Measure(channel=self.channel, unit=self.unit, values=self.values, multiplier=self.multiplier)

    def measure(self, column: str, label: str, unit: str, stated: Measure) -> Measure:
        """What the values in a column are, in a row with this label and unit.

        `stated` is what the source says outside its rows, as in a line above a table.
        """
        specific = self.series.get(column, Measure())
        if label or self.named("channel"):
            meant = _meaning_of(label, self.channels, label if _is_our_channel(label) else None, "channels")
            if meant == IGNORE:
                raise NotWanted(f"the profile ignores {shown(label)}")
            specific = (Measure(channel=meant) if isinstance(meant, str) else meant).over(specific)
        if unit and not specific.unit:
            if (meant_unit := _meaning_of(unit, self.units, unit, "units")) == IGNORE:
                raise NotWanted(f"the profile ignores {shown(unit)}")
            specific = structs.replace(specific, unit=meant_unit)
        measure = specific.over(self.general.over(stated))
        return structs.replace(measure, values=measure.values or "intervals")

    def flag(self, code: str) -> int:
        """A quality code's place in `FLAGS`."""
        ours = code.lower() if code.lower() in FLAGS else None if code else FLAGS[0]
        return FLAGS.index(_meaning_of(code, self.qualities, ours, "qualities"))

    def event(self, code: str, usual: str | None = None) -> str:
        """The event that a code stands for. One that is not listed keeps its `usual` name, or its code."""
        ours = usual or (code if code in EVENTS else None)
        if (name := _meaning_of(code, {"*": code, **self.events}, ours, "events")) == IGNORE:
            raise NotWanted(f"the profile ignores the event {shown(code)}")
        return name


def _is_our_channel(label: str) -> bool:
    return label.lower().partition("-")[0] in CHANNEL_UNITS


def _meaning_of(code: str, codes: Mapping[str, T], ours: T | None, table: str) -> T:
    """A listed code, in any case; else one of our own names; else what `*` stands for."""
    folded = (meant for known, meant in codes.items() if known.casefold() == code.casefold())
    meant = codes.get(code) or next(folded, None) or ours or codes.get("*")
    if meant is None:
        raise Unusable("unknown-code", f"the profile does not list {shown(code)} under [{table}]")
    return meant


def load_profile(path: str) -> Profile:
    """A checked profile. The files that it names are found from its own folder."""
    try:
        profile = msgspec.convert(tomllib.loads(Path(path).read_text("utf-8-sig")), Profile)
        _check(profile)
    except OSError as error:
        raise InputError(f"cannot read the profile {path}: {error.strerror}") from None
    except (InputError, ValueError, msgspec.ValidationError) as error:
        raise InputError(f"the profile {path}: {str(error).replace('$.', '')}") from None
    if avro := profile.avro:
        schema, ca = (name and str(Path(path).parent / name) for name in (avro.schema, avro.ca))
        return structs.replace(profile, avro=structs.replace(avro, schema=schema, ca=ca))
    return profile


def _check(profile: Profile) -> None:
    if profile.draft:
        raise InputError("it is a draft: settle what its comments ask, then remove the line `draft = true`")
    for unit in {profile.general.unit, *profile.units.values()} - {IGNORE}:
        normalise(unit or "kWh", 60)
    for role in profile.columns:
        if len(profile.named(role)) > 1 and role not in _SEVERAL:
            raise InputError(f"only one column can be the {role}")
    if not (profile.columns or profile.series or profile.channels or profile.units or profile.avro):
        return
    if not (profile.named("time") or profile.named("end")):
        raise InputError("[columns] must name the `time`")
    if not (profile.named("value") or profile.named("event") or profile.layout in ("wide", "days")):
        raise InputError('[columns] must name a `value` or an `event`, unless `layout` is "wide" or "days"')
