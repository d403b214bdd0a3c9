"""The meter stage: readings in, local days out. docs/readings.md gives its rules."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from operator import attrgetter
from sys import intern

from msgspec import structs

from stream.counters import Counters
from stream.local_time import DAY, EPOCH_DAY, local_day, stamp
from stream.messages.internal import (
    Departure,
    MeterDay,
    MeterEntry,
    Reading,
    Rejection,
    Removal,
)
from stream.messages.limits import MAX_AHEAD_SECONDS, MAX_CHANNELS, MAX_EVENT_AHEAD_DAYS
from stream.messages.packed_readings import unpacked
from stream.messages.readings import encode_event
from stream.pipeline.meter_stage import records as stored
from stream.pipeline.meter_stage.arrivals import NOTHING, Arrived, Input, by_meter, meter_of
from stream.pipeline.meter_stage.days.day_assembler import DayAssembler, Output, ring_size
from stream.pipeline.meter_stage.days.next_days import NextDays
from stream.pipeline.meter_stage.days.series_days import DayLimits, SeriesDays, SeriesState
from stream.pipeline.meter_stage.due_meters import DueMeters
from stream.pipeline.meter_stage.event_logs import EventLogs, first_export, logs_for
from stream.pipeline.meter_stage.exchanges import MOST_DAYS_CARRIED, Exchanges, Predecessor
from stream.pipeline.meter_stage.group_and_zone import placement_of, take_names
from stream.pipeline.meter_stage.records import (
    EventRecord,
    Placement,
    PutIn,
    SeriesRecord,
    TakenOut,
    series_name,
    split_series_name,
)
from stream.pipeline.meter_stage.sections import Census, Sections
from stream.pipeline.routing import DEFAULT_GROUP, is_ungrouped, removal_of
from stream.pipeline.storage.store import Store, pack, unpack
from stream.settings import Settings

# The last clock is remembered only this finely, so that most ticks write nothing. Days end on such times.
_CLOCK_STEP = 900


class MeterStage:
    """Assembles the days of one partition's meters. Its output is sorted by meter, channel and day."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        counters: Counters,
        registry: Mapping[str, MeterEntry],
        partition: int = 0,
    ) -> None:
        self._settings, self._store, self._counters, self._registry = settings, store, counters, registry
        self._ring = ring_size(settings)
        self._days = DayAssembler(settings, store, counters, self._price)
        self._next_days = NextDays(settings, store, counters, self._price)
        self._meters: dict[str, dict[str, SeriesState]] = {}
        self._entries: dict[str, MeterEntry] = {}  # from the meters topic, which wins over `registry`
        self._expiring = DueMeters()
        self._clock = 0
        self._last_clock: int | None = None
        self._logs = EventLogs(store, max(settings.history_days, self._ring))
        self._exchanges = Exchanges(store)
        self._sections = Sections(store, partition)
        self._restore()

    def hand_over(
        self, items: Iterable[Input], clock: int, live: bool = False
    ) -> tuple[list[Input], list[Predecessor | Census | Rejection]]:
        """The first half of a tick. Returns the items for `advance`, and what other partitions need.

        Add each `Predecessor` to the items of the same tick on its meter's partition, and a `Census` on all.
        """
        items, left = self._take_out_exchanged(list(items), clock, live)
        new, feeders = self._without_section(items)
        return items, [*left, self._sections.census(new, feeders)] if new or feeders else [*left]

    def _take_out_exchanged(
        self, items: list[Input], clock: int, live: bool
    ) -> tuple[list[Input], list[Predecessor | Rejection]]:
        """Returns the other items, and what those meters leave."""
        removals = {(item.meter, item.successor): item for item in items if isinstance(item, Removal)}
        if not removals:
            return items, []
        old_meters = {meter for meter, _ in removals}
        arrived = by_meter(item for item in items if meter_of(item) in old_meters)
        self._begin(clock, live)
        output: list[Predecessor | Rejection] = []
        for (meter, successor), removal in sorted(removals.items()):
            if (out := self._exchanges.taken_out(meter)) and out.successor == successor:
                output.append(Predecessor(successor, meter))  # a repeat
                continue
            groups = {c: p.group for c, p in self._placements(meter).items() if p.group is not None}
            applied = self._advance_meter(meter, arrived.pop(meter, NOTHING))
            output += [item for item in applied if isinstance(item, Rejection)]
            output.append(self._take_out(removal, groups))
        applied_to = old_meters - arrived.keys()
        # An old meter may itself have been put in by this tick, and then still awaits its predecessor.
        return [item for item in items if meter_of(item) not in applied_to or removal_of(item)], output

    def advance(self, items: Iterable[Input], clock: int, live: bool = False) -> Iterator[Output]:
        """Apply all that came since the last tick, in arrival order. Consume the result to its end."""
        items = list(items)
        if counts := [item for item in items if isinstance(item, Census)]:
            self._sections.take(counts, *self._without_section(items))
        arrived = by_meter(items)
        del items
        self._begin(clock, live)
        expiring = self._expiring.take(self._last_clock) if self._last_clock is not None else set()
        due = self._days.closing.take(clock) | expiring
        for meter in sorted(due.union(arrived)):
            own = arrived.pop(meter, NOTHING)
            yield from (meter not in due and self._take_next_days(meter, own)) or self._advance_meter(
                meter, own
            )
            if meter in expiring:
                yield from self._expire(meter)
        self._logs.expire(clock)
        if (remembered := clock - clock % _CLOCK_STEP) != self._last_clock:
            self._last_clock = remembered
            self._store.put(stored.CLOCK_KEY, pack(remembered))

    def describe(self, meter: str) -> tuple[MeterEntry | None, list[str]]:
        """A meter's registry entry, and the channels on which it has sent readings."""
        return self._entry(meter), sorted(self._meters.get(meter, ()))

    def successor(self, meter: str) -> str | None:
        return out.successor if (out := self._exchanges.taken_out(meter)) else None

    def known_meters(self) -> set[str]:
        """Those with readings or a registry entry. A registry file also names other partitions' meters."""
        return {*self._meters, *self._entries, *self._registry}

    def _without_section(self, items: list[Input]) -> tuple[set[str], set[str]]:
        """Of the meters without a group: those that are new, and those that are new as feeder meters."""
        entries = {item.meter: item for item in items if isinstance(item, MeterEntry)}
        unknown = [item for item in items if isinstance(item, Reading) and item.meter not in self._meters]
        named = {reading.meter for reading in unknown if reading.group not in (None, DEFAULT_GROUP)}
        new, feeders = set[str](), set[str]()
        for meter in {reading.meter for reading in unknown} | entries.keys() & self._meters.keys():
            entry = entries.get(meter) or self._entry(meter) or MeterEntry(meter)
            if meter in self._meters:
                before, now = (self._placement(meter, min(self._meters[meter]), e) for e in (None, entry))
                if now.balance and not before.balance and is_ungrouped(now.group or ""):
                    feeders.add(meter)
            elif meter not in self._sections and (
                is_ungrouped(entry.group) if entry.group else meter not in named
            ):
                (feeders if entry.balance else new).add(meter)
        return new, feeders

    def _begin(self, clock: int, live: bool) -> None:
        self._clock = clock
        if live and self._last_clock is None:  # the present is known, so readings can be old
            self._last_clock = clock - clock % _CLOCK_STEP
            self._store.put(stored.CLOCK_KEY, pack(self._last_clock))
        self._days.begin(clock, self._last_clock)
        self._next_days.begin(clock)

    def _take_next_days(self, meter: str, arrived: Arrived) -> list[Output]:
        """Nothing, unless whole next days are all that the meter has news of."""
        channels = self._meters.get(meter)
        if not channels or arrived.entry or arrived.predecessors or meter in self._exchanges:
            return []
        output: list[Output] = [*self._next_days.take(meter, channels, arrived.readings)]
        return output and output + self._advance_log(meter, arrived, output)

    def _advance_meter(self, meter: str, arrived: Arrived) -> list[Output]:
        inherited = arrived.predecessors and sorted(arrived.predecessors, key=attrgetter("day", "replaces"))
        for old in inherited:
            self._exchanges.note(meter, put_in=PutIn(old.day, old.entry or MeterEntry(meter), {}))
        readings = list(map(unpacked, arrived.readings))
        output = self._advance_channels(meter, readings, arrived.entry, resend=bool(inherited))
        if meter in self._exchanges:
            redirected = (self._exchanges.redirect(i) if isinstance(i, MeterDay) else i for i in output)
            output = [item for item in redirected if item is not None]
        for old in inherited:
            channels = {*old.groups, *(day.channel for day in old.days)}
            placements = {channel: self._placement(meter, channel) for channel in sorted(channels)}
            self._exchanges.note(meter, put_in=PutIn(old.day, old.entry or MeterEntry(meter), placements))
            output += self._exchanges.inherit(old, placements)
        return output + self._advance_log(meter, arrived, output)

    def _advance_log(self, meter: str, arrived: Arrived, output: list[Output]) -> list[Output]:
        """The log also follows every day that is emitted, so a group gets it whenever a series joins."""
        channels = self._meters.get(meter, {})
        may_export = len(channels) > 1 and "import" in channels
        if not (arrived.events or arrived.predecessors or (output and (may_export or meter in self._logs))):
            return []
        days = [item for item in output if isinstance(item, MeterDay) and item.meter == meter]
        latest, detail = self._clock + MAX_EVENT_AHEAD_DAYS * DAY, "the event is over a year after the clock"
        told: list[Output] = [
            Rejection(
                "future", f"{detail}, {stamp(self._clock)}", event.original or encode_event(event), meter
            )
            for event in arrived.events
            if event.time > latest
        ]
        events = [event for event in arrived.events if event.time <= latest]
        self._counters.events += len(events)
        export = first_export(days) if may_export else None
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
            left += self._days.closed_days(meter, channel, series, self._placement(meter, channel, entry))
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
            output += [self._days.refuse(reading, "meter-left", detail) for reading in readings]
            readings = []
        if out := self._exchanges.taken_out(meter):
            detail = f"an `exchanged` event says that this meter was replaced by {out.successor}"
            zone, unused = self._placement(meter, "import").timezone, self._exchanges.is_out_of_use
            late = [unused(meter, day := local_day(r.start, zone)) and day > out.day for r in readings]
            output += [self._days.refuse(r, "meter-left", detail) for r in compress(readings, late)]
            readings = [reading for reading, is_late in zip(readings, late, strict=True) if not is_late]
        put_in = self._exchanges.put_in(meter)
        channels = self._meters.get(meter) or {}
        records = {channel: series.record for channel, series in channels.items()}
        by_channel = self._sort_by_channel(readings, channels, output)
        if (is_new := meter in self._sections) or len(channels) > len(records):
            section = self._sections.of(meter) if is_new or not records else records[min(records)].section
            for series in channels.values():
                series.record = structs.replace(series.record, section=section)
        if by_channel:
            take_names(channels, by_channel, self._clock + MAX_AHEAD_SECONDS)
        for channel, series in sorted(channels.items()):
            if put_in and series.record.placement is None:  # its group already holds the old meter's days
                series.record = structs.replace(series.record, placement=put_in.placements.get(channel))
            placement = placement_of(
                series.record, entry, self._settings.timezone, put_in.inherited if put_in else None
            )
            if resend or channel in by_channel or series.open or placement != series.record.placement:
                own = by_channel.get(channel, [])
                self._days.advance(meter, channel, series, placement, own, output, resend)
            if not series.newest:  # it is new, and none of its readings could be used
                del channels[channel]
            elif series.record is not (old := records.get(channel)) and series.record != old:
                self._store.put(stored.SERIES_PREFIX + series_name(meter, channel), pack(series.record))
                self._meters[meter] = channels
                self._expiring.add(self._next_expiry(series), meter)
        if is_new and channels:
            self._sections.forget(meter)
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
                output.append(
                    self._days.refuse(reading, "too-large", f"a meter may have {MAX_CHANNELS} channels")
                )
            elif series.record.unit != reading.unit:
                detail = f"this channel holds {series.record.unit}: send {reading.unit} on another"
                output.append(self._days.refuse(reading, "bad-unit", detail))
            else:
                by_channel[reading.channel].append(reading)
        return by_channel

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
        channels = self._meters.get(meter, {})
        section = channels[min(channels)].record.section if channels else self._sections.of(meter)
        record = channels[channel].record if channel in channels else SeriesRecord("", section=section)
        return self._placement_of(meter, record, entry or self._entry(meter))

    def _placement_of(self, meter: str, record: SeriesRecord, entry: MeterEntry | None) -> Placement:
        put_in = self._exchanges.put_in(meter)
        return placement_of(record, entry, self._settings.timezone, put_in.inherited if put_in else None)

    def _placements(self, meter: str) -> dict[str, Placement]:
        """By channel: where the meter's days, or its predecessor's, were sent."""
        put_in, channels = self._exchanges.put_in(meter), self._meters.get(meter, {})
        own = {channel: s.record.placement for channel, s in channels.items() if s.record.placement}
        return (put_in.placements if put_in else {}) | own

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
                self._days.closing.add(0, meter)
            for day in series.open:
                self._days.await_day(meter, day, placement.timezone)
