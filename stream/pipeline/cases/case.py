"""A case: one suspected problem of a meter or group, with the findings of all detectors about it."""

from hashlib import sha256
from typing import Any

from msgspec import Struct

from stream.detectors.base import WHOLE_GROUP, Finding
from stream.messages.alerts import Severity
from stream.messages.internal import Outcome
from stream.pipeline.detector_set import Findings

# A subject has at most one open case on each track, so bad data never hides suspected tampering.
QUALITY, BEHAVIOUR, EVENT, BALANCE = "quality", "behaviour", "event", "balance"
TRACKS = (BALANCE, BEHAVIOUR, EVENT, QUALITY)
_TRACK_OF_KIND = {"data-quality": QUALITY, "imbalance": BALANCE}

CORROBORATION = 0.5  # detectors read the same curves, so each further one counts for half
LEAST_STAKE = 0.1  # of the expected energy: a falsified shape puts energy in doubt though the total is right


class LatestFinding(Struct):
    """A detector's latest finding in a case."""

    day: int
    kind: str
    score: float
    threshold: float
    confidence: float
    summary: str
    details: dict[str, Any]
    odds: float | None = None


class Case(Struct, kw_only=True):
    """Stored by field name: add fields with a default, and rename none."""

    id: str
    row: int
    track: str
    since: int
    severity: Severity = "watch"
    kind: str = ""
    lead: str = ""  # the detector whose finding gives the kind and the summary
    noted: dict[str, LatestFinding] = {}
    expected: float | None = None
    observed: float | None = None
    last_found: int = 0
    quiet_days: int = 0  # judged days in a row without a finding of the case's severity
    corrected: list[int] = []  # days of the case that late data has changed materially
    revision: int = 0
    told_on: int = 0  # what the last alert said, to tell whether there is news
    told: list[str] = []
    told_stake: float = 0.0
    inspect_on: int = 0  # the day of its first `inspect` alert; set by the alert builder
    closed_on: int = 0
    outcome: Outcome | None = None
    follows: int = 0  # it was raised again: the day on which the earlier case was closed as confirmed
    failed_repair: int = 0  # the day of a repair that the loss has outlasted

    @property
    def confidence(self) -> float:
        doubt = 1.0
        for name, noted in self.noted.items():
            doubt *= 1 - noted.confidence * (1 if name == self.lead else CORROBORATION)
        return 1 - doubt

    @property
    def stake(self) -> float:
        if self.expected is None or self.observed is None:
            return 0.0
        return max(abs(self.expected - self.observed), LEAST_STAKE * abs(self.expected))

    @property
    def headline(self) -> list[str]:
        return [self.severity, self.kind, *sorted(self.noted), *["not repaired"] * bool(self.failed_repair)]

    def note(self, name: str, finding: Finding, day: int) -> None:
        self.noted[name] = LatestFinding(
            day,
            finding.kind,
            float(finding.score),
            float(finding.threshold),
            min(max(float(finding.confidence), 0.0), 1.0),
            finding.summary,
            finding.details,
            finding.odds,
        )

    def absorb(self, findings: Findings, day: int) -> bool:
        """Take in a day's findings. True if they are strong enough to keep the case going."""
        strongest_last = sorted(findings, key=lambda pair: strength(pair[1]))
        name, best = strongest_last[-1]
        holds = best.severity == "inspect" or self.severity == "watch"
        for other, finding in strongest_last:
            if holds or other != self.lead:
                self.note(other, finding, day)
        if holds:
            # An `inspect` finding's energy is counted from its own onset; a weaker one's onset slides.
            self.since = int(best.since if best.severity == "inspect" else min(self.since, best.since))
            self.since = max(self.since, self.follows + 1)  # the earlier case has counted the days before
            self.severity, self.kind, self.lead = best.severity, best.kind, name
            measured = best.since == self.since and best.expected is not None and best.observed is not None
            self.expected = float(best.expected or 0) if measured else None
            self.observed = float(best.observed or 0) if measured else None
            self.last_found, self.quiet_days = day, 0
        return holds


def track_of(finding: Finding) -> str:
    return _TRACK_OF_KIND.get(finding.kind, EVENT if finding.row == WHOLE_GROUP else BEHAVIOUR)


def fingerprint(*parts: object, length: int) -> str:
    return sha256("\0".join(map(str, parts)).encode()).hexdigest()[:length]


def strength(finding: Finding) -> tuple[bool, float]:
    return finding.severity == "inspect", finding.confidence
