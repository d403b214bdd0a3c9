"""A cohort's history: days that arrived long after their time. They lie in the store, not in memory.

A day is pending from its arrival until the cohort has been judged again with it. If it is older than the
window it is then kept for a week, so that further history is judged together with it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec import Struct, msgpack

from stream.local_time import DAY
from stream.messages.internal import MeterDay
from stream.pipeline.storage.large_records import LargeRecords

KEPT, PENDING = "56"  # the kinds of record, after those of `storing/records.py`
FORMAT = 2  # a release that reads only format 1 would pass over these records
SPAN = 8  # days that are stored and read together
BATCH = 1000  # meter-days in a record

SHORTEST_WAIT, LONGEST_WAIT = 20, 3600  # seconds without further history, before it is judged
LONGEST_PENDING = 6 * 3600  # for a cohort whose history never pauses
KEPT_SECONDS, LONGEST_KEPT = 7 * DAY, 28 * DAY  # after the last history, and after the first

DaysByMeter = dict[str, MeterDay]

_DAYS = msgpack.Decoder(list[MeterDay])


class Progress(Struct):
    """How far the cohort has been judged again. After a restart, that much is worked out once more."""

    batches: int  # the pending ones below this number are being judged
    last_day: int
    judged_day: int = 0


class HistoryState(Struct):
    """Times are the clock's."""

    batches: int = 0  # how many have been written, which numbers the next
    began: int = 0  # 0: no history has come lately
    pending_since: int = 0
    last_arrival: int = 0
    pause: int = 0  # the longest recent one between two arrivals
    left: dict[str, int] = {}  # by meter: its days in the batches below this number do not count
    progress: Progress | None = None


class History:
    def __init__(self, records: LargeRecords, prefix: str) -> None:
        self._records, self._prefix = records, prefix
        self.state = HistoryState()
        self.pending: set[str] = set()  # the meters that have such days
        self.kept: set[str] = set()
        self._batches: defaultdict[tuple[str, int], list[int]] = defaultdict(list)  # by kind and span

    def restore(self, kind: str, span: int, number: int, data: bytes) -> None:
        self._batches[kind, span].append(number)
        self._note(kind, self._valid(number, data))

    @property
    def meters(self) -> set[str]:
        return self.kept | self.pending

    def add(self, days: list[MeterDay], clock: int, previous_clock: int) -> None:
        state = self.state
        # Measured to the previous tick, so that the time for which a worker was down is no pause.
        pause = previous_clock - state.last_arrival
        state.pause = max(pause, state.pause * 4 // 5) if pause <= LONGEST_WAIT else 0
        if not self.pending:
            state.pending_since = clock
        state.began, state.last_arrival = state.began or clock, clock
        self._write(PENDING, days)

    def keep(self, days: list[MeterDay]) -> None:
        self._write(KEPT, days)

    def remove(self, meter: str) -> None:
        if meter in self.pending or meter in self.kept:
            self.state.left[meter] = self.state.batches
            self.pending.discard(meter)
            self.kept.discard(meter)

    def has_paused(self, clock: int) -> bool:
        """Whether the sender seems to have finished, going by its pace so far."""
        state = self.state
        wait = min(max(SHORTEST_WAIT, 2 * state.pause), LONGEST_WAIT)
        return clock >= min(state.last_arrival + wait, state.pending_since + LONGEST_PENDING)

    def is_recent(self, clock: int) -> bool:
        return clock < self.state.last_arrival + LONGEST_WAIT

    @property
    def expiry(self) -> int | None:
        state = self.state
        return min(state.last_arrival + KEPT_SECONDS, state.began + LONGEST_KEPT) if state.began else None

    @property
    def first_day(self) -> int | None:
        """No stored day is earlier."""
        return min((span * SPAN for _, span in self._batches), default=None)

    def span_of(self, day: int, kind: str, below: int) -> dict[int, DaysByMeter]:
        """The days that are stored with `day`, in the batches `below` a number. The latest version wins."""
        found: defaultdict[int, DaysByMeter] = defaultdict(dict)
        for number in self._batches.get((kind, day // SPAN), ()):
            if number < below:
                for stored in self._valid(number, self._records.get(self._key(kind, day // SPAN, number))):
                    found[stored.day][stored.meter] = stored
        return found

    def pending_days(self, below: int) -> Iterator[tuple[int, DaysByMeter]]:
        """Oldest first."""
        for span in self._spans(PENDING):
            yield from sorted(self.span_of(span * SPAN, PENDING, below).items())

    def settle(self, below: int, first_in_window: int) -> None:
        """The pending batches `below` a number have been judged. Keep what the window cannot hold."""
        for span in self._spans(PENDING):
            days = self.span_of(span * SPAN, PENDING, below) if span * SPAN < first_in_window else {}
            self.keep([d for day, some in days.items() if day < first_in_window for d in some.values()])
            self._delete(PENDING, span, below)
        days_left = self.pending_days(self.state.batches)
        self.pending = {meter for _, by_meter in days_left for meter in by_meter}
        self.state.progress, self.state.pending_since = None, self.state.last_arrival

    def clear(self) -> None:
        for kind, span in list(self._batches):
            self._delete(kind, span, self.state.batches)
        self.state, self.pending, self.kept = HistoryState(), set(), set()

    def _spans(self, wanted: str) -> list[int]:
        return sorted(span for kind, span in self._batches if kind == wanted)

    def _write(self, kind: str, days: list[MeterDay]) -> None:
        by_span: defaultdict[int, list[MeterDay]] = defaultdict(list)
        for day in days:
            by_span[day.day // SPAN].append(day)
        for span, together in sorted(by_span.items()):
            for start in range(0, len(together), BATCH):
                number, self.state.batches = self.state.batches, self.state.batches + 1
                self._records.put(self._key(kind, span, number), together[start : start + BATCH], FORMAT)
                self._batches[kind, span].append(number)
        self._note(kind, days)

    def _delete(self, kind: str, span: int, below: int) -> None:
        for number in self._batches.pop((kind, span)):
            if number < below:
                self._records.delete(self._key(kind, span, number))
            else:
                self._batches[kind, span].append(number)

    def _note(self, kind: str, days: Iterable[MeterDay]) -> None:
        (self.pending if kind == PENDING else self.kept).update(day.meter for day in days)

    def _valid(self, number: int, data: bytes) -> list[MeterDay]:
        return [day for day in _DAYS.decode(data) if number >= self.state.left.get(day.meter, 0)]

    def _key(self, kind: str, span: int, number: int) -> str:
        return f"{self._prefix}{kind}/{span:06d}/{number:09d}"
