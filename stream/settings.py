"""Detection settings, the same for `scan` and `worker`."""

from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta, Struct, structs

from stream.errors import InputError

Names = tuple[str, ...]
Parameters = dict[str, dict[str, Any]]  # detector name -> its parameters
Cohorts = Annotated[int, Meta(ge=1, le=4096)]


class Rule(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Overrides for the groups and channels that match two shell-style patterns."""

    group: str = "*"
    channel: str = "*"
    detectors: Names | None = None
    on_total: Names | None = None
    second_opinion: Names | None = None
    false_alarm_budget: Annotated[float, Meta(gt=0, le=100)] | None = None
    country: str | None = None
    cohorts: Cohorts | None = None
    parameters: Parameters = {}


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/settings.md describes each field."""

    window_days: Annotated[int, Meta(ge=35, le=250)] = 90
    slots: Literal[24, 48, 96] = 48
    grace_hours: Annotated[float, Meta(ge=0, le=168)] = 6.0
    late_days: Annotated[int, Meta(ge=0, le=30)] = 30
    timezone: str = "UTC"
    country: str | None = None
    meters: str | None = None
    false_alarm_budget: Annotated[float, Meta(gt=0, le=100)] = 2.0
    detectors: Names = ("quality", "evolution", "dtw-lof", "boxplot", "outliergram", "peers", "balance")
    on_total: Names = ("fpca", "loci", "saec")
    second_opinion: Names = ("fpca", "loci", "saec")
    cohorts: Cohorts = 1
    max_cohort_size: Annotated[int, Meta(ge=10)] = 50_000
    parameters: Parameters = {}
    rules: tuple[Rule, ...] = ()

    def __post_init__(self) -> None:
        check_timezone(self.timezone)

    def for_group(self, group: str, channel: str) -> "Settings":
        """These settings with every matching rule applied, later rules last."""
        settings = self
        for rule in self.rules:
            if fnmatchcase(group, rule.group) and fnmatchcase(channel, rule.channel):
                changes = {k: v for k, v in structs.asdict(rule).items() if v is not None}
                del changes["group"], changes["channel"]
                changes["parameters"] = settings.parameters | {
                    name: settings.parameters.get(name, {}) | given for name, given in rule.parameters.items()
                }
                settings = structs.replace(settings, **changes)
        return settings


def check_timezone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {name[:80]!r}: use an IANA name such as Europe/London") from None
