"""A cohort as stored records. docs/architecture.md lists the keys.

Records are stored by field name: add fields with a default, and rename none.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct, msgpack

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP
from stream.messages.internal import EventLog, MeterDay
from stream.pipeline.cases.case import Case, fingerprint
from stream.pipeline.group_stage.cohort import Cohort, CohortKey
from stream.pipeline.group_stage.history.stored_days import FORMAT, KEPT, PENDING, HistoryState
from stream.pipeline.storage import window_records as stored
from stream.pipeline.storage.large_records import LargeRecords
from stream.pipeline.storage.window_records import Arrays
from stream.settings import Settings

HEAD, MEMBERS, DAY, TOTAL, WAITING = "01234"  # loading relies on this order
EVENTS = "7"  # after those of `history/stored_days.py`
WAITING_BATCH = 1000


class CohortRecord(Struct):
    key: CohortKey
    unit: str
    today: int
    judged_until: int | None
    rows: int
    joins: int
    cases: list[Case]  # those about the whole group
    layout: Arrays
    common: Arrays
    total_layout: Arrays
    total_common: Arrays
    total_memory: Arrays
    history: HistoryState | None = None
    withdrawn: dict[str, int] = {}


class MembersRecord(Struct):
    meters: list[str | None]
    zones: list[str]
    joined: list[int]
    cases: list[Case]
    arrays: Arrays


class Day(Struct):
    joins: int  # rows that were given to a member after this was written hold somebody else's day
    arrays: Arrays


@dataclass
class StoredCohort:
    cohort: Cohort
    batches: dict[int, int] = field(default_factory=dict)  # stored batches of waiting days: their last day

    def save(self, records: LargeRecords) -> None:
        cohort, prefix = self.cohort, self.cohort.key.prefix
        window, membership, unsaved = cohort.window, cohort.membership, cohort.unsaved
        self._save_waiting(records)
        cases: dict[int, list[Case]] = {}
        for case in cohort.cases:
            cases.setdefault(case.row // stored.PAGE, []).append(case)
        if unsaved.head or unsaved.pages:
            records.put(prefix + HEAD, _head(cohort, cases.get(WHOLE_GROUP, [])))
        for page in sorted(unsaved.pages):
            rows, arrays = stored.rows_of(page), stored.member_arrays(window, page)
            members = MembersRecord(
                window.meters[rows],
                membership.zones[rows],
                membership.joined[rows],
                cases.get(page, []),
                arrays,
            )
            records.put(_members_key(prefix, page), members)
        for page, position in sorted(unsaved.days):
            records.put(
                _day_key(prefix, page, position),
                Day(membership.joins, stored.day_arrays(window, page, position)),
            )
        for position in sorted({position for _, position in unsaved.days}):
            records.put(_total_key(prefix, position), Day(0, stored.day_arrays(cohort.total, 0, position)))
        for meter in sorted(unsaved.event_logs):
            if log := window.event_logs.get(meter):
                records.put(_events_key(prefix, meter), log, FORMAT)
            else:
                records.delete(_events_key(prefix, meter))
        cohort.unsaved.clear()

    def erase(self, records: LargeRecords) -> None:
        prefix, window = self.cohort.key.prefix, self.cohort.window
        keys = [prefix + HEAD, *(_waiting_key(prefix, batch) for batch in self.batches)]
        keys += [_total_key(prefix, position) for position in range(window.days)]
        keys += [
            _events_key(prefix, m) for m in sorted({*window.event_logs, *self.cohort.unsaved.event_logs})
        ]
        for page in range(stored.page_count(window)):
            keys += [_members_key(prefix, page), *(_day_key(prefix, page, at) for at in range(window.days))]
        for key in keys:
            records.delete(key)

    def _save_waiting(self, records: LargeRecords) -> None:
        cohort, prefix = self.cohort, self.cohort.key.prefix
        days = list(cohort.unsaved.waiting.values())
        if cohort.unsaved.waiting_dropped:
            days = [day for waiting in cohort.membership.waiting.values() for day in waiting.values()]
        for batch, last_day in list(self.batches.items()):
            if last_day <= cohort.window.today or cohort.unsaved.waiting_dropped:
                records.delete(_waiting_key(prefix, batch))
                del self.batches[batch]
        for start in range(0, len(days), WAITING_BATCH):
            batch, part = max(self.batches, default=-1) + 1, days[start : start + WAITING_BATCH]
            records.put(_waiting_key(prefix, batch), part)
            self.batches[batch] = max(day.day for day in part)


def load(
    items: Iterable[tuple[str, bytes]], settings: Settings, counters: Counters, records: LargeRecords
) -> StoredCohort:
    """Rebuild a cohort from its records, in key order."""
    remaining = iter(items)
    loaded = StoredCohort(
        _from_head(msgpack.decode(next(remaining)[1], type=CohortRecord), settings, counters, records)
    )
    cohort = loaded.cohort
    window, membership = cohort.window, cohort.membership
    for key, data in remaining:
        kind, *digits = key.split("/")[2:]
        numbers = [int(number) for number in digits]
        if kind == MEMBERS:
            _load_members(cohort, numbers[0], msgpack.decode(data, type=MembersRecord))
        elif kind == DAY:
            day, rows = msgpack.decode(data, type=Day), stored.rows_of(numbers[0])
            valid = window.active[rows] & (np.array(membership.joined[rows]) <= day.joins)
            stored.restore_day(window, numbers[0], numbers[1], day.arrays, valid)
        elif kind == TOTAL:
            arrays = msgpack.decode(data, type=Day).arrays
            stored.restore_day(cohort.total, 0, numbers[0], arrays, np.ones(1, np.bool_))
        elif kind == WAITING:
            days = msgpack.decode(data, type=list[MeterDay])
            loaded.batches[numbers[0]] = max(waiting.day for waiting in days)
            for waiting in days:
                if waiting.day > window.today:
                    membership.hold(waiting)
        elif kind in (KEPT, PENDING):
            cohort.history.restore(kind, numbers[0], numbers[1], data)
        elif kind == EVENTS:
            log = msgpack.decode(data, type=EventLog)
            window.event_logs[log.meter] = log
    cohort.catch_up()
    return loaded


def _head(cohort: Cohort, cases: list[Case]) -> CohortRecord:
    window, membership = cohort.window, cohort.membership
    return CohortRecord(
        cohort.key,
        window.unit,
        window.today,
        cohort.judged_until,
        len(window.meters),
        membership.joins,
        cases,
        stored.daily_layout(window),
        stored.common_arrays(window),
        stored.daily_layout(cohort.total),
        stored.common_arrays(cohort.total),
        stored.member_arrays(cohort.total, 0),
        cohort.history.state,
        cohort.cases.withdrawn,
    )


def _from_head(head: CohortRecord, settings: Settings, counters: Counters, records: LargeRecords) -> Cohort:
    cohort = Cohort(head.key, settings, counters, records)
    cohort.history.state, cohort.cases.withdrawn = head.history or HistoryState(), head.withdrawn
    cohort.unsaved.clear()
    cohort.judged_until, cohort.membership.joins = head.judged_until, head.joins
    cohort.window.join([""] * head.rows)
    for window, layout, common in (
        (cohort.window, head.layout, head.common),
        (cohort.total, head.total_layout, head.total_common),
    ):
        window.unit, window.today = head.unit, head.today
        stored.restore_layout(window, layout)
        stored.restore_common(window, common)
    stored.restore_members(cohort.total, 0, head.total_memory)
    cohort.cases.restore(head.cases)
    return cohort


def _load_members(cohort: Cohort, page: int, members: MembersRecord) -> None:
    stored.restore_members(cohort.window, page, members.arrays)
    listed = zip(members.meters, members.zones, members.joined, strict=True)
    for row, (meter, zone, joined) in enumerate(listed, page * stored.PAGE):
        cohort.membership.place(row, meter, zone, joined)
        cohort.window.meters[row] = meter
        if meter is None:
            cohort.window.leave(row)
    cohort.cases.restore(members.cases)


def _members_key(prefix: str, page: int) -> str:
    return f"{prefix}{MEMBERS}/{page:06d}"


def _day_key(prefix: str, page: int, position: int) -> str:
    return f"{prefix}{DAY}/{page:06d}/{position:03d}"


def _total_key(prefix: str, position: int) -> str:
    return f"{prefix}{TOTAL}/{position:03d}"


def _events_key(prefix: str, meter: str) -> str:
    return f"{prefix}{EVENTS}/{int(fingerprint(meter, length=20), 16)}"


def _waiting_key(prefix: str, batch: int) -> str:
    return f"{prefix}{WAITING}/{batch:09d}"
