"""The current state of every case, built from alerts that may come twice or out of order."""

import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

import msgspec
from msgspec import Struct, structs

from stream.messages.alerts import Alert, Severity, Status, rank
from stream.messages.internal import Outcome

KEEP_CLOSED = 20_000


class Filter(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Which cases to list. Each word of `q` must occur in a case's text, in any letter case."""

    q: str = ""
    state: Literal["open", "closed", "all"] = "open"
    severity: Severity | None = None
    kind: str | None = None
    group: str | None = None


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

    revision: int = 0
    packed: bytes = b""

    def offer(self, revision: int, value: object) -> None:
        if value and revision >= self.revision:
            self.revision, self.packed = revision, zlib.compress(msgspec.json.encode(value), 1)

    def json(self) -> msgspec.Raw | None:
        return msgspec.Raw(zlib.decompress(self.packed)) if self.packed else None


@dataclass(slots=True)
class Case:
    """A case's latest alert, with the last findings and evidence that any of its alerts carried."""

    latest: Alert  # without findings and evidence
    text: str = ""  # what a search looks in
    pending: Outcome | None = None  # feedback that was sent, and that no worker has answered yet
    history: list[HistoryEntry] = field(default_factory=list)
    findings: _Part = field(default_factory=_Part)
    evidence: _Part = field(default_factory=_Part)

    def row(self) -> dict[str, Any]:
        """The case as a list shows it."""
        row = structs.asdict(self.latest)
        del row["findings"], row["evidence"]
        return row | {"pending": self.pending}

    def detail(self) -> dict[str, Any]:
        """All that is known of the case, ready for `msgspec.json.encode`."""
        parts: dict[str, Any] = {"findings": self.findings.json() or [], "evidence": self.evidence.json()}
        return self.row() | parts | {"history": self.history}


class CaseIndex:
    """Holds every open case, and the `keep_closed` that closed last."""

    def __init__(self, alerts: Iterable[Alert] = (), keep_closed: int | None = KEEP_CLOSED) -> None:
        self.cases: dict[str, Case] = {}
        self._keep_closed = keep_closed
        self._closed: dict[str, None] = {}  # in order of closing
        self._dropped: dict[str, int] = {}  # last revisions, so that a redelivery revives nothing
        self._ranked: list[Case] | None = None
        for alert in alerts:
            self.add(alert)

    def add(self, alert: Alert) -> bool:
        """Take in an alert. Returns whether it was news."""
        if alert.revision <= self._dropped.get(alert.case, -1):
            return False
        brief = structs.replace(alert, findings=[], evidence=None)
        case = self.cases.setdefault(alert.case, Case(brief))
        if any(change.revision == alert.revision for change in case.history):
            return False
        case.history.append(
            HistoryEntry(alert.revision, alert.day, alert.status, alert.severity, alert.kind, alert.summary)
        )
        case.history.sort(key=lambda change: change.revision)
        case.findings.offer(alert.revision, alert.findings)
        case.evidence.offer(alert.revision, alert.evidence)
        if alert.revision >= case.latest.revision:
            words = (alert.meter or "", alert.group, alert.channel, alert.kind, alert.case, alert.summary)
            case.latest, case.text = brief, " ".join(words).lower()
            self._ranked = None
            self._closed.pop(alert.case, None)
            if alert.outcome == case.pending or alert.status == "withdrawn":
                case.pending = None
            if not alert.is_open:
                self._note_closed(alert.case)
        return True

    def _note_closed(self, case_id: str) -> None:
        self._closed[case_id] = None
        if self._keep_closed is not None and len(self._closed) > self._keep_closed:
            oldest = next(iter(self._closed))
            del self._closed[oldest]
            self._dropped[oldest] = self.cases.pop(oldest).latest.revision

    def select(self, wanted: Filter) -> list[Case]:
        """The matching cases, the most urgent first."""
        if self._ranked is None:
            self._ranked = sorted(self.cases.values(), key=lambda case: rank(case.latest))
        cases = self._ranked
        if wanted.state != "all":
            cases = [case for case in cases if case.latest.is_open == (wanted.state == "open")]
        for name in ("severity", "kind", "group"):
            if (value := getattr(wanted, name)) is not None:
                cases = [case for case in cases if getattr(case.latest, name) == value]
        for word in set(wanted.q.lower().split()):
            cases = [case for case in cases if word in case.text]
        return cases

    def summary(self) -> dict[str, Any]:
        """How many cases there are, and the values that the filters can take."""
        alerts = [case.latest for case in self.cases.values()]
        counts = Counter(alert.severity if alert.is_open else "closed" for alert in alerts)
        return {name: counts[name] for name in ("inspect", "watch", "closed")} | {
            "kinds": sorted({alert.kind for alert in alerts}),
            "groups": sorted({alert.group for alert in alerts}),
        }
