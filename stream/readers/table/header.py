"""Finds a table's header among banner lines."""

import re
from dataclasses import dataclass, replace
from itertools import zip_longest

from stream.readers.options import ReadOptions
from stream.readers.table.numbers import is_number
from stream.readers.table.times import stamps
from stream.readers.table.times.stamps import has_date
from stream.readers.table.words.labels import TIMES, Label, cell_label, label

SEARCHED_ROWS = 150
_TRIAL_ROWS = 20  # below a possible header
_TRIAL_COLUMNS = 40  # at each end of a row

Row = list[str]


@dataclass(frozen=True)
class Header:
    names: Row
    row: int  # that holds the names
    above: int  # rows of banner
    below: int  # the first row of data
    fit: int  # how many of the next rows have a time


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
    if not any(dated):
        below = rows[-_TRIAL_ROWS:]
        counted = {
            c
            for c in _tried(rows[-1] if rows else [])
            if stamps.are_epochs([r[c] for r in below if c < len(r)])
        }
        dated = [{c for c in counted if c < len(row) > 1 and is_number(row[c])} for row in rows]
    fits = [
        sum(bool(columns & later) for later in dated[p : p + _TRIAL_ROWS]) for p, columns in enumerate(dated)
    ]
    if not any(fits):
        return None
    first = next(place for place, fit in enumerate(fits) if fit >= max(fits) * 0.8)
    place = first - 1 - (first > 1 and _is_units(rows[first - 1]))
    if place >= 0 and len(rows[place]) >= max(2, len(rows[first]) - 1):
        return replace(_with_other_rows(rows, place), fit=fits[first])
    return Header([""] * max(map(len, rows[first : first + _TRIAL_ROWS])), first, first, first, fits[first])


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
    return Header(names, place, above, below, 0)


def _is_header_itself(row: Row, above: Row) -> bool:
    return len(row) != len(above) and any(label(cell).has("date", "european date") for cell in row)
