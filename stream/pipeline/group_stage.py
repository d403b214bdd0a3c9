"""The group stage: meter-days in, alerts out. Holds one partition's cohorts."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from stream.detectors.registry import build, roles
from stream.pipeline import cohort_records
from stream.pipeline.alerts import Alert
from stream.pipeline.cohort import Cohort, CohortKey
from stream.pipeline.cohort_records import StoredCohort
from stream.pipeline.events import Departure, Feedback, MeterDay
from stream.pipeline.local_time import day_end
from stream.pipeline.records import Records
from stream.pipeline.routing import Share, share_of
from stream.pipeline.store import MemoryStore, Store
from stream.settings import Settings
from stream.tally import Tally

log = logging.getLogger(__name__)


class GroupStage:
    def __init__(self, settings: Settings, store: Store, tally: Tally) -> None:
        self._settings, self._tally, self._records = settings, tally, Records(store)
        self._shares: defaultdict[Share, dict[int, StoredCohort]] = defaultdict(dict)  # then by part
        self._changed: dict[CohortKey, StoredCohort] = {}
        self._emptied: list[StoredCohort] = []
        stored = self._records.items(cohort_records.PREFIX)
        for _, items in groupby(stored, lambda item: item[0].split("/")[1]):
            loaded = cohort_records.load(items, settings, tally)
            group, channel, share, part = loaded.cohort.key
            self._shares[Share(group, channel, share)][part] = loaded

    def advance(self, items: Iterable[MeterDay | Departure], clock: int) -> list[Alert]:
        """Apply one tick. Only the order of each meter's own items matters, so partitioning does not."""
        arrived: defaultdict[Share, list[MeterDay | Departure]] = defaultdict(list)
        for item in items:
            arrived[share_of(item, self._settings)].append(item)
        due = {
            share for share, parts in self._shares.items() for s in parts.values() if s.cohort.due <= clock
        }
        alerts: list[Alert] = []
        for share in sorted(due | arrived.keys()):
            for item in sorted(arrived.pop(share, ()), key=attrgetter("meter")):
                alerts += self._deliver(share, item)
            for part, stored in sorted(self._shares[share].items()):
                alerts += stored.cohort.advance(clock)
                self._changed[stored.cohort.key] = stored
                if not len(stored.cohort.roster):
                    self._emptied.append(self._changed.pop(stored.cohort.key))
                    del self._shares[share][part]
            if not self._shares[share]:
                del self._shares[share]
        return alerts

    def feedback(self, feedback: Feedback) -> list[Alert]:
        """Close a case of this partition. Feedback on any other is ignored."""
        for stored in self._stored():
            for case in stored.cohort.cases:
                if case.id == feedback.case:
                    self._changed[stored.cohort.key] = stored
                    alerts = stored.cohort.feedback(case, feedback)
                    self._tally.feedback[feedback.outcome] += len(alerts)
                    return alerts
        return []

    def flush(self) -> None:
        """Write what has changed to the store."""
        for stored in self._emptied:
            stored.erase(self._records)
        for stored in self._changed.values():
            stored.save(self._records)
        self._emptied, self._changed = [], {}

    def open_cases(self) -> Counter[tuple[str, str]]:
        return Counter((c.kind, c.severity) for s in self._stored() for c in s.cohort.cases.open.values())

    @property
    def last_baseline(self) -> int | None:
        """The end of the latest day that was judged."""
        return max((s.cohort.judged_until for s in self._stored() if s.cohort.judged_until), default=None)

    @property
    def series(self) -> int:
        return sum(len(stored.cohort.roster) for stored in self._stored())

    def _stored(self) -> Iterator[StoredCohort]:
        return (stored for parts in self._shares.values() for stored in parts.values())

    def _deliver(self, share: Share, item: MeterDay | Departure) -> list[Alert]:
        parts = self._shares[share]
        cohort = next((s.cohort for s in parts.values() if item.meter in s.cohort.roster), None)
        if isinstance(item, Departure):
            return cohort.remove(item.meter) if cohort else []
        (cohort or self._with_room(share)).take(item)
        return []

    def _with_room(self, share: Share) -> Cohort:
        parts, part = self._shares[share], 0
        while part in parts and len(parts[part].cohort.roster) >= self._settings.max_cohort_size:
            part += 1
        if part not in parts:
            parts[part] = StoredCohort(Cohort(CohortKey(*share, part), self._settings, self._tally))
            if part:
                log.warning(
                    "group %r has outgrown max_cohort_size (%d), so further meters are judged as cohort %d; "
                    "the `cohorts` setting spreads a large group over workers",
                    *(share.group, self._settings.max_cohort_size, part + 1),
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
        stage = GroupStage(variant, MemoryStore(), Tally())
        for day in [*range(45), 43]:
            curves = (profiles * rng.lognormal(0, 0.1, profiles.shape)).astype(np.float32)
            curves[0] *= 0.2 if day > 33 else 1
            days = [MeterDay(f"M{n}", "import", "", first + day, c.tobytes()) for n, c in enumerate(curves)]
            stage.advance(days, day_end(first + day, "UTC"))
