"""Enters days into a cohort's two windows, and runs the detectors on them. Small cohorts are run together."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP, NoParameters
from stream.detectors.group_event import GroupEvent
from stream.detectors.registry import build, roles
from stream.detectors.stack import Stack
from stream.detectors.supply import Supply
from stream.detectors.window import Arrival, Curves, Rows, Window
from stream.messages.internal import MeterDay
from stream.pipeline.cases.last_verdicts import record_verdicts
from stream.pipeline.detector_set import DetectorResults, DetectorSet, judge_together, observe_together
from stream.pipeline.group_stage.group_total import copy_facts, judge_totals, total_curves
from stream.pipeline.group_stage.held_days import write_facts
from stream.pipeline.group_stage.history.late_days import is_material
from stream.pipeline.group_stage.member_events import MemberEvents
from stream.pipeline.group_stage.membership import Membership
from stream.pipeline.group_stage.storing.unsaved import UnsavedChanges
from stream.pipeline.storage.window_records import PAGE
from stream.settings import Settings


class Revision(NamedTuple):
    changed: dict[int, bool]  # by row, and for `WHOLE_GROUP`: whether the change was material
    was_backlog: bool  # the day had been taken for a head-end failure


class Judging:
    """What one cohort needs for that."""

    def __init__(self, group: str, channel: str, settings: Settings, counters: Counters) -> None:
        self._rules = tuple(rule.matches(group, channel) for rule in settings.rules)
        self.settings = settings = settings.for_group(group, channel)
        self.window = Window(settings.window_days, settings.slots, group, channel)
        self.total = Window(settings.window_days, settings.slots, group, channel)
        self.total.join([group])
        self.membership, self.unsaved = Membership(self.window), UnsavedChanges()
        self.events = MemberEvents(self.window, self.membership)

        on_meters, on_total, second = ([build(name, settings) for name in role] for role in roles(settings))
        on_meters = [GroupEvent(NoParameters(), settings), *on_meters, Supply(NoParameters(), settings)]
        self.on_meters = DetectorSet(on_meters, self.window, counters, counters.on_finding)
        self.on_total = DetectorSet(on_total, self.total, counters)
        self.second_opinion = DetectorSet(second, self.window, counters)

    @property
    def likeness(self) -> Hashable:
        """Cohorts can be stacked if they have the same."""
        daily = frozenset(
            (n, c.values.shape[1:]) for n, c in self.window.columns.items() if c.kind == "daily"
        )
        on_total = frozenset(self.total.columns)
        return self._rules, self.window.channel, self.window.unit, self.total.unit, daily, on_total

    def revise(self, day: int, delivered: list[MeterDay]) -> Revision:
        """Enter a past day that lies in the window."""
        window, position = self.window, self.window.position(day)
        rows, curves = (
            np.array(self.membership.rows_for(delivered), np.intp),
            _curves(delivered, window.slots),
        )
        in_order = np.argsort(rows)
        rows, curves, delivered = rows[in_order], curves[in_order], [delivered[place] for place in in_order]
        was_event, faults = bool(window.group_event[position]), window.faults[rows, position]
        arrival, stack, totals = window.revise(day, rows, curves), Stack([window]), Stack([self.total])
        _observe([self], stack, arrival, rows, delivered)
        before = arrival.replaced
        material = is_material(before, curves) | (window.faults[rows, position] != faults)
        differs = material | ((before != curves) & ~(np.isnan(before) & np.isnan(curves))).any(axis=1)
        changed = dict(zip(rows[differs].tolist(), material[differs].tolist(), strict=True))

        summed = total_curves(stack, day)
        arrival = totals.revise(day, np.zeros(1, np.intp), summed)
        _observe_totals([self], stack, totals, arrival)
        lifted = was_event and not window.group_event[position]
        changed[WHOLE_GROUP] = lifted or bool(is_material(arrival.replaced, summed)[0])
        self.unsaved.add(rows, [position])
        return Revision(changed, lifted and bool(np.isnan(before).any()))


class NewDay(NamedTuple):
    """The day that follows a cohort's today."""

    judging: Judging
    day: int
    delivered: list[MeterDay]


def judge_days(days: Sequence[NewDay]) -> list[DetectorResults]:
    """For cohorts of one stage. A cohort's results do not depend on the others."""
    alike: defaultdict[Hashable, list[int]] = defaultdict(list)
    rows = []
    for place, (judging, day, delivered) in enumerate(days):
        rows.append(judging.membership.rows_for(delivered))
        if delivered and delivered[0].unit != judging.window.unit and not judging.window.minutes.any():
            judging.window.unit = judging.total.unit = delivered[0].unit
        alike[day, judging.likeness].append(place)
    results: dict[int, DetectorResults] = {}
    for places in alike.values():
        found = _judge_stack([days[place] for place in places], [rows[place] for place in places])
        results |= zip(places, found, strict=True)
    return [results[place] for place in range(len(days))]


def _judge_stack(days: list[NewDay], own_rows: list[list[int]]) -> list[DetectorResults]:
    cohorts, day = [new.judging for new in days], days[0].day
    delivered = [meter_day for new in days for meter_day in new.delivered]
    stack, totals = Stack([cohort.window for cohort in cohorts]), Stack([cohort.total for cohort in cohorts])
    shifted = (start + row for start, rows in zip(stack.starts, own_rows, strict=False) for row in rows)
    rows = np.fromiter(shifted, np.intp, len(delivered))
    curves = np.full((len(stack.meters), stack.slots), np.nan, np.float32)
    curves[rows] = _curves(delivered, stack.slots)
    arrival = stack.advance(day, curves)
    _observe(cohorts, stack, arrival, rows, delivered)
    for cohort in cohorts:
        for row, positions in cohort.events.notice_unreported_moves().items():
            cohort.unsaved.add([row], positions)
        cohort.unsaved.add(range(0, len(cohort.window.meters), PAGE), [stack.position(day)])
    _observe_totals(cohorts, stack, totals, totals.advance(day, total_curves(stack, day)))
    results = judge_together([cohort.on_meters for cohort in cohorts], stack, arrival.rows)
    for cohort, found in zip(cohorts, results, strict=True):
        record_verdicts(cohort.window, found)
    judge_totals([cohort.on_total for cohort in cohorts], results)
    return results


def _observe(
    cohorts: list[Judging], stack: Stack, arrival: Arrival, rows: Rows, delivered: list[MeterDay]
) -> None:
    write_facts(stack, arrival.day, rows, delivered)
    for place, part in stack.split(arrival.rows):
        cohorts[place].events.write(arrival.day, arrival.rows[part] - stack.starts[place])
    observe_together([cohort.on_meters for cohort in cohorts], stack, arrival)


def _observe_totals(cohorts: list[Judging], stack: Stack, totals: Stack, arrival: Arrival) -> None:
    copy_facts(stack, totals, arrival.day)
    observe_together([cohort.on_total for cohort in cohorts], totals, arrival)


def _curves(delivered: list[MeterDay], slots: int) -> Curves:
    return np.frombuffer(bytearray().join([day.curve for day in delivered]), np.float32).reshape(-1, slots)
