"""One case as the console knows it: its alerts, its current figures, and what people have done about it."""

import zlib
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import msgspec
from msgspec import Struct, structs

from stream.messages.actions import Action
from stream.messages.alerts import Alert, CaseEvent, Severity, Status, suspects_of
from stream.messages.internal import Outcome
from stream.messages.views import Registered
from stream.pipeline.cases.probability import NOT_ABOUT_A_LOSS, probability
from stream.pipeline.cases.size import loss_of
from stream.settings import Settings

LEAST_LOSS = 0.05  # of the expected energy, for a `watch` case to be listed among the losses

Version = tuple[int, date]  # a revision, and the day of its figures


class HistoryEntry(Struct, gc=False):
    """A line of a case's history."""

    revision: int
    day: date
    status: Status
    severity: Severity
    kind: str
    summary: str


@dataclass(slots=True)
class _Part:
    """A bulky part of a case, as compressed JSON: a tenth of the memory that Python floats take."""

    version: Version = (0, date.min)
    packed: bytes = b""

    def offer(self, version: Version, value: object) -> None:
        if value and version >= self.version:
            self.version, self.packed = version, zlib.compress(msgspec.json.encode(value), 1)

    def json(self) -> msgspec.Raw | None:
        return msgspec.Raw(zlib.decompress(self.packed)) if self.packed else None


@dataclass(slots=True)
class Case:
    latest: Alert  # the last alert or the current figures, whichever is newer; without the bulky parts
    registry: dict[str, Registered]  # by meter, shared with all cases
    actions: list[Action]  # oldest first
    pending: Outcome | None = None  # feedback that was sent, and that no worker has answered yet
    history: list[HistoryEntry] = field(default_factory=list)
    suspects: list[tuple[str, float]] = field(default_factory=list)
    events: list[CaseEvent] = field(default_factory=list)
    findings: _Part = field(default_factory=_Part)
    evidence: _Part = field(default_factory=_Part)
    verdicts: _Part = field(default_factory=_Part)  # of the last alert, since only alerts get second opinions

    def take(self, alert: Alert) -> bool:
        """Take in an alert, or the case's current figures. True if it is the newest so far."""
        version = alert.revision, alert.day
        self.findings.offer(version, alert.findings)
        self.evidence.offer(version, alert.evidence)
        if version < (self.latest.revision, self.latest.day):
            return False
        self.latest, self.events = brief(alert), alert.events
        self.suspects = suspects_of(alert.findings) if alert.findings else self.suspects
        return True

    @property
    def reason(self) -> str:
        """Why there is or was a case. A closing alert's summary says only why it ended."""
        if self.latest.is_open or self.latest.reason:
            return self.latest.reason or self.latest.summary
        earlier = (entry.summary for entry in reversed(self.history) if entry.status in ("open", "updated"))
        return next(earlier, self.latest.summary)

    @property
    def registered(self) -> Registered:
        return self.registry.get(self.latest.meter or "", {})

    @property
    def meters(self) -> list[str]:
        """Those whose addresses a crew needs."""
        return [self.latest.meter] if self.latest.meter is not None else [meter for meter, _ in self.suspects]

    @property
    def loss(self) -> float | None:
        alert = self.latest
        return loss_of(alert.kind, alert.expected, alert.observed, alert.unit)

    @property
    def is_loss(self) -> bool:
        alert = self.latest
        if alert.severity == "inspect":
            return alert.kind not in NOT_ABOUT_A_LOSS
        return (self.loss or 0) > LEAST_LOSS * abs(alert.expected or 0)

    @property
    def price(self) -> float | None:
        """A new price in the registry counts at once; the workers use it from the meter's next day."""
        own = self.registered.get("price")
        if isinstance(own, int | float) and (self.latest.is_open or self.latest.price is None):
            return own
        return self.latest.price

    @property
    def value(self) -> float | None:
        loss, price = self.loss, self.price
        return None if loss is None or price is None else round(loss * price, 2)

    @property
    def days(self) -> int:
        return max((self.latest.day - self.latest.since).days + 1, 1)

    @property
    def loss_per_day(self) -> float | None:
        return None if (loss := self.loss) is None else round(loss / self.days, 3)

    @property
    def value_per_day(self) -> float | None:
        return None if (value := self.value) is None else round(value / self.days, 2)

    def worth(self, usual_price: float) -> float:
        """What a visit can be expected to find, in money. Alerts of release 0.1 have no probability."""
        alert, price = self.latest, self.price
        chance = alert.probability
        if chance is None:
            chance = probability(alert.kind, alert.severity, [], _DEFAULTS)
        return chance * (self.loss or 0) * (usual_price if price is None else price)

    @property
    def assignee(self) -> str | None:
        return next((step.assignee for step in reversed(self.actions) if step.action == "assign"), None)

    @property
    def planned(self) -> date | None:
        return next((step.date for step in reversed(self.actions) if step.action == "plan"), None)

    @property
    def text(self) -> str:
        """What a search looks in."""
        alert = self.latest
        words = [alert.meter or "", alert.group, alert.channel, alert.kind, alert.case, self.reason]
        words += [
            *(value for value in self.registered.values() if isinstance(value, str)),
            self.assignee or "",
        ]
        return " ".join(words if alert.is_open else [*words, alert.summary]).lower()

    def row(self) -> dict[str, Any]:
        """The case as a list shows it."""
        row = structs.asdict(self.latest)
        del row["findings"], row["evidence"]
        derived = "reason loss loss_per_day price value value_per_day assignee planned pending events"
        row |= {name: getattr(self, name) for name in derived.split()}
        return row | {"as_of": self.latest.day} | {n: self.registered.get(n) for n in ("address", "account")}

    def visit(self) -> dict[str, Any]:
        """The row, with what a crew needs besides."""
        suspects = [
            {"meter": m, "share": share, "registry": self.registry.get(m, {})} for m, share in self.suspects
        ]
        return self.row() | {"registry": self.registered, "suspects": suspects, "actions": self.actions}

    def detail(self) -> dict[str, Any]:
        """All that is known of the case, ready for `msgspec.json.encode`."""
        return self.visit() | {
            "findings": self.findings.json() or [],
            "evidence": self.evidence.json(),
            "alert_verdicts": self.verdicts.json() or [],
            "history": self.history,
        }


_DEFAULTS = Settings()


def brief(alert: Alert) -> Alert:
    return structs.replace(alert, findings=[], evidence=None)
