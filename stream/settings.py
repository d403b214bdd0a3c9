"""Detection settings, the same for `scan` and `worker`."""

from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta, Struct, structs

from stream.errors import InputError

Names = tuple[str, ...]
Parameters = dict[str, dict[str, Any]]  # detector name -> its parameters
Cohorts = Annotated[int, Meta(ge=1, le=4096)]
Incidence = Annotated[float, Meta(gt=0, le=100)]  # new thefts in 100 meter-years
Price = Annotated[float, Meta(ge=0, le=1e9)]  # money per kWh


class Rule(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Overrides for the groups and channels that match two shell-style patterns."""

    group: str = "*"
    channel: str = "*"
    detectors: Names | None = None
    on_total: Names | None = None
    second_opinion: Names | None = None
    false_alarm_budget: Annotated[float, Meta(gt=0, le=100)] | None = None
    theft_incidence: Incidence | None = None
    price: Price | None = None
    model: str | None = None
    country: str | None = None
    cohorts: Cohorts | None = None
    parameters: Parameters = {}

    def matches(self, group: str, channel: str) -> bool:
        return fnmatchcase(group, self.group) and fnmatchcase(channel, self.channel)


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/settings.md describes each field."""

    window_days: Annotated[int, Meta(ge=35, le=250)] = 90
    slots: Literal[24, 48, 96] = 48
    grace_hours: Annotated[float, Meta(ge=0, le=168)] = 6.0
    history_days: Annotated[int, Meta(ge=0, le=1100)] = 400
    history_rate: Annotated[int, Meta(ge=1)] = 2500
    late_days: Annotated[int, Meta(ge=0, le=1100)] | None = None
    timezone: str = "UTC"
    country: str | None = None
    meters: str | None = None
    false_alarm_budget: Annotated[float, Meta(gt=0, le=100)] = 0.25
    theft_incidence: Incidence = 1.0
    price: Price | None = None
    model: str | None = None
    detectors: Names = ("quality", "evolution", "dtw-lof", "boxplot", "outliergram", "peers", "balance")
    on_total: Names = ("fpca", "loci", "saec")
    second_opinion: Names = ("fpca", "loci", "saec")
    cohorts: Cohorts = 1
    max_cohort_size: Annotated[int, Meta(ge=10)] = 50_000
    memory_mb: Annotated[int, Meta(ge=0)] = 128
    parameters: Parameters = {}
    rules: tuple[Rule, ...] = ()

    def __post_init__(self) -> None:
        check_timezone(self.timezone)

    def cohorts_of(self, group: str, channel: str) -> int:
        """`for_group(...).cohorts`, quick enough to ask for every meter-day."""
        for rule in reversed(self.rules):
            if rule.cohorts is not None and rule.matches(group, channel):
                return rule.cohorts
        return self.cohorts

    def for_group(self, group: str, channel: str) -> "Settings":
        """These settings with every matching rule applied, later rules last."""
        settings = self
        for rule in self.rules:
            if rule.matches(group, channel):
                settings = settings._with(rule)
        return settings

    def variants(self) -> list["Settings"]:
        """The settings without rules, and as each rule leaves them: what there is to check at start."""
        ruled = [self.for_group(rule.group, rule.channel)._with(rule) for rule in self.rules]
        return [structs.replace(settings, rules=()) for settings in (self, *ruled)]

    def _with(self, rule: Rule) -> "Settings":
        changes = {name: value for name, value in structs.asdict(rule).items() if value is not None}
        del changes["group"], changes["channel"]
        changes["parameters"] = self.parameters | {
            name: self.parameters.get(name, {}) | given for name, given in rule.parameters.items()
        }
        return structs.replace(self, **changes)


def check_timezone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {name[:80]!r}: use an IANA name such as Europe/London") from None
