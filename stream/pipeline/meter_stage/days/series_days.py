"""One series' days during one tick: read from the store when needed, changed, then written once."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec import structs

from stream.detectors.window import SUMMED_UNITS
from stream.local_time import DAY, EPOCH_DAY, day_end, day_start, local_day
from stream.messages.internal import WHOLE_DAY, Reading
from stream.messages.limits import MAX_REGISTERS
from stream.pipeline.meter_stage.days.interval_runs import WIDTH, Run, cut, lay, runs_of, value_at
from stream.pipeline.meter_stage.days.registers import LOOK_AHEAD, Register, to_intervals
from stream.pipeline.meter_stage.records import DAY_RECORD, DayRecord, EarlyDays, SeriesRecord, day_key
from stream.pipeline.storage.store import Store, pack, unpack

EARLY_DAYS_KEPT = 8  # after the last of them came: a little longer than the group stage keeps them


class DayLimits(NamedTuple):
    """What a tick allows in one time zone. Each `first` is 0 before any clock is known."""

    today: int = 0
    first_in_history: int = 0  # an earlier day is too old, also for a new series
    first_in_ring: int = 0
    first_in_window: int = 0
    first_corrected: int = 0  # on an earlier day, an actual value stays as it is
    last_due: int = 0  # the last day that the clock has closed


@dataclass(slots=True)
class SeriesState:
    """All that stays in memory. A restart works out the last two fields from the stored days."""

    record: SeriesRecord
    newest: int = 0  # its latest stored day
    open: tuple[int, ...] = ()  # stored days that are yet to be emitted


@dataclass(slots=True)
class IntervalCounts:
    """What became of the intervals given to `SeriesDays.add`, besides the duplicates."""

    given: int = 0
    accepted: int = 0
    too_late: int = 0
    too_old: int = 0
    before_window: int = 0  # whatever became of them
    too_many_registers: int = 0


class SeriesDays:
    def __init__(
        self, store: Store, name: str, series: SeriesState, ring: int, zone: str, limits: DayLimits
    ) -> None:
        self._store, self._name, self._series, self._ring = store, name, series, ring
        self._zone, self._limits = zone, limits
        # A series that has been watched for a whole window has no use for the days before it.
        is_new = series.record.first_seen >= limits.first_in_window
        self._first_day = limits.first_in_history if is_new else limits.first_in_ring
        self._early: set[int] = set()  # the days in hand that were read from outside the ring
        self.given: set[int] = set()  # the days that readings have named, with news or without
        self._summed = series.record.unit in SUMMED_UNITS
        self._stored: dict[int, bytes] = {}
        self._bounds = (0, 0, 0)  # the day last looked up, with its start and end in minutes
        self.records: dict[int, DayRecord] = {}

    def __getitem__(self, day: int) -> DayRecord:
        record = self.records.get(day)
        if record is None:
            record, newest = DayRecord(day), self._series.newest
            early, data = self._series.record.early, None
            if early and early.first <= day <= early.last and (data := self._store.get(self._early_key(day))):
                self._early.add(day)
            elif newest - self._ring < day <= newest:
                data = self._store.get(self._key(day))
            if data and (stored := unpack(data, DAY_RECORD)).day == day:
                record, self._stored[day] = stored, data
            self.records[day] = record
        return record

    def as_stored(self, day: int) -> DayRecord:
        return unpack(self._stored[day], DAY_RECORD)

    def load(self, days: Iterable[int]) -> None:
        for day in days:
            self.records[day] = self[day]

    def load_all(self) -> None:
        newest, early = self._series.newest, self._series.record.early
        self.load(range(newest - self._ring + 1, newest + 1))
        self.load(range(early.first, early.last + 1) if early else ())

    def add(self, reading: Reading, start: int, values: list[float], counts: IntervalCounts) -> None:
        """Take in `values`, which are the reading's or some of them, from the instant `start`."""
        minute, estimated = (start + 30) // 60, reading.quality != "actual"
        if reading.register is not None:
            for number, level in enumerate(values):
                if level == level:
                    time = (minute + number * reading.minutes) * 60
                    self._add_level(reading.register, time, reading.minutes, (level, estimated), counts)
            return
        for run in runs_of(minute, reading.minutes, values, estimated):
            counts.given += len(run.values) // WIDTH
            for day, piece in self._by_day(run):
                # An interval across midnight counts on the day when it ends.
                counted = not (piece.end - run.start) % run.minutes
                if not self._takes(day, counted * (len(piece.values) // WIDTH), counts):
                    continue
                runs, corrects = self[day].runs, day >= self._limits.first_corrected
                offered = 0 if corrects else lay(runs.copy(), piece, self._summed)
                news = lay(runs, piece, self._summed, corrects)
                counts.accepted += counted * news
                counts.too_late += counted * max(offered - news, 0)

    def add_daily(self, reading: Reading, counts: IntervalCounts) -> None:
        """Take in one value a day. Each belongs to the day that starts at the nearest local midnight."""
        noon, estimated = reading.start + DAY // 2, reading.quality != "actual"
        first = noon // DAY + EPOCH_DAY if reading.local else local_day(noon, self._zone)
        for day, value in enumerate(reading.values, first):
            if value != value:
                continue
            if reading.register is None:
                self._add_total(day, (value, estimated), counts)
            else:
                midnight = day_start(day, self._zone)
                self._add_level(reading.register, midnight, WHOLE_DAY, (value, estimated), counts)

    def matches(self, reading: Reading, instant: int) -> bool | None:
        """Whether the value held for an instant equals the reading's first; None if none is held."""
        minute = (instant + 30) // 60
        record = self[local_day(minute * 60, self._zone)]
        if reading.register is not None:
            level = record.registers.get(reading.register, {}).get(minute * 60)
            return None if level is None else level[0] == reading.values[0]
        value = value_at(record.runs, minute)
        return None if value is None else value == array("f", reading.values[:1]).tobytes()

    def cut_afresh(self) -> None:
        """Move every interval in hand to its day in the present time zone."""
        old = list(self.records.values())
        self.records = {r.day: DayRecord(r.day, closed=r.closed, faults=r.faults, total=r.total) for r in old}
        for record in old:
            for day, piece in chain.from_iterable(map(self._by_day, record.runs)):
                lay(self[day].runs, piece, self._summed)
            for name, levels in record.registers.items():
                for time, level in levels.items():
                    if record.register_minutes == WHOLE_DAY:
                        time = day_start(record.day, self._zone)
                    moved = self[local_day(time, self._zone)]
                    moved.registers.setdefault(name, {})[time] = level
                    moved.register_minutes = record.register_minutes

    def work_out_registers(self, last_due: int, signed: bool) -> None:
        """Turn levels into intervals, on each day near those in hand that could now be emitted."""
        in_hand = [day for day, record in self.records.items() if record.registers]
        if not in_hand:
            return
        days = set(in_hand)
        for day in in_hand:
            now, before = self[day].registers, self.as_stored(day).registers if day in self._stored else {}
            changed = [t for name, ls in now.items() for t in ls if before.get(name, {}).get(t) != ls[t]]
            if changed:
                days.add(day + 1)
                if min(changed) <= day_start(day, self._zone) + LOOK_AHEAD:
                    days.add(day - 1)
        for day in sorted(days):
            record = self[day]
            if record.registers and (record.closed or day <= last_due or self[day + 1].registers):
                record.register_runs = self._register_runs(record, signed)

    def intervals(self, record: DayRecord) -> list[Run]:
        """The day's intervals: those that were sent as such win over those from registers.

        One value for the whole day is used only where intervals cover less than half of it.
        """
        runs, whole = record.runs, []
        if record.register_minutes == WHOLE_DAY:
            whole = record.register_runs
        elif record.register_runs:
            runs = record.register_runs.copy()
            for run in record.runs:
                lay(runs, run, self._summed)
        if record.total:
            start, end = day_start(record.day, self._zone) // 60, day_end(record.day, self._zone) // 60
            whole = runs_of(start, end - start, [record.total[0]], record.total[1])
        return whole if whole and 2 * sum(run.end - run.start for run in runs) < WHOLE_DAY else runs

    def save(self) -> set[int]:
        """Write the days that changed, and return them."""
        series, changed = self._series, set()
        held = [record for day, record in sorted(self.records.items()) if record.used or day in self._stored]
        if held and held[-1].day > series.newest:
            series.newest = held[-1].day
        for record in held:
            data = pack(record)
            if data != self._stored.get(record.day):
                changed.add(record.day)
                if self._is_early(record.day):
                    self._store.put(self._early_key(record.day), data)
                    self._note_early(record.day)
                elif record.day > series.newest - self._ring:
                    self._store.put(self._key(record.day), data)
                elif record.day in self._stored:
                    self._store.delete(self._key(record.day))
        return changed

    def delete_all(self) -> None:
        for key in map(self._key, range(self._ring)):
            if self._store.get(key) is not None:
                self._store.delete(key)

    def delete_early(self) -> None:
        series, early = self._series, self._series.record.early
        for day in range(early.first, early.last + 1) if early else ():
            self._store.delete(self._early_key(day))
        series.record = structs.replace(series.record, early=None)

    def _key(self, day: int) -> str:
        return day_key(self._name, day, self._ring)

    def _early_key(self, day: int) -> str:
        return day_key(self._name, day, None)

    def _is_early(self, day: int) -> bool:
        return day in self._early or (day < self._limits.first_in_ring and day not in self._stored)

    def _note_early(self, day: int) -> None:
        series, early = self._series, self._series.record.early or EarlyDays(day, day, 0)
        early = EarlyDays(min(early.first, day), max(early.last, day), self._limits.today + EARLY_DAYS_KEPT)
        series.record = structs.replace(series.record, early=early)

    def _takes(self, day: int, intervals: int, counts: IntervalCounts) -> bool:
        if day < self._limits.first_in_window:
            counts.before_window += intervals
        if day < self._first_day:
            counts.too_old += intervals
            return False
        self.given.add(day)
        return True

    def _is_too_late(self, day: int, held: tuple[float, bool] | None) -> bool:
        return held is not None and not held[1] and day < self._limits.first_corrected

    def _by_day(self, run: Run) -> Iterator[tuple[int, Run]]:
        time = run.start
        while time < run.end:
            day, start, end = self._bounds
            if not start <= time < end:
                day = local_day(time * 60 + 59, self._zone)
                start, end = day_start(day, self._zone) // 60, day_end(day, self._zone) // 60
                self._bounds = day, start, end
            for piece in cut(run, start, end, self._summed):
                yield day, piece
            time = end

    def _add_total(self, day: int, total: tuple[float, bool], counts: IntervalCounts) -> None:
        counts.given += 1
        if not self._takes(day, 1, counts) or not _replaces(total, self[day].total):
            return
        if self._is_too_late(day, self[day].total):
            counts.too_late += 1
        else:
            counts.accepted += 1
            self[day].total = total

    def _add_level(
        self, name: str, time: int, minutes: int, level: tuple[float, bool], counts: IntervalCounts
    ) -> None:
        counts.given += 1
        if not self._takes(day := local_day(time, self._zone), 1, counts):
            return
        record = self[day]
        held = record.registers.get(name, {}).get(time)
        if not _replaces(level, held):
            return
        if self._is_too_late(day, held):
            counts.too_late += 1
        elif name not in record.registers and len(record.registers) >= MAX_REGISTERS:
            counts.too_many_registers += 1
        else:
            counts.accepted += 1
            record.registers.setdefault(name, {})[time] = level
            record.register_minutes = min(record.register_minutes or minutes, minutes)

    def _register_runs(self, record: DayRecord, signed: bool) -> list[Run]:
        start, end = day_start(record.day, self._zone), day_end(record.day, self._zone)
        near = [self[day].registers for day in range(record.day - 1, record.day + 2)]
        registers = []
        for name in sorted(near[0].keys() | near[1].keys()):
            rows = [
                (t, *level) for day in near for t, level in day.get(name, {}).items() if t <= end + LOOK_AHEAD
            ]
            registers.append(Register(*np.array(sorted(rows)).T))
        minutes = (end - start) // 60 if record.register_minutes == WHOLE_DAY else record.register_minutes
        first = start - (start - min(map(min, record.registers.values()))) % (minutes * 60)
        energy, estimated = to_intervals(registers, first, end, minutes, signed)
        runs = [
            run
            for quality in (False, True)
            for run in runs_of(
                first // 60, minutes, np.where(estimated == quality, energy, np.nan).tolist(), quality
            )
        ]
        runs.sort(key=lambda run: run.start)
        return [piece for run in runs for piece in cut(run, start // 60, end // 60, self._summed)]


def _replaces(new: tuple[float, bool], held: tuple[float, bool] | None) -> bool:
    """Each is a value, and whether it is an estimate."""
    return held is None or (held != new and (held[1] or not new[1]))
