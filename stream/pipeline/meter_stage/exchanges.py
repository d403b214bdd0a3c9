"""Remembers which meter took the place of which, and so under which serial each day belongs."""

from msgspec import Struct, structs

from stream.messages.internal import Delivery, Departure, Joining, MeterDay, MeterEntry
from stream.pipeline.meter_stage import records as stored
from stream.pipeline.meter_stage.records import EventRecord, ExchangeRecord, Placement, PutIn, TakenOut
from stream.pipeline.storage.store import Store, pack, unpack

DAYS_OUT_OF_USE = 14  # after these, a serial that was taken out and still sends counts as a new meter
MOST_DAYS_CARRIED = 1200  # over all channels, the latest first, so that they fit into one message


class Predecessor(Struct, array_like=True, tag=18):
    """What the old meter leaves to the new `meter`. Without an `entry` it brings nothing."""

    meter: str
    replaces: str
    day: int = 0
    entry: MeterEntry | None = None
    groups: dict[str, str] = {}  # by channel: where its days have gone so far
    days: list[MeterDay] = []
    events: EventRecord = EventRecord()


class Exchanges:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._records = {
            key.removeprefix(stored.EXCHANGE_PREFIX): unpack(data, stored.EXCHANGE)
            for key, data in store.items(stored.EXCHANGE_PREFIX)
        }

    def __contains__(self, meter: str) -> bool:
        return meter in self._records

    def taken_out(self, meter: str) -> TakenOut | None:
        return record.taken_out if (record := self._records.get(meter)) else None

    def put_in(self, meter: str) -> PutIn | None:
        return record.put_in if (record := self._records.get(meter)) else None

    def note(self, meter: str, **facts: TakenOut | PutIn) -> None:
        record = self._records[meter] = structs.replace(self._records.get(meter, ExchangeRecord()), **facts)
        self._store.put(stored.EXCHANGE_PREFIX + meter, pack(record, stored.FORMAT))

    def is_out_of_use(self, meter: str, day: int) -> bool:
        """It was taken out on or shortly before this day, and not put in elsewhere."""
        out, put_in = self.taken_out(meter), self.put_in(meter)
        if out is None or not out.day <= day <= out.day + DAYS_OUT_OF_USE:
            return False
        return not (put_in and out.day <= put_in.day <= day)

    def redirect(self, day: MeterDay) -> MeterDay | None:
        """The day under the serial that is now at the same premises. None if the meter was at none."""
        out, put_in = self.taken_out(day.meter), self.put_in(day.meter)
        too_early = put_in is not None and day.day < put_in.day
        if out and day.day < out.day and not (put_in and too_early and put_in.day < out.day):
            return structs.replace(day, meter=out.successor, group=out.group)
        return None if too_early or self.is_out_of_use(day.meter, day.day) else day

    def inherit(self, old: Predecessor, placements: dict[str, Placement]) -> list[Delivery]:
        """Move the old meter's series to the new one's, which have these `placements`."""
        output: list[Delivery] = []
        out = self.taken_out(old.meter)
        gone = out if out and out.day > old.day else None  # the new meter has been replaced too
        for channel, came_from in sorted(old.groups.items()):
            if gone or (group := placements[channel].group) is None:
                output.append(Departure(old.replaces, channel, came_from))
            else:
                output.append(Departure(old.replaces, channel, came_from, group, old.meter, old.day))
                output.append(Joining(old.meter, channel, group, came_from, old.replaces))
        for day in old.days:
            if (group := gone.group if gone else placements[day.channel].group) is not None:
                output.append(structs.replace(day, meter=gone.successor if gone else old.meter, group=group))
        return output
