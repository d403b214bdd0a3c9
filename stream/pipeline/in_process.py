"""Both stages in one loop, without a broker."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from stream.counters import Counters
from stream.messages.alerts import Alert
from stream.messages.internal import (
    Delivery,
    Feedback,
    MeterEntry,
    MeterEvent,
    Reading,
    Rejection,
    Tick,
)
from stream.messages.registry import read_registry
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.routing import removal_of
from stream.pipeline.storage.temporary_store import TemporaryStore
from stream.settings import Settings

Input = Reading | MeterEvent | MeterEntry | Feedback | Tick
Days = Iterator[Delivery]


class Pipeline:
    def __init__(
        self, settings: Settings, counters: Counters, on_rejection: Callable[[Rejection], None]
    ) -> None:
        registry = read_registry(settings.meters) if settings.meters else {}
        self.meters = MeterStage(settings, TemporaryStore(), counters, registry)
        self.groups = GroupStage(settings, TemporaryStore(), counters)
        self._on_rejection = on_rejection
        self._waiting: list[Reading | MeterEvent | MeterEntry] = []
        self._clock: int | None = None

    def run(self, inputs: Iterable[Input]) -> Iterator[Alert]:
        """The alerts that a worker would publish. What follows the last tick waits for the next."""
        for item in inputs:
            if isinstance(item, Tick):
                yield from self.groups.advance(*self._tick(item), item.live)
            elif isinstance(item, Feedback):
                yield from self.groups.feedback(item)
            else:
                self._waiting.append(item)

    def meter_days(self, inputs: Iterable[Reading | MeterEvent | Tick]) -> Iterator[tuple[Days, int]]:
        """Only the meter stage: each tick's days and clock. Use up the days before asking for the next."""
        for item in inputs:
            if isinstance(item, Tick):
                yield self._tick(item)
            else:
                self._waiting.append(item)

    def _tick(self, tick: Tick) -> tuple[Days, int]:
        self._clock = tick.time if self._clock is None else max(self._clock, tick.time)
        return self._days(self._clock, tick.live), self._clock

    def _days(self, clock: int, live: bool) -> Days:
        waiting, self._waiting = self._waiting, []
        items, left = self.meters.hand_over([*waiting, *filter(None, map(removal_of, waiting))], clock, live)
        items += [item for item in left if not isinstance(item, Rejection)]
        rejected = [item for item in left if isinstance(item, Rejection)]
        for output in chain(rejected, self.meters.advance(items, clock, live)):
            if isinstance(output, Rejection):
                self._on_rejection(output)
            else:
                yield output


def run(
    inputs: Iterable[Input], settings: Settings, counters: Counters, on_rejection: Callable[[Rejection], None]
) -> Iterator[Alert]:
    return Pipeline(settings, counters, on_rejection).run(inputs)
