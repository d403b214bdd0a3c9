"""The meter stage: readings in, local days out. docs/readings.md gives its rules."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from sys import intern

from msgspec import structs

from stream.counters import Counters
from stream.detectors.shared.data_faults import DataFault
from stream.local_time import DAY, EPOCH_DAY, day_end, day_start, local_day, stamp
from stream.messages.internal import (
    WHOLE_DAY,
    Delivery,
    Departure,
    Joining,
    MeterDay,
    MeterEntry,
    MeterEvent,
    Reading,
    Rejection,
    Removal,
)
from stream.messages.limits import MAX_AHEAD_SECONDS, MAX_CHANNELS, MAX_EVENT_AHEAD_DAYS, MAX_REGISTERS
from stream.messages.readings import encode_event, encode_reading
from stream.pipeline.meter_stage import records as stored
from stream.pipeline.meter_stage import wall_clock
from stream.pipeline.meter_stage.day_curve import day_curve
from stream.pipeline.meter_stage.due_meters import DueMeters
from stream.pipeline.meter_stage.event_logs import EventLogs, first_export, logs_for
from stream.pipeline.meter_stage.exchanges import MOST_DAYS_CARRIED, Exchanges, Predecessor
from stream.pipeline.meter_stage.joining import in_blocks
from stream.pipeline.routing import removal_of
from stream.pipeline.meter_stage.group_and_zone import placement_of, take_names
from stream.pipeline.meter_stage.records import (
    DayRecord,
    EventRecord,
    Placement,
    PutIn,
    TakenOut,
    SeriesRecord,
    series_name,
    split_series_name,
)
from stream.pipeline.meter_stage.series_days import DayLimits, IntervalCounts, SeriesDays, SeriesState
from stream.pipeline.storage.store import Store, pack, unpack
from stream.settings import Settings

Input = Reading | MeterEvent | MeterEntry | Removal | Predecessor
Output = Delivery | Rejection

# The ring holds the window, the longest grace period, and days that are ahead of the clock.
_SPARE_DAYS, _DAYS_BEFORE_WINDOW = 12, 8
# The last clock is remembered only this finely, so that most ticks write nothing. Days end on such times.
_CLOCK_STEP = 900


def ring_size(settings: Settings) -> int:
    return settings.window_days + _SPARE_DAYS


@dataclass(slots=True)
class _Arrived:
    """One meter's part of a tick."""

    readings: list[Reading] = field(default_factory=list)
    entry: MeterEntry | None = None
    events: tuple[MeterEvent, ...] = ()
    predecessors: tuple[Predecessor, ...] = ()


def _by_meter(items: Iterable[Input]) -> dict[str, _Arrived]:
    arrived: defaultdict[str, _Arrived] = defaultdict(_Arrived)
    for item in items:
        own = arrived[item.meter]
        if isinstance(item, Reading):
            own.readings.append(item)
        elif isinstance(item, MeterEvent):
            own.events += (item,)
        elif isinstance(item, MeterEntry):
            own.entry = item
        elif isinstance(item, Predecessor) and item.entry:
            own.predecessors += (item,)
    return arrived


class MeterStage:
    """Assembles the days of one partition's meters. Its output is sorted by meter, channel and day."""

    def __init__(
        self, settings: Settings, store: Store, counters: Counters, registry: Mapping[str, MeterEntry]
    ) -> None:
        self._settings, self._store, self._counters, self._registry = settings, store, counters, registry
        self._ring = ring_size(settings)
        self._grace = round(settings.grace_hours * 3600)
        self._lateness = None if settings.late_days is None else max(self._grace, settings.late_days * DAY)
        self._meters: dict[str, dict[str, SeriesState]] = {}
        self._entries: dict[str, MeterEntry] = {}  # from the meters topic, which wins over `registry`
        self._closing, self._expiring = DueMeters(), DueMeters()
        self._clock = 0
        self._last_clock: int | None = None
        self._limits: dict[str, DayLimits] = {}
        self._logs = EventLogs(store, max(settings.history_days, self._ring))
        self._exchanges = Exchanges(store)
        self._restore()

    def hand_over(
        self, items: Iterable[Input], clock: int, live: bool = False
    ) -> tuple[list[Input], list[Predecessor | Rejection]]:
        """Take out the meters that `items` exchange. Returns the other items, and what those meters leave.

        Call this before `advance`, and add each `Predecessor` to the items of the same tick on its partition.
        """
        items = list(items)
        removals = {(item.meter, item.successor): item for item in items if isinstance(item, Removal)}
        if not removals:
            return items, []
        old_meters = {meter for meter, _ in removals}
        arrived = _by_meter(item for item in items if item.meter in old_meters)
        self._begin(clock, live)
        output: list[Predecessor | Rejection] = []
        for (meter, successor), removal in sorted(removals.items()):
            if (out := self._exchanges.taken_out(meter)) and out.successor == successor:
                output.append(Predecessor(successor, meter))  # a repeat
                continue
            groups = {c: p.group for c, p in self._placements(meter).items() if p.group is not None}
            applied = self._advance_meter(meter, arrived.pop(meter, _Arrived()))
            output += [item for item in applied if isinstance(item, Rejection)]
            output.append(self._take_out(removal, groups))
        applied_to = old_meters - arrived.keys()
        # An old meter may itself have been put in by this tick, and then still awaits its predecessor.
        return [item for item in items if item.meter not in applied_to or removal_of(item)], output

    def advance(self, items: Iterable[Input], clock: int, live: bool = False) -> Iterator[Output]:
        """Apply all that came since the last tick, in arrival order. Consume the result to its end."""
        arrived = _by_meter(items)
        self._begin(clock, live)
        expiring = self._expiring.take(self._last_clock) if self._last_clock is not None else set()
        for meter in sorted(self._closing.take(clock).union(expiring, arrived)):
            yield from self._advance_meter(meter, arrived.pop(meter, None) or _Arrived())
            if meter in expiring:
                yield from self._expire(meter)
        self._logs.expire(clock)
        if (remembered := clock - clock % _CLOCK_STEP) != self._last_clock:
            self._last_clock = remembered
            self._store.put(stored.CLOCK_KEY, pack(remembered))

    def describe(self, meter: str) -> tuple[MeterEntry | None, list[str]]:
        """A meter's registry entry, and the channels on which it has sent readings."""
        return self._entry(meter), sorted(self._meters.get(meter, ()))

    def known_meters(self) -> set[str]:
        """Those with readings or a registry entry. A registry file also names other partitions' meters."""
        return {*self._meters, *self._entries, *self._registry}

    def _begin(self, clock: int, live: bool) -> None:
        self._clock, self._limits = clock, {}
        if live and self._last_clock is None:  # the present is known, so readings can be old
            self._last_clock = clock - clock % _CLOCK_STEP
            self._store.put(stored.CLOCK_KEY, pack(self._last_clock))

    def _advance_meter(self, meter: str, arrived: _Arrived) -> list[Output]:
        inherited = sorted(arrived.predecessors, key=lambda old: (old.day, old.replaces))
        for old in inherited:
            self._exchanges.note(meter, put_in=PutIn(old.day, old.entry or MeterEntry(meter), {}))
        output = self._advance_channels(meter, arrived.readings, arrived.entry, resend=bool(inherited))
        if meter in self._exchanges:
            redirected = (self._exchanges.redirect(i) if isinstance(i, MeterDay) else i for i in output)
            output = [item for item in redirected if item is not None]
        for old in inherited:
            channels = {*old.groups, *(day.channel for day in old.days)}
            placements = {channel: self._placement(meter, channel) for channel in sorted(channels)}
            self._exchanges.note(meter, put_in=PutIn(old.day, old.entry or MeterEntry(meter), placements))
            output += self._exchanges.inherit(old, placements)
        return output + self._advance_log(meter, arrived, output)

    def _advance_log(self, meter: str, arrived: _Arrived, output: list[Output]) -> list[Output]:
        """The log also follows every day that is emitted, so a group gets it whenever a series joins."""
        if not (output or arrived.events or arrived.predecessors):
            return []
        days = [item for item in output if isinstance(item, MeterDay) and item.meter == meter]
        channels, latest = self._meters.get(meter, {}), self._clock + MAX_EVENT_AHEAD_DAYS * DAY
        detail = f"the event is over a year after the clock, {stamp(self._clock)}"
        told: list[Output] = [
            Rejection("future", detail, event.original or encode_event(event), meter)
            for event in arrived.events
            if event.time > latest
        ]
        events = [event for event in arrived.events if event.time <= latest]
        self._counters.events += len(events)
        export = first_export(days) if len(channels) > 1 and "import" in channels else None
        records = [old.events for old in arrived.predecessors]
        records += [EventRecord(events, export)] if events or export else []
        changed = [self._logs.add(meter, record, self._clock) for record in records]
        if meter in self._logs and (days or any(changed)) and (placements := self._placements(meter)):
            groups = {channel: p.group for channel, p in placements.items() if p.group is not None}
            zone = placements[min(placements)].timezone
            told += logs_for(meter, self._logs.of(meter, self._clock), groups, zone)
        return told

    def _take_out(self, removal: Removal, groups: dict[str, str]) -> Predecessor:
        meter, channels = removal.meter, self._meters.get(removal.meter, {})
        entry = self._entry(meter)
        entry = entry and structs.replace(entry, left=False)  # the registry may have struck it off first
        own = self._placement(meter, "import" if "import" in channels else min(channels, default=""), entry)
        last_day, left = local_day(removal.time, own.timezone), []
        self._exchanges.note(meter, taken_out=TakenOut(last_day, removal.successor, own.group or ""))
        for channel, series in sorted(channels.items()):
            placement, name = self._placement(meter, channel, entry), series_name(meter, channel)
            days = SeriesDays(self._store, name, series, self._ring, placement.timezone, DayLimits())
            days.load_all()
            render = partial(self._meter_day, meter, channel, series.record.unit, placement, days)
            left += [render(record) for record in days.records.values() if record.closed]
        left = [day for day in map(self._exchanges.redirect, left) if day and day.meter != meter]
        left = sorted(left, key=lambda day: (day.day, day.channel))[-MOST_DAYS_CARRIED:]
        inherited = MeterEntry(meter, own.group, own.timezone, balance=own.balance, price=self._price(meter))
        events = self._logs.of(meter, self._clock)
        return Predecessor(removal.successor, meter, last_day, inherited, groups, left, events)

    def _advance_channels(
        self, meter: str, readings: list[Reading], entry: MeterEntry | None, resend: bool
    ) -> list[Output]:
        output: list[Output] = []
        previous = self._entry(meter)
        if entry is not None and entry != self._entries.get(meter):
            self._entries[meter] = entry
            self._store.put(stored.ENTRY_PREFIX + meter, pack(entry))
        entry = entry or previous
        if entry and entry.left and previous and previous.left:
            detail = "the registry says that this meter has left: send a new entry to take it back"
            output += [self._refuse(reading, "meter-left", detail) for reading in readings]
            readings = []
        if out := self._exchanges.taken_out(meter):
            detail = f"an `exchanged` event says that this meter was replaced by {out.successor}"
            zone, unused = self._placement(meter, "import").timezone, self._exchanges.is_out_of_use
            late = [unused(meter, day := local_day(r.start, zone)) and day > out.day for r in readings]
            output += [self._refuse(r, "meter-left", detail) for r in compress(readings, late)]
            readings = [reading for reading, is_late in zip(readings, late, strict=True) if not is_late]
        put_in = self._exchanges.put_in(meter)
        channels = self._meters.get(meter) or {}
        records = {channel: series.record for channel, series in channels.items()}
        by_channel = self._sort_by_channel(readings, channels, output)
        if by_channel:
            take_names(channels, by_channel, self._clock + MAX_AHEAD_SECONDS)
        for channel, series in sorted(channels.items()):
            if put_in and series.record.placement is None:  # its group already holds the old meter's days
                series.record = structs.replace(series.record, placement=put_in.placements.get(channel))
            placement = placement_of(series.record, entry, self._settings.timezone, put_in and put_in.inherited)
            if resend or channel in by_channel or series.open or placement != series.record.placement:
                own = by_channel.get(channel, [])
                self._advance_series(meter, channel, series, placement, own, output, resend)
            if not series.newest:  # it is new, and none of its readings could be used
                del channels[channel]
            elif series.record != records.get(channel):
                self._store.put(stored.SERIES_PREFIX + series_name(meter, channel), pack(series.record))
                self._meters[meter] = channels
                self._expiring.add(self._next_expiry(series), meter)
        return output

    def _sort_by_channel(
        self, readings: list[Reading], channels: dict[str, SeriesState], output: list[Output]
    ) -> dict[str, list[Reading]]:
        by_channel: defaultdict[str, list[Reading]] = defaultdict(list)
        for reading in readings:
            series = channels.get(reading.channel)
            if series is None and len(channels) < MAX_CHANNELS:
                record = SeriesRecord(intern(reading.unit), first_seen=self._clock // DAY + EPOCH_DAY)
                series = channels[intern(reading.channel)] = SeriesState(record)
            if series is None:
                output.append(self._refuse(reading, "too-large", f"a meter may have {MAX_CHANNELS} channels"))
            elif series.record.unit != reading.unit:
                detail = f"this channel holds {series.record.unit}: send {reading.unit} on another"
                output.append(self._refuse(reading, "bad-unit", detail))
            else:
                by_channel[reading.channel].append(reading)
        return by_channel

    def _advance_series(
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
            readings = in_blocks(readings, earliest, self._clock)
        for reading in readings:
            self._take(reading, days, zone, output)
        days.load(day for day in series.open if day <= limits.last_due)
        days.work_out_registers(limits.last_due, signed=channel == "net")
        closing = self._close(meter, series, days, zone)
        changed = days.save()
        if placement.group is None:
            return
        for day, record in sorted(days.records.items()):
            # A repeat is passed on too: it may have been sent because the day was lost between the stages.
            if record.closed and (moved or resend or day in changed or day in days.given):
                render = partial(self._meter_day, meter, channel, series.record.unit, placement, days)
                meter_day = render(record)
                if day in closing:
                    self._counters.days_closed += 1
                elif moved or (day in changed and meter_day != render(days.as_stored(day))):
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
                covered = sum(run.end - run.start for run in days.intervals(record))
                if day <= last_due or covered * 60 >= day_end(day, zone) - day_start(day, zone):
                    record.closed = True
                    closing.add(day)
                else:
                    waiting.append(day)
                    self._closing.add(day_end(day, zone) + self._grace, meter)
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

    def _expire(self, meter: str) -> Iterator[Departure]:
        """Forget the series that have sent nothing for longer than the window, and expired early days."""
        channels = self._meters.get(meter, {})
        for channel, series in sorted(channels.items()):
            name, placement = series_name(meter, channel), series.record.placement
            days, now = (
                SeriesDays(self._store, name, series, self._ring, "UTC", DayLimits()),
                self._last_clock or 0,
            )
            if series.record.early and self._next_expiry(series) <= now:
                days.delete_early()
                self._store.put(stored.SERIES_PREFIX + name, pack(series.record))
            if self._next_expiry(series) > now:
                self._expiring.add(self._next_expiry(series), meter)
                continue
            days.delete_all()
            self._store.delete(stored.SERIES_PREFIX + name)
            del channels[channel]
            if placement and placement.group is not None:
                yield Departure(meter, channel, placement.group)
        if not channels:
            self._meters.pop(meter, None)

    def _next_expiry(self, series: SeriesState) -> int:
        early = series.record.early
        return ((early.until if early else series.newest + self._ring) - EPOCH_DAY) * DAY

    def _entry(self, meter: str) -> MeterEntry | None:
        return self._entries.get(meter) or self._registry.get(meter)

    def _price(self, meter: str) -> float | None:
        if (entry := self._entry(meter)) and entry.price is not None:
            return entry.price
        return put_in.inherited.price if (put_in := self._exchanges.put_in(meter)) else None

    def _placement(self, meter: str, channel: str, entry: MeterEntry | None = None) -> Placement:
        """Where a series belongs now, also if it has sent nothing yet."""
        series, put_in = self._meters.get(meter, {}).get(channel), self._exchanges.put_in(meter)
        record, entry = series.record if series else SeriesRecord(""), entry or self._entry(meter)
        return placement_of(record, entry, self._settings.timezone, put_in and put_in.inherited)

    def _placements(self, meter: str) -> dict[str, Placement]:
        """By channel: where the meter's days, or its predecessor's, were sent."""
        put_in, channels = self._exchanges.put_in(meter), self._meters.get(meter, {})
        own = {channel: s.record.placement for channel, s in channels.items() if s.record.placement}
        return (put_in.placements if put_in else {}) | own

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

    def _refuse(self, reading: Reading, cause: str, detail: str) -> Rejection:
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

    def _restore(self) -> None:
        if data := self._store.get(stored.CLOCK_KEY):
            self._last_clock = unpack(data, stored.CLOCK)
        for _, data in self._store.items(stored.ENTRY_PREFIX):
            entry = unpack(data, stored.ENTRY)
            self._entries[entry.meter] = entry
        by_name = {
            key.removeprefix(stored.SERIES_PREFIX): SeriesState(unpack(data, stored.SERIES))
            for key, data in self._store.items(stored.SERIES_PREFIX)
        }
        for key, data in self._store.items(stored.DAY_PREFIX):
            series = by_name[key[len(stored.DAY_PREFIX) : key.rindex("/")]]
            head = unpack(data, stored.DAY_HEAD)
            series.newest = max(series.newest, head.day)
            if not head.closed:
                series.open += (head.day,)
        for name, series in by_name.items():
            meter, channel = split_series_name(name)
            self._meters.setdefault(meter, {})[intern(channel)] = series
            self._expiring.add(self._next_expiry(series), meter)
            placement = self._placement(meter, channel)
            if placement != series.record.placement:  # the registry file or the settings have changed
                self._closing.add(0, meter)
            for day in series.open:
                self._closing.add(day_end(day, placement.timezone) + self._grace, meter)


def _present(values: list[float]) -> int:
    return sum(value == value for value in values)
