"""The current state of every case, built from messages that may come twice or out of order."""

from collections import Counter
from collections.abc import Callable, Iterable
from operator import attrgetter
from statistics import median
from typing import Any, Literal

from msgspec import Struct, structs

from stream.console.case import Case, HistoryEntry, brief
from stream.messages.actions import Action
from stream.messages.alerts import Alert, Severity, rank
from stream.messages.views import Registered
from stream.pipeline.cases.results import Result, Totals, totals_by

KEEP_CLOSED = 20_000

# What a list can be sorted by, besides `worth`.
SORT_KEYS: dict[str, Callable[[Case], Any]] = {
    "meter": attrgetter("latest.key"),
    "address": lambda case: case.registered.get("address"),
    "account": lambda case: case.registered.get("account"),
    "as_of": attrgetter("latest.day"),
    **{
        name: attrgetter(f"latest.{name}")
        for name in (
            "group",
            "kind",
            "severity",
            "status",
            "since",
            "probability",
            "priority",
            "expected",
            "observed",
        )
    },
    **{
        name: attrgetter(name)
        for name in ("loss", "loss_per_day", "value", "value_per_day", "assignee", "planned")
    },
}


class Filter(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Which cases to list. Each word of `q` must occur in a case's text, in any letter case."""

    q: str = ""
    state: Literal["open", "closed", "all"] = "open"
    severity: Severity | None = None
    kind: str | None = None
    group: str | None = None
    meter: str | None = None
    losses: bool = False
    assignee: str | None = None
    work: Literal["unassigned", "assigned", "planned", "visit"] | None = None
    cases: str | None = None  # ids, with commas
    sort: str | None = None  # a `-` before the name puts the largest first

    def __post_init__(self) -> None:
        if self.sort is not None and self.sort.removeprefix("-") not in ("worth", *SORT_KEYS):
            raise ValueError(
                f"`sort` takes worth, {', '.join(SORT_KEYS)}; put - before it for the largest first"
            )


_WORK: dict[str, Callable[[Case], object]] = {
    "unassigned": lambda case: not case.assignee,
    "assigned": attrgetter("assignee"),
    "planned": attrgetter("planned"),
    "visit": lambda case: case.latest.severity == "inspect" or case.assignee or case.planned,
}


class CaseIndex:
    """Holds every open case, the `keep_closed` that closed last, and the result of every inspection."""

    def __init__(self, alerts: Iterable[Alert] = (), keep_closed: int | None = KEEP_CLOSED) -> None:
        self.cases: dict[str, Case] = {}
        self.registry: dict[str, Registered] = {}  # of the meters with a case, and of suspects
        self._keep_closed = keep_closed
        self._closed: dict[str, None] = {}  # in order of closing
        self._dropped: dict[str, int] = {}  # last revisions, so that a redelivery revives nothing
        self._actions: dict[str, list[Action]] = {}  # by case, which may not have arrived yet
        self._results: dict[str, Result] = {}
        self._ranked: list[Case] | None = None
        for alert in alerts:
            self.add(alert)

    def add(self, alert: Alert) -> bool:
        """Take in an alert. Returns whether it was news."""
        case = self._case_of(alert)
        if case is None or any(change.revision == alert.revision for change in case.history):
            return False
        case.history.append(
            HistoryEntry(alert.revision, alert.day, alert.status, alert.severity, alert.kind, alert.summary)
        )
        case.history.sort(key=lambda change: change.revision)
        case.verdicts.offer((alert.revision, alert.day), alert.evidence and alert.evidence.verdicts)
        if case.take(alert):
            self._ranked = None
            self._closed.pop(alert.case, None)
            if alert.outcome == case.pending or alert.status == "withdrawn":
                case.pending = None
            if alert.outcome:
                self._note_result(case)
            if not alert.is_open:
                self._note_closed(alert.case)
        return True

    def add_current(self, current: Alert) -> bool:
        """Take in an open case's figures of a later day than its last alert's."""
        case = self._case_of(current)
        if case is None or not case.take(current):
            return False
        self._ranked = None
        return True

    def add_action(self, action: Action) -> bool:
        actions = self._actions.setdefault(action.case, [])
        if action in actions:
            return False
        others = (other for other in actions if other.id != action.id)
        actions[:] = sorted([*others, action], key=attrgetter("time", "id"))
        return True

    def erase_action(self, key: str) -> None:
        actions = self._actions.get(key.partition("/")[0], [])
        actions[:] = [action for action in actions if action.key != key]

    def select(self, wanted: Filter) -> list[Case]:
        """The matching cases; unless `sort` says otherwise, the most urgent first."""
        if self._ranked is None:
            self._ranked = sorted(self.cases.values(), key=lambda case: rank(case.latest))
        cases = self._ranked
        if wanted.cases is not None:
            named = set(wanted.cases.split(","))
            cases = [case for case in cases if case.latest.case in named]
        if wanted.state != "all":
            cases = [case for case in cases if case.latest.is_open == (wanted.state == "open")]
        for name in ("severity", "kind", "group", "meter"):
            if (value := getattr(wanted, name)) is not None:
                cases = [case for case in cases if getattr(case.latest, name) == value]
        if wanted.losses:
            cases = [case for case in cases if case.is_loss]
        if wanted.assignee is not None:
            cases = [case for case in cases if case.assignee == wanted.assignee]
        if wanted.work is not None:
            cases = list(filter(_WORK[wanted.work], cases))
        if words := set(wanted.q.lower().split()):
            cases = [case for case in cases if all(map(case.text.__contains__, words))]
        return cases if wanted.sort is None else self._sorted(cases, wanted.sort)

    def usual_price(self) -> float:
        """For ranking a case without a price among those with one."""
        return median([price for case in self.cases.values() if (price := case.price) is not None] or [1.0])

    def summary(self) -> dict[str, Any]:
        """How many cases there are, and the values that the filters can take."""
        alerts = [case.latest for case in self.cases.values()]
        counts = Counter(alert.severity if alert.is_open else "closed" for alert in alerts)
        return {name: counts[name] for name in ("inspect", "watch", "closed")} | {
            "kinds": sorted({alert.kind for alert in alerts}),
            "groups": sorted({alert.group for alert in alerts}),
            "assignees": sorted({case.assignee for case in self.cases.values() if case.actions} - {None, ""}),  # type: ignore[type-var]
        }

    def results(self) -> dict[str, Any]:
        """What inspections found: in all, by month, by kind, and by both."""
        results = self._results.values()

        def lines(*names: str) -> list[dict[str, Any]]:
            totals = totals_by(results, lambda result: tuple(getattr(result, name) for name in names))
            return [dict(zip(names, key, strict=True)) | _figures(totals[key]) for key in sorted(totals)]

        return {
            **(lines() or [_figures(Totals())])[0],
            "watch_cases_closed": sum(result.severity == "watch" for result in results),
            "by_month": lines("month"),
            "by_kind": lines("kind"),
            "by_month_and_kind": lines("month", "kind"),
        }

    def _case_of(self, alert: Alert) -> Case | None:
        if alert.revision <= self._dropped.get(alert.case, -1):
            return None
        if alert.case not in self.cases:
            self.cases[alert.case] = Case(
                brief(alert), self.registry, self._actions.setdefault(alert.case, [])
            )
        return self.cases[alert.case]

    def _sorted(self, cases: list[Case], sort: str) -> list[Case]:
        """Ties stay in order of urgency, and cases without a value come last."""
        name, price = sort.removeprefix("-"), self.usual_price() if sort.endswith("worth") else 0
        key = SORT_KEYS.get(name, lambda case: case.worth(price))
        keyed = [(value.lower() if isinstance(value := key(case), str) else value, case) for case in cases]
        known = sorted(
            (pair for pair in keyed if pair[0] is not None), key=lambda p: p[0], reverse=name != sort
        )
        return [case for _, case in known] + [case for value, case in keyed if value is None]

    def _note_result(self, case: Case) -> None:
        alert = case.latest
        first = next((entry.day for entry in case.history[:-1] if entry.severity == "inspect"), None)
        result = Result.of(structs.replace(alert, inspect_since=alert.inspect_since or first))
        earlier = self._results.get(alert.case)
        self._results[alert.case] = earlier.corrected(result.outcome) if earlier else result

    def _note_closed(self, case_id: str) -> None:
        self._closed[case_id] = None
        if self._keep_closed is not None and len(self._closed) > self._keep_closed:
            oldest = next(iter(self._closed))
            del self._closed[oldest], self._actions[oldest]
            self._dropped[oldest] = self.cases.pop(oldest).latest.revision


def _figures(totals: Totals) -> dict[str, Any]:
    names = (
        "visits",
        "confirmed",
        "false_alarm",
        "explained",
        "hit_rate",
        "confirmed_value",
        "days_to_close",
    )
    return {name: getattr(totals, name) for name in names}
