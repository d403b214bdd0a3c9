"""A meter, and the pipeline's status, as text for the terminal."""

from collections.abc import Iterable
from datetime import timedelta

from stream.console.table import format_table
from stream.messages.views import ChannelView, MeterView, PipelineStatus
from stream.pipeline.cases.size import rounded
from stream.text import printable

DAYS_SHOWN = 14
SHADES = "·░▒▓█"


def describe_meter(view: MeterView) -> str:
    facts = {
        "meter": view.meter,
        "state": view.state,
        "reason": view.reason,
        "last judged day": view.last_day,
    }
    further = {name: value for name, value in view.registry.items() if name != "group"}
    parts = [_facts([*facts.items(), ("group", view.group), *further.items()])]
    if view.cases:
        rows = [
            [c.case, c.outcome or c.status, c.severity, c.kind, str(c.since), _money(c.value), c.summary]
            for c in view.cases
        ]
        parts.append(format_table(("case", "status", "severity", "kind", "since", "value", "why"), rows))
    if view.events:
        rows = [[event.time.isoformat(" "), event.event, event.replaces or ""] for event in view.events]
        parts.append(format_table(("time", "event", "replaces"), rows))
    return "\n\n".join([*parts, *(part for channel in view.channels for part in _channel(channel))])


def describe_status(status: PipelineStatus) -> str:
    recent = status.recent_rejects
    rejects = f"{status.rejects:,} messages"
    if recent and status.rejects:
        causes = ", ".join(f"{count} {cause}" for cause, count in recent.causes.items())
        rejects += f", {recent.last_24_hours:,} in the last 24 hours; the latest: {causes}"
    facts = {
        "last judged day": status.last_day,
        "workers": status.workers,
        "backlog": f"{status.backlog:,} messages",
        "rejects": rejects,
        "series": f"{status.series:,}",
    }
    parts = [_facts(facts.items())]
    if status.reasons:
        rows = [[line.state, f"{line.count:,}", line.channel, line.reason] for line in status.reasons]
        parts.append(format_table(("state", "meters", "channel", "why"), rows))
    return "\n\n".join([*parts, *(["\n".join(status.problems)] if status.problems else [])])


def _channel(view: ChannelView) -> list[str]:
    verdicts = [[said.detector, said.verdict, said.reason] for said in view.verdicts]
    known = sorted(abs(value) for day in view.readings for value in day if value is not None)
    darkest = known[int(0.98 * len(known))] if known else 0
    days = [
        [
            str(view.first_day + timedelta(place)),
            *(_figure(series[place]) for series in (view.observed, view.expected, view.peer_range.median)),
            "".join(_shade(value, darkest) for value in view.readings[place]),
        ]
        for place in range(len(view.observed))[-DAYS_SHOWN:]
    ]
    return [
        printable(f"{view.channel}, in {view.unit}: {view.state}"),
        *([format_table(("detector", "verdict", "why"), verdicts)] if verdicts else []),
        format_table(("day", "observed", "expected", "peers", "00:00 to 24:00"), days),
    ]


def _shade(value: float | None, darkest: float) -> str:
    if value is None or not value:
        return "?" if value is None else "0"
    return SHADES[min(int(len(SHADES) * abs(value) / (darkest or abs(value))), len(SHADES) - 1)]


def _figure(value: float | None) -> str:
    return "-" if value is None else rounded(value)


def _money(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}"


def _facts(facts: Iterable[tuple[str, object]]) -> str:
    lines = [(printable(name), printable("-" if value is None else str(value))) for name, value in facts]
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:{width}}  {value}" for name, value in lines)
