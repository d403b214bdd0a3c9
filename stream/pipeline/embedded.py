"""Both stages in one loop, without a broker."""

from collections.abc import Callable, Iterable, Iterator

from stream.pipeline.alerts import Alert
from stream.pipeline.events import Departure, Feedback, MeterDay, MeterEntry, Reading, Rejection, Tick
from stream.pipeline.group_stage import GroupStage
from stream.pipeline.meter_registry import read_registry
from stream.pipeline.meter_stage import MeterStage
from stream.pipeline.store import MemoryStore
from stream.settings import Settings
from stream.tally import Tally

Event = Reading | MeterEntry | Feedback | Tick
Days = Iterator[MeterDay | Departure]


class Pipeline:
    def __init__(self, settings: Settings, tally: Tally, on_rejection: Callable[[Rejection], None]) -> None:
        registry = read_registry(settings.meters) if settings.meters else {}
        self.meters = MeterStage(settings, MemoryStore(), tally, registry)
        self.groups = GroupStage(settings, MemoryStore(), tally)
        self._on_rejection = on_rejection
        self._waiting: list[Reading | MeterEntry] = []
        self._clock: int | None = None

    def run(self, events: Iterable[Event]) -> Iterator[Alert]:
        """The alerts that a worker would publish. What follows the last tick waits for the next."""
        for event in events:
            if isinstance(event, Tick):
                yield from self.groups.advance(*self._tick(event))
            elif isinstance(event, Feedback):
                yield from self.groups.feedback(event)
            else:
                self._waiting.append(event)

    def meter_days(self, events: Iterable[Reading | Tick]) -> Iterator[tuple[Days, int]]:
        """Only the meter stage: each tick's days and clock. Use up the days before asking for the next."""
        for event in events:
            if isinstance(event, Tick):
                yield self._tick(event)
            else:
                self._waiting.append(event)

    def _tick(self, tick: Tick) -> tuple[Days, int]:
        self._clock = tick.time if self._clock is None else max(self._clock, tick.time)
        return self._days(self._clock), self._clock

    def _days(self, clock: int) -> Days:
        waiting, self._waiting = self._waiting, []
        for output in self.meters.advance(waiting, clock):
            if isinstance(output, Rejection):
                self._on_rejection(output)
            else:
                yield output


def run(
    events: Iterable[Event], settings: Settings, tally: Tally, on_rejection: Callable[[Rejection], None]
) -> Iterator[Alert]:
    return Pipeline(settings, tally, on_rejection).run(events)
