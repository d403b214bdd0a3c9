"""Moves the meter stage's records to another number of partitions, or to the ring of another window."""

from stream.pipeline.meter_stage import records as stored
from stream.pipeline.meter_stage.days.day_assembler import ring_size
from stream.pipeline.meter_stage.sections import Census, known_counts
from stream.pipeline.routing import meter_partition
from stream.pipeline.storage.store import Store, pack, unpack
from stream.settings import Settings


def reshape_meters(old: list[Store], new: list[Store], settings: Settings) -> None:
    def home(meter: str) -> Store:
        return new[meter_partition(meter, len(new))]

    counts = [count for store in old for count in known_counts(store).values()]
    total = sum(
        {count.sender: count.after for count in sorted(counts, key=lambda count: count.after)}.values()
    )
    for target in new if counts else ():  # under a sender of its own, since the partitions count afresh
        carried = Census(-1, total, total, any(count.has_feeder for count in counts))
        target.put(stored.CENSUS_KEY, pack({carried.sender: carried}, stored.FORMAT))
    for store in old:
        for key, value in store.items(""):
            if key == stored.CLOCK_KEY:
                for target in new:
                    target.put(key, value)
            elif key.startswith(
                (stored.ENTRY_PREFIX, stored.EVENTS_PREFIX, stored.EXCHANGE_PREFIX, stored.SECTION_PREFIX)
            ):
                home(key.partition("/")[2]).put(key, value)
            elif key.startswith(stored.SERIES_PREFIX):
                home(stored.split_series_name(key.removeprefix(stored.SERIES_PREFIX))[0]).put(key, value)
            elif key.startswith(stored.DAY_PREFIX):
                name, _, place = key.removeprefix(stored.DAY_PREFIX).rpartition("/")
                ring = ring_size(settings) if place.isdecimal() else None
                _put_day(home(stored.split_series_name(name)[0]), name, value, ring)
            elif key != stored.CENSUS_KEY:
                raise NotImplementedError(f"no rule says which meter the record {key!r} belongs to")


def group_sent_to(stores: list[Store], meter: str, channel: str) -> str | None:
    """The group, with its section, that a series' days name."""
    key = stored.SERIES_PREFIX + stored.series_name(meter, channel)
    data = stores[meter_partition(meter, len(stores))].get(key)
    return placement.group if data and (placement := unpack(data, stored.SERIES).placement) else None


def _put_day(store: Store, name: str, value: bytes, ring: int | None) -> None:
    """In a shorter ring, the later of two days gets the place."""
    day = unpack(value, stored.DAY_HEAD).day
    key = stored.day_key(name, day, ring)
    if not (held := store.get(key)) or unpack(held, stored.DAY_HEAD).day < day:
        store.put(key, value)
