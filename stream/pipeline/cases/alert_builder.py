"""Turns changes of cases into alerts: decides which are worth publishing, and attaches the evidence."""

from datetime import date

import msgspec
import numpy as np

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP
from stream.detectors.window import Window
from stream.messages.alerts import Alert, AlertFinding, Evidence, Verdict
from stream.pipeline.cases import evidence
from stream.pipeline.cases.case import BEHAVIOUR, EVENT, QUALITY, Case, fingerprint
from stream.pipeline.cases.probability import probability
from stream.pipeline.cases.tracker import GROUP_JUDGES, CaseChange
from stream.pipeline.detector_set import DetectorResults, DetectorSet
from stream.settings import Settings


class AlertBuilder:
    def __init__(
        self,
        on_meters: DetectorSet,
        on_total: DetectorSet,
        second_opinion: DetectorSet,
        counters: Counters,
        settings: Settings,
    ) -> None:
        self._settings = settings
        self._on_meters, self._on_total, self._second = on_meters, on_total, second_opinion
        self._window, self._counters = on_meters.window, counters

    def build(self, changes: list[CaseChange], verdicts: DetectorResults) -> list[Alert]:
        self._take_second_opinions([c.case for c in changes if not c.case.closed_on], verdicts)
        alerts = []
        for change in changes:
            case, explained = change.case, self._explain(change.case)
            self._measure(case, explained)
            if (
                change.status == "updated"
                and case.headline == case.told
                and case.stake <= 2 * case.told_stake
            ):
                continue
            case.revision += 1
            case.told_on, case.told, case.told_stake = self._window.today, case.headline, case.stake
            charts = None if case.closed_on else self._evidence(case, verdicts, explained)
            alerts.append(self._alert(change, charts))
            self._counters.alerts[case.kind, case.severity, change.status] += 1
        return alerts

    def _take_second_opinions(self, cases: list[Case], verdicts: DetectorResults) -> None:
        """They add to a case's confidence, but neither open it nor keep it open."""
        by_row = {case.row: case for case in cases if case.track == BEHAVIOUR}
        if not by_row:
            return
        opinions = self._second.judge(np.array(sorted(by_row), np.intp))
        verdicts.abstained += opinions.abstained
        for row, findings in opinions.findings.items():
            verdicts.findings[row] += findings
            for name, finding in findings:
                by_row[row].note(name, finding, self._window.today)

    def _subject(self, case: Case) -> tuple[Window, int]:
        return (self._on_total.window, 0) if case.row == WHOLE_GROUP else (self._window, case.row)

    def _explain(self, case: Case) -> dict[str, evidence.Floats]:
        detectors, row = (self._on_total, 0) if case.track == EVENT else (self._on_meters, case.row)
        return detectors.explain(row, case.lead)

    def _measure(self, case: Case, explained: dict[str, evidence.Floats]) -> None:
        """Fill in the energy that the finding left out, from the series that the charts will show."""
        if case.expected is None and case.track != QUALITY:
            span = case.since, case.last_found
            case.expected, case.observed = evidence.energy(*self._subject(case), *span, explained)
        if case.kind == "high-consumption" and (case.observed or 0) < (case.expected or 0):
            case.kind = "shape-change"  # high at some hours only

    def _evidence(
        self, case: Case, verdicts: DetectorResults, explained: dict[str, evidence.Floats]
    ) -> Evidence:
        if case.row == WHOLE_GROUP:
            names = self._on_total.names if case.track == EVENT else []
        else:
            names = [name for name in self._on_meters.names if name not in GROUP_JUDGES]
            names += self._second.names if case.track == BEHAVIOUR else []
        fired = {name for name, _ in verdicts.findings.get(case.row, ())} | {case.lead}
        reasons = verdicts.abstentions(case.row)
        said = [
            Verdict(detector=name, verdict="outlier")
            if name in fired
            else Verdict(
                detector=name,
                verdict="abstained" if name in reasons else "normal",
                reason=reasons.get(name, ""),
            )
            for name in dict.fromkeys([case.lead, *names])
        ]
        return evidence.gather(*self._subject(case), case.since, explained, said)

    def _alert(self, change: CaseChange, charts: Evidence | None) -> Alert:
        case, window = change.case, self._window
        lead, odds = case.noted[case.lead], [noted.odds for noted in case.noted.values()]
        # No float goes into the id: another processor may round the last digit differently.
        identity = (
            case.id,
            case.revision,
            change.status,
            *case.headline,
            case.since,
            window.today,
            case.outcome,
        )
        return Alert(
            id=fingerprint(*identity, length=24),
            case=case.id,
            revision=case.revision,
            status=change.status,
            severity=case.severity,
            kind=case.kind,
            meter=None if case.row == WHOLE_GROUP else window.meters[case.row],
            channel=window.channel,
            group=window.group,
            since=date.fromordinal(case.since),
            day=date.fromordinal(window.today),
            score=round(lead.score, 3),
            confidence=round(case.confidence, 3),
            probability=round(probability(case.kind, case.severity, odds, self._settings), 4),
            priority=round(case.confidence * case.stake, 3),
            expected=None if case.expected is None else round(case.expected, 3),
            observed=None if case.observed is None else round(case.observed, 3),
            unit=window.unit,
            summary=change.summary or lead.summary,
            outcome=case.outcome,
            findings=[
                AlertFinding(
                    detector=name,
                    day=date.fromordinal(noted.day),
                    score=round(noted.score, 3),
                    threshold=round(noted.threshold, 3),
                    summary=noted.summary,
                    details=msgspec.to_builtins(noted.details, enc_hook=lambda value: value.tolist()),
                )
                for name, noted in sorted(
                    case.noted.items(), key=lambda pair: (pair[0] != case.lead, pair[0])
                )
            ],
            evidence=charts,
        )
