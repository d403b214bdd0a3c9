"""Which columns say when, and the time of each row."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import nan
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError
from stream.local_time import DAY
from stream.readers.options import ReadOptions
from stream.readers.report import NotMeterData, shown
from stream.readers.series.samples import Clock
from stream.readers.table.columns import Column, Columns
from stream.readers.table.rows import Batch
from stream.readers.table.times import stamps
from stream.readers.table.times.stamps import NOTHING, Stamp, has_date
from stream.readers.table.words.labels import TIMES

Floats = NDArray[np.float64]
_NAMED_ZONE = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?[+-]\d\d?(?::?\d\d)?)?")


class Times(NamedTuple):
    time: Floats  # NaN where the row has none
    span: Floats  # 0 where it is not stated
    clock: NDArray[np.uint8]
    offset: Floats  # what was taken off the written time

    def of(self, rows: slice | NDArray[np.bool_]) -> "Times":
        return Times(self.time[rows], self.span[rows], self.clock[rows], self.offset[rows])


@dataclass
class Timing:
    date: list[Column]  # one column, or year, month and day
    clock: Column | None = None
    count: Column | None = None  # numbers the day's intervals
    minute: Column | None = None
    end_date: Column | None = None
    end_clock: Column | None = None
    offset: Column | None = None
    order: str = "dmy"
    stamps: Literal["start", "end", "period", "unstated"] = "unstated"
    step: int = 0  # seconds in each counted interval
    first_count: int = 1
    midnight_ends_day: bool = False  # a day's rows run from 00:30 to 00:00 under one date
    _readers: dict[int, Callable[[str], Stamp]] = field(default_factory=dict)

    @property
    def columns(self) -> list[Column]:
        others = (self.clock, self.count, self.minute, self.end_date, self.end_clock, self.offset)
        return [*self.date, *filter(None, others)]

    def times(self, batch: Batch, whole_days: bool = False) -> Times:
        dated = self._parts(batch, self.date[0]) if len(self.date) == 1 else self._from_numbers(batch)
        day, second, offset, end_day, end_second, end_offset = dated
        span, clock = np.zeros(len(batch)), np.full(len(batch), Clock.WALL, np.uint8)
        if whole_days:
            return Times(day * DAY, span, clock, span)
        if self.clock:
            _, second, offset, end_day, end_second, end_offset = self._parts(batch, self.clock)
        elif not self.count:
            second = np.nan_to_num(second)  # a spreadsheet leaves midnight out
        if self.count:
            second = (_whole_numbers(batch, self.count) - self.first_count) * self.step
        if self.minute:
            second = second + 60 * _whole_numbers(batch, self.minute)
        elif self.step:
            second = second - self.step * (self.count is None)
            second[(second < 0) | (second >= DAY + 3600)] = nan
            clock = np.where(second < DAY, Clock.NUMBERED, Clock.OVERFLOW).astype(np.uint8)
            return Times(day * DAY + second, span + self.step, clock, span)
        second = np.where(second > DAY, nan, second)
        if self.midnight_ends_day:
            second[second == 0] = DAY
        if self.end_date:
            end_day, end_second, end_offset = self._parts(batch, self.end_date)[:3]
            end_second = np.where(np.isnan(end_day), nan, np.nan_to_num(end_second))
        if self.end_clock:
            end_second, end_offset = self._parts(batch, self.end_clock)[1:3]
        if self.stamps == "period":
            span = _spans((end_day - day) * DAY, end_second - second, offset - end_offset)
        if self.offset:
            texts, places = batch.distinct(self.offset.place)
            offset = np.where(
                np.isnan(offset), np.array([stamps.parse_offset(t) for t in texts])[places], offset
            )
        if named := _NAMED_ZONE.search((self.clock or self.date[0]).name) or _NAMED_ZONE.search(
            self.date[0].name
        ):
            offset = np.nan_to_num(offset, nan=stamps.parse_offset(named[0]))
        clock[~np.isnan(offset)] = Clock.UTC
        offset = np.nan_to_num(offset)
        return Times(day * DAY + second - offset, span, clock, offset)

    def _parts(self, batch: Batch, column: Column) -> Floats:
        if column.place not in self._readers:
            self._readers[column.place] = _reader(column, self.order, column in (self.clock, self.end_clock))
        texts, places = batch.distinct(column.place)
        return np.array(list(map(self._readers[column.place], texts)), np.float64).T.take(places, axis=1)

    def _from_numbers(self, batch: Batch) -> Floats:
        year, month, day = (_whole_numbers(batch, column) for column in self.date)
        dates, places = np.unique(np.nan_to_num(year * 10_000 + month * 100 + day), return_inverse=True)
        return np.array([stamps.parse(f"{date:.0f}") for date in dates], np.float64).T.take(places, axis=1)


def _spans(days: Floats, seconds: Floats, offsets: Floats) -> Floats:
    span = np.where(np.isnan(days), (seconds + 3600) % DAY - 3600, days + seconds) + np.nan_to_num(offsets)
    span = np.where(np.isnan(days) & (seconds >= DAY - 60), DAY, span)
    span = np.where(span >= 30, np.round(span / 60) * 60, span)
    span[span % 300 == 240] += 60  # 00:00 to 00:14 is a quarter of an hour
    across_change = np.isnan(offsets) & (span > 3600) & (span <= 7200)
    return np.where((span > 0) & ~across_change, np.minimum(span, 2**30), 0)


def _whole_numbers(batch: Batch, column: Column) -> Floats:
    texts, places = batch.distinct(column.place)
    matches = (re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", text, re.ASCII) for text in texts)
    return np.array([float(match[1]) if match else nan for match in matches])[places]


def _reader(column: Column, order: str, is_clock: bool) -> Callable[[str], Stamp]:
    if is_clock and column.numeric:
        return _numeric_clock if _is_fraction(column) else lambda text: stamps.parse(_with_colon(text))
    if column.numeric and not _mostly(column, has_date):
        return stamps.parse_number
    periods = any(stamps.parse(cell, order).end_second >= 0 for cell in column.cells)
    if not periods:  # offsets stay put from row to row, and the ends of periods move on
        periods = len({stamps.parse(cell, order).offset for cell in column.cells if "-" in cell[-6:]}) > 2
    return lambda text: stamps.parse(text, order, periods)


def _is_fraction(column: Column) -> bool:
    return _mostly(column, lambda cell: re.fullmatch(r"0([.,]\d{3,}(e0)?|[.,]\d?5(e0)?)?", cell) is not None)


def _numeric_clock(text: str) -> Stamp:
    return stamps.parse_number(f"30000{text[1:]}")._replace(day=nan) if text[:1] == "0" else NOTHING


def _with_colon(text: str) -> str:
    """`930`, `0930` and `9.30` are all half past nine."""
    digits = text.replace(".", "").zfill(4)
    return f"{digits[:2]}:{digits[2:4]}" if digits.isdigit() and digits[4:] in ("", "00") else ""


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    cells = column.cells[:12]
    return 2 * sum(map(test, cells)) >= len(cells) > 0


def _kind(column: Column, chosen: bool) -> str | None:
    name = column.label
    is_amount = name.has("value", "total") and not name.has("date", "time")
    named = chosen or (bool(name.tags & TIMES) and not name.unit and not is_amount)
    if column.numeric and not named:
        return None
    if _mostly(column, has_date):
        return "date"
    if not column.numeric:
        is_clock = _mostly(column, lambda cell: stamps.parse(cell).second >= 0)
        return "clock" if is_clock and not name.has("length") else None
    if _mostly(column, lambda cell: stamps.parse_number(cell) is not NOTHING) and not name.has("cumulative"):
        return "date"
    if not chosen and re.search(r"\d$", column.name):  # one of a day's many columns
        return None
    if (
        is_amount
        or name.unit
        or name.has("consumption", "energy", "power", "length", "minute", "ignore")
        or not (chosen or name.has("hour", "period", "time"))
    ):
        return None
    if _mostly(column, lambda cell: re.fullmatch(r"\d{1,4}(\.0)?", cell) is not None):
        largest = np.nanmax(_whole_numbers(column.sample, column))
        if len(column.cells) == 1 and not name.has("hour"):
            return None
        return (
            "clock"
            if largest > 300 or any(len(cell) == 4 and cell[0] == "0" for cell in column.cells)
            else "count"
        )
    return "clock" if _is_fraction(column) or name.has("time") else None


def find_timing(columns: Columns, options: ReadOptions, batches: Callable[[], Iterator[Batch]]) -> Timing:
    """Takes the time columns out of `columns`. `batches` is read on only while the dates are ambiguous."""
    chosen, chosen_ends = columns.chosen.get("time", []), columns.chosen.get("end", [])
    in_parts = _date_in_parts(chosen)
    minutes = [column for column in chosen if column.numeric and column.label.has("minute")]
    candidates = (
        [c for c in (*chosen, *chosen_ends) if c not in (*in_parts, *minutes)]
        if chosen or chosen_ends
        else columns.free
    )
    kinds = {column: kind for column in candidates if (kind := _kind(column, bool(chosen or chosen_ends)))}
    if "date" not in kinds.values():
        kinds |= {
            column: "date" for column in candidates if column.numeric and stamps.are_epochs(column.cells)
        }
    wanted = [c for c in kinds if not c.label.has("bookkeeping")] or list(kinds)
    dated = [column for column in wanted if kinds[column] == "date" and len(column.cells) > 2]
    if not chosen and any(_has_time_of_day(column, "dmy") for column in dated):
        # Some files repeat the first and last day of the whole export in every row.
        wanted = [column for column in wanted if kinds[column] != "date" or len(column.cells) > 1]
    ends = chosen_ends or [
        c for c in wanted if c.label.has("end") and not c.label.has("start") and not chosen
    ]
    starts = [column for column in wanted if column not in ends]

    def of(kind: str, among: list[Column]) -> list[Column]:
        return [column for column in among if kinds.get(column) == kind]

    dates = (
        _best_dates(of("date", starts)) or of("date", ends)[:1] or in_parts or _date_in_parts(columns.free)
    )
    if not dates:
        raise NotMeterData(f"no column of dates among {columns.names()}; name it with --columns time=NAME")
    timing = Timing(dates)
    timing.order = options.dates or _date_order(dates[0], batches)
    apart = bool(of("clock", starts) or of("count", starts))
    timed = len(dates) == 1 and _has_time_of_day(dates[0], timing.order, apart)
    later = [column for column in of("date", ends) if _has_time_of_day(column, timing.order)]
    if later and not timed and not of("clock", starts):
        timing.date, timed = later[:1], True
    if not timed:
        timing.clock = next(iter(of("clock", starts) or of("clock", ends)), None)
        if timing.clock is None:
            timing.count = next(iter(of("count", wanted)), None)
    stamped = timing.clock or timing.date[0]
    if stamped in ends:
        timing.stamps = "end"
    elif timed or timing.clock:
        timing.end_date = next(iter(of("date", ends)), None)
        timing.end_clock = next(iter(of("clock", ends)), None)
        if timing.end_date and not timing.end_clock and not _has_time_of_day(timing.end_date, timing.order):
            timing.end_date = None
        is_period = any(_reader(stamped, timing.order, False)(cell).end_second >= 0 for cell in stamped.cells)
        if timing.end_date or timing.end_clock or is_period:
            timing.stamps = "period"
        elif stamped.label.has("start"):
            timing.stamps = "start"
    columns.take(*kinds, *timing.date)
    zones = columns.chosen.get("zone") or [
        c for c in columns.free if c.label.has("zone") and not options.stated
    ]
    timing.offset = next((c for c in zones if _mostly(c, lambda t: abs(stamps.parse_offset(t)) >= 0)), None)
    columns.take(timing.offset)
    if timing.count:
        timing.minute = next(iter(minutes), None) or columns.claim(
            "minute", [c for c in columns.free if c.label.has("minute") and len(c.cells) > 1]
        )
        _number_intervals(timing, options)
    elif timing.stamps in ("unstated", "end") and options.stamps != "start":
        _read_end_of_day(timing, columns.sample)
    if options.stamps and not timing.step and timing.stamps != "period":
        timing.stamps = options.stamps
    elif options.stated and timing.stamps == "unstated":
        timing.stamps = "start"
    return timing


def _has_time_of_day(column: Column, order: str, apart: bool = False) -> bool:
    """A lone midnight is a time, unless another column holds the time `apart`."""
    found = [stamp for stamp in map(_reader(column, order, False), column.cells) if stamp.day >= 0]
    seconds = {stamp.second for stamp in found if stamp.second >= 0}
    return bool(seconds - {0}) or (bool(seconds) and len(found) == 1 and not apart)


def _best_dates(dates: list[Column]) -> list[Column]:
    """Of several, the one that varies, has a time of day, is named a start, and has an offset."""

    def merit(column: Column) -> tuple[bool, ...]:
        found = map(_reader(column, "dmy", False), column.cells)
        fixed = _NAMED_ZONE.search(column.name) or any(abs(stamp.offset) >= 0 for stamp in found)
        timed = _has_time_of_day(column, "dmy") or _has_time_of_day(column, "mdy")
        return timed and len(column.cells) > 1, column.label.has("start"), bool(fixed), len(column.cells) > 1

    ranked = sorted(dates, key=merit, reverse=True)
    tied = len(ranked) > 1 and merit(ranked[0]) == merit(ranked[1]) and not merit(ranked[0])[2]
    if tied and ranked[0].cells != ranked[1].cells:
        raise InputError(f"{ranked[0]} and {ranked[1]} could both be the time: give --columns time=NAME")
    return ranked[:1]


def _date_in_parts(columns: list[Column]) -> list[Column]:
    numeric = [column for column in columns if column.numeric and len(column.name) < 8]
    parts = [
        next((column for column in numeric if column.label.has(*tags)), None)
        for tags in (("year",), ("month",), ("date", "european date"))
    ]
    return list(filter(None, parts)) if all(parts) else []


def _date_order(column: Column, batches: Callable[[], Iterator[Batch]]) -> str:
    marks = {stamps.date_mark(cell) for cell in column.cells} - {""}
    if marks <= {"."}:
        return "dmy"
    doubtful = ""
    days: dict[str, set[float]] = {"dmy": set(), "mdy": set()}
    for batch in batches():
        only: dict[str, list[str]] = {"dmy": [], "mdy": []}
        for text in batch.distinct(column.place)[0]:
            day_first, month_first = stamps.parse(text, "dmy").day, stamps.parse(text, "mdy").day
            if (day_first >= 0) != (month_first >= 0):
                only["dmy" if day_first >= 0 else "mdy"].append(text)
            elif day_first >= 0:
                doubtful = doubtful or text * (day_first != month_first)
                days["dmy"].add(day_first)
                days["mdy"].add(month_first)
        fewer, more = sorted(only, key=lambda order: len(only[order]))
        if len(only[fewer]) > 0.1 * len(only[more]):
            raise InputError(
                f"dates are written both ways round, {shown(only['dmy'][0])} and {shown(only['mdy'][0])}: "
                "give --dates dmy or --dates mdy"
            )
        if only[more]:
            return more
    spread = {order: max(found, default=0) - min(found, default=0) for order, found in days.items()}
    if not doubtful or (column.label.has("european date") and spread["dmy"] <= spread["mdy"]):
        return "dmy"
    raise InputError(
        f"the date {shown(doubtful)} could have the day or the month first: give --dates dmy or --dates mdy"
    )


def _number_intervals(timing: Timing, options: ReadOptions) -> None:
    assert timing.count is not None
    counts = _whole_numbers(timing.count.sample, timing.count)
    largest, name = np.nanpercentile(counts, 99), timing.count.label
    timing.first_count = int(np.nanmin(counts) > 0 and not timing.minute)
    timing.stamps = "unstated" if timing.minute else "start"
    if options.minutes and not timing.minute:
        timing.step = 60 * options.minutes
    elif timing.minute or (name.has("hour") and largest <= 25):
        timing.step = 3600
    else:
        fitting = (step for step in (3600, 1800, 900, 600, 300) if 21 <= largest * step / 3600 <= 25)
        timing.step = next(fitting, 0)
    if not timing.step:
        raise InputError(f"{timing.count} numbers the day's intervals, but how long are they? Give --minutes")


def _read_end_of_day(timing: Timing, sample: Batch) -> None:
    """`24:00`, or `00:00` as a date's last row, shows that stamps are at the intervals' ends."""
    if len(timing.date) > 1:
        return
    days = timing._parts(sample, timing.date[0])[0]
    seconds = timing._parts(sample, timing.clock or timing.date[0])[1]
    days, seconds = days[seconds >= 0], seconds[seconds >= 0]
    if np.sign(np.diff(seconds)).sum() < 0:  # newest first
        days, seconds = days[::-1], seconds[::-1]
    midnights = np.flatnonzero((seconds[1:] == 0) & (seconds[:-1] != 0))
    closing = (days[midnights] == days[midnights + 1]) & (seconds[midnights] >= DAY - 3600)
    if (seconds >= DAY).any() and not (seconds == 0).any():
        timing.stamps = "end"
        if (
            timing.clock
            and not (seconds % 3600).any()
            and not (timing.offset or _NAMED_ZONE.search(timing.clock.name))
        ):
            timing.step, timing.stamps = 3600, "start"
    elif len(midnights) and seconds[0] != 0 and closing.all():
        timing.stamps, timing.midnight_ends_day = "end", True
