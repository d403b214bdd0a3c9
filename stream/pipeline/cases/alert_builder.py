"""Turns changes of cases into alerts: decides which are worth publishing, and attaches the evidence."""

from datetime import date

import msgspec
import numpy as np
from msgspec import structs

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP
from stream.detectors.supply import Supply
from stream.detectors.window import Window
from stream.messages.alerts import Alert, AlertFinding, Evidence, Status, Verdict
from stream.pipeline.cases import evidence
from stream.pipeline.cases.case import BEHAVIOUR, EVENT, QUALITY, Case, fingerprint
from stream.pipeline.cases.events import events_of
from stream.pipeline.cases.last_verdicts import verdicts_of
from stream.pipeline.cases.probability import probability
from stream.pipeline.cases.size import size_in_words, value_of
from stream.pipeline.cases.tracker import GROUP_JUDGES, CaseChange
from stream.pipeline.detector_set import DetectorResults, DetectorSet, Explained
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
        self.settings = settings
        self.builds = 0  # goes up whenever a day was judged or a case may have changed
        self.on_meters, self.on_total, self._second = on_meters, on_total, second_opinion
        self._window, self._counters = on_meters.window, counters

    def build(self, changes: list[CaseChange], verdicts: DetectorResults) -> list[Alert]:
        self.builds += 1
        self._take_second_opinions([c.case for c in changes if not c.case.closed_on], verdicts)
        alerts = []
        for change in changes:
            case, expected = change.case, self._measure(change.case)
            if (
                change.status == "updated"
                and case.headline == case.told
                and case.stake <= 2 * case.told_stake
            ):
                continue
            if case.severity == "inspect" and "inspect" not in case.told[:1]:
                case.inspect_on = case.inspect_on or self._window.today
            case.revision += 1
            case.told_on, case.told, case.told_stake = self._window.today, case.headline, case.stake
            charts = None if case.closed_on else self._evidence(case, self._said(case, verdicts), expected)
            alerts.append(self._alert(change, charts))
            self._counters.alerts[case.kind, case.severity, change.status] += 1
        return alerts

    def current(self, case: Case, charts: bool = True) -> Alert:
        """The case as it stands today, under the revision of its last alert. Changes nothing."""
        case = structs.replace(case)
        expected = self._measure(case)
        status: Status = "resolved" if case.closed_on else "open" if case.revision == 1 else "updated"
        if case.closed_on or not charts:
            return self._alert(CaseChange(case, status), None)
        said = [] if case.row == WHOLE_GROUP else verdicts_of(self._window, case.row, self.meter_judges)
        return self._alert(CaseChange(case, status), self._evidence(case, said, expected))

    @property
    def meter_judges(self) -> list[str]:
        """The detectors that judge every meter."""
        return [name for name in self.on_meters.names if name not in (*GROUP_JUDGES, Supply.name)]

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
        return (self.on_total.window, 0) if case.row == WHOLE_GROUP else (self._window, case.row)

    def _measure(self, case: Case) -> dict[str, evidence.Floats]:
        """Set the case's energy, and return the expected series for its charts. The two always agree."""
        found, subject, today = self._explain(case, "expected"), self._subject(case), self._window.today
        series = {name: given.series for name, given in found.items()}
        # A plug-in may state the expected energy without giving it by day.
        drawn_by_lead = any(given.by == case.lead for given in found.values())
        # A case that ended by itself is measured up to its last finding, and any other up to today.
        lasts = not case.closed_on or (case.closed_on == today and case.outcome is not None)
        if case.expected is not None and lasts and not drawn_by_lead:
            series["expected"] = evidence.scaled_to(
                case.expected, *subject, case.since, case.last_found, series
            )
        in_window = case.since > today - self._window.days
        if case.track != QUALITY and (case.expected is None or (lasts and in_window)):
            measured = evidence.energy(*subject, case.since, today if lasts else case.last_found, series)
            if case.expected is None or measured[0] is not None:
                case.expected, case.observed = measured
        excess = 0 if case.expected is None else (case.observed or 0) - case.expected
        if (case.kind == "high-consumption" and excess < 0) or (
            case.kind == "under-registration" and excess > 0
        ):
            case.kind = "shape-change"  # high or low at some hours only
        return series

    def _explain(self, case: Case, *wanted: str) -> dict[str, Explained]:
        detectors, row = (self.on_total, 0) if case.track == EVENT else (self.on_meters, case.row)
        return detectors.explain(row, case.lead, *wanted)

    def _evidence(self, case: Case, said: list[Verdict], expected: dict[str, evidence.Floats]) -> Evidence:
        series = {name: given.series for name, given in self._explain(case, "depth", "baseline").items()}
        return evidence.gather(*self._subject(case), case.since, series | expected, said)

    def _said(self, case: Case, verdicts: DetectorResults) -> list[Verdict]:
        if case.row == WHOLE_GROUP:
            names = self.on_total.names if case.track == EVENT else []
        else:
            names = self.meter_judges + (self._second.names if case.track == BEHAVIOUR else [])
        fired = {name for name, _ in verdicts.findings.get(case.row, ())} | {case.lead}
        reasons = verdicts.abstentions(case.row)
        return [
            Verdict(detector=name, verdict="outlier")
            if name in fired
            else Verdict(
                detector=name,
                verdict="abstained" if name in reasons else "normal",
                reason=reasons.get(name, ""),
            )
            for name in dict.fromkeys([case.lead, *names])
        ]

    def _price(self, case: Case) -> float | None:
        """The meter's own, else the setting. A group without the setting has its members' median."""
        prices = self._window.price if self._window.has("price") else np.empty(0)
        if case.row != WHOLE_GROUP:
            prices = prices[case.row : case.row + 1]
        elif self.settings.price is not None:
            return self.settings.price
        known = prices[np.isfinite(prices)]
        return float(np.median(known)) if len(known) else self.settings.price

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
        expected, observed = (None if x is None else round(x, 3) for x in (case.expected, case.observed))
        reason = f"{lead.summary} {size_in_words(expected, observed, window.unit)}".rstrip()
        if outlasted := case.failed_repair or case.follows:
            what = "the repair" if case.failed_repair else "it was confirmed"
            reason = f"This has gone on since {what} on {date.fromordinal(outlasted)}. {reason}"
        price = self._price(case)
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
            probability=round(probability(case.kind, case.severity, odds, self.settings), 4),
            priority=round(case.confidence * case.stake, 3),
            expected=expected,
            observed=observed,
            unit=window.unit,
            price=price,
            value=value_of(case.kind, expected, observed, window.unit, price),
            summary=change.summary or reason,
            reason=reason if case.closed_on else None,
            inspect_since=date.fromordinal(case.inspect_on) if case.inspect_on else None,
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
            events=events_of(window, case.row),
            evidence=charts,
        )
