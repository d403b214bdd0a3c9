"""The group stage: meter-days in, alerts out. Holds one partition's cohorts."""

import logging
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
from stream.messages.internal import Departure, Feedback, MeterDay
from stream.pipeline.group_stage import records as cohort_records
from stream.pipeline.group_stage.cohort import Cohort, CohortKey
from stream.pipeline.group_stage.records import StoredCohort
from stream.pipeline.routing import Shard, shard_of
from stream.pipeline.storage.large_records import LargeRecords
from stream.pipeline.storage.store import MemoryStore, Store
from stream.settings import Settings

log = logging.getLogger(__name__)


class GroupStage:
    def __init__(self, settings: Settings, store: Store, counters: Counters) -> None:
        self._settings, self._counters, self._records = settings, counters, LargeRecords(store)
        self._shards: defaultdict[Shard, dict[int, StoredCohort]] = defaultdict(dict)  # then by part
        self._changed: dict[CohortKey, StoredCohort] = {}
        self._emptied: list[StoredCohort] = []
        stored = self._records.items(cohort_records.PREFIX)
        for _, items in groupby(stored, lambda item: item[0].split("/")[1]):
            loaded = cohort_records.load(items, settings, counters)
            group, channel, shard, part = loaded.cohort.key
            self._shards[Shard(group, channel, shard)][part] = loaded

    def advance(self, items: Iterable[MeterDay | Departure], clock: int) -> list[Alert]:
        """Apply one tick. Only the order of each meter's own items matters, so partitioning does not."""
        arrived: defaultdict[Shard, list[MeterDay | Departure]] = defaultdict(list)
        for item in items:
            arrived[shard_of(item, self._settings)].append(item)
        due = {
            shard for shard, parts in self._shards.items() for s in parts.values() if s.cohort.due <= clock
        }
        alerts: list[Alert] = []
        for shard in sorted(due | arrived.keys()):
            for item in sorted(arrived.pop(shard, ()), key=attrgetter("meter")):
                alerts += self._deliver(shard, item)
            for part, stored in sorted(self._shards[shard].items()):
                alerts += stored.cohort.advance(clock)
                self._changed[stored.cohort.key] = stored
                if not len(stored.cohort.membership):
                    self._emptied.append(self._changed.pop(stored.cohort.key))
                    del self._shards[shard][part]
            if not self._shards[shard]:
                del self._shards[shard]
        return alerts

    def feedback(self, feedback: Feedback) -> list[Alert]:
        """Close a case of this partition. Feedback on any other is ignored."""
        for stored in self._stored():
            for case in stored.cohort.cases:
                if case.id == feedback.case:
                    self._changed[stored.cohort.key] = stored
                    alerts = stored.cohort.feedback(case, feedback)
                    self._counters.feedback[feedback.outcome] += len(alerts)
                    return alerts
        return []

    def flush(self) -> None:
        """Write what has changed to the store."""
        for stored in self._emptied:
            stored.erase(self._records)
        for stored in self._changed.values():
            stored.save(self._records)
        self._emptied, self._changed = [], {}

    def cohorts(self) -> Iterator[Cohort]:
        """For reading only."""
        return (stored.cohort for stored in self._stored())

    def open_cases(self) -> Counter[tuple[str, str]]:
        return Counter((c.kind, c.severity) for s in self._stored() for c in s.cohort.cases.open.values())

    @property
    def last_baseline(self) -> int | None:
        """The end of the latest day that was judged."""
        return max((s.cohort.judged_until for s in self._stored() if s.cohort.judged_until), default=None)

    @property
    def series(self) -> int:
        return sum(len(stored.cohort.membership) for stored in self._stored())

    def _stored(self) -> Iterator[StoredCohort]:
        return (stored for parts in self._shards.values() for stored in parts.values())

    def _deliver(self, shard: Shard, item: MeterDay | Departure) -> list[Alert]:
        parts = self._shards[shard]
        cohort = next((s.cohort for s in parts.values() if item.meter in s.cohort.membership), None)
        if isinstance(item, Departure):
            return cohort.remove(item.meter) if cohort else []
        (cohort or self._with_room(shard)).take(item)
        return []

    def _with_room(self, shard: Shard) -> Cohort:
        parts, part = self._shards[shard], 0
        while part in parts and len(parts[part].cohort.membership) >= self._settings.max_cohort_size:
            part += 1
        if part not in parts:
            parts[part] = StoredCohort(Cohort(CohortKey(*shard, part), self._settings, self._counters))
            if part:
                log.warning(
                    "group %r has outgrown max_cohort_size (%d), so further meters are judged as cohort %d; "
                    "the `cohorts` setting spreads a large group over workers",
                    *(shard.group, self._settings.max_cohort_size, part + 1),
                )
        return parts[part].cohort


def shape_of(settings: Settings) -> dict[str, Any]:
    """The settings that stored state depends on: a deployment cannot change them."""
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
