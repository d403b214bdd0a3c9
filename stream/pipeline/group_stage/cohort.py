"""A cohort: the series that are judged together. Closes their days, revises them and keeps their cases."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP, NoParameters
from stream.detectors.group_event import GroupEvent
from stream.detectors.registry import build, roles
from stream.detectors.window import DAILY_ONLY, Arrival, Curves, Rows, Window
from stream.messages.alerts import Alert
from stream.messages.internal import Feedback, MeterDay
from stream.pipeline.cases.alert_builder import AlertBuilder
from stream.pipeline.cases.case import Case
from stream.pipeline.cases.last_verdicts import record_verdicts
from stream.pipeline.cases.tracker import CaseChange, CaseTracker
from stream.pipeline.detector_set import DetectorResults, DetectorSet
from stream.pipeline.group_stage.grace_period import GracePeriod
from stream.pipeline.group_stage.group_total import judge_total, total_curve
from stream.pipeline.group_stage.membership import Membership
from stream.pipeline.storage.window_records import page_count, pages_of
from stream.settings import Settings

MATERIAL_CHANGE = 0.1  # of a day's energy, summed over its slots


class CohortKey(NamedTuple):
    group: str
    channel: str
    shard: int
    part: int  # counts up where a shard outgrows `max_cohort_size`


@dataclass
class UnsavedChanges:
    """What has changed since the cohort was last stored."""

    head: bool = True
    pages: set[int] = field(default_factory=set)
    days: set[tuple[int, int]] = field(default_factory=set)  # page, ring position
    waiting: dict[tuple[int, str], MeterDay] = field(default_factory=dict)
    waiting_dropped: bool = False


class Cohort:
    def __init__(self, key: CohortKey, settings: Settings, counters: Counters) -> None:
        self.key, self._counters = key, counters
        settings = settings.for_group(key.group, key.channel)
        self.window = Window(settings.window_days, settings.slots, key.group, key.channel)
        self.total = Window(settings.window_days, settings.slots, key.group, key.channel)
        self.total.join([key.group])
        self.membership = Membership(self.window)
        self.cases = CaseTracker(self.window, f"\0{key.shard}\0{key.part}")
        self.unsaved = UnsavedChanges()
        self._grace_period = GracePeriod(self.window, round(settings.grace_hours * 3600))
        self.judged_until: int | None = None
        self.due = 0  # nothing can close before this time unless a day is delivered

        on_meters, on_total, second = ([build(name, settings) for name in role] for role in roles(settings))
        self._on_meters = DetectorSet(
            [GroupEvent(NoParameters(), settings), *on_meters], self.window, counters, counters.on_finding
        )
        self._on_total = DetectorSet(on_total, self.total, counters)
        self.alert_builder = AlertBuilder(
            self._on_meters, self._on_total, DetectorSet(second, self.window, counters), counters, settings
        )
        self._late: defaultdict[int, dict[str, MeterDay]] = defaultdict(dict)

    def catch_up(self) -> None:
        """After loading: let the detectors work out what the stored records lack."""
        if self._on_meters.catch_up():
            pages = range(page_count(self.window))
            self.unsaved.pages |= set(pages)
            self.unsaved.days |= {(page, position) for page in pages for position in range(self.window.days)}

    def take(self, day: MeterDay) -> None:
        """Accept a delivered day; `advance` acts on it."""
        if day.day > self.window.today:
            self.membership.hold(day)
            self.unsaved.waiting[day.day, day.meter] = day
        elif day.day > self.window.today - self.window.days:
            self.membership.expect(day.meter)
            self._late[day.day][day.meter] = day

    def remove(self, meter: str) -> list[Alert]:
        self.unsaved.waiting_dropped |= self.membership.drop_waiting(meter)
        for late in self._late.values():
            late.pop(meter, None)
        return self._dismiss(meter, "The meter has left this group.") if meter in self.membership.rows else []

    def advance(self, clock: int) -> list[Alert]:
        alerts = self._revise(clock)
        while (day := self.membership.next_day()) is not None:
            end = self.membership.end_of(day)
            self.due = end + self._wait(day, clock - end)
            if clock < self.due:
                break
            alerts += self._close(day)
            self.judged_until = end
        return alerts

    def feedback(self, case: Case, feedback: Feedback) -> list[Alert]:
        self.unsaved.pages |= pages_of(np.flatnonzero(self.window.is_balance))
        return self._alerts_for(self.cases.feedback(case, feedback))

    def _wait(self, day: int, elapsed: int) -> int:
        """Seconds after the end of `day` at which to look at it next."""
        if self.membership.is_complete(day):
            return 0
        if elapsed < self._grace_period.grace:
            return self._grace_period.grace
        if 2 * len(self.membership.waiting.get(day, ())) <= len(self.membership.rows):
            self._grace_period.still_late(day)
            self.unsaved.head = True
        return self._grace_period.seconds(day)

    def _close(self, day: int) -> list[Alert]:
        window, total = self.window, self.total
        delivered = [waiting for _, waiting in sorted(self.membership.waiting.pop(day, {}).items())]
        for waiting in delivered:
            self.unsaved.waiting.pop((day, waiting.meter), None)
        if not self.membership.rows:
            window.unit = total.unit = delivered[0].unit
        rows = np.array(self.membership.rows_for(delivered), np.intp)
        curves = np.full((len(window.meters), window.slots), np.nan, np.float32)
        curves[rows] = self._curves(delivered)
        arrival = window.advance(day, curves)
        self._observe(arrival, rows, delivered)
        self._observe_total(total.advance(day, total_curve(window, day)))
        self.unsaved.days |= {(page, window.position(day)) for page in range(page_count(window))}
        self.unsaved.pages |= set(range(page_count(window)))

        verdicts = self._on_meters.judge(arrival.rows)
        record_verdicts(window, verdicts)
        judge_total(self._on_total, verdicts, self._counters)
        alerts = self._alerts_for(self.cases.close_day(verdicts), verdicts)
        self._counters.group_days_closed += 1

        silent = np.setdiff1d(arrival.rows, rows, assume_unique=True)
        for row in silent[~(window.minutes[silent] | window.faults[silent]).any(axis=1)]:
            why = f"No readings for {window.days} days: the meter is no longer watched."
            alerts += self._dismiss(str(window.meters[row]), why)
        return alerts

    def _revise(self, clock: int) -> list[Alert]:
        window, total = self.window, self.total
        revised: defaultdict[int, dict[int, bool]] = defaultdict(dict)
        for day, by_meter in sorted(self._late.items()):
            if not by_meter:
                continue
            delivered, position = [late for _, late in sorted(by_meter.items())], window.position(day)
            rows, curves = np.array(self.membership.rows_for(delivered), np.intp), self._curves(delivered)
            was_event, faults = bool(window.group_event[position]), window.faults[rows, position]
            arrival = window.revise(day, rows, curves)
            self._observe(arrival, rows, delivered)
            material = _is_material(arrival.replaced, curves) | (window.faults[rows, position] != faults)
            for row, changed in zip(rows.tolist(), material.tolist(), strict=True):
                revised[row][day] = changed

            replaced, summed = arrival.replaced, total_curve(window, day)
            arrival = total.revise(day, np.zeros(1, np.intp), summed)
            self._observe_total(arrival)
            lifted = was_event and not window.group_event[position]
            if lifted and np.isnan(replaced).any():
                self._grace_period.backlog(clock - self.membership.end_of(day))
            revised[WHOLE_GROUP][day] = lifted or bool(_is_material(arrival.replaced, summed)[0])
            self.unsaved.days |= {(page, position) for page in pages_of(rows)}
            self.unsaved.pages |= pages_of(rows)
        self._late.clear()
        concerned = {case.row for case in self.cases} & revised.keys()
        if not concerned:
            return []
        verdicts = self._on_meters.judge(np.array(sorted(concerned - {WHOLE_GROUP}), np.intp), counted=False)
        return self._alerts_for(self.cases.review(verdicts, revised))

    def _observe(self, arrival: Arrival, rows: Rows, delivered: list[MeterDay]) -> None:
        window, position = self.window, self.window.position(arrival.day)
        window.minutes[rows, position] = [min(day.minutes, DAILY_ONLY) for day in delivered]
        window.faults[rows, position] = [day.faults for day in delivered]
        window.filled[rows, position] = [day.filled for day in delivered]
        window.estimated[rows, position] = [day.estimated for day in delivered]
        window.is_balance[rows] = [day.balance for day in delivered]
        window.price[rows] = [np.nan if day.price is None else day.price for day in delivered]
        self._on_meters.observe(arrival)

    def _observe_total(self, arrival: Arrival) -> None:
        position = self.total.position(arrival.day)
        minutes = self.window.minutes[:, position]
        self.total.minutes[0, position] = minutes[minutes != DAILY_ONLY].max(initial=0) or minutes.max()
        self.total.group_event[position] = self.window.group_event[position]
        self._on_total.observe(arrival)

    def _curves(self, delivered: Iterable[MeterDay]) -> Curves:
        joined = bytearray().join(day.curve for day in delivered)
        return np.frombuffer(joined, np.float32).reshape(-1, self.window.slots)

    def _dismiss(self, meter: str, why: str) -> list[Alert]:
        row = self.membership.rows[meter]
        alerts = self._alerts_for(self.cases.dismiss(row, why))
        self.membership.remove(meter)
        self.unsaved.pages |= pages_of([row])
        if not self.membership.rows:
            alerts += self._alerts_for(self.cases.dismiss(WHOLE_GROUP, "The group has no meters left."))
        return alerts

    def _alerts_for(self, changes: list[CaseChange], verdicts: DetectorResults | None = None) -> list[Alert]:
        self.unsaved.head |= bool(changes)
        self.unsaved.pages |= pages_of(
            change.case.row for change in changes if change.case.row != WHOLE_GROUP
        )
        return self.alert_builder.build(changes, verdicts or DetectorResults())


def _is_material(before: Curves, after: Curves) -> np.ndarray:
    """By row: a quarter of the day came or went, or the slots moved by a good part of the day's energy."""
    appeared = (np.isfinite(before) != np.isfinite(after)).mean(axis=1) >= 0.25
    moved = np.nansum(np.abs(after - before), axis=1)
    return appeared | (moved > MATERIAL_CHANGE * np.nansum(np.abs(after), axis=1))
