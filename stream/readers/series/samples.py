"""Holds a file's values until it ends, on disk beyond a limit, and hands them back meter by meter.

Only a whole series shows its interval length, its direction in time and whether it is a register.
"""

import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from enum import IntEnum
from functools import lru_cache
from io import BufferedRandom
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.messages.limits import Unusable, check_name
from stream.messages.units import CHANNEL_UNITS, DEFAULT_CHANNELS, normalise
from stream.readers.report import Report
from stream.readers.series.edges import Edges

HELD_ROWS = 1 << 20
MAX_METER_ROWS = 20_000_000
LAST_TIME = 253_402_000_000  # a few days short of the year 10000, which leaves room for any offset

ROW = np.dtype(
    [
        ("time", "i8"),
        ("value", "f8"),
        ("series", "i4"),
        ("line", "u4"),
        ("span", "i4"),  # seconds, or 0 where the file does not say
        ("quality", "u1"),
        ("clock", "u1"),
        ("offset", "i2"),  # minutes that were taken off the written time
    ],
    align=True,
)
Rows = NDArray[Any]
ACTUAL, ESTIMATED, SUBSTITUTED = range(3)  # places in messages.QUALITIES
NO_VALUE = 3  # a flag may also say that the value is a placeholder
VOLUME = "volume"  # as a unit: the series is kept only until it has shown which kWh are gas


class Clock(IntEnum):
    """What a sample's time counts."""

    UTC = 0
    WALL = 1
    NUMBERED = 2  # the day's midnight on the wall clock, plus so many intervals
    OVERFLOW = 3  # the same, past the 24th hour


class Series(NamedTuple):
    meter: str
    channel: str
    unit: str
    power: bool = False  # values are `unit` per hour
    tariff: str = ""  # a channel's tariffs are summed
    group: str | None = None
    timezone: str | None = None
    stamps: Literal["start", "end", "period", "unstated"] = "start"
    counting: Literal["intervals", "cumulative", "named cumulative", "unstated"] = "intervals"
    section: int = 0  # of a file that repeats its header
    variant: str = ""  # tells apart other measurements of the same thing; the first in order is preferred
    daily: bool = False


class Track(NamedTuple):
    series: Series
    rows: Rows


class Quantity(NamedTuple):
    channel: str
    unit: str
    power: bool
    scale: float


@lru_cache(maxsize=1024)
def quantity(channel: str | None, unit: str | None) -> Quantity:
    """What a file's channel and unit mean. Reactive energy and the like never join the active energy.

    >>> quantity("export", "W"), quantity("export", "kvarh").channel
    (Quantity(channel='export', unit='kWh', power=True, scale=0.001), 'reactive-export')
    """
    unit = unit or CHANNEL_UNITS.get(channel or "", "kWh")
    canonical, scale = normalise(unit, 60)
    default = DEFAULT_CHANNELS[canonical]
    channel = check_name("channel", channel or default)
    family = channel.partition("-")[0]
    if CHANNEL_UNITS.get(family, canonical) != canonical:
        if CHANNEL_UNITS[family] != "kWh":
            raise Unusable("bad-unit", f"the channel {channel} holds {CHANNEL_UNITS[family]}, not {unit}")
        directed = canonical.endswith("h") and family != "import"
        channel = f"{default}-{channel}" if directed else default + channel.removeprefix(family)
    return Quantity(channel, canonical, normalise(unit, 30)[1] != scale, scale)


def scaled(values: ArrayLike, scale: float | NDArray[np.float64]) -> NDArray[np.float64]:
    """
    >>> scaled([9], 0.001).tolist()  # not 0.009000000000000001
    [0.009]
    """
    with np.errstate(over="ignore", invalid="ignore"):
        product = np.asarray(values, np.float64) * scale
        if np.all(np.equal(scale, 1)):
            return product
        return np.where(np.not_equal(scale, 1) & (np.abs(product) < 1e6), product.round(9), product)


def scaled_one(value: float, scale: float) -> float:
    return value if scale == 1 else round(value * scale, 9)


class Samples:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.edges = Edges()  # of the times whose stamps are "unstated"
        self.ends_may_be_inferred = True
        self.usual_span = 0  # of the format, for values whose times do not show one
        self._series: list[Series] = []
        self._numbers: dict[Series, int] = {}
        self._meters: dict[str, int] = {}
        self._meter_of: list[int] = []
        self._held: list[Rows] = []
        self._singles: list[tuple[int, float, int, int, int, int, int, int]] = []
        self._held_rows = 0
        self._spill: BufferedRandom | None = None
        self._runs: list[tuple[int, int]] = []  # offset and length: the rows' meters, then the rows
        self._counts = np.zeros(0, np.int64)
        # One run is sorted and written, or read and sorted, while the caller works on another.
        self._background = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def number(self, series: Series) -> int:
        """The number by which to add values to a series."""
        if (number := self._numbers.get(series)) is None:
            number = self._numbers[series] = len(self._series)
            self._series.append(series)
            self._meter_of.append(self._meters.setdefault(series.meter, len(self._meters)))
        return number

    def add(self, **columns: ArrayLike) -> None:
        """Add values: an array, or one value for all, for fields of `ROW`. Fields left out are zero."""
        rows = np.zeros(np.shape(columns["value"]), ROW)
        for name, column in columns.items():
            rows[name] = column
        self.add_rows(rows.ravel())

    def add_one(
        self,
        series: int,
        time: int,
        value: float,
        line: int,
        span: int,
        quality: int,
        clock: Clock,
        offset: int = 0,
    ) -> None:
        self._singles.append((time, value, series, line, span, quality, clock, offset))
        if len(self._singles) >= 1 << 16:
            self._add_singles()

    def add_rows(self, rows: Rows) -> None:
        self._add_singles()
        for cause, bad in (
            ("a time before 1970 or after 9999", (rows["time"] < 0) | (rows["time"] > LAST_TIME)),
            ("a number too large to hold", np.isinf(rows["value"])),
        ):
            if bad.any():
                self.report.reject(cause, int(rows["line"][bad][0]), cause, int(bad.sum()))
                return self.add_rows(rows[~bad])
        self.report.taken += int(np.count_nonzero(~np.isnan(rows["value"])))
        self._held.append(rows)
        self._held_rows += len(rows)
        return self._write_run() if self._held_rows >= HELD_ROWS else None

    def finish(self) -> None:
        """Count in the values that were added one by one."""
        self._add_singles()

    def batches(self) -> Iterator[list[list[Track]]]:
        """Lists of meters; each meter is its tracks, whose rows are in the file's order."""
        self._add_singles()
        for rows in self._from_runs() if self._writing else [_by_series(self._take_held())]:
            cuts = np.flatnonzero(np.diff(rows["series"], prepend=-1, append=-1))
            meters: dict[str, list[Track]] = {}
            for first, last in pairwise(cuts.tolist()):
                series = self._series[rows["series"][first]]
                meters.setdefault(series.meter, []).append(Track(series, rows[first:last]))
            if meters:
                yield list(meters.values())

    def close(self) -> None:
        self._background.shutdown()
        if self._spill is not None:
            self._spill.close()

    def _add_singles(self) -> None:
        if self._singles:
            singles, self._singles = self._singles, []
            self.add_rows(np.array(singles, ROW))

    def _take_held(self) -> Rows:
        rows = joined(self._held)
        self._held, self._held_rows = [], 0
        return rows

    def _write_run(self) -> None:
        if self._writing:
            self._writing.result()
        held, self._held, self._held_rows = self._held, [], 0
        self._writing = self._background.submit(self._write, held, np.array(self._meter_of, np.int32))

    def _write(self, held: list[Rows], meter_of: NDArray[np.int32]) -> None:
        rows = joined(held)
        held.clear()
        meters = meter_of[rows["series"]]
        counts = np.bincount(meters, minlength=len(self._counts))
        counts[: len(self._counts)] += self._counts
        self._counts = counts
        if counts.max() > MAX_METER_ROWS:
            raise InputError(f"one meter has more than the limit of {MAX_METER_ROWS:,} values in one file")
        order = _stable_order(meters)
        try:
            self._spill = self._spill or tempfile.TemporaryFile()  # noqa: SIM115
            self._runs.append((self._spill.tell(), len(rows)))
            self._spill.write(meters[order].data)
            self._spill.write(_taken(rows, order).view(np.uint8).data)
            self._spill.flush()
        except OSError as error:
            raise InputError(f"cannot write a temporary file ({error.strerror}): set TMPDIR") from None

    def _from_runs(self) -> Iterator[Rows]:
        """Whole meters, sorted by series."""
        if self._held_rows:
            self._write_run()
        assert self._writing
        self._writing.result()
        spill, batch_of = self._spill, np.cumsum(self._counts) // HELD_ROWS
        assert spill
        bounds, cuts = np.flatnonzero(np.diff(batch_of, prepend=-1, append=-1)), []
        for offset, length in self._runs:
            spill.seek(offset)
            cuts.append(np.searchsorted(np.frombuffer(spill.read(4 * length), np.int32), bounds))

        def read(batch: int) -> Rows:
            data, at = np.empty(ROW.itemsize * sum(cut[batch + 1] - cut[batch] for cut in cuts), np.uint8), 0
            for (offset, length), cut in zip(self._runs, cuts, strict=True):
                spill.seek(offset + 4 * length + ROW.itemsize * cut[batch])
                at += spill.readinto(data[at : at + ROW.itemsize * (cut[batch + 1] - cut[batch])].data)
            return _by_series(data.view(ROW))

        following = self._background.submit(read, 0)
        for batch in range(1, len(bounds) - 1):
            rows, following = following.result(), self._background.submit(read, batch)
            yield rows
        yield following.result()


def joined(parts: list[Rows]) -> Rows:
    """Concatenated as plain bytes, which numpy does many times faster than field by field."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([np.zeros(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ROW)


def copied(rows: Rows) -> Rows:
    """As plain bytes too."""
    return rows.view(np.uint8).copy().view(ROW) if rows.flags.c_contiguous else rows.copy()


def _taken(rows: Rows, order: NDArray[np.intp]) -> Rows:
    """Without their fields, or numpy would keep other threads waiting."""
    return rows.view(f"V{ROW.itemsize}").take(order).view(ROW)


def _by_series(rows: Rows) -> Rows:
    return _taken(rows, _stable_order(rows["series"]))


def _stable_order(numbers: NDArray[np.integer]) -> NDArray[np.intp]:
    """numpy sorts 16-bit numbers by counting, which is several times as fast."""
    if len(numbers) and np.ptp(numbers) < 2**16:
        numbers = (numbers - numbers.min()).astype(np.uint16)
    return np.argsort(numbers, kind="stable")


def in_time_order(rows: Rows) -> Rows:
    """Rows with one time keep the file's order."""
    times = rows["time"]
    return rows if (times[1:] >= times[:-1]).all() else rows.take(np.argsort(times, kind="stable"))
