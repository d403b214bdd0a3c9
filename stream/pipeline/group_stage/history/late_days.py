"""Sorts a tick's late days into revisions, which are entered at once, and history, which is set aside."""

from collections import Counter, defaultdict

import numpy as np
from msgspec import structs

from stream.detectors.window import Curves, Window
from stream.local_time import DAY, day_end
from stream.messages.internal import MeterDay
from stream.pipeline.group_stage.held_days import held_days
from stream.pipeline.group_stage.history.stored_days import DaysByMeter, History
from stream.pipeline.group_stage.membership import Membership

# A late day is a revision, unless it is history: older than this many days,
RECENT_DAYS = 7
HISTORY_AT_ONCE = 4  # or one of this many that a meter delivers together
MATERIAL_CHANGE = 0.1  # of a day's energy, summed over its slots


class LateDays:
    def __init__(self, window: Window, membership: Membership, history: History) -> None:
        self._window, self._membership, self._history = window, membership, history
        self._days: defaultdict[int, DaysByMeter] = defaultdict(dict)
        self.newcomers: set[str] = set()  # from another group: their days are news here, even if unchanged

    def add(self, day: MeterDay) -> None:
        self._days[day.day][day.meter] = day

    def forget(self, meter: str) -> None:
        for by_meter in self._days.values():
            by_meter.pop(meter, None)
        self.newcomers.discard(meter)

    def take_all(self) -> list[MeterDay]:
        days, self._days = self._days, defaultdict(dict)
        return [day for _, by_meter in sorted(days.items()) for day in by_meter.values()]

    def stop_waiting(self, until: int) -> bool:
        """Count the waiting days up to `until` as late. True if there were any."""
        waiting = self._membership.waiting
        days = [day for day in waiting if day <= until]
        for day in days:
            self._days[day] |= waiting.pop(day)
        return bool(days)

    def last_overdue(self, grace: int, previous_clock: int) -> int:
        """The latest waiting day that was long over at the `previous_clock`, or 0."""
        overdue = (
            day
            for day, waiting in self._membership.waiting.items()
            if all(day_end(day, w.timezone) + grace + DAY <= previous_clock for w in waiting.values())
        )
        return max(overdue, default=0)

    def sort(self, clock: int) -> tuple[dict[int, DaysByMeter], list[MeterDay]]:
        """The revisions and the history. Days that are no news are dropped."""
        history = self._history
        late = [day for day in self.take_all() if self._is_news(day)]
        self.newcomers.clear()
        if not late:
            return {}, []
        counts = Counter(day.meter for day in late)
        loading = history.pending | {
            day.meter
            for day in late
            if counts[day.meter] >= HISTORY_AT_ONCE
            or day.day <= self._window.today - RECENT_DAYS
            or (history.is_recent(clock) and self._adds_to_whole_past(day))
        }
        revisions: dict[int, DaysByMeter] = {}
        aside = []
        for day in late:
            if day.meter in loading or not self._membership.rows or history.state.progress:
                aside.append(day)
            else:
                revisions.setdefault(day.day, {})[day.meter] = day
        return revisions, aside

    def _is_news(self, day: MeterDay) -> bool:
        window, row = self._window, self._membership.rows.get(day.meter)
        if row is None or day.meter in self._history.pending:
            return row is None or day.day > window.today - window.days or bool(window.whole_past[row])
        if day.day <= window.today - window.days:
            return bool(window.whole_past[row])  # or it has been judged with that day, which is gone
        if day.meter in self.newcomers:
            return True
        held = held_days(window, self._membership.zones, day.day, np.array([row]))
        return held != [structs.replace(day, group=window.group)]  # without its section

    def _adds_to_whole_past(self, day: MeterDay) -> bool:
        window, row = self._window, self._membership.rows.get(day.meter)
        return row is None or bool(
            window.whole_past[row] and not window.minutes[row, window.position(day.day)]
        )


def is_material(before: Curves, after: Curves) -> np.ndarray:
    """By row: a quarter of the day came or went, or the slots moved by a good part of the day's energy."""
    appeared = (np.isfinite(before) != np.isfinite(after)).mean(axis=1) >= 0.25
    moved = np.nansum(np.abs(after - before), axis=1)
    return appeared | (moved > MATERIAL_CHANGE * np.nansum(np.abs(after), axis=1))
