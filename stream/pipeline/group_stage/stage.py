"""The group stage: meter-days in, alerts out. Holds one partition's cohorts."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from stream.counters import Counters
from stream.detectors.registry import build, roles
from stream.local_time import day_end
from stream.messages.alerts import Alert
from stream.messages.internal import Delivery, Departure, EventLog, Feedback, Joining, MeterDay
from stream.pipeline.cases.case import Case
from stream.pipeline.group_stage.carrying import CarriedMeter
from stream.pipeline.group_stage.closing import AlertsByCohort, close_due_days, in_order
from stream.pipeline.group_stage.cohort import PREFIX, Cohort, CohortKey
from stream.pipeline.group_stage.history.rejudging import Allowance, Rejudging, begin, judge_again
from stream.pipeline.group_stage.storing import records as cohort_records
from stream.pipeline.group_stage.storing.paging import MemoryBound, Paging
from stream.pipeline.group_stage.storing.records import StoredCohort
from stream.pipeline.routing import Shard, shard_of
from stream.pipeline.storage.large_records import LargeRecords
from stream.pipeline.storage.store import MemoryStore, Store
from stream.settings import Settings

log = logging.getLogger(__name__)

Item = MeterDay | Departure | EventLog | CarriedMeter

LONGEST_TICK = 60  # seconds: a longer one earns no further allowance for history
BATCH_SERIES, BATCH_COHORTS = 1024, 128  # small cohorts are judged together up to either size


class GroupStage:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        counters: Counters,
        clock: int | None = None,
        bound: MemoryBound | None = None,
    ) -> None:
        """`clock` is that of the last tick that the stored records have seen."""
        self._clock = clock
        self.paging = Paging(bound or MemoryBound(settings.memory_mb))
        self._rejudging: dict[CohortKey, Rejudging] = {}
        self._settings, self._counters, self._records = settings, counters, LargeRecords(store)
        self._shards: defaultdict[Shard, dict[int, StoredCohort]] = defaultdict(dict)  # then by part
        self._changed: dict[CohortKey, StoredCohort] = {}
        self._emptied: list[StoredCohort] = []
        stored = self._records.items(PREFIX)
        for _, items in groupby(stored, lambda item: item[0].split("/")[1]):
            loaded = cohort_records.load(items, settings, counters, self._records)
            group, channel, shard, part = loaded.cohort.key
            self._shards[Shard(group, channel, shard)][part] = loaded
            self.paging.put_back([loaded.cohort])

    def hand_over(self, items: Iterable[Delivery | CarriedMeter]) -> list[CarriedMeter]:
        """Take out the series that `items` move to other groups or serials.

        Where those may lie on another partition, call this before `advance`, and add each result to the items
        of the same tick on its own partition.
        """
        handed = []
        for item in sorted(
            (i for i in items if isinstance(i, Departure)), key=attrgetter("meter", "channel")
        ):
            if item.to is not None:
                carried = CarriedMeter(item.successor or item.meter, item.channel, item.to)
                if item.successor:
                    carried.replaces, carried.exchanged_on = item.meter, item.exchanged_on
                if stored := self._holding(shard_of(item, self._settings), item.meter):
                    carried, self._changed[stored.cohort.key] = stored.cohort.hand_over(carried), stored
                    self.paging.keep_within_bound()
                handed.append(carried)
        return handed

    def advance(
        self, items: Iterable[Delivery | CarriedMeter], clock: int, live: bool = False
    ) -> list[Alert]:
        """Apply one tick. Only the order of each meter's own items matters, so partitioning does not.

        A `live` tick judges history only once it has paused, and only as much as `history_rate` allows.
        """
        return in_order(self.advance_by_cohort(items, clock, live))

    def advance_by_cohort(
        self, items: Iterable[Delivery | CarriedMeter], clock: int, live: bool = False
    ) -> AlertsByCohort:
        """The same, for a caller that has several stages' alerts to put `in_order`."""
        previous, self._clock = clock if live and self._clock is None else self._clock, clock
        seconds = min(clock - (previous or clock), LONGEST_TICK)
        allowance = Allowance(seconds * self._settings.history_rate if live else math.inf)
        arrived: defaultdict[Shard, list[Item]] = defaultdict(list)
        items = list(items)
        for item in [*self.hand_over(items), *items]:
            if not isinstance(item, Joining):
                arrived[shard_of(item, self._settings)].append(item)
        due = {
            shard for shard, parts in self._shards.items() for s in parts.values() if s.cohort.due <= clock
        }
        alerts: AlertsByCohort = defaultdict(list)
        shards = sorted(due | arrived.keys())
        for shard in shards:
            for item in sorted(arrived.pop(shard, ()), key=_order_of_delivery):
                if found := self._deliver(shard, item):
                    alerts[CohortKey(*shard, -1)] += found
            self.paging.keep_within_bound()
        for batch in _batches([stored for shard in shards for stored in self._shards[shard].values()]):
            cohorts = [stored.cohort for stored in batch]
            self.paging.fetch([cohort for cohort in cohorts if cohort.may_be_due(clock)])
            for cohort in cohorts:
                alerts[cohort.key] += cohort.take_in(clock, previous)
            close_due_days(cohorts, alerts)
            self._judge_history(cohorts, live, allowance, alerts)
            self._put_back(batch)
        for shard in shards:
            if not self._shards[shard]:
                del self._shards[shard]
        return alerts

    def feedback(self, feedback: Feedback) -> list[Alert]:
        """Close a case of this partition. Feedback on any other is ignored."""
        if (found := self._find(feedback.case)) is None:
            return []
        stored, case = found
        self._changed[stored.cohort.key] = stored
        alerts = stored.cohort.feedback(case, feedback)
        self._counters.feedback[feedback.outcome] += len(alerts)
        return alerts

    def has_case(self, case: str) -> bool:
        return self._find(case) is not None

    def flush(self) -> None:
        """Write what has changed to the store."""
        self._erase_emptied()
        for stored in list(self._changed.values()):
            self.save(stored.cohort)
            self.paging.keep_within_bound()

    def save(self, cohort: Cohort) -> None:
        """`flush` for one cohort."""
        self._erase_emptied()
        if stored := self._changed.pop(cohort.key, None):
            stored.save(self._records)

    def cohorts(self) -> Iterator[Cohort]:
        """For reading only."""
        for stored in self._stored():
            yield stored.cohort
            self.paging.keep_within_bound()

    def open_cases(self) -> Counter[tuple[str, str]]:
        cases = (case for stored in self._stored() for case in stored.cohort.cases.open.values())
        return Counter((case.kind, case.severity) for case in cases if case.revision)

    @property
    def awaiting_history(self) -> int:
        """How many series have history that is yet to be judged."""
        return sum(len(stored.cohort.history.pending) for stored in self._stored())

    @property
    def last_baseline(self) -> int | None:
        """The end of the latest day that was judged."""
        return max((s.cohort.judged_until for s in self._stored() if s.cohort.judged_until), default=None)

    @property
    def series(self) -> int:
        return sum(len(stored.cohort.membership) for stored in self._stored())

    def _stored(self) -> Iterator[StoredCohort]:
        return (stored for parts in self._shards.values() for stored in parts.values())

    def _find(self, wanted: str) -> tuple[StoredCohort, Case] | None:
        cases = ((stored, case) for stored in self._stored() for case in stored.cohort.cases)
        return next(((stored, case) for stored, case in cases if case.id == wanted and case.revision), None)

    def _holding(self, shard: Shard, meter: str) -> StoredCohort | None:
        for stored in self._shards[shard].values() if shard in self._shards else ():
            if meter in stored.cohort.membership:
                return stored
        return None

    def _deliver(self, shard: Shard, item: Item) -> list[Alert]:
        stored = self._holding(shard, item.meter)
        if isinstance(item, Departure):
            return stored.cohort.remove(item.meter) if stored else []
        if isinstance(item, MeterDay):
            (stored.cohort if stored else self._with_room(shard)).take(item)
        elif isinstance(item, EventLog):
            if stored:  # or it is sent again with the series' first day
                stored.cohort.take_events(item)
        elif item.today:
            (stored.cohort if stored else self._with_room(shard)).receive(item)
        return []

    def _judge_history(
        self, cohorts: list[Cohort], live: bool, allowance: Allowance, alerts: AlertsByCohort
    ) -> None:
        while working := {c: one for c in cohorts if (one := self._rejudging_of(c, live, allowance))}:
            judge_again(list(working.values()), allowance, self._counters)
            cohorts = [cohort for cohort, one in working.items() if one.is_done]
            for cohort in cohorts:
                alerts[cohort.key] += self._rejudging.pop(cohort.key).finish()
            close_due_days(cohorts, alerts)

    def _rejudging_of(self, cohort: Cohort, live: bool, allowance: Allowance) -> Rejudging | None:
        history, rejudging = cohort.history, self._rejudging.pop(cohort.key, None)
        if not history.state.progress:
            if not history.pending or allowance.left <= 0 or (live and not history.has_paused(cohort.clock)):
                return None
            history.state.progress = begin(cohort)
        cohort.unsaved.head = True
        if rejudging is None or rejudging.progress is not history.state.progress:
            rejudging = Rejudging(cohort, history.state.progress, self._counters)
        self._rejudging[cohort.key] = rejudging
        return rejudging

    def _put_back(self, batch: list[StoredCohort]) -> None:
        for stored in batch:
            cohort, (group, channel, shard, part) = stored.cohort, stored.cohort.key
            if len(cohort.membership):
                self._changed[cohort.key] = stored
            else:
                cohort.history.clear()
                self._changed.pop(cohort.key, None)
                self._emptied.append(self._shards[Shard(group, channel, shard)].pop(part))
                self.paging.forget(cohort)
        self.paging.put_back([stored.cohort for stored in batch if len(stored.cohort.membership)])

    def _erase_emptied(self) -> None:
        """Before any cohort is saved, since a new one may have the same keys."""
        for stored in self._emptied:
            stored.erase(self._records)
        self._emptied = []

    def _with_room(self, shard: Shard) -> Cohort:
        parts, part = self._shards[shard], 0
        while part in parts and len(parts[part].cohort.membership) >= self._settings.max_cohort_size:
            part += 1
        if part not in parts:
            parts[part] = StoredCohort(
                Cohort(CohortKey(*shard, part), self._settings, self._counters, self._records)
            )
            if part:
                log.warning(
                    "group %r has outgrown max_cohort_size (%d), so further meters are judged as cohort %d; "
                    "the `cohorts` setting spreads a large group over workers",
                    *(shard.group, self._settings.max_cohort_size, part + 1),
                )
        return parts[part].cohort


def _batches(cohorts: list[StoredCohort]) -> Iterator[list[StoredCohort]]:
    """Of cohorts with one channel and similar sizes, since those stack best."""
    batch: list[StoredCohort] = []
    series = 0
    for stored in sorted(
        cohorts, key=lambda s: (s.cohort.key.channel, len(s.cohort.membership), s.cohort.key)
    ):
        series += len(stored.cohort.membership)
        if batch and (series > BATCH_SERIES or len(batch) == BATCH_COHORTS):
            yield batch
            batch, series = [], len(stored.cohort.membership)
        batch.append(stored)
    if batch:
        yield batch


def _order_of_delivery(item: Item) -> tuple[int, str, str]:
    """Carried rows first, an old meter's over the new one's. Events last, once their meter is a member."""
    if isinstance(item, CarriedMeter):
        return 0, item.meter, item.replaces or ""
    return 1 + isinstance(item, EventLog), item.meter, ""


def shape_of(settings: Settings) -> dict[str, Any]:
    """The settings that stored state depends on: they change only through a backup and a restore."""
    spread = [[rule.group, rule.channel, rule.cohorts] for rule in settings.rules if rule.cohorts]
    return {
        "window_days": settings.window_days,
        "slots": settings.slots,
        "cohorts": settings.cohorts,
        "rules.cohorts": spread,
    }


def check(settings: Settings) -> None:
    """Raise now for any detector or parameter that would fail when its group first appears."""
    for variant in settings.variants():
        for name in {*variant.parameters, *(name for role in roles(variant) for name in role)}:
            build(name, variant)


def warm_up(settings: Settings) -> None:
    """Check the settings and compile the kernels, by judging a small made-up group with a fault in it."""
    check(settings)
    rng, first = np.random.default_rng(0), date(2024, 1, 1).toordinal()
    profiles = np.outer(np.linspace(1, 4, 12), 2 + np.sin(np.linspace(0, 2 * np.pi, settings.slots)))
    for variant in settings.variants():
        stage = GroupStage(variant, MemoryStore(), Counters())
        for day in [*range(45), 43]:
            curves = (profiles * rng.lognormal(0, 0.1, profiles.shape)).astype(np.float32)
            curves[0] *= 0.2 if day > 33 else 1
            days = [MeterDay(f"M{n}", "import", "", first + day, c.tobytes()) for n, c in enumerate(curves)]
            stage.advance(days, day_end(first + day, "UTC"))
