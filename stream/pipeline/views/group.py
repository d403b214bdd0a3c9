"""One group: its members, its baseline, and its balance against the feeder meter."""

from collections import Counter
from datetime import date

import numpy as np

from stream.detectors.base import WHOLE_GROUP
from stream.messages.alerts import rank
from stream.messages.views import STATES, Answer, Balance, CohortView, GroupView
from stream.methods.shared.samples import mean_of_known
from stream.pipeline.cases.evidence import RECENT_DAYS, days_shown, listed
from stream.pipeline.group_stage.cohort import Cohort
from stream.pipeline.views.members import band_of, list_members, recent_and_usual
from stream.pipeline.views.states import member_states

MEMBERS_LISTED = 200
MEMBERS_IN_BASELINE = 1000  # spread evenly over a larger group


def cohort_view(cohort: Cohort) -> CohortView:
    window, order, states = cohort.window, cohort.window.order(), member_states(cohort)
    sample = window.members[:: len(window.members) // MEMBERS_IN_BASELINE + 1]
    days = order[-days_shown(np.fmax.reduce(window.level, axis=0)[order]) :]
    last_week = window.curves[sample][:, :, order[-RECENT_DAYS:]].astype(np.float64)

    rows = np.flatnonzero(window.active)
    recent, usual = recent_and_usual(window, rows)
    without_case = np.array([state != "case" for state, _ in states.labels])[states.label_of[rows]]
    rows = rows[np.lexsort((recent - usual, without_case, ~window.is_balance[rows]))]
    counts = Counter(dict.fromkeys(STATES, 0))
    for (state, _), count in states.count(window.active).items():
        counts[state] += count
    cases = (
        cohort.alert_builder.current(c, charts=False)
        for c in cohort.cases
        if c.row == WHOLE_GROUP and c.revision
    )
    return CohortView(
        channel=window.channel,
        unit=window.unit,
        first_day=date.fromordinal(window.today - len(days) + 1),
        last_day=date.fromordinal(window.today),
        states=dict(counts),
        total=listed(cohort.total.level[0, days]),
        baseline=band_of(window.level[sample][:, days].T),
        typical_day=band_of(mean_of_known(last_week).T),
        balance=_balance(cohort, len(days)),
        event_days=[
            date.fromordinal(day) for day in window.ordinals()[days][window.group_event[days]].tolist()
        ],
        members=list_members(window, rows[:MEMBERS_LISTED], states),
        cases=sorted(cases, key=rank),
    )


def group_view(group: str, answer: Answer) -> GroupView | None:
    """Put the workers' answers together. None for a group that none of them has judged."""
    if not answer.cohorts:
        return None
    channels = sorted(answer.cohorts, key=lambda view: (view.channel != "import", view.channel))
    return GroupView(group=group, last_day=max(view.last_day for view in channels), channels=channels)


def _balance(cohort: Cohort, shown: int) -> Balance | None:
    window, days = cohort.window, cohort.window.order()[-shown:]
    if not window.summed or not window.is_balance.any():
        return None
    found = cohort.alert_builder.on_meters.explain(WHOLE_GROUP, "balance", "expected")
    expected = found["expected"].series if found else np.empty(0)
    supplied = window.level[window.is_balance][:, days].sum(axis=0)
    return Balance(listed(supplied), listed(cohort.total.level[0, days]), listed(expected[-shown:]))
