"""Both stages in one loop, without a broker."""

from collections.abc import Callable, Iterable, Iterator

from stream.pipeline.alerts import Alert
from stream.pipeline.events import Departure, Feedback, MeterDay, MeterEntry, Reading, Rejection, Tick
from stream.pipeline.group_stage import GroupStage
from stream.pipeline.meter_registry import read_registry
from stream.pipeline.meter_stage import MeterStage
from stream.pipeline.store import MemoryStore, Store
from stream.settings import Settings
from stream.tally import Tally


def run(
    events: Iterable[Reading | MeterEntry | Feedback | Tick],
    settings: Settings,
    tally: Tally,
    on_rejection: Callable[[Rejection], None],
    meter_store: Store | None = None,
) -> Iterator[Alert]:
    """The alerts that a worker would publish for `events`. What follows the last tick is not applied."""
    registry = read_registry(settings.meters) if settings.meters else {}
    meters = MeterStage(settings, meter_store or MemoryStore(), tally, registry)
    groups = GroupStage(settings, MemoryStore(), tally)
    waiting: list[Reading | MeterEntry] = []
    clock = None
    for event in events:
        if isinstance(event, Tick):
            clock = event.time if clock is None else max(clock, event.time)
            days: list[MeterDay | Departure] = []
            for output in meters.advance(waiting, clock):
                if isinstance(output, Rejection):
                    on_rejection(output)
                else:
                    days.append(output)
            waiting = []
            yield from groups.advance(days, clock)
        elif isinstance(event, Feedback):
            yield from groups.feedback(event)
        else:
            waiting.append(event)
