"""Closes the days of some cohorts as they fall due."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from stream.messages.alerts import Alert
from stream.pipeline.group_stage.cohort import Cohort, CohortKey
from stream.pipeline.group_stage.judging import judge_days

AlertsByCohort = defaultdict[CohortKey, list[Alert]]


def in_order(alerts: Mapping[CohortKey, list[Alert]]) -> list[Alert]:
    return [alert for _, own in sorted(alerts.items()) for alert in own]


def close_due_days(cohorts: Sequence[Cohort], alerts: AlertsByCohort) -> None:
    """After `Cohort.take_in`. Adds to `alerts`."""
    closing = cohorts
    while due := [(cohort, day) for cohort in closing if (day := cohort.take_due_day())]:
        closing = [cohort for cohort, _ in due]
        for cohort, results in zip(closing, judge_days([day for _, day in due]), strict=True):
            alerts[cohort.key] += cohort.close_day(results)
    for cohort in cohorts:
        cohort.expire_history()
