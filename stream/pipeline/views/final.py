"""What a group stage holds at the end of a run over files, for the table of cases and the report."""

from dataclasses import dataclass, field

from stream.messages.alerts import Alert, rank, suspects_of
from stream.messages.views import ChannelView, CohortView, PartitionStatus
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.views.current import CurrentState
from stream.pipeline.views.group import cohort_view
from stream.pipeline.views.meter import channel_view

CASES_WITH_PAGES = 100  # a meter's page adds about 15 KB to the report


@dataclass
class FinalView:
    cases: list[Alert]  # the open ones, with the last day's figures
    status: PartitionStatus
    meters: list[tuple[str, ChannelView]] = field(default_factory=list)
    groups: list[tuple[str, CohortView]] = field(default_factory=list)


def final_view(stage: GroupStage, pages: bool) -> FinalView:
    """With `pages`, also the charts, and the meters, suspects and groups of the most urgent cases."""
    current = CurrentState(stage, charts=pages)
    view = FinalView(sorted(current.changed_cases(), key=rank), current.status())
    urgent = view.cases[:CASES_WITH_PAGES] if pages else []
    groups = {case.group for case in urgent}
    meters = {case.meter for case in urgent if case.meter is not None}
    meters |= {meter for case in urgent for meter, _ in suspects_of(case.findings)}
    for cohort in stage.cohorts():
        if cohort.key.group in groups and (rows := cohort.membership.rows):
            view.groups.append((cohort.key.group, cohort_view(cohort)))
            view.meters += [
                (meter, channel_view(cohort, rows[meter])) for meter in sorted(meters & rows.keys())
            ]
    return view
