"""Runs a list of detectors over a window, or over a stack of them, and gathers what they say."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.counters import Counters, OnFinding
from stream.detectors.base import (
    WHOLE_GROUP,
    Abstention,
    Detector,
    Finding,
    InGroup,
    NewNormal,
    StackDetector,
    Statement,
)
from stream.detectors.shared.passed_over import PassedOver
from stream.detectors.stack import Stack
from stream.detectors.window import Arrival, Rows, Window

Findings = list[tuple[str, Finding]]  # with the detector's name


class Explained(NamedTuple):
    series: NDArray[np.floating]
    by: str  # the detector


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
        self.detectors, self.window, self.counters = list(detectors), window, counters

    @property
    def names(self) -> list[str]:
        return [detector.name for detector in self.detectors]

    def catch_up(self) -> bool:
        """True if any detector wrote to past days."""
        return any([detector.catch_up(self.window) for detector in self.detectors])  # noqa: C419 (all must run)

    def judge(self, rows: Rows, counted: bool = True) -> DetectorResults:
        return judge_together([self], Stack([self.window]), rows, counted)[0]

    def note(self, results: DetectorResults, name: str, verdict: Statement, counted: bool) -> None:
        if isinstance(verdict, NewNormal):
            results.new_normals[verdict.row, name] = verdict.summary
        elif isinstance(verdict, Finding):
            results.findings[int(verdict.row)].append((name, verdict))
            if counted:
                self._report(name, verdict)
        elif len(verdict.rows):
            mask = np.zeros(len(self.window.meters) + 1, np.bool_)
            mask[verdict.rows] = True
            results.abstained.append((name, verdict.reason, mask))
            if counted:
                self.counters.abstentions[name, verdict.reason] += len(verdict.rows)

    def _report(self, name: str, finding: Finding) -> None:
        if self._on_finding and finding.row != WHOLE_GROUP:
            window = self.window
            self._on_finding(name, str(window.meters[finding.row]), window.channel, window.today)

    def explain(self, row: int, lead: str, *wanted: str) -> dict[str, Explained]:
        """Those of the `wanted` series that a detector gives. Where two do, the case's `lead` decides."""
        found: dict[str, Explained] = {}
        for detector in sorted(self.detectors, key=lambda detector: detector.name == lead):
            if (row != WHOLE_GROUP or detector.name == lead) and not set(wanted).isdisjoint(
                detector.explains
            ):
                given = detector.explain(self.window, row)
                found |= {name: Explained(given[name], detector.name) for name in wanted if name in given}
        return found


def observe_together(sets: Sequence[DetectorSet], stack: Stack, arrival: Arrival) -> None:
    """`sets` belong to the windows of `stack`, and have the same settings."""
    for number, detector in enumerate(sets[0].detectors):
        started = perf_counter()
        if isinstance(detector, StackDetector):
            detector.observe_stack(stack, arrival)
        else:
            for one, own in zip(sets, stack.arrivals(arrival), strict=True):
                one.detectors[number].observe(one.window, own)
        sets[0].counters.detector_seconds[detector.name] += perf_counter() - started


def judge_together(
    sets: Sequence[DetectorSet], stack: Stack, rows: Rows, counted: bool = True
) -> list[DetectorResults]:
    """For each of `sets`, in the rows of its own window."""
    results, passed_over = [DetectorResults() for _ in sets], PassedOver(stack, rows)
    for number, detector in enumerate(sets[0].detectors):
        started = perf_counter()
        for said in _ask([one.detectors[number] for one in sets], stack, rows, passed_over):
            for place, verdict in [said] if isinstance(said, InGroup) else _in_groups(stack, said):
                sets[place].note(results[place], detector.name, verdict, counted)
        sets[0].counters.detector_seconds[detector.name] += perf_counter() - started
    return results


def _ask(
    detectors: list[Detector], stack: Stack, rows: Rows, passed_over: PassedOver
) -> Iterator[Statement | InGroup]:
    """`detectors` holds each window's instance of one detector."""
    first = detectors[0]
    asked = ~stack.is_balance[rows] | first.judges_balance_meters
    offered = rows[asked]
    for reason, unfit in passed_over.by(first):
        yield Abstention(rows[asked & unfit], reason)
        asked &= ~unfit
    rows = rows[asked]
    if isinstance(first, StackDetector):
        yield from first.judge_stack(stack, rows)
        return
    all_passed_over = ((stack.count(rows) == 0) & (stack.count(offered) > 0)).tolist()
    for place, part in stack.split(rows):
        if not all_passed_over[place]:
            for verdict in detectors[place].judge(stack.windows[place], rows[part] - stack.starts[place]):
                yield InGroup(place, verdict)


def _in_groups(stack: Stack, verdict: Statement) -> Iterator[InGroup]:
    if not isinstance(verdict, Abstention):
        place = int(stack.owner[verdict.row])
        yield InGroup(place, replace(verdict, row=verdict.row - stack.starts[place]))
        return
    for place, part in stack.split(verdict.rows) if len(verdict.rows) else ():
        if part.stop > part.start:
            yield InGroup(place, Abstention(verdict.rows[part] - stack.starts[place], verdict.reason))
