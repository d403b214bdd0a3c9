"""The usual delivery, taken directly: for each channel, one block that is all of its next day.

Nothing stored has to be read or merged for it. The outcome is the one that `DayAssembler` would give.
"""

from collections.abc import Callable
from operator import attrgetter

from stream.counters import Counters
from stream.local_time import DAY, day_end, day_start, local_day
from stream.messages.internal import WHOLE_DAY, MeterDay, Reading
from stream.messages.limits import MAX_AHEAD_SECONDS
from stream.messages.packed_readings import PackedReading, value_count
from stream.pipeline.meter_stage.days.day_assembler import ring_size
from stream.pipeline.meter_stage.days.day_curve import day_curve
from stream.pipeline.meter_stage.days.interval_runs import Run, runs_of
from stream.pipeline.meter_stage.days.series_days import SeriesState
from stream.pipeline.meter_stage.group_and_zone import names_nothing_new
from stream.pipeline.meter_stage.records import DayRecord, Placement, day_key, series_name
from stream.pipeline.storage.store import Store, pack
from stream.settings import Settings

_channel = attrgetter("channel")


class NextDays:
    def __init__(
        self, settings: Settings, store: Store, counters: Counters, price_of: Callable[[str], float | None]
    ) -> None:
        self._settings, self._store, self._counters, self._price = settings, store, counters, price_of
        self._ring, self._clock = ring_size(settings), 0
        self._days: dict[tuple[int, str], tuple[int, int]] = {}  # `_day_from`, during one tick

    def begin(self, clock: int) -> None:
        self._clock, self._days = clock, {}

    def take(self, meter: str, channels: dict[str, SeriesState], readings: list[Reading]) -> list[MeterDay]:
        """The days of a meter that stays where it is. If any reading is of another kind, none is taken."""
        if len(readings) > 1:
            if len(readings) > len(channels) or len(set(map(_channel, readings))) < len(readings):
                return []
            readings = sorted(readings, key=_channel)
        found = []
        for reading in readings:
            series = channels.get(reading.channel)
            placement = series and series.record.placement
            if not (series and placement and (record := self._record(series, placement, reading))):
                return []
            found.append((reading, series, placement, record))
        days, slots, price = [], self._settings.slots, self._price(meter)
        for reading, series, placement, record in found:
            channel, unit, zone, day = reading.channel, reading.unit, placement.timezone, record.day
            self._store.put(day_key(series_name(meter, channel), day, self._ring), pack(record))
            series.newest = day
            self._counters.readings["accepted"] += value_count(reading)
            curve = day_curve(record.runs, day, zone, unit, slots, placement.multiplier)
            about = meter, channel, placement.group or "", day
            days.append(MeterDay(*about, curve[0], unit, zone, *curve[1:], placement.balance, price))
        self._counters.days_closed += len(days)
        return days

    def _record(self, series: SeriesState, placement: Placement, reading: Reading) -> DayRecord | None:
        start, minutes, estimated = reading.start, reading.minutes, reading.quality != "actual"
        if (bounds := self._days.get(key := (start, placement.timezone))) is None:
            bounds = self._days[key] = self._day_from(*key)
        day, length = bounds
        if (
            day <= series.newest
            or minutes * value_count(reading) != length
            or minutes == WHOLE_DAY
            or reading.local
            or reading.register is not None
            or reading.unit != series.record.unit
            or series.open
            or placement.group is None
            or not names_nothing_new(reading, series.record)
        ):
            return None
        if isinstance(reading, PackedReading):
            return DayRecord(
                day, [Run(start // 60, start // 60 + length, minutes, reading.singles, estimated)], True
            )
        runs = runs_of(start // 60, minutes, reading.values, estimated)
        return DayRecord(day, runs, True) if runs and runs[0].end - runs[0].start == length else None

    def _day_from(self, start: int, zone: str) -> tuple[int, int]:
        """The local day that begins at `start`, and its minutes. Zeros if none does, or if it is untimely."""
        if not self._clock - self._settings.window_days * DAY < start < self._clock + MAX_AHEAD_SECONDS:
            return 0, 0
        day = local_day(start, zone)
        end = day_end(day, zone)
        usable = start == day_start(day, zone) and not start % 60 and end <= self._clock + MAX_AHEAD_SECONDS
        return (day, (end - start) // 60) if usable else (0, 0)
