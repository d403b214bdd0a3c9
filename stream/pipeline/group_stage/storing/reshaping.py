"""Moves the cohorts to another number of partitions, another `window_days` or another `cohorts`."""

from collections import defaultdict
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
from msgspec import msgpack, structs
from numpy.typing import NDArray

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP
from stream.detectors.window import Window
from stream.messages.alerts import Alert
from stream.messages.internal import MeterDay
from stream.pipeline.group_stage.carrying import CarriedMeter, day_axis
from stream.pipeline.group_stage.closing import AlertsByCohort, close_due_days
from stream.pipeline.group_stage.cohort import PREFIX, Cohort, CohortKey
from stream.pipeline.group_stage.judging import NewDay, judge_days
from stream.pipeline.group_stage.storing import records as cohort_records
from stream.pipeline.group_stage.storing.records import CohortRecord, StoredCohort
from stream.pipeline.routing import Shard, is_ungrouped, shard_of, shard_partition
from stream.pipeline.storage.large_records import LargeRecords
from stream.pipeline.storage.store import Store
from stream.settings import Settings

Shapes = dict[str, tuple[int, ...]]
GroupOf = Callable[[str, str], str | None]  # from a meter and a channel: the group that its days name


def reshape_cohorts(
    old: list[Store], before: Settings, new: list[Store], settings: Settings, clock: int, group_of: GroupOf
) -> tuple[dict[str, int], list[Alert]]:
    """One group and channel at a time. Returns each case's new partition, and the alerts to publish."""
    found: defaultdict[tuple[str, str], list[tuple[CohortKey, Store]]] = defaultdict(list)
    for store in old:
        for _, items in groupby(LargeRecords(store).items(PREFIX), lambda item: item[0].split("/")[1]):
            key = msgpack.decode(next(items)[1], type=CohortRecord).key
            found[key.group, key.channel].append((key, store))

    homes: dict[str, int] = {}
    alerts: list[Alert] = []
    for (group, channel), stored in sorted(found.items()):
        sources = []
        for key, store in sorted(stored, key=lambda pair: pair[0]):
            records = LargeRecords(store)
            sources.append(cohort_records.load(records.items(key.prefix), before, Counters(), records).cohort)
        divided_alike = before.cohorts_of(group, channel) == settings.cohorts_of(group, channel)
        if divided_alike and before.window_days == settings.window_days:
            cohorts = sources
            for key, store in stored:
                for name, value in store.items(key.prefix):
                    new[_partition(key, len(new))].put(name, value)
        else:
            rebuilt = _Rebuilt(settings, new, group_of)
            alerts += rebuilt.fill(sources, divided_alike, clock)
            cohorts = rebuilt.save()
        homes |= {case.id: _partition(c.key, len(new)) for c in cohorts for case in c.cases}
    return homes, alerts


class _Rebuilt:
    """The new cohorts of one group and channel."""

    def __init__(self, settings: Settings, stores: list[Store], group_of: GroupOf) -> None:
        self._group_of = group_of
        self._settings, self._records = settings, [LargeRecords(store) for store in stores]
        self._cohorts: dict[CohortKey, Cohort] = {}
        self._by_meter: dict[str, Cohort] = {}

    def fill(self, sources: list[Cohort], divided_alike: bool, clock: int) -> list[Alert]:
        alerts: list[Alert] = []
        undone: list[MeterDay] = []
        logs = [log for source in sources for log in source.window.event_logs.values()]
        # The latest first: a cohort can take in a member that is behind it, but would lose one's days ahead.
        for source in sorted(sources, key=lambda source: -source.window.today):
            history, rows = source.history, source.membership.rows
            undone += [d for _, some in history.pending_days(history.state.batches) for d in some.values()]
            undone += [day for some in source.membership.waiting.values() for day in some.values()]
            source.window.whole_past[source.membership.rows_of(list(history.kept & rows.keys()))] = False
            if source.window.days != self._settings.window_days:
                _resize_windows(source, self._settings)
            if divided_alike:
                target = self._cohort(source.key)
                self._by_meter |= dict.fromkeys(rows, target)
                target.cases.withdrawn = source.cases.withdrawn
                target.become(source)
            else:
                alerts += self._share_out(source)
        for day in undone:
            self._home(day).take(day)
        for log in logs:
            if home := self._by_meter.get(log.meter):
                home.window.event_logs[log.meter] = log
                home.unsaved.event_logs.add(log.meter)
        for cohort in self._cohorts.values():
            closed: AlertsByCohort = defaultdict(list, {cohort.key: cohort.take_in(clock, clock)})
            close_due_days([cohort], closed)
            alerts += closed[cohort.key]
            if not divided_alike:
                # With history for all its members, a cohort works out its total and its baselines again.
                active, today = np.flatnonzero(cohort.window.active), cohort.window.today
                cohort.history.add(
                    cohort.days_held(today - 1, active) + cohort.days_held(today, active), clock, clock
                )
        return alerts

    def save(self) -> list[Cohort]:
        for key, cohort in self._cohorts.items():
            StoredCohort(cohort).save(self._records[_partition(key, len(self._records))])
        return list(self._cohorts.values())

    def _share_out(self, source: Cohort) -> list[Alert]:
        """The cases about the whole cohort go with its first member, unless that one's cohort has its own."""
        group, channel, *_ = source.key
        meters = sorted(source.membership.rows)
        for meter in meters:
            carried = source.hand_over(CarriedMeter(meter, channel, group))
            target = self._home(carried)
            target.window.shared = target.window.shared or {
                n: a.copy() for n, a in source.window.shared.items()
            }
            target.receive(carried)
        if meters and not (heir := self._by_meter[meters[0]]).cases.of(WHOLE_GROUP):
            heir.cases.restore(source.cases.take(WHOLE_GROUP))
        return source.alerts_for(source.cases.dismiss(WHOLE_GROUP, "The group is now divided differently."))

    def _home(self, item: CarriedMeter | MeterDay) -> Cohort:
        if item.meter not in self._by_meter:
            named = self._group_of(item.meter, item.channel) if is_ungrouped(item.group) else None
            sent = structs.replace(item, group=named) if named and is_ungrouped(named) else item
            key = CohortKey(*shard_of(sent, self._settings), 0)
            while len(self._cohort(key).membership) >= self._settings.max_cohort_size:
                key = key._replace(part=key.part + 1)
            self._by_meter[item.meter] = self._cohort(key)
        return self._by_meter[item.meter]

    def _cohort(self, key: CohortKey) -> Cohort:
        if key not in self._cohorts:
            records = self._records[_partition(key, len(self._records))]
            self._cohorts[key] = Cohort(key, self._settings, Counters(), records)
        return self._cohorts[key]


def _partition(key: CohortKey, partitions: int) -> int:
    return shard_partition(Shard(key.group, key.channel, key.shard), partitions)


def _resize_windows(cohort: Cohort, settings: Settings) -> None:
    window, trial = cohort.window, _trial(cohort.key, settings)
    dropped = window.ordinals() <= window.today - settings.window_days
    window.whole_past[window.minutes[:, dropped].any(axis=1)] = False
    resize(window, settings.window_days, _shapes(trial.window))
    resize(cohort.total, settings.window_days, _shapes(trial.total))


def _trial(key: CohortKey, settings: Settings) -> Cohort:
    """A made-up cohort after its first day, which shows the shapes that the detectors now ask for."""
    trial, curve = Cohort(key, settings, Counters()), np.arange(settings.slots, dtype=np.float32).tobytes()
    days = [MeterDay(f"M{n:02d}", key.channel, key.group, 739_000, curve, balance=not n) for n in range(13)]
    judge_days([NewDay(trial.judging, 739_000, days)])
    return trial


def _shapes(window: Window) -> Shapes:
    shapes = {name: column.values.shape[1:] for name, column in window.columns.items()}
    return shapes | {name: values.shape for name, values in window.shared.items()}


def resize(window: Window, days: int, wanted: Shapes) -> None:
    """Give a window another length, keeping its latest days.

    An array is in ring order if its first axis is as long as the window, unless it is `wanted` as it is.
    """
    kept = np.arange(window.today - min(days, window.days) + 1, window.today + 1)

    def is_ring(name: str, shape: tuple[int, ...]) -> bool:
        return shape[:1] == (window.days,) and wanted.get(name) != shape

    def moved(values: NDArray[Any], axis: int, fill: float) -> NDArray[Any]:
        result = np.full((*values.shape[:axis], days, *values.shape[axis + 1 :]), fill, values.dtype)
        np.moveaxis(result, axis, 0)[kept % days] = np.moveaxis(values, axis, 0)[kept % window.days]
        return result

    window.columns = {name: column for name, column in window.columns.items() if column.kind != "cache"}
    for name, column in window.columns.items():
        if column.kind == "daily" or is_ring(name, column.values.shape[1:]):
            column.values = moved(column.values, day_axis(name), column.fill)
    for name, values in window.shared.items():
        if is_ring(name, values.shape):
            window.shared[name] = moved(values, 0, np.nan if values.dtype.kind == "f" else 0)
    window.days = days
