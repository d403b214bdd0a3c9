"""What inspections found, by month and kind. The console and the workers' metrics share this count."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

from msgspec import Struct, structs

from stream.messages.alerts import Alert, Severity
from stream.messages.internal import Outcome

K = TypeVar("K")

UNKNOWN = "unknown"  # the month and kind of feedback that an earlier release recorded


class Result(Struct, frozen=True, gc=False):
    """A case that feedback has closed. Stored by field name: add fields with a default, and rename none."""

    outcome: Outcome
    severity: Severity = "inspect"
    kind: str = UNKNOWN
    month: str = UNKNOWN  # of the last judged day when the first feedback came
    value: float | None = None
    days: int | None = None  # from the first `inspect` alert to that day

    @classmethod
    def of(cls, alert: Alert) -> "Result":
        assert alert.outcome
        days = (alert.day - alert.inspect_since).days if alert.inspect_since else None
        return cls(alert.outcome, alert.severity, alert.kind, f"{alert.day:%Y-%m}", alert.value, days)

    def corrected(self, outcome: Outcome) -> "Result":
        return structs.replace(self, outcome=outcome)


class Totals(Struct):
    """Of `inspect` cases only: a `watch` case asked for no visit, so it is neither a hit nor a miss."""

    visits: int = 0
    confirmed: int = 0
    false_alarm: int = 0
    explained: int = 0
    confirmed_value: float | None = None  # None while no confirmed case has a price
    timed: int = 0  # visits whose time to close is known
    days: int = 0  # their sum

    def add(self, result: Result) -> None:
        self.visits += 1
        self.confirmed += result.outcome == "confirmed"
        self.false_alarm += result.outcome == "false-alarm"
        self.explained += result.outcome == "explained"
        if result.outcome == "confirmed" and result.value is not None:
            self.confirmed_value = round((self.confirmed_value or 0) + result.value, 2)
        if result.days is not None:
            self.timed, self.days = self.timed + 1, self.days + result.days

    @property
    def hit_rate(self) -> float | None:
        return self.confirmed / self.visits if self.visits else None

    @property
    def days_to_close(self) -> float | None:
        return self.days / self.timed if self.timed else None


def totals_by(results: Iterable[Result], key: Callable[[Result], K]) -> dict[K, Totals]:
    totals: defaultdict[K, Totals] = defaultdict(Totals)
    for result in results:
        if result.severity == "inspect":
            totals[key(result)].add(result)
    return dict(totals)
