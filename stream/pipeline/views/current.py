"""How a group stage stands now: its open cases with today's figures, and its series by state."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from weakref import WeakKeyDictionary

from stream.messages.alerts import Alert
from stream.messages.views import STATES, PartitionStatus, PipelineStatus, SeriesCount, State
from stream.pipeline.group_stage.cohort import Cohort
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.views.states import FIRST_DAY_PENDING, member_states


@dataclass
class _Seen:
    cases_at: int = -1  # the alert builder's `builds`
    cases: list[Alert] = field(default_factory=list)  # that are yet to be asked for
    counts_at: tuple[int, int] = (-1, -1)  # that, and the number of members
    counts: Counter[tuple[State, str]] = field(default_factory=Counter)


class CurrentState:
    """Looks only at the cohorts that have changed since it was last asked."""

    def __init__(self, stage: GroupStage, charts: bool = True) -> None:
        self._stage, self._charts = stage, charts
        self._seen: WeakKeyDictionary[Cohort, _Seen] = WeakKeyDictionary()

    def look_at(self, cohort: Cohort) -> None:
        """Work out now what will be asked of a cohort, while its arrays are in memory."""
        seen, builder = self._seen.setdefault(cohort, _Seen()), cohort.alert_builder
        if seen.cases_at != builder.builds:
            seen.cases_at = builder.builds
            published = (case for case in cohort.cases.open.values() if case.revision)
            seen.cases = [builder.current(case, self._charts) for case in published]
        members = cohort.membership
        if seen.counts_at != (now := (builder.builds, len(members))):
            seen.counts_at = now
            seen.counts = member_states(cohort).count(cohort.window.active) if members.rows else Counter()
            if waiting := len(members) - len(members.rows):
                seen.counts["learning", FIRST_DAY_PENDING] = waiting

    def changed_cases(self) -> Iterator[Alert]:
        for _, seen in self._up_to_date():
            cases, seen.cases = seen.cases, []
            yield from cases

    def status(self) -> PartitionStatus:
        counts: Counter[tuple[str, State, str]] = Counter()
        days = []
        for cohort, seen in self._up_to_date():
            for (state, reason), count in seen.counts.items():
                counts[cohort.key.channel, state, reason] += count
            if cohort.membership.rows:
                days.append(date.fromordinal(cohort.window.today))
        return PartitionStatus(
            last_day=max(days, default=None),
            slowest_day=min(days, default=None),
            counts=[SeriesCount(*label, count) for label, count in sorted(counts.items())],
        )

    def _up_to_date(self) -> Iterator[tuple[Cohort, _Seen]]:
        for cohort in self._stage.cohorts():
            self.look_at(cohort)
            yield cohort, self._seen[cohort]


def whole_status(partitions: Sequence[PartitionStatus]) -> PipelineStatus:
    counts: Counter[tuple[str, State, str]] = Counter()
    for count in (count for partition in partitions for count in partition.counts):
        counts[count.channel, count.state, count.reason] += count.count
    return PipelineStatus(
        series=counts.total(),
        last_day=max((p.last_day for p in partitions if p.last_day), default=None),
        slowest_day=min((p.slowest_day for p in partitions if p.slowest_day), default=None),
        meters={state: sum(n for label, n in counts.items() if label[1] == state) for state in STATES},
        reasons=[SeriesCount(*label, count) for label, count in counts.most_common()],
    )
