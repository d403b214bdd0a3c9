"""Who is in a cohort, and the days that they have delivered but the clock has not yet closed."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from stream.detectors.window import Rows, Window
from stream.local_time import day_end
from stream.messages.internal import MeterDay


class Membership:
    def __init__(self, window: Window) -> None:
        self._window = window
        self.rows: dict[str, int] = {}
        self.zones: list[str] = []  # by row
        self.joined: list[int] = []  # by row: the value of `joins` that its member joined with
        self.joins = 0
        self.waiting: dict[int, dict[str, MeterDay]] = {}  # by day, then meter
        self._newcomers: set[str] = set()  # they have a waiting day or history, but no row yet
        self._zones_in_use: Counter[str] = Counter()

    def __contains__(self, meter: str) -> bool:
        return meter in self.rows or meter in self._newcomers

    def __len__(self) -> int:
        return len(self.rows) + len(self._newcomers)

    def hold(self, day: MeterDay) -> None:
        self.waiting.setdefault(day.day, {})[day.meter] = day
        self.expect(day.meter)

    def expect(self, meter: str) -> None:
        """Count a meter as a member before `rows_for` gives it a row."""
        if meter not in self.rows:
            self._newcomers.add(meter)

    def expect_only(self, meters: set[str]) -> None:
        """Of those without a row, count only `meters` and those with a waiting day."""
        self._newcomers = meters.union(*self.waiting.values()) - self.rows.keys()

    def join(self, zones: dict[str, str]) -> None:
        """Give blank rows to some meters, each with its time zone."""
        if zones:
            self.joins += 1
            rows = self._window.join(list(zones))
            self._window.whole_past[rows] = True
            for (meter, zone), row in zip(zones.items(), rows.tolist(), strict=True):
                self.place(row, meter, zone, self.joins)
                self._newcomers.discard(meter)

    def rows_of(self, meters: list[str]) -> Rows:
        return np.array([self.rows[meter] for meter in meters], np.intp)

    def become(self, other: "Membership") -> None:
        """Take over the rows of `other`, after the window has taken over its window's content."""
        self.rows, self.zones, self.joined, self._zones_in_use = {}, [], [], Counter()
        for row, meter in enumerate(self._window.meters):
            self.place(row, meter, "" if meter is None else other.zones[row], 0)

    def rows_for(self, days: Iterable[MeterDay]) -> list[int]:
        """The row of each day's meter; those that have none join, in the order given."""
        days = list(days)
        self.join({day.meter: day.timezone for day in days if day.meter not in self.rows})
        rows = [self.rows[day.meter] for day in days]
        for row, day in zip(rows, days, strict=True):
            if self.zones[row] != day.timezone:
                self._set_zone(row, day.timezone)
        return rows

    def place(self, row: int, meter: str | None, zone: str, joined: int) -> None:
        if row == len(self.zones):
            self.zones.append("")
            self.joined.append(0)
        if meter is not None:
            self.rows[meter] = row
        self.joined[row] = joined
        self._set_zone(row, zone)

    def remove(self, meter: str) -> None:
        row = self.rows.pop(meter)
        self._window.leave(row)
        self._set_zone(row, "")
        if any(meter in waiting for waiting in self.waiting.values()):
            self._newcomers.add(meter)

    def drop_waiting(self, meter: str) -> bool:
        """Forget a meter's waiting days. True if it had some."""
        had = [day for day, waiting in self.waiting.items() if waiting.pop(meter, None)]
        self.waiting = {day: waiting for day, waiting in self.waiting.items() if waiting}
        self._newcomers.discard(meter)
        return bool(had)

    def next_day(self) -> int | None:
        """The day to close next. With no members, the empty days before the first waiting one are skipped."""
        return self._window.today + 1 if self.rows else min(self.waiting, default=None)

    def end_of(self, day: int) -> int:
        """When `day` is over for every member."""
        zones = self._zones_in_use.keys() or {
            waiting.timezone for waiting in self.waiting.get(day, {}).values()
        }
        return max((day_end(day, zone) for zone in zones), default=day_end(day, "UTC"))

    def is_complete(self, day: int) -> bool:
        waiting = self.waiting.get(day, {})
        return 0 < len(self.rows) <= len(waiting) and self.rows.keys() <= waiting.keys()

    def _set_zone(self, row: int, zone: str) -> None:
        if old := self.zones[row]:
            self._zones_in_use -= Counter([old])
        if zone:
            self._zones_in_use[zone] += 1
        self.zones[row] = zone
