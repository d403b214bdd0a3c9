"""Runs a list of detectors over one window, and gathers what they say."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from stream.counters import Counters, OnFinding
from stream.detectors.base import WHOLE_GROUP, Abstention, Detector, Finding, NewNormal
from stream.detectors.shared.passed_over import PassedOver
from stream.detectors.window import Arrival, Rows, Window

Findings = list[tuple[str, Finding]]  # with the detector's name


@dataclass
class DetectorResults:
    findings: defaultdict[int, Findings] = field(default_factory=lambda: defaultdict(list))  # by row
    abstained: list[tuple[str, str, NDArray[np.bool_]]] = field(default_factory=list)  # name, reason, by row
    of_total: dict[str, str] = field(default_factory=dict)  # why detectors could not judge the total
    new_normals: dict[tuple[int, str], str] = field(default_factory=dict)  # summaries, by row and detector

    def abstentions(self, row: int) -> dict[str, str]:
        """The reason, by detector. Row -1, the whole group, is the masks' extra last entry."""
        reasons = {name: reason for name, reason, mask in self.abstained if mask[row]}
        return reasons | self.of_total if row == WHOLE_GROUP else reasons


class DetectorSet:
    def __init__(
        self,
        detectors: Iterable[Detector],
        window: Window,
        counters: Counters,
        on_finding: OnFinding | None = None,
    ) -> None:
        self._on_finding = on_finding
        self.detectors, self.window, self._counters = list(detectors), window, counters

    @property
    def names(self) -> list[str]:
        return [detector.name for detector in self.detectors]

    def catch_up(self) -> bool:
        """True if any detector wrote to past days."""
        return any([detector.catch_up(self.window) for detector in self.detectors])  # noqa: C419 (all must run)

    def observe(self, arrival: Arrival) -> None:
        for detector in self.detectors:
            started = perf_counter()
            detector.observe(self.window, arrival)
            self._counters.detector_seconds[detector.name] += perf_counter() - started

    def judge(self, rows: Rows, counted: bool = True) -> DetectorResults:
        window, verdicts = self.window, DetectorResults()
        passed_over = PassedOver(window, rows)
        for detector in self.detectors:
            started = perf_counter()
            for verdict in self._ask(detector, rows, passed_over):
                if isinstance(verdict, NewNormal):
                    verdicts.new_normals[verdict.row, detector.name] = verdict.summary
                elif isinstance(verdict, Finding):
                    verdicts.findings[int(verdict.row)].append((detector.name, verdict))
                    if counted:
                        self._report(detector.name, verdict)
                elif len(verdict.rows):
                    mask = np.zeros(len(window.meters) + 1, np.bool_)
                    mask[verdict.rows] = True
                    verdicts.abstained.append((detector.name, verdict.reason, mask))
                    if counted:
                        self._counters.abstentions[detector.name, verdict.reason] += len(verdict.rows)
            self._counters.detector_seconds[detector.name] += perf_counter() - started
        return verdicts

    def _ask(
        self, detector: Detector, rows: Rows, passed_over: PassedOver
    ) -> Iterator[Finding | Abstention | NewNormal]:
        asked = ~self.window.is_balance[rows] | detector.judges_balance_meters
        offered = asked.any()
        for reason, unfit in passed_over.by(detector):
            yield Abstention(rows[asked & unfit], reason)
            asked &= ~unfit
        if asked.any() or not offered:
            yield from detector.judge(self.window, rows[asked])

    def _report(self, name: str, finding: Finding) -> None:
        if self._on_finding and finding.row != WHOLE_GROUP:
            window = self.window
            self._on_finding(name, str(window.meters[finding.row]), window.channel, window.today)

    def explain(self, row: int, lead: str) -> dict[str, NDArray[np.floating]]:
        """Where two detectors give the same series, the case's `lead` decides."""
        series: dict[str, NDArray[np.floating]] = {}
        for detector in sorted(self.detectors, key=lambda detector: detector.name == lead):
            if row != WHOLE_GROUP or detector.name == lead:
                series |= detector.explain(self.window, row)
        return series
