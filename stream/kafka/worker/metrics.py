"""The Prometheus metrics. No label names a meter or a group. docs/operations.md lists them."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stream.kafka.worker.steps.base import Step, WorkerCounters
from stream.kafka.worker.steps.stages import GroupStep
from stream.messages.alerts import Severity, Status
from stream.messages.internal import Outcome
from stream.pipeline.cases.results import Result, Totals, totals_by

# A series that first appears above zero hides its first rise from `rate`, so the known ones start at zero.
STAGES = ("intake", "meter", "group", "feedback")
READING_OUTCOMES = ("accepted", "duplicate", "missing", "rejected", "too-old")
CAUSES = ("not-json", "unknown-field", "bad-field", "bad-time", "bad-unit", "future", "too-large", "too-late")
KINDS = (
    *("under-registration", "bypass", "flat", "shape-change", "high-consumption", "evolution"),
    *("stopped", "underperformance", "disconnected-use", "imbalance", "group-event", "data-quality"),
)
_CASES = list(product(KINDS, get_args(Severity)))
_ALERTS = list(product(KINDS, get_args(Severity), get_args(Status)))


@dataclass
class Activity:
    """What the worker counts beside the stages' own counters."""

    messages: Counter[str] = field(default_factory=Counter)  # by stage
    commits: Counter[str] = field(default_factory=Counter)
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    lost: Counter[str] = field(default_factory=Counter)  # by topic
    lag: dict[str, int] = field(default_factory=dict)
    rebalances: int = 0


def _family(cls: Any, name: str, about: str, values: Any, labels: str = "", known: Iterable = ()) -> Metric:
    """`values` is a number, None for no sample yet, or a mapping from label values to numbers."""
    family = cls(f"ami_{name}", about, labels=labels.split())
    if isinstance(values, Mapping):
        for key, value in (dict.fromkeys(known, 0) | dict(values)).items():  # copied: another thread counts
            family.add_metric([key] if isinstance(key, str) else key, value)
    elif values is not None:
        family.add_metric([], values)
    return family


def counters(counts: WorkerCounters, activity: Activity, inputs: Iterable[str]) -> Iterator[Metric]:
    rows: list[tuple[Any, ...]] = [
        ("readings", "Intervals received", counts.readings, "outcome", READING_OUTCOMES),
        ("rejected", "Messages sent to the rejected topic", counts.rejected, "cause", CAUSES),
        ("messages", "Kafka messages processed", activity.messages, "stage", STAGES),
        (
            "messages_lost",
            "Messages that Kafka deleted before they were read",
            activity.lost,
            "topic",
            inputs,
        ),
        ("readings_before_window", "Intervals that were older than the window", counts.before_window),
        ("days_judged_again", "Meter-days judged again because history arrived", counts.days_judged_again),
        ("days_closed", "Meter-days that ended and were passed on to be judged", counts.days_closed),
        ("days_revised", "Closed meter-days changed by late data", counts.days_revised),
        ("group_days_closed", "Days judged, by group and channel", counts.group_days_closed),
        ("detector_seconds", "Time spent in a detector", counts.detector_seconds, "detector"),
        (
            "detector_abstentions",
            "Meter-days that a detector could not judge",
            counts.abstentions,
            "detector reason",
        ),
        ("stage_seconds", "Time spent in a stage", activity.seconds, "stage", STAGES),
        ("alerts", "Alerts published", counts.alerts, "kind severity status", _ALERTS),
        ("feedback", "Feedback that closed a case", counts.feedback, "outcome", get_args(Outcome)),
        ("commits", "Commits of state and input position", activity.commits, "stage", STAGES),
        ("rebalances", "Times that partitions were assigned", activity.rebalances),
    ]
    return (_family(CounterMetricFamily, *row) for row in rows)


def _results(results: list[Result]) -> list[tuple[Any, ...]]:
    """Of the `inspect` cases that feedback has closed."""
    hit_rate = totals_by(results, lambda _: "").get("", Totals()).hit_rate
    totals = totals_by(results, lambda result: (result.month, result.kind))
    visits = Counter((r.month, r.kind, r.outcome) for r in results if r.severity == "inspect")

    def of(name: str) -> dict[tuple[str, str], float]:
        return {labels: getattr(total, name) or 0 for labels, total in totals.items()}

    known = [(*labels, outcome) for labels in totals for outcome in get_args(Outcome)]
    return [
        (
            "hit_rate",
            "Share of the visits that confirmed their case",
            math.nan if hit_rate is None else hit_rate,
        ),
        ("visits", "Inspect cases closed by feedback", visits, "month kind outcome", known),
        ("confirmed_value", "Money at stake in the confirmed ones", of("confirmed_value"), "month kind"),
        ("timed_visits", "Visits whose time to close is known", of("timed"), "month kind"),
        (
            "visit_days",
            "Their days from the first inspect alert to feedback, summed",
            of("days"),
            "month kind",
        ),
    ]


def gauges(steps: list[Step], activity: Activity, ready: bool) -> Iterator[Metric]:
    now, summaries = time.time(), [step.summary for step in steps if isinstance(step, GroupStep)]
    open_cases: Counter[tuple[str, str]] = sum((summary.open_cases for summary in summaries), Counter())
    inspected: Counter[str] = sum((summary.inspected for summary in summaries), Counter())
    behind: dict[str, float] = {}
    for step in steps:
        if (clock := step.clock) is not None:
            behind[step.stage] = max(now - clock, behind.get(step.stage, 0))
    baseline_age = max((now - s.last_baseline for s in summaries if s.last_baseline), default=None)
    rows: list[tuple[Any, ...]] = [
        ("open_cases", "Open cases", open_cases, "kind severity", _CASES),
        ("inspected_cases", "Cases ever closed by feedback", inspected, "outcome", get_args(Outcome)),
        *_results([result for summary in summaries for result in summary.results]),
        ("consumer_lag", "Messages not yet processed", activity.lag, "topic"),
        ("clock_lag_seconds", "How far the slowest partition's clock is behind", behind, "stage"),
        (
            "baseline_age_seconds",
            "Time since the end of the last judged day, on the slowest partition",
            baseline_age,
        ),
        ("series", "Series being judged", sum(summary.series for summary in summaries)),
        (
            "series_awaiting_history",
            "Series with history yet to be judged",
            sum(s.awaiting_history for s in summaries),
        ),
        ("partitions", "Partitions that this worker holds", len(summaries)),
        ("ready", "1 while the readiness check passes", ready),
    ]
    return (_family(GaugeMetricFamily, *row) for row in rows)
