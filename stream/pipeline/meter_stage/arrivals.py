"""A tick's input to the meter stage, sorted by meter."""

from collections import defaultdict
from collections.abc import Iterable

from msgspec import Struct

from stream.messages.internal import MeterEntry, MeterEvent, Reading, Removal
from stream.pipeline.meter_stage.exchanges import Predecessor
from stream.pipeline.meter_stage.sections import Census

Input = Reading | MeterEvent | MeterEntry | Removal | Predecessor | Census


class Arrived(Struct, gc=False):
    """One meter's part of a tick."""

    readings: list[Reading] = []
    entry: MeterEntry | None = None
    events: tuple[MeterEvent, ...] = ()
    predecessors: tuple[Predecessor, ...] = ()


NOTHING = Arrived()


def meter_of(item: Input) -> str | None:
    return None if isinstance(item, Census) else item.meter


def by_meter(items: Iterable[Input]) -> dict[str, Arrived]:
    arrived: defaultdict[str, Arrived] = defaultdict(Arrived)
    for item in items:
        if isinstance(item, Census):
            continue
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
