"""The rolling window of one cohort: every member's last days, and the arrays that detectors keep beside them.

Members are rows. Days lie in a ring, day `d` at position `d % days`, so a new day overwrites the oldest
and a restarted worker lays everything out exactly as before.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stream.detectors.shared.reported import Reported
from stream.messages.internal import EventLog

Rows = NDArray[np.intp]
Curves = NDArray[np.float32]

SUMMED_UNITS = ("kWh", "kvarh", "kVAh")  # a day of these is a sum; of anything else (volts), a mean
DAILY_ONLY = 255  # in `Window.minutes`, which has no room for 1440


@dataclass
class Column:
    """An array with a row per member."""

    values: NDArray[Any]
    fill: float
    kind: Literal["daily", "memory", "cache"]
    first: int = 0  # if `values` is a view of a larger array: its first row there

    def make_room(self, rows: int) -> None:
        """With spare rows, or members that join one by one would copy the array each time."""
        if (held := len(self.values)) < rows:
            grown = np.zeros((rows + held // 4, *self.values.shape[1:]), self.values.dtype)
            grown[:held] = self.values
            self.values = grown


@dataclass(frozen=True)
class Arrival:
    """One day that has just been written into the window, for some members.

    A new day comes with every member, silent ones as NaN. A revised day comes with those that changed.
    """

    day: int
    rows: Rows
    replaced: Curves  # rows x slots: what stood at that ring position before, NaN where nothing did
    revision: bool = False


class Window:
    """Arrays are reallocated when members join: fetch them on each call, and keep none."""

    def __init__(self, days: int = 90, slots: int = 48, group: str = "default", channel: str = "import"):
        self.days, self.slots, self.group, self.channel = days, slots, group, channel
        self.unit = "kWh"
        self.today = 0  # ordinal of the latest day
        self.meters: list[str | None] = []  # by row; None is a free row
        self.columns, self.shared = {}, {}
        self.lasting: set[str] = set()  # of the arrays in use, those that sum up days before the window
        self.event_logs: dict[str, EventLog] = {}  # by meter, for those that have events
        self._free: list[int] = []
        self._fetch: Callable[[], None] = lambda: None

    # These two are plain attributes, and absent only while the arrays lie on disk.

    @cached_property
    def columns(self) -> dict[str, Column]:
        self._fetch()
        return self.columns

    @cached_property
    def shared(self) -> dict[str, NDArray[Any]]:
        self._fetch()
        return self.shared

    def drop_arrays(self, fetch: Callable[[], None]) -> None:
        """When they are next needed, `fetch` must set `columns` and `shared` again."""
        del self.columns, self.shared
        self._fetch = fetch

    # Arrays for detectors. Each is made on first use; prefix its name with the detector's.

    def daily(self, name: str, width: int = 0, dtype: DTypeLike = np.float32, fill: float = np.nan) -> Any:
        """Stored, members x days (x width), in ring order. Only the arriving day's entries may be written."""
        return self.array(name, "daily", (self.days, width) if width else (self.days,), dtype, fill)

    def memory(
        self,
        name: str,
        shape: tuple[int, ...] = (),
        dtype: DTypeLike = np.float32,
        fill: float = np.nan,
        lasting: bool = False,
    ) -> Any:
        """Stored, members x shape. Rewritten every day, so keep it small.

        A `lasting` one sums up days that have left the window. When the window is judged again, it keeps
        the entries that are not written again.
        """
        if lasting:
            self.note_lasting(name)
        return self.array(name, "memory", shape, dtype, fill)

    def cache(
        self, name: str, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float32, fill: float = 0
    ) -> Any:
        """Not stored: back at `fill` after a restart, and rebuilding it must change no finding."""
        return self.array(name, "cache", shape, dtype, fill)

    def common(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: DTypeLike = np.float32,
        fill: float = np.nan,
        lasting: bool = False,
    ) -> Any:
        """Stored, one small array for the whole cohort. Never cleared by the window.

        A `lasting` one sums up days that have left the window, and is kept when the window is judged again.
        """
        if lasting:
            self.note_lasting(name)
        if name not in self.shared or self.shared[name].shape != shape:
            self.shared[name] = np.full(shape, fill, dtype)
        return self.shared[name]

    def note_lasting(self, name: str) -> None:
        self.lasting.add(name)

    def has(self, name: str) -> bool:
        return name in self.columns

    # Facts that the pipeline maintains.

    @property
    def curves(self) -> Curves:
        """Members x slots x days, so that a loop over days vectorises. NaN is unknown, never zero."""
        return self.array("curves", "daily", (self.slots, self.days), np.float32, np.nan)

    @property
    def level(self) -> NDArray[np.float32]:
        """Members x days: the day's energy (or mean voltage), scaled up for missing slots."""
        return self.daily("level")

    @property
    def known(self) -> NDArray[np.uint8]:
        """Members x days: how many slots are not NaN."""
        return self.daily("known", dtype=np.uint8, fill=0)

    @property
    def minutes(self) -> NDArray[np.uint8]:
        """Members x days: the meter's own interval length, or `DAILY_ONLY`; 0 where it sent nothing."""
        return self.daily("minutes", dtype=np.uint8, fill=0)

    @property
    def daily_only(self) -> NDArray[np.bool_]:
        """Members x days: only the day's total is known, so its flat curve says nothing about its shape."""
        return self.minutes == DAILY_ONLY

    @property
    def faults(self) -> NDArray[np.uint8]:
        """Members x days: bits of `DataFault`."""
        return self.daily("faults", dtype=np.uint8, fill=0)

    @property
    def filled(self) -> NDArray[np.uint8]:
        """Members x days: how many slots bridge a short gap."""
        return self.daily("filled", dtype=np.uint8, fill=0)

    @property
    def estimated(self) -> NDArray[np.uint8]:
        """Members x days: how many slots are NaN because they were estimated or substituted."""
        return self.daily("estimated", dtype=np.uint8, fill=0)

    @property
    def suspect(self) -> NDArray[np.bool_]:
        """Members x days: the day lies in an `inspect` case, open or past, and must not become normal."""
        return self.daily("suspect", dtype=np.bool_, fill=False)

    @property
    def reported(self) -> NDArray[np.uint16]:
        """Members x days: bits of `Reported`. It exists only once a member has had an event."""
        return self.daily("reported", dtype=np.uint16, fill=0)

    @property
    def learn_from(self) -> NDArray[np.int32]:
        """By member: the first day that describes it. Moves forward after a legitimate change."""
        return self.memory("learn_from", dtype=np.int32, fill=0)

    @property
    def case_since(self) -> NDArray[np.int32]:
        """By member: the onset of its open `inspect` case, or 0."""
        return self.memory("case_since", dtype=np.int32, fill=0)

    @property
    def confirmed_on(self) -> NDArray[np.int32]:
        """By member: the day on which feedback last confirmed a loss, or 0."""
        return self.memory("confirmed_on", dtype=np.int32, fill=0, lasting=True)

    @property
    def is_balance(self) -> NDArray[np.bool_]:
        """By member: it is a transformer or feeder meter, and nobody's peer."""
        return self.memory("is_balance", dtype=np.bool_, fill=False)

    @property
    def price(self) -> NDArray[np.float64]:
        """By member: the registry's price of a kWh, or NaN."""
        return self.memory("price", dtype=np.float64)

    @property
    def whole_past(self) -> NDArray[np.bool_]:
        """By member: every day that it has sent is still at hand, so all of it can be judged again."""
        return self.memory("whole_past", dtype=np.bool_, fill=False)

    @property
    def active(self) -> NDArray[np.bool_]:
        return self.memory("active", dtype=np.bool_, fill=False)

    @property
    def group_event(self) -> NDArray[np.bool_]:
        """By ring position: an outage or a head-end failure moved the whole group that day."""
        return self.common("group_event", (self.days,), np.bool_, False)

    # Reading.

    @property
    def members(self) -> Rows:
        """The rows in use, without balance meters."""
        return np.flatnonzero(self.active & ~self.is_balance)

    @property
    def summed(self) -> bool:
        return self.unit in SUMMED_UNITS

    def position(self, day: int) -> int:
        return day % self.days

    def order(self) -> Rows:
        """Ring positions from the oldest day to today."""
        return _ring(self.today, self.days)[0].copy()

    def ordinals(self) -> NDArray[np.int64]:
        """The day at each ring position."""
        return _ring(self.today, self.days)[1].copy()

    def history(self, row: int) -> Curves:
        """A copy of one member's days x slots, oldest first, today last."""
        return self.curves[row].T[self.order()]

    def curves_on(self, rows: Rows, position: int) -> Curves:
        """A copy of rows x slots, for the day at one ring position."""
        return self.curves[rows, :, position]

    def event_days(self, rows: Rows | int) -> NDArray[np.bool_]:
        """Rows x days: the `group_event` of each one's group."""
        return np.tile(self.group_event, (*np.shape(rows), 1))

    def teaches(self, rows: Rows | int) -> NDArray[np.bool_]:
        """Rows x days, in ring order: the days that may serve as a member's normal."""
        usual = ~(self.suspect[rows] | self.event_days(rows)) & (
            self.ordinals() >= self.learn_from[rows, None]
        )
        return usual & ~self.explained(rows) if self.has("reported") else usual

    def reports(self, flags: int, rows: Rows | int) -> NDArray[np.bool_]:
        """Rows x days, in ring order: the days with any of some bits of `Reported`."""
        if not self.has("reported"):
            return np.zeros((*np.shape(rows), self.days), np.bool_)
        return self.reported[rows] & int(flags) > 0

    def explained(self, rows: Rows | int) -> NDArray[np.bool_]:
        """Rows x days, in ring order: the home was empty or had no supply, so the day says nothing."""
        unpowered = self.reports(Reported.NO_POWER, rows)
        if unpowered.any():
            unpowered &= ~(np.abs(self.level[rows]) > 0)
        return unpowered | self.reports(Reported.EMPTY | Reported.DISCONNECTED, rows)

    def has_shape(self, rows: Rows | int) -> NDArray[np.bool_]:
        """Rows x days, in ring order: the days whose curves may be compared."""
        shaped = self.minutes[rows] != DAILY_ONLY
        return shaped & ~self.explained(rows) if self.has("reported") else shaped

    # Writing: for the pipeline and for tests.

    def join(self, meters: list[str]) -> Rows:
        """Give each meter a blank row, the lowest free ones first."""
        columns = self.columns  # fetched from disk before the number of rows changes
        self._free.sort()
        reused, self._free = self._free[: len(meters)], self._free[len(meters) :]
        rows = [*reused, *range(len(self.meters), len(self.meters) + len(meters) - len(reused))]
        self.meters += [None] * (len(meters) - len(reused))
        for row, meter in zip(rows, meters, strict=True):
            self.meters[row] = meter
        for column in columns.values():
            column.make_room(len(self.meters))
            column.values[rows] = column.fill
        self.active[rows] = True
        return np.array(rows, np.intp)

    def leave(self, row: int) -> None:
        for column in self.columns.values():
            column.values[row] = column.fill
        self.meters[row] = None
        self._free.append(row)

    def become(self, other: "Window") -> None:
        """Take over the content of `other`, which is used up. The number of rows does not fall."""
        rows = len(self.active)  # which also fetches any arrays from disk, so that none are left there
        vars(self).update(vars(other))
        if len(self.meters) < rows:
            for row in self.join([""] * (rows - int(self.active.sum()))).tolist():
                self.leave(row)

    def advance(self, day: int, curves: Curves) -> Arrival:
        """Start `day`, which follows today, with `curves` (a row for each row of the window)."""
        position, rows = self.position(day), np.flatnonzero(self.active)
        self._begin(day)
        return Arrival(day, rows, self._write(rows, position, curves[rows]))

    def _begin(self, day: int) -> None:
        self._clear(day)
        self.group_event[self.position(day)] = False

    def _clear(self, day: int) -> None:
        for name, column in self.columns.items():
            if column.kind == "daily" and name != "curves":
                column.values[: len(self.meters), self.position(day)] = column.fill
        self.today = day

    def revise(self, day: int, rows: Rows, curves: Curves) -> Arrival:
        """Replace a past `day` of `rows` with `curves` (a row for each of `rows`)."""
        return Arrival(day, rows, self._write(rows, self.position(day), curves), revision=True)

    def _write(self, rows: Rows, position: int, curves: Curves) -> Curves:
        """Returns what stood there before."""
        known = np.isfinite(curves).sum(axis=1)
        mean = np.nansum(curves, axis=1, dtype=np.float64) / np.where(known, known, np.nan)
        self.known[rows, position] = known
        self.level[rows, position] = mean * self.slots if self.summed else mean
        replaced, self.curves[rows, :, position] = self.curves[rows, :, position], curves
        return replaced

    def array(self, name: str, kind: Any, shape: tuple[int, ...], dtype: DTypeLike, fill: float) -> Any:
        """Members x `shape`, of any `Column.kind`."""
        column = self.columns.get(name)
        # A stored array of another shape was made with other parameters, and says nothing about these.
        if column is None or column.values.shape[1:] != shape:
            column = self.columns[name] = Column(np.zeros((len(self.meters), *shape), dtype), fill, kind)
            if fill:
                column.values[:] = fill
        return column.values[: len(self.meters)]


def detach(windows: Iterable[Window]) -> None:
    """Copy the arrays that are views, unless these windows use all of the array that they keep alive."""
    views: defaultdict[int, list[Column]] = defaultdict(list)
    for window in windows:
        for column in window.columns.values():
            if column.values.base is not None:
                views[id(column.values.base)].append(column)
        window.shared = {name: own if own.base is None else own.copy() for name, own in window.shared.items()}
    for columns in views.values():
        whole = columns[0].values.base
        if whole is not None and sum([column.values.size for column in columns]) < whole.size:
            for column in columns:
                column.values = column.values.copy()


@lru_cache(maxsize=64)
def _ring(today: int, days: int) -> tuple[Rows, NDArray[np.int64]]:
    return np.arange(today + 1, today + 1 + days) % days, today - (today - np.arange(days)) % days
