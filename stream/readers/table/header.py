"""Finds a table's header among banner lines, and what the banner says about the values."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

from stream.readers.options import ReadOptions
from stream.readers.table.numbers import is_number
from stream.readers.table.times import stamps
from stream.readers.table.words.labels import TIMES, Label, cell_label, label

SEARCHED_ROWS = 150
_TRIAL_ROWS = 20  # below a possible header
_TRIAL_COLUMNS = 40  # at each end of a row

Row = list[str]


@dataclass(frozen=True)
class Header:
    names: Row
    above: int  # rows of banner
    below: int  # the first row of data
    fit: int  # how many of the next rows have a time


@dataclass(frozen=True)
class Banner:
    meter: str | None = None
    unit: str | None = None
    channel: str | None = None
    minutes: int | None = None


def has_date(cell: str) -> bool:
    return any(stamps.parse(cell, order).day >= 0 for order in ("dmy", "mdy")) if cell[-1:] else False


def find_header(rows: list[Row], options: ReadOptions) -> Header | None:
    """The row that names a time column with times below it. `rows` has no blank ones."""
    chosen = {name.casefold() for role, name in options.columns if role in ("time", "end")}
    best = None
    for place, row in enumerate(rows):
        if best and (best.fit == _TRIAL_ROWS or place > best.below + _TRIAL_ROWS):
            break
        columns = [c for c in _tried(row) if label(row[c]).tags & TIMES or row[c].casefold() in chosen]
        if not columns or not could_be_header(row) or (best and place < best.below):
            continue
        header = _with_other_rows(rows, place)
        trial = rows[header.below : header.below + _TRIAL_ROWS]
        fit = max(sum(_is_time(r[c], label(row[c])) for r in trial if c < len(r)) for c in columns)
        if fit and (best is None or fit >= best.fit + (place > best.below + best.fit / 2 + 1) * 2):
            best = replace(header, fit=fit)
    return best or _by_dates_alone(rows)


def could_be_header(row: Row) -> bool:
    return sum(map(bool, row)) >= 2 and not any(
        has_date(row[c]) and not row[c].isdigit() for c in _tried(row)
    )


def _tried(row: Row) -> list[int]:
    return [c for c in range(len(row)) if c < _TRIAL_COLUMNS or c >= len(row) - _TRIAL_COLUMNS]


def _is_time(cell: str, name: Label) -> bool:
    if name.has("year") and re.fullmatch(r"(19|20)\d\d", cell):
        return True
    return has_date(cell) or stamps.parse_number(cell) is not stamps.NOTHING


def _by_dates_alone(rows: list[Row]) -> Header | None:
    dated = [
        {c for c in _tried(row) if len(row) > 1 and not row[c].isdigit() and has_date(row[c])} for row in rows
    ]
    fits = [
        sum(bool(columns & later) for later in dated[p : p + _TRIAL_ROWS]) for p, columns in enumerate(dated)
    ]
    if not any(fits):
        return None
    first = next(place for place, fit in enumerate(fits) if fit >= max(fits) * 0.8)
    place = first - 1 - (first > 1 and _is_units(rows[first - 1]))
    if place >= 0 and len(rows[place]) >= max(2, len(rows[first]) - 1):
        return replace(_with_other_rows(rows, place), fit=fits[first])
    return Header([""] * max(map(len, rows[first : first + _TRIAL_ROWS])), first, first, fits[first])


def _is_units(row: Row) -> bool:
    """Whether a row only says in what form the cells below are written."""
    if any(is_number(cell) or has_date(cell) for cell in row[:_TRIAL_COLUMNS]):
        return False
    return any(
        (found := cell_label(cell.strip("[]()"))).unit and not found.tags for cell in row[:_TRIAL_COLUMNS]
    )


def _with_other_rows(rows: list[Row], place: int) -> Header:
    """Take in a row of units below, and a row above where the names alone do not tell the columns apart."""
    names, above, below = rows[place], place, place + 1
    if below < len(rows) and _is_units(rows[below]) and not _is_header_itself(rows[below], names):
        pairs = zip_longest(names, rows[below], fillvalue="")
        names, below = [f"{a} ({b.strip('[]()')})" if b else a for a, b in pairs], below + 1
    given = [name for name in names if name]
    if place and len(set(given)) < len(given) and sum(map(bool, rows[place - 1])) > 1:
        merged, over = [], ""
        for name, group in zip_longest(names, rows[place - 1][: len(names)], fillvalue=""):
            over = group or over  # a merged cell spans the empty ones after it
            merged.append(f"{over} {name}".strip() if given.count(name) > 1 else name)
        names, above = merged, place - 1
    return Header(names, above, below, 0)


def _is_header_itself(row: Row, above: Row) -> bool:
    return len(row) != len(above) and any(label(cell).has("date", "european date") for cell in row)


def read_banner(rows: list[Row], earlier: Banner) -> Banner:
    """From `key, value` rows, `key: value` lines, and rows of keys over rows of values."""
    pairs: list[tuple[str, str]] = []
    for row, following in pairwise([*rows, []]):
        cells = [cell for cell in row[:_TRIAL_COLUMNS] if cell]
        if len(cells) > 2 and following:
            pairs += zip(row[:_TRIAL_COLUMNS], following, strict=False)
        elif len(cells) == 2:
            pairs.append((cells[0], cells[1]))
        pairs += [(key, value.strip()) for key, _, value in (cell.partition(":") for cell in cells)]
    said = [(label(key), value) for key, value in pairs if value]
    ids = sorted(
        ((rank, value) for key, value in said if (rank := id_rank(key)) and re.search(r"\d|_", value)),
        key=lambda pair: -pair[0],
    )
    units = [unit for key, value in said if key.has("unit") and (unit := cell_label(value).unit)]
    mentioned = {  # as in "All values in Wh", but not "Contracted power: 6 kW"
        found.unit.lower(): found.unit
        for row in rows
        for cell in row[:_TRIAL_COLUMNS]
        if (found := label(cell)).unit
        and re.search(r"(?i)\b(in|en) \D|[(\[]\D+[)\]]$", cell)
        and len(row) == 1
    }
    channels = [label(value).channel for key, value in said if key.has("kind", "channel")]
    lengths = [
        minutes_in(value) for key, value in said if key.has("length", "period") and not key.has("date")
    ]
    return Banner(
        ids[0][1] if ids else earlier.meter,
        units[0] if units else next(iter(mentioned.values())) if len(mentioned) == 1 else earlier.unit,
        next(filter(None, channels), earlier.channel),
        next((round(length) for length in lengths if length and 1 <= length <= 60), earlier.minutes),
    )


def id_rank(name: Label) -> int:
    """How surely a name is that of a meter's id: 0 for not at all. A connection outlasts its meters."""
    others = (
        "kind",
        "quality",
        "unit",
        "group",
        "ignore",
        "multiplier",
        "channel",
        "zone",
        "value",
        "cumulative",
    )
    if name.unit or name.has(*others, "consumption", "export", "generation", "power", "date", "time"):
        return 0
    if re.sub(r"[\W_]", "", name.text.lower()) == "meterid":
        return 6
    if name.has("connection"):
        return 5
    if name.has("meter"):
        return 4
    if name.has("customer"):
        return 3 if name.has("id") or len(name.rest) == 1 else 0
    return 2 if name.rest == ("id",) or name.text.lower() == "for" else 0


def minutes_in(text: str) -> float | None:
    """
    >>> [minutes_in(text) for text in ("30", "PT15M", "PT1H", "15 min", "00:30:00", "soon")]
    [30.0, 15.0, 60.0, 15.0, 30.0, None]
    """
    if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::00)?", text, re.ASCII):
        return int(clock[1]) * 60.0 + int(clock[2])
    match = re.fullmatch(r"(?i)(?:pt?)?(\d{1,6}(?:\.\d+)?)[ -]?(?:([mhsd])[a-z]{0,7}\.?)?", text, re.ASCII)
    return match and float(match[1]) * {"m": 1, "h": 60, "s": 1 / 60, "d": 1440}[(match[2] or "m").lower()]
