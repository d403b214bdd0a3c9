"""Puts one series' readings into its days, and closes and renders those that are complete or due."""

from collections.abc import Callable
from functools import partial

from msgspec import structs

from stream.counters import Counters
from stream.detectors.shared.data_faults import DataFault
from stream.local_time import DAY, day_end, day_start, local_day, stamp
from stream.messages.internal import (
    WHOLE_DAY,
    Delivery,
    Departure,
    Joining,
    MeterDay,
    Reading,
    Rejection,
)
from stream.messages.limits import MAX_AHEAD_SECONDS, MAX_REGISTERS
from stream.messages.readings import encode_reading
from stream.pipeline.meter_stage.days import wall_clock
from stream.pipeline.meter_stage.days.day_curve import day_curve
from stream.pipeline.meter_stage.days.series_days import DayLimits, IntervalCounts, SeriesDays, SeriesState
from stream.pipeline.meter_stage.due_meters import DueMeters
from stream.pipeline.meter_stage.records import (
    DayRecord,
    Placement,
    series_name,
)
from stream.pipeline.storage.store import Store
from stream.settings import Settings

Output = Delivery | Rejection

# The ring holds the window, the longest grace period, and days that are ahead of the clock.
_SPARE_DAYS, _DAYS_BEFORE_WINDOW = 12, 8


def ring_size(settings: Settings) -> int:
    return settings.window_days + _SPARE_DAYS


class DayAssembler:
    def __init__(
        self, settings: Settings, store: Store, counters: Counters, price_of: Callable[[str], float | None]
    ) -> None:
        self._settings, self._store, self._counters, self._price = settings, store, counters, price_of
        self._ring = ring_size(settings)
        self._grace = round(settings.grace_hours * 3600)
        self._lateness = None if settings.late_days is None else max(self._grace, settings.late_days * DAY)
        self.closing = DueMeters()
        self._clock = 0
        self._last_clock: int | None = None
        self._limits: dict[str, DayLimits] = {}

    def begin(self, clock: int, last_clock: int | None) -> None:
        self._clock, self._last_clock, self._limits = clock, last_clock, {}

    def await_day(self, meter: str, day: int, zone: str) -> None:
        self.closing.add(day_end(day, zone) + self._grace, meter)

    def closed_days(
        self, meter: str, channel: str, series: SeriesState, placement: Placement
    ) -> list[MeterDay]:
        """All that are stored. Changes nothing."""
        name, unit = series_name(meter, channel), series.record.unit
        days = SeriesDays(self._store, name, series, self._ring, placement.timezone, DayLimits())
        days.load_all()
        closed = [record for record in days.records.values() if record.closed]
        return [self._meter_day(meter, channel, unit, placement, days, record) for record in closed]

    def advance(
        self,
        meter: str,
        channel: str,
        series: SeriesState,
        placement: Placement,
        readings: list[Reading],
        output: list[Output],
        resend: bool,
    ) -> None:
        zone, before = placement.timezone, series.record.placement
        limits = self._limits_in(zone)
        days = SeriesDays(self._store, series_name(meter, channel), series, self._ring, zone, limits)
        moved = before is not None and before != placement
        if before is not placement:
            series.record = structs.replace(series.record, placement=placement)
        if before is not None and moved:
            if before.group is not None and before.group != placement.group:
                output.append(Departure(meter, channel, before.group, placement.group))
                if placement.group is not None:
                    output.append(Joining(meter, channel, placement.group, before.group))
            days.load_all()
            if before.timezone != zone:
                days.cut_afresh()
        elif resend:
            days.load_all()
        if len(readings) > 1:
            earliest = day_end(limits.first_corrected, zone) if limits.first_corrected else 0
            readings = _joined(readings, earliest, self._clock)
        for reading in readings:
            self._take(reading, days, zone, output)
        if series.open:
            days.load(day for day in series.open if day <= limits.last_due)
        days.work_out_registers(limits.last_due, signed=channel == "net")
        closing = self._close(meter, series, days, zone)
        changed = days.save()
        if placement.group is None:
            return
        about = meter, channel, series.record.unit, placement, days
        for day, record in sorted(days.records.items()):
            # A repeat is passed on too: it may have been sent because the day was lost between the stages.
            if record.closed and (moved or resend or day in changed or day in days.given):
                meter_day = self._meter_day(*about, record)
                if day in closing:
                    self._counters.days_closed += 1
                elif moved or (day in changed and meter_day != self._meter_day(*about, days.as_stored(day))):
                    self._counters.days_revised += 1
                elif day not in days.given and not resend:
                    continue
                output.append(meter_day)

    def _take(self, reading: Reading, days: SeriesDays, zone: str, output: list[Output]) -> None:
        """Put a reading into its days, and account for each of its values."""
        outcomes, counts, whole = self._counters.readings, IntervalCounts(), reading
        rejected = 0
        timely = (self._clock + MAX_AHEAD_SECONDS - reading.start) // (60 * reading.minutes) + 1
        if timely < len(reading.values):
            timely = max(timely, 0)
            if rejected := _present(reading.values[timely:]):
                days[self._limits_in(zone).last_due].faults |= int(DataFault.FUTURE)
                detail = f"over {MAX_AHEAD_SECONDS // 3600} hours after the clock, {stamp(self._clock)}"
                output.append(self._reject(whole, "future", rejected, detail))
            reading = structs.replace(reading, values=reading.values[:timely])
        if reading.minutes == WHOLE_DAY:
            days.add_daily(reading, counts)
        elif reading.local and reading.values:
            clock_zone = reading.timezone or zone
            blocks, skipped = wall_clock.place(reading, clock_zone, partial(days.matches, reading))
            for start, values in blocks:
                days.add(reading, start, values, counts)
            if lost := sum(map(wall_clock.has_energy, skipped)):
                rejected += lost
                detail = f"in an hour that the clocks skipped in {clock_zone}: check the time zone"
                output.append(self._reject(whole, "no-such-time", lost, detail))
        elif reading.values:
            days.add(reading, reading.start, reading.values, counts)
        outcomes["accepted"] += counts.accepted
        self._counters.before_window += counts.before_window
        if counts.accepted == len(whole.values):
            return
        if counts.too_late:
            detail = (
                f"a correction of a day that ended over `late_days` = {self._settings.late_days} days ago"
            )
            output.append(self._reject(whole, "too-late", counts.too_late, detail))
        if counts.too_many_registers:
            detail = f"beyond the limit of {MAX_REGISTERS} registers for a channel"
            output.append(self._reject(whole, "too-large", counts.too_many_registers, detail))
        unused = counts.too_old + counts.too_late + counts.too_many_registers
        outcomes["too-old"] += counts.too_old
        outcomes["duplicate"] += counts.given - counts.accepted - unused
        outcomes["missing"] += len(whole.values) - counts.given - rejected

    def _close(self, meter: str, series: SeriesState, days: SeriesDays, zone: str) -> set[int]:
        """Close the days in hand that are complete or due, and return them. Note when the rest fall due."""
        closing, waiting = set(), [day for day in series.open if day not in days.records]
        last_due = self._limits_in(zone).last_due
        for day, record in days.records.items():
            if not record.closed and record.used:
                covered = sum([run.end - run.start for run in days.intervals(record)])
                if day <= last_due or covered * 60 >= day_end(day, zone) - day_start(day, zone):
                    record.closed = True
                    closing.add(day)
                else:
                    waiting.append(day)
                    self.await_day(meter, day, zone)
        series.open = tuple(waiting)
        return closing

    def _meter_day(
        self, meter: str, channel: str, unit: str, placement: Placement, days: SeriesDays, record: DayRecord
    ) -> MeterDay:
        zone = placement.timezone
        curve, minutes, filled, estimated, faults = day_curve(
            days.intervals(record), record.day, zone, unit, self._settings.slots, placement.multiplier
        )
        about = meter, channel, placement.group or "", record.day
        quality = filled, estimated, faults | record.faults
        return MeterDay(*about, curve, unit, zone, minutes, *quality, placement.balance, self._price(meter))

    def _limits_in(self, zone: str) -> DayLimits:
        """A reading's age goes by the last clock before it."""
        limits, settings = self._limits.get(zone), self._settings
        if limits is None:
            limits = DayLimits(
                local_day(self._clock, zone), last_due=local_day(self._clock - self._grace, zone) - 1
            )
            if (last := self._last_clock) is not None:
                first_in_window = local_day(last, zone) - settings.window_days
                first_in_ring = first_in_window - _DAYS_BEFORE_WINDOW
                limits = limits._replace(
                    first_in_history=min(local_day(last, zone) - settings.history_days, first_in_ring),
                    first_in_ring=first_in_ring,
                    first_in_window=first_in_window,
                    first_corrected=0 if self._lateness is None else local_day(last - self._lateness, zone),
                )
            self._limits[zone] = limits
        return limits

    def refuse(self, reading: Reading, cause: str, detail: str) -> Rejection:
        """Reject a whole reading."""
        present = _present(reading.values)
        self._counters.readings.update(rejected=present, missing=len(reading.values) - present)
        return Rejection(cause, detail, reading.original or encode_reading(reading), reading.meter)

    def _reject(self, reading: Reading, cause: str, count: int, why: str) -> Rejection:
        """Reject some of a reading's values."""
        self._counters.readings["rejected"] += count
        total = len(reading.values)
        which = (
            "the value is" if total == 1 else f"{count} of the {total} values {'is' if count == 1 else 'are'}"
        )
        return Rejection(cause, f"{which} {why}", reading.original or encode_reading(reading), reading.meter)


def _joined(readings: list[Reading], earliest: int, latest: int) -> list[Reading]:
    """Make blocks of consecutive readings, for speed. Only between two times where none can be rejected."""
    joined: list[Reading] = []
    block, follows = None, None
    for reading in readings:
        end = reading.start + 60 * reading.minutes * len(reading.values)
        if reading.local or reading.register is not None or not earliest <= reading.start < end <= latest:
            joined.append(reading)
            block = None
        elif block is not None and (reading.start, reading.minutes, reading.quality) == follows:
            block.values += reading.values
        else:
            block = structs.replace(reading, values=reading.values.copy())
            joined.append(block)
        follows = end, reading.minutes, reading.quality
    return joined


def _present(values: list[float]) -> int:
    return sum(value == value for value in values)
