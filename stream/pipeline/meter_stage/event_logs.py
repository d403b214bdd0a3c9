"""Each meter's events, and the day on which it began to export. All of its channels are told of both."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from msgspec import structs

from stream.local_time import DAY, local_day
from stream.messages.internal import WHOLE_DAY, EventLog, FirstExport, LocalEvent, MeterDay, MeterEvent
from stream.pipeline.meter_stage import records as stored
from stream.pipeline.meter_stage.due_meters import DueMeters
from stream.pipeline.meter_stage.records import EventRecord
from stream.pipeline.storage.store import Store, pack, unpack

MOST_EVENTS = 100  # of one meter
# Each of these sets a state. The latest of each set is kept however old it is.
STATES = (("move-out", "move-in"), ("disconnected", "reconnected"), ("solar-installed",))
LEAST_EXPORT = 0.2  # kWh in a day
LONGEST_DAYLIGHT = 0.7  # of a day: no roof exports for longer, but a reversed meter does
MAIN_CHANNELS = ("import", "net")


class EventLogs:
    def __init__(self, store: Store, days_kept: int) -> None:
        self._store, self._seconds_kept = store, days_kept * DAY
        self._meters: set[str] = set()
        self._expiring = DueMeters()
        for key, data in store.items(stored.EVENTS_PREFIX):
            self._note(key.removeprefix(stored.EVENTS_PREFIX), unpack(data, stored.EVENTS))

    def __contains__(self, meter: str) -> bool:
        return meter in self._meters

    def of(self, meter: str, clock: int) -> EventRecord:
        if meter not in self._meters:
            return EventRecord()
        record = unpack(self._store.get(stored.EVENTS_PREFIX + meter) or b"", stored.EVENTS)
        return structs.replace(record, events=self._worth_keeping(record.events, clock))

    def add(self, meter: str, news: EventRecord, clock: int) -> bool:
        """True if the record has changed. Repeats and the order of arrival make no difference."""
        held = self.of(meter, clock)
        by_identity = {
            (event.time, event.event, event.replaces or ""): structs.replace(event, meter="", original=b"")
            for event in (*held.events, *news.events)
        }
        record = EventRecord(
            self._worth_keeping([event for _, event in sorted(by_identity.items())], clock),
            min(filter(None, (held.first_export, news.first_export)), default=None),
        )
        if record != held:
            self._store.put(stored.EVENTS_PREFIX + meter, pack(record, stored.FORMAT))
            self._note(meter, record)
        return record != held

    def expire(self, clock: int) -> None:
        for meter in sorted(self._expiring.take(clock)):
            if meter in self._meters and self.of(meter, clock) == EventRecord():
                self._store.delete(stored.EVENTS_PREFIX + meter)
                self._meters.remove(meter)

    def _note(self, meter: str, record: EventRecord) -> None:
        self._meters.add(meter)
        if record.events:
            self._expiring.add((record.events[-1].time + self._seconds_kept) // DAY * DAY + DAY, meter)

    def _worth_keeping(self, events: list[MeterEvent], clock: int) -> list[MeterEvent]:
        oldest = clock // DAY * DAY - self._seconds_kept
        states = [[e for e in events if e.event in names and e.time < oldest][-1:] for names in STATES]
        kept = [event for event in events if event.time >= oldest or [event] in states]
        while len(kept) > MOST_EVENTS:  # a meter that repeats one event must not push out the others
            [(name, _)] = Counter(event.event for event in kept).most_common(1)
            kept.remove(next(event for event in kept if event.event == name))
        return kept


def first_export(days: Iterable[MeterDay]) -> FirstExport | None:
    """The earliest of a meter's `days` that shows solar panels."""
    for day in sorted(days, key=lambda day: day.day):
        if day.channel not in ("export", "generation"):
            continue
        curve = np.nan_to_num(np.abs(np.frombuffer(day.curve, np.float32)))
        if curve.sum() < LEAST_EXPORT:
            continue
        if day.minutes == WHOLE_DAY:
            return FirstExport(day.day, 12)
        if (curve > curve.max() / 100).mean() <= LONGEST_DAYLIGHT:
            turn = np.angle(curve @ np.exp(2j * np.pi * (np.arange(len(curve)) + 0.5) / len(curve)))
            return FirstExport(day.day, int(turn * 12 / np.pi % 24))
    return None


def logs_for(meter: str, record: EventRecord, groups: dict[str, str], zone: str) -> list[EventLog]:
    """One for each channel, of which `groups` gives the group."""
    events = [LocalEvent(e.time, local_day(e.time, zone), e.event, e.replaces) for e in record.events]
    main = min(groups, key=lambda channel: (channel not in MAIN_CHANNELS, channel), default="")
    return [
        EventLog(meter, channel, group, zone, events, record.first_export, channel == main)
        for channel, group in sorted(groups.items())
    ]
