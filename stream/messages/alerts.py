"""The alert message: a change in a case."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from stream.messages.internal import Outcome

Status = Literal["open", "updated", "resolved", "withdrawn"]
Severity = Literal["watch", "inspect"]
Series = list[float | None]

LEAST_SHARE = 0.02  # of a feeder's gap: a meter that explains less is nothing to send a crew to


class AlertFinding(Struct, kw_only=True, omit_defaults=True):
    """One detector's latest finding in a case."""

    detector: str
    day: date
    score: float
    threshold: float
    summary: str = ""
    details: Annotated[dict[str, Any], Meta(description="Further figures, which differ by detector")] = {}


class Verdict(Struct, kw_only=True):
    """What one detector said on the alert's day, including that it saw nothing or could not judge."""

    detector: str
    verdict: Literal["outlier", "normal", "abstained"]
    reason: str = ""


class CaseEvent(Struct, omit_defaults=True, frozen=True):
    """Something that the meter, a field crew or the customer system has reported."""

    time: datetime
    event: str
    replaces: Annotated[str | None, Meta(description="With `exchanged`: the meter that was taken out")] = None


class Evidence(Struct, kw_only=True):
    """What the charts of a case are drawn from. Daily series run from `first_day` to the alert's `day`."""

    first_day: date
    observed: Annotated[Series, Meta(description="Daily energy, or the daily mean of a voltage")]
    expected: Series
    depth: Annotated[Series, Meta(description="Scaled depth by day; empty without `evolution`")]
    baseline: Annotated[Series, Meta(description="The group's trimmed mean of `depth`")]
    recent: Annotated[list[Series], Meta(description="The last days, oldest first, by slot")]
    usual_low: Annotated[Series, Meta(description="10th percentile by slot, before the onset")]
    usual_median: Series
    usual_high: Annotated[Series, Meta(description="90th percentile by slot, before the onset")]
    verdicts: list[Verdict]


class Alert(Struct, kw_only=True):
    """A change in a case. Unknown fields must be ignored: later releases add some."""

    schema: int = 1
    id: Annotated[str, Meta(description="Computed from the content: a redelivered alert has the same id")]
    case: str
    revision: Annotated[int, Meta(description="Counts a case's alerts from 1; the highest is current")] = 1
    status: Status
    severity: Severity
    kind: str
    meter: Annotated[str | None, Meta(description="Null for an alert about a whole group")]
    channel: str
    group: str
    since: Annotated[date, Meta(description="Estimated first day of the problem")]
    day: Annotated[date, Meta(description="Last day of data that the decision used")]
    score: float
    confidence: Annotated[float, Meta(description="0 to 1; used to rank cases, and not a probability")] = 0.0
    probability: Annotated[
        float | None, Meta(description="That a visit finds tampering or a fault that loses energy")
    ] = None
    priority: Annotated[float, Meta(description="Rank by severity, then by this, highest first")] = 0.0
    expected: Annotated[float | None, Meta(description="From `since` to `day`, in `unit`")]
    observed: float | None
    unit: str
    price: Annotated[float | None, Meta(description="Money per kWh; null if none is set")] = None
    value: Annotated[float | None, Meta(description="The energy lost so far, at `price`")] = None
    summary: str
    reason: Annotated[
        str | None, Meta(description="On a closing alert, whose `summary` says why it ended: why it was open")
    ] = None
    inspect_since: Annotated[date | None, Meta(description="The day of its first `inspect` alert")] = None
    outcome: Annotated[Outcome | None, Meta(description="Set when feedback closed the case")] = None
    findings: list[AlertFinding]
    events: Annotated[list[CaseEvent], Meta(description="The meter's recent events, oldest first")] = []
    evidence: Evidence | None = None

    @property
    def key(self) -> str:
        return self.group if self.meter is None else self.meter

    @property
    def is_open(self) -> bool:
        return self.status in ("open", "updated")


def suspects_of(findings: list[AlertFinding]) -> list[tuple[str, float]]:
    """The meters that best explain a feeder's gap, each with its share of it."""
    named = (finding.details.get("suspects") for finding in findings)
    ranked = [
        (str(suspect["meter"]), share if isinstance(share := suspect.get("share"), int | float) else 0.0)
        for suspects in named
        if isinstance(suspects, list)
        for suspect in suspects
        if isinstance(suspect, dict) and "meter" in suspect
    ]
    return ranked[:1] + [(meter, share) for meter, share in ranked[1:] if share >= LEAST_SHARE]


encode_alert = msgspec.json.Encoder().encode
decode_alert = msgspec.json.Decoder(Alert).decode


def rank(alert: Alert) -> tuple[bool, bool, float, str]:
    """Sort key for a case's latest alert: open before closed, `inspect` before `watch`, then priority."""
    return not alert.is_open, alert.severity != "inspect", -alert.priority, alert.case
