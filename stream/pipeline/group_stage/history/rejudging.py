"""Judges a cohort again, day by day from its earliest, once history has arrived.

This happens in a second cohort that publishes nothing, while the first stands still. At the end the first
takes over what the second has learnt, and the difference between their cases is published.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP
from stream.detectors.window import Rows, Window
from stream.local_time import local_day
from stream.messages.alerts import Alert
from stream.pipeline.cases.case import BEHAVIOUR, Case
from stream.pipeline.cases.reconciling import reconcile
from stream.pipeline.cases.tracker import CaseChange
from stream.pipeline.detector_set import DetectorResults
from stream.pipeline.group_stage.carrying import keep_lasting
from stream.pipeline.group_stage.cohort import Cohort
from stream.pipeline.group_stage.history.late_days import HISTORY_AT_ONCE, RECENT_DAYS
from stream.pipeline.group_stage.history.stored_days import KEPT, PENDING, SPAN, DaysByMeter, Progress
from stream.pipeline.group_stage.judging import NewDay, judge_days

PEERS = 256  # a few meters of a large cohort are judged again beside this many others
BROAD_SHARE = 0.25  # of the members: with history for this many, the group itself is judged again
COST_OF_A_DAY = 10  # what judging a cohort's day costs besides its members, in meter-days
LOADED_SHARE = 0.9  # of the members: while fewer have their history, the group's sums mean little


@dataclass
class Allowance:
    """How many meter-days may still be judged again in this tick."""

    left: float


def begin(cohort: Cohort) -> Progress:
    """Fix what is to be judged: the history that has come so far, up to the last day that is over."""
    history = cohort.history
    last_day = cohort.window.today
    if not cohort.membership.rows:
        zones = {d.timezone for _, some in history.pending_days(history.state.batches) for d in some.values()}
        last_day = min(local_day(cohort.clock - cohort.grace_period.grace, zone) for zone in zones) - 1
        last_day = min([last_day, *(day - 1 for day in cohort.membership.waiting)])
    return Progress(history.state.batches, last_day)


class Rejudging:
    """Held in memory only. All that it does follows from the cohort's records and the `Progress`."""

    def __init__(self, cohort: Cohort, progress: Progress, counters: Counters) -> None:
        self.progress, self._cohort, self._counters = progress, cohort, counters
        self._own_counters = Counters()
        self._second = Cohort(cohort.key, cohort.settings, self._own_counters)
        self._second.window.event_logs = cohort.window.event_logs
        self._verdicts = DetectorResults()
        rows, window = cohort.membership.rows, cohort.window

        pending = Counter(
            meter for _, some in cohort.history.pending_days(progress.batches) for meter in some
        )
        self._pending = pending.keys()
        self._established = {meter for meter, row in rows.items() if not window.whole_past[row]}
        # For a meter with a long past, a day or two are a revision like any other.
        self._concerned = {
            m for m, n in pending.items() if n >= HISTORY_AT_ONCE or m not in self._established
        }
        balance = {meter for meter, row in rows.items() if window.is_balance[row]}
        self._broad = len(pending) >= BROAD_SHARE * len(rows) or not balance.isdisjoint(self._concerned)
        others = sorted(rows.keys() - self._concerned - balance)
        self._left_out: set[str] = set()
        if not self._broad and len(others) > PEERS:
            self._left_out = {*others, *balance} - {others[n * len(others) // PEERS] for n in range(PEERS)}
        self._rows = np.array(sorted(r for meter, r in rows.items() if meter not in self._left_out), np.intp)
        self._learn_from = self._given_by_feedback()

        first_in_window = progress.last_day - window.days + 1
        self.day = min(cohort.history.first_day or first_in_window, first_in_window)
        if not self._concerned and not self._broad:
            self.day = progress.last_day + 1
        self._span: tuple[int, dict[int, DaysByMeter], dict[int, DaysByMeter]] = (-1, {}, {})
        while self.day <= progress.judged_day:
            _judge_next_day([self])

    @property
    def is_done(self) -> bool:
        return self.day > self.progress.last_day

    def finish(self) -> list[Alert]:
        cohort, second = self._cohort, self._second
        judged = second.membership.rows.keys()
        exact = not self._established and not self._left_out
        group_cases = cohort.cases.of(WHOLE_GROUP)
        with_group = exact or (self._broad and bool(judged) and not any(map(_is_running_visit, group_cases)))
        renewed = {m for m in judged if (exact or m in self._concerned) and not self._keeps_its_state(m)}

        alerts: list[Alert] = []
        afresh = renewed - self._established
        all_replaced = with_group and afresh >= self._pending & {*judged, *cohort.membership.rows}
        if not all_replaced or any(case.closed_on and case.revision for case in cohort.cases):
            alerts += self._revise(afresh, group_is_afresh=exact)
        alerts += self._reconcile(sorted(renewed), with_group, exact)
        self._keep_long_past(sorted(renewed & self._established), with_group and not exact)
        if with_group:
            second.take_members(cohort, sorted(cohort.membership.rows.keys() - renewed))
            second.window.shared = cohort.window.shared | second.window.shared
            second.window.today = second.total.today = self.progress.last_day
            cohort.become(second)
        else:
            cohort.take_members(second, sorted(renewed))
        cohort.settle_history(self.progress)
        self._counters.alerts += self._own_counters.alerts
        for name, seconds in self._own_counters.detector_seconds.items():
            self._counters.detector_seconds[name] += seconds
        return alerts

    def _given_by_feedback(self) -> dict[str, int]:
        """By meter: the day from which it is learnt, where the days at hand could not tell that again."""
        cohort = self._cohort
        window, given = cohort.window, {}
        for row in np.flatnonzero(window.learn_from).tolist():
            meter, cases = (
                str(window.meters[row]),
                cohort.cases.of(WHOLE_GROUP if window.is_balance[row] else row),
            )
            if meter in self._established or any(case.outcome not in (None, "confirmed") for case in cases):
                given[meter] = int(window.learn_from[row])
        return given

    def take_next_day(self) -> NewDay | None:
        """It must be judged, and `close_day` called. None: there are no members yet."""
        day, second, history = self.day, self._second, self._cohort.history
        self.day += 1
        if self._span[0] != day // SPAN:
            kept, pending = (history.span_of(day, kind, self.progress.batches) for kind in (KEPT, PENDING))
            self._span = day // SPAN, kept, pending
        held = {held.meter: held for held in self._cohort.days_held(day, self._rows)}
        by_meter = self._span[1].get(day, {}) | held | self._span[2].get(day, {})
        delivered = [by_meter[meter] for meter in sorted(by_meter.keys() - self._left_out)]
        if not delivered and not second.membership.rows:
            return None
        for known, row in zip(delivered, second.membership.rows_for(delivered), strict=True):
            if first := self._learn_from.get(known.meter):
                second.window.learn_from[row] = max(second.window.learn_from[row], first)
        return NewDay(second.judging, day, delivered)

    def close_day(self, results: DetectorResults) -> int:
        """Returns how many members there were."""
        self._verdicts = results
        self._second.cases.close_day(results)
        self._second.dismiss_silent()
        return len(self._second.membership.rows)

    def _keeps_its_state(self, meter: str) -> bool:
        """A visit's feedback, or a normal that has left the window, cannot be worked out again."""
        row = self._cohort.membership.rows.get(meter)
        cases = (
            [] if row is None else [case for case in self._cohort.cases.of(row) if case.track == BEHAVIOUR]
        )
        visited = any(case.severity == "inspect" and case.outcome for case in cases)
        return visited or (meter in self._established and any(map(_is_running_visit, cases)))

    def _revise(self, afresh: set[str], group_is_afresh: bool) -> list[Alert]:
        """Enter the history as late days, for all that the second cohort will not decide or replace."""
        cohort = self._cohort
        revised = cohort.revise(cohort.history.pending_days(self.progress.batches))
        spared = {cohort.membership.rows.get(meter) for meter in afresh}
        spared |= {WHOLE_GROUP} if group_is_afresh else set()
        for case in cohort.cases.open.values():
            if case.row in spared and case.row in revised:
                revised[case.row] = {day: m for day, m in revised[case.row].items() if day < case.since}
        return cohort.review(revised)

    def _reconcile(self, meters: list[str], with_group: bool, exact: bool) -> list[Alert]:
        """Leaves the second cohort with the cases that hold from now on."""
        cohort, second = self._cohort, self._second
        subjects = [(cohort.membership.rows.get(m), second.membership.rows[m], m) for m in meters]
        subjects += [(WHOLE_GROUP, WHOLE_GROUP, "")] if with_group else []
        changes: list[CaseChange] = []
        for old_row, row, meter in subjects:
            known = [] if old_row is None else cohort.cases.take(old_row)
            for case in known:
                case.row = row
            whole_past = exact if row == WHOLE_GROUP else meter not in self._established
            found, used = second.cases.take(row), cohort.cases.withdrawn.keys()
            cases, changed = reconcile(known, found, self.progress.last_day, whole_past, used)
            second.cases.restore(cases)
            changes += changed
        cohort.cases.withdrawn |= {c.case.id: c.case.closed_on for c in changes if c.status == "withdrawn"}
        gaps, loaded = _coverage(second.window)
        return second.alerts_for([c for c in changes if _is_sound(c, gaps, loaded)], self._verdicts)

    def _keep_long_past(self, meters: list[str], of_group: bool) -> None:
        before, after = self._cohort, self._second
        old, new = before.membership.rows_of(meters), after.membership.rows_of(meters)
        keep_lasting(before.window, old, after.window, new)
        after.window.suspect[new] |= before.window.suspect[old]
        after.window.whole_past[new] = False
        if of_group:
            only: Rows = np.zeros(1, np.intp)
            keep_lasting(before.total, only, after.total, only)
            for first, second in ((before.window, after.window), (before.total, after.total)):
                second.shared |= {name: first.shared[name] for name in second.lasting & first.shared.keys()}


def judge_again(rejudgings: Sequence[Rejudging], allowance: Allowance, counters: Counters) -> None:
    """Judge further days while the allowance lasts: the earliest first, so that cohorts share them."""
    while allowance.left > 0 and (left := [one for one in rejudgings if not one.is_done]):
        day = min(one.day for one in left)
        due = [one for one in left if one.day == day]
        for one in due:
            one.progress.judged_day = day
        for members in filter(None, _judge_next_day(due)):
            allowance.left -= members + COST_OF_A_DAY
            counters.days_judged_again += members


def _judge_next_day(rejudgings: list[Rejudging]) -> list[int]:
    days = {one: day for one in rejudgings if (day := one.take_next_day())}
    return [
        one.close_day(results) for one, results in zip(days, judge_days(list(days.values())), strict=True)
    ]


def _is_running_visit(case: Case) -> bool:
    return case.severity == "inspect" and not case.closed_on


def _coverage(window: Window) -> tuple[list[int], bool]:
    """The days that most of the members lack, and whether nearly all go back half as far as any does."""
    order = window.order()
    reported = window.minutes[:, order] > 0
    if not reported.any():
        return [], True
    counts, begun = reported.sum(axis=0), np.logical_or.accumulate(reported, axis=1).sum(axis=0)
    gaps = window.ordinals()[order][2 * counts < np.maximum.accumulate(counts)].tolist()
    return gaps, bool(np.median(begun[begun > 0]) >= LOADED_SHARE * begun[-1])


def _is_sound(change: CaseChange, gaps: list[int], loaded: bool) -> bool:
    """A new case that more history may explain is held back, and published when it is next found."""
    case = change.case
    if change.status != "open":
        return True
    if case.row == WHOLE_GROUP and (not loaded or (case.lead == "group-event" and case.last_found in gaps)):
        return False
    return case.severity == "inspect" or sum(day >= case.last_found for day in gaps) < RECENT_DAYS
