"""Users' readings as arrays of local days that can be tampered with, and back as readings."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from stream.counters import Counters
from stream.detectors.window import SUMMED_UNITS
from stream.evaluation.scene import Days
from stream.local_time import DAY
from stream.messages.internal import MeterDay, MeterEntry, Reading, Rejection, Tick
from stream.messages.registry import read_registry
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.storage.store import MemoryStore
from stream.settings import Settings

Key = tuple[str, str]  # meter and channel

_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Series:
    latest: MeterDay  # gives the group, the unit and whether it is a balance meter
    first: int  # ordinal of the first day with readings
    days: Days  # on the detectors' grid, or by hour or day if that is all the meter gives

    @property
    def end(self) -> int:
        return self.first + len(self.days)

    @property
    def is_customer(self) -> bool:
        """It measures energy, and is no feeder meter."""
        return self.latest.unit in SUMMED_UNITS and not self.latest.balance


def assemble(
    inputs: Iterable[Reading | Tick],
    settings: Settings,
    counters: Counters,
    reject: Callable[[Rejection], None],
) -> dict[Key, Series]:
    """Run the meter stage, so that time zones, registers, multipliers and duplicates are settled once."""
    stage = MeterStage(
        settings, MemoryStore(), counters, read_registry(settings.meters) if settings.meters else {}
    )
    by_key: defaultdict[Key, dict[int, MeterDay]] = defaultdict(dict)
    waiting: list[Reading] = []
    for item in inputs:
        if isinstance(item, Reading):
            waiting.append(item)
            continue
        for output in stage.advance(waiting, item.time):
            if isinstance(output, Rejection):
                reject(output)
            elif isinstance(output, MeterDay) and output.minutes:
                by_key[output.meter, output.channel][output.day] = output
        waiting = []
    return {key: _series(by_key.pop(key), settings.slots) for key in sorted(by_key)}


def _series(by_day: dict[int, MeterDay], slots: int) -> Series:
    first, last = min(by_day), max(by_day)
    days = np.full((last - first + 1, slots), np.nan, np.float32)
    for day in by_day.values():
        days[day.day - first] = np.frombuffer(day.curve, np.float32)
    [(minutes, _)] = Counter(day.minutes for day in by_day.values()).most_common(1)
    if minutes > 1440 // slots and by_day[last].unit in SUMMED_UNITS:
        days = days.reshape(len(days), 1 if minutes == 1440 else 24 if minutes > 30 else 48, -1).sum(axis=2)
    return Series(by_day[last], first, days)


def replay(fleet: Mapping[Key, Series], settings: Settings) -> Iterator[Reading | MeterEntry | Tick]:
    """The fleet day by day. Local days are sent as UTC days, as their clock changes are dealt with."""
    for meter, _ in (key for key, series in fleet.items() if series.latest.balance):
        yield MeterEntry(meter, balance=True)
    end = max(series.end for series in fleet.values())
    for day in range(min(series.first for series in fleet.values()), end):
        start = (day - _EPOCH) * DAY
        for (meter, channel), series in fleet.items():
            if (
                series.first <= day < series.end
                and np.isfinite(values := series.days[day - series.first]).any()
            ):
                unit, group, minutes = series.latest.unit, series.latest.group, 1440 // len(values)
                yield Reading(meter, start, minutes, values.tolist(), channel, unit, group, timezone="UTC")
        yield Tick(start + DAY)
    yield Tick((end - _EPOCH) * DAY + round(settings.grace_hours * 3600))
