"""A cohort: the series that are judged together. Knows its members, their days and their cases."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec import structs

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP
from stream.detectors.window import Rows
from stream.messages.alerts import Alert
from stream.messages.internal import EventLog, Feedback, MeterDay
from stream.pipeline.cases.alert_builder import AlertBuilder
from stream.pipeline.cases.case import Case, fingerprint
from stream.pipeline.cases.tracker import CaseChange, CaseTracker
from stream.pipeline.detector_set import DetectorResults
from stream.pipeline.group_stage.carrying import CarriedMeter, copy_rows
from stream.pipeline.group_stage.grace_period import GracePeriod
from stream.pipeline.group_stage.held_days import held_days
from stream.pipeline.group_stage.history.late_days import RECENT_DAYS, LateDays
from stream.pipeline.group_stage.history.stored_days import DaysByMeter, History, Progress
from stream.pipeline.group_stage.judging import Judging, NewDay
from stream.pipeline.storage.large_records import LargeRecords
from stream.pipeline.storage.store import MemoryStore
from stream.pipeline.storage.window_records import page_count, pages_of
from stream.settings import Settings

PREFIX = "cohort/"

Revised = dict[int, dict[int, bool]]  # by row and day: whether the change was material


class CohortKey(NamedTuple):
    group: str
    channel: str
    shard: int
    part: int  # counts up where a shard outgrows `max_cohort_size`

    @property
    def prefix(self) -> str:
        """Of its stored records."""
        return f"{PREFIX}{fingerprint(*self, length=24)}/"


class Cohort:
    def __init__(
        self, key: CohortKey, settings: Settings, counters: Counters, records: LargeRecords | None = None
    ) -> None:
        self.key, self.settings, self._counters = key, settings, counters
        self.judging = judging = Judging(key.group, key.channel, settings, counters)
        self.window, self.total = judging.window, judging.total
        self.membership, self.unsaved = judging.membership, judging.unsaved
        self.cases = CaseTracker(self.window, f"\0{key.shard}\0{key.part}")
        self.history = History(records or LargeRecords(MemoryStore()), key.prefix)
        self.grace_period = GracePeriod(self.window, round(settings.grace_hours * 3600))
        self.clock = 0  # of the tick in hand
        self.judged_until: int | None = None
        self.due = 0  # nothing can close before this time unless a day is delivered

        self._on_meters, self._events = judging.on_meters, judging.events
        self.alert_builder = AlertBuilder(
            judging.on_meters, judging.on_total, judging.second_opinion, counters, judging.settings
        )
        self.cases.judges = {*judging.on_meters.names}, {*judging.on_total.names}
        self._late = LateDays(self.window, self.membership, self.history)
        self._arrivals: dict[str, int] = {}  # in this tick: each with the day of its exchange, or 0
        self._superseded: list[CaseChange] = []

    def catch_up(self) -> None:
        """After loading: work out what the stored records lack."""
        window = self.window
        if not window.has("whole_past"):
            early = window.minutes[:, window.order()[:RECENT_DAYS]].any(axis=1)
            window.whole_past[:] = window.active & ~early
            self.unsaved.pages |= set(range(page_count(window)))
        self.membership.expect_only(self.history.meters)
        if self._on_meters.catch_up():
            self._mark_unsaved(range(len(window.meters)))

    def take(self, day: MeterDay) -> None:
        """Accept a delivered day; `take_in` acts on it."""
        if day.day > self.window.today:
            self.membership.hold(day)
            self.unsaved.waiting[day.day, day.meter] = day
        else:
            self.membership.expect(day.meter)
            self._late.add(day)

    def take_events(self, log: EventLog) -> None:
        if self._events.take(log):
            self.unsaved.event_logs.add(log.meter)

    def remove(self, meter: str) -> list[Alert]:
        self._forget_days(meter)
        return self._dismiss(meter, "The meter has left this group.") if meter in self.membership.rows else []

    def hand_over(self, carried: CarriedMeter) -> CarriedMeter:
        """Take a member out without ending its cases, and add all that is known of it to `carried`."""
        window, meter = self.window, carried.replaces or carried.meter
        self._forget_days(meter)
        if (row := self.membership.rows.get(meter)) is None:
            return carried
        carried = structs.replace(
            carried.with_row(window, row),
            timezone=self.membership.zones[row],
            detectors=self._on_meters.names,
            cases=self.cases.take(row),
        )
        self.membership.remove(meter)
        self.unsaved.pages |= pages_of([row])
        return carried

    def receive(self, carried: CarriedMeter) -> None:
        """Take in a member that another cohort has handed over."""
        window, membership = self.window, self.membership
        if not membership.rows:
            self._start_at(carried.today, carried.unit)
        if carried.meter not in membership.rows:
            membership.join({carried.meter: carried.timezone})
        rows = membership.rows_of([carried.meter])
        copy_rows(carried.as_window(window, self._on_meters.names), np.zeros(1, np.intp), window, rows)
        self._superseded += self.cases.inherit(int(rows[0]), carried.cases)
        if carried.came_from != window.group and any(c.revision and not c.closed_on for c in carried.cases):
            window.whole_past[rows] = False  # its new peers' past is no reason to withdraw the case
        if carried.came_from != window.group:
            self._late.newcomers.add(carried.meter)
        if carried.came_from != window.group or carried.replaces:
            self._arrivals[carried.meter] = carried.exchanged_on
            window.event_logs.pop(carried.meter, None)  # so that the log which follows is entered in full
            self.unsaved.event_logs.add(carried.meter)
        self.history.state.progress = None
        self._mark_unsaved(rows)

    def take_in(self, clock: int, previous_clock: int | None = None) -> list[Alert]:
        """Act on the late days and events delivered. Days long over at the `previous_clock` are history."""
        self.clock = clock
        alerts = self._dismiss_empty_group() + self._announce_arrivals() + self._enter_events()
        return alerts + self._enter_late_days(previous_clock)

    def may_be_due(self, clock: int) -> bool:
        """Without looking at its arrays."""
        if (day := self.membership.next_day()) is None or clock < (end := self.membership.end_of(day)):
            return False
        return clock >= end + self.grace_period.grace or self.membership.is_complete(day)

    def take_due_day(self) -> NewDay | None:
        """The next day, if its time has come. It must then be judged, and `close_day` called."""
        if self.history.state.progress or (day := self.membership.next_day()) is None:
            return None
        end = self.membership.end_of(day)
        self.due = end + self._wait(day, self.clock - end)
        if self.clock < self.due:
            return None
        delivered = [waiting for _, waiting in sorted(self.membership.waiting.pop(day, {}).items())]
        for waiting in delivered:
            self.unsaved.waiting.pop((day, waiting.meter), None)
        self._let_go_of(day - self.window.days)
        self.judged_until = end
        return NewDay(self.judging, day, delivered)

    def close_day(self, results: DetectorResults) -> list[Alert]:
        alerts = self.alerts_for(self.cases.close_day(results), results) + self.dismiss_silent()
        self._counters.group_days_closed += 1
        self.unsaved.event_logs.update(self._events.drop_leavers())
        return alerts

    def feedback(self, case: Case, feedback: Feedback) -> list[Alert]:
        self.unsaved.pages |= pages_of(np.flatnonzero(self.window.is_balance))
        changes = self.cases.feedback(case, feedback)
        if changes and (case.row == WHOLE_GROUP or self.window.learn_from[case.row]):
            self.history.state.progress = None  # the history is to be judged with this in mind
        return self.alerts_for(changes)

    def days_held(self, day: int, rows: Rows) -> list[MeterDay]:
        """What `rows` have delivered for a day, if it is in the window."""
        return held_days(self.window, self.membership.zones, day, rows)

    def take_members(self, other: "Cohort", meters: list[str]) -> None:
        """Replace the state and the cases of some members with those that `other` has of them."""
        theirs, membership = other.membership, self.membership
        membership.join({m: theirs.zones[theirs.rows[m]] for m in meters if m not in membership.rows})
        sources, rows = theirs.rows_of(meters), membership.rows_of(meters)
        copy_rows(other.window, sources, self.window, rows)
        for source, row in zip(sources.tolist(), rows.tolist(), strict=True):
            self.cases.take(row)
            self.cases.restore(structs.replace(case, row=row) for case in other.cases.of(source))
        self._mark_unsaved(rows)

    def become(self, other: "Cohort") -> None:
        """Take over the members, windows and cases of `other`, which is used up."""
        self.window.become(other.window)
        self.total.become(other.total)
        self.membership.become(other.membership)
        self.cases.open, self.cases.closed = other.cases.open, other.cases.closed
        if self.membership.rows:
            self.judged_until = self.membership.end_of(self.window.today)
        self._mark_unsaved(range(len(self.window.meters)))

    def settle_history(self, progress: Progress) -> None:
        self.history.settle(progress.batches, self.window.today - self.window.days + 1)
        self.membership.expect_only(self.history.meters)
        self.alerts_for([])  # tells those who watch the builder that the cases may have changed

    def _start_at(self, today: int, unit: str) -> None:
        """For a cohort without rows, whose waiting days may be late from now on."""
        for window in (self.window, self.total):
            window.today, window.unit = today, unit
        late = self._late.take_all()
        self.unsaved.waiting_dropped |= self._late.stop_waiting(until=today)
        for day in late:
            self.take(day)

    def _announce_arrivals(self) -> list[Alert]:
        """An open case that has come from another group or serial is published again under this one."""
        arrivals, self._arrivals = self._arrivals, {}
        changes = []
        for meter, exchanged_on in sorted(arrivals.items()):
            changes += self.cases.after_arrival(self.membership.rows[meter], exchanged_on)
        ended, self._superseded = self._superseded, []
        return self.alerts_for(ended + changes) if ended or changes else []

    def _enter_events(self) -> list[Alert]:
        """Events for days that were judged without them."""
        first_day, changed = self._events.enter_news()
        if first_day is None:
            return []
        if (progress := self.history.state.progress) and first_day <= progress.last_day:
            self.history.state.progress, self.unsaved.head = None, True
        for row, positions in changed.items():
            self.unsaved.add([row], positions)
        return self.alerts_for(self.cases.withdraw_explained(changed))

    def _enter_late_days(self, previous_clock: int | None) -> list[Alert]:
        if not self.membership.rows and previous_clock is not None:
            overdue = self._late.last_overdue(self.grace_period.grace, previous_clock)
            self.unsaved.waiting_dropped |= self._late.stop_waiting(until=overdue)
        revisions, history = self._late.sort(self.clock)
        if history:
            self.history.add(history, self.clock, previous_clock or self.clock)
            self.unsaved.head = True
        return self.review(self.revise(sorted(revisions.items()))) if revisions else []

    def expire_history(self) -> None:
        history = self.history
        if history.expiry is None:
            return
        if history.pending:
            self.due = 0
        elif self.clock < history.expiry:
            self.due = min(self.due, history.expiry)
        else:
            rows = self.membership.rows_of(list(history.kept & self.membership.rows.keys()))
            self.window.whole_past[rows] = False
            self.unsaved.head = True
            self.unsaved.pages |= pages_of(rows)
            history.clear()
            self.membership.expect_only(set())

    def _forget_days(self, meter: str) -> None:
        self.unsaved.waiting_dropped |= self.membership.drop_waiting(meter)
        self._late.forget(meter)
        self._arrivals.pop(meter, None)
        self.history.remove(meter)
        self.history.state.progress, self.unsaved.head = None, True

    def _mark_unsaved(self, rows: Rows | range) -> None:
        self.unsaved.add(rows, range(self.window.days))

    def _wait(self, day: int, elapsed: int) -> int:
        """Seconds after the end of `day` at which to look at it next."""
        if self.membership.is_complete(day):
            return 0
        if elapsed < self.grace_period.grace:
            return self.grace_period.grace
        if 2 * len(self.membership.waiting.get(day, ())) <= len(self.membership.rows):
            self.grace_period.still_late(day)
            self.unsaved.head = True
        return self.grace_period.seconds(day)

    def _let_go_of(self, day: int) -> None:
        """A day is about to leave the window. While more history may come, it is kept in the store."""
        window = self.window
        rows = np.flatnonzero(window.whole_past & (window.minutes[:, window.position(day)] > 0))
        if self.history.expiry is None:
            window.whole_past[rows] = False
        else:
            self.history.keep(self.days_held(day, rows))

    def dismiss_silent(self) -> list[Alert]:
        window, alerts = self.window, []
        silent = np.flatnonzero(window.active & (window.minutes[:, window.position(window.today)] == 0))
        for row in silent[~(window.minutes[silent] | window.faults[silent]).any(axis=1)]:
            why = f"No readings for {window.days} days: the meter is no longer watched."
            alerts += self._dismiss(str(window.meters[row]), why)
            self.membership.expect_only(self.history.meters)
        return alerts

    def revise(self, days: Iterable[tuple[int, DaysByMeter]]) -> Revised:
        """Enter past days, oldest first, as far as they lie in the window."""
        revised: defaultdict[int, dict[int, bool]] = defaultdict(dict)
        for day, by_meter in days:
            if day > self.window.today - self.window.days:
                changed, was_backlog = self.judging.revise(
                    day, [late for _, late in sorted(by_meter.items())]
                )
                for row, material in changed.items():
                    revised[row][day] = material
                if was_backlog:
                    self.grace_period.backlog(self.clock - self.membership.end_of(day))
        return revised

    def review(self, revised: Revised) -> list[Alert]:
        """Withdraw the cases that revised days have overturned."""
        concerned = {case.row for case in self.cases} & revised.keys()
        if not concerned:
            return []
        verdicts = self._on_meters.judge(np.array(sorted(concerned - {WHOLE_GROUP}), np.intp), counted=False)
        return self.alerts_for(self.cases.review(verdicts, revised))

    def _dismiss(self, meter: str, why: str) -> list[Alert]:
        row = self.membership.rows[meter]
        alerts = self.alerts_for(self.cases.dismiss(row, why))
        self.membership.remove(meter)
        self.unsaved.pages |= pages_of([row])
        return alerts + self._dismiss_empty_group()

    def _dismiss_empty_group(self) -> list[Alert]:
        why = "The group has no meters left."
        return [] if self.membership.rows else self.alerts_for(self.cases.dismiss(WHOLE_GROUP, why))

    def alerts_for(self, changes: list[CaseChange], verdicts: DetectorResults | None = None) -> list[Alert]:
        self.unsaved.head |= bool(changes)
        self.unsaved.pages |= pages_of(
            change.case.row for change in changes if change.case.row != WHOLE_GROUP
        )
        # A case that was held back when history arrived is published by its next finding, or never.
        changes = [change for change in changes if change.case.revision or change.status == "open"]
        return self.alert_builder.build(changes, verdicts or DetectorResults())
