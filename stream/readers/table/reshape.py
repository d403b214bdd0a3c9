"""Brings unusual layouts to the usual one, in which each row has its own time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from stream.readers.options import ReadOptions
from stream.readers.table.header import Header, Row
from stream.readers.table.numbers import is_number
from stream.readers.table.rows import BATCH_CELLS, Batch, Table, batched
from stream.readers.table.times import stamps
from stream.readers.table.times.stamps import has_date
from stream.readers.table.words.labels import TIMES, cell_label, label, without_unit
from stream.readers.table.words.vocabulary import MISSING

_CELLS_SEEN = 40

Top = list[tuple[int, Row]]  # a table's first rows, with their lines


def with_time_format(table: Table, top: Top, options: ReadOptions) -> Table | None:
    """Times in a form that the user gave, written in ISO 8601."""
    form, names = (
        options.time_format,
        {name.casefold() for role, name in options.columns if role in ("time", "end")},
    )
    if not form:
        return None
    places = {place for _, row in top for place, cell in enumerate(row) if cell.casefold() in names}
    places |= {int(name) - 1 for name in names if name.isascii() and name.isdigit()}

    def batches() -> Iterator[Batch]:
        for batch in table.batches():
            columns = list(batch.columns)
            for place in range(len(columns)):
                if place in places or not names:
                    texts, rows = batch.distinct(place)
                    columns[place] = pa.array(
                        [stamps.in_iso(text, form) for text in texts], pa.string()
                    ).take(rows)
            yield Batch(columns, batch.lines)

    return replace(table, batches=batches)


def from_date_columns(table: Table, top: Top) -> Table | None:
    """A column for each date, and a row for each meter or time of day, as a row for each value."""
    found = next(
        (place for place, (_, row) in enumerate(top[:-1]) if len(_dates_in(row[:_CELLS_SEEN])) > 1), None
    )
    if found is None:
        return None
    (line, names), below = top[found], [row for _, row in top[found + 1 : found + 21]]
    dated = _dates_in(names)
    cells = [row[place] for row in below for place in dated[:_CELLS_SEEN] if place < len(row)]
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    if sum(map(is_number, cells)) <= 0.9 * len(cells):
        return None
    if len(dated) < 5 and any(_dates_in(row[:_CELLS_SEEN]) or _names_times(row) for row in below):
        return None  # the period of the export, above an ordinary table
    others = [
        place
        for place in sorted(set(range(len(names))) - set(dated))
        if not (label(names[place]).measures and any(is_number(cell) for cell in below[0][place : place + 1]))
    ]
    unit = label(names[dated[0]]).unit
    header = [*(names[place] for place in others), "date", f"value ({unit})" if unit else "value"]
    dates = pa.array([without_unit(names[place]) for place in dated])

    def batches() -> Iterator[Batch]:
        yield from batched([*top[:found], (line, header)])
        for batch in table.batches():
            texts, rows = batch.distinct(0)
            is_total = np.array([label(text).has("total") and not label(text).rest for text in texts])[rows]
            kept, size = np.flatnonzero((batch.lines > line) & ~is_total), max(BATCH_CELLS // len(dated), 1)
            values = pa.concat_arrays([batch.column(place).cast(pa.string()) for place in dated]).fill_null(
                ""
            )
            for first in range(0, len(kept), size):
                row, date = np.divmod(np.arange(len(kept[first : first + size]) * len(dated)), len(dated))
                row = kept[first + row]
                labels = [batch.column(place).take(row) for place in others]
                yield Batch(
                    [*labels, dates.take(date), values.take(date * len(batch) + row)], batch.lines[row]
                )

    return replace(table, batches=batches, description=f"{table.description} and a column per date")


def with_dates_carried_down(table: Table, top: Top) -> Table | None:
    """A date that is written once, on a line of its own or in its first row, in each of its rows."""
    undated = [place for place, (_, row) in enumerate(top) if _is_undated(row)]
    if len(undated) < max(3, 0.6 * (len(top) - undated[0]) if undated else 0):
        return None
    above = [row for _, row in top[: undated[0]] if _day_in(row)]
    if not above or (len(above) > 1 and above[-1] is not top[undated[0] - 1][1]):
        return None  # with several dates above the header, which one is meant?
    first, names = top[undated[0]][1], top[undated[0] - 1][1]
    named = ((label(name), cell) for name, cell in zip(names, first, strict=False))
    if any(
        name.has("year") or (name.tags & TIMES and stamps.parse_number(cell).day >= 0) for name, cell in named
    ):
        return None  # the rows have their dates, as numbers
    clock, (column, _) = _clocks_in(first)[0], _day_in(above[-1]) or (0, "")
    if column < len(first) and first[column]:
        column = clock

    def rows() -> Iterator[tuple[int, Row]]:
        day = ""
        for batch in table.batches():
            for line, row in zip(batch.lines.tolist(), batch.rows(range(len(batch))), strict=True):
                timed = clock in _clocks_in(row)
                if found := _day_in(row):
                    day = found[1]
                    if not timed:
                        continue
                elif not timed and sum(map(bool, row)) == 1 and re.search(r"\d", "".join(row)):
                    day = ""  # perhaps a date that cannot be read: its rows must not join the day before
                cells = row + [""] * (len(batch.columns) - len(row))
                if timed and day and not found:
                    cells[column] = f"{day} {cells[column]}".strip()
                yield line, cells

    return replace(table, batches=lambda: batched(rows()))


def side_by_side(
    table: Table, top: Top, header: Header, options: ReadOptions
) -> list[tuple[Table, ReadOptions]]:
    """Tables that stand next to each other, each with times of its own. Columns keep their numbers."""
    rows = [row for _, row in top]
    names, below = rows[header.row] if header.row < header.below else [], rows[header.below :]
    dated = _dates_in(below[0][: len(names)][:200]) if below else []
    starts = [
        place
        for before, place in pairwise(dated)
        if _stem(names[place]) == _stem(names[dated[0]]) and any(map(is_number, below[0][before + 1 : place]))
    ]
    if not any(row[place : place + 1] != row[dated[0] : dated[0] + 1] for place in starts for row in below):
        return []
    blocks = list(pairwise([0, *(place - dated[0] for place in starts), len(names)]))
    titles = [
        next(
            (cell for row in rows[: header.row][::-1] for cell in row[a:b] if cell and not _is_unit(cell)), ""
        )
        for a, b in blocks
    ]
    parts = []
    for (first, last), title in zip(blocks, titles, strict=True):
        own = {text.casefold() for place in range(first, last) for text in (names[place], str(place + 1))}
        ignored = tuple(name for name in options.ignore_columns if name.casefold() in own)
        is_left_out = {str(first + dated[0] + 1), names[first + dated[0]]} & set(ignored)
        if is_left_out or any(name.casefold() not in own for _, name in options.columns):
            continue

        def batches(first: int = first, last: int = last) -> Iterator[Batch]:
            for batch in table.batches():
                yield Batch(
                    [pa.nulls(len(batch), pa.string())] * first + batch.columns[first:last], batch.lines
                )

        is_meter = len(set(titles)) == len(titles) and title and not label(title).measures
        description = f"{table.description}, columns {first + 1} to {last}"
        part = Table(batches, description, title if is_meter else table.name, title, table.separator)
        parts.append((part, replace(options, ignore_columns=ignored)))
    return parts


def _names_times(row: Row) -> bool:
    cells = row[:_CELLS_SEEN]
    return (
        len(cells) > 1 and not any(map(is_number, cells)) and any(label(cell).tags & TIMES for cell in cells)
    )


def _stem(name: str) -> str:
    return re.sub(r"[\W\d_]|\b\w\b", "", name).casefold()


def _is_unit(cell: str) -> bool:
    found = cell_label(cell)
    return bool(found.unit and not found.tags and not found.rest)


def _dates_in(row: Row) -> list[int]:
    likely = (
        place for place, cell in enumerate(row) if len(cell) > 5 and not cell.replace(".", "", 1).isdigit()
    )
    found = [place for place in likely if has_date(without_unit(row[place]))]
    compact = [
        place for place, cell in enumerate(row) if len(cell) == 8 and cell.isdigit() and has_date(cell)
    ]
    return found or (compact if len(compact) > 2 else [])


def _clocks_in(row: Row) -> list[int]:
    timed = (place for place, cell in enumerate(row[:_CELLS_SEEN]) if re.match(r"\d\d?(:|h\d\d)", cell))
    return [place for place in timed if stamps.parse(row[place]).second >= 0]


def _is_undated(row: Row) -> bool:
    return len(_clocks_in(row)) in (1, 2) and not any(has_date(cell) for cell in row[:_CELLS_SEEN])


def _day_in(row: Row) -> tuple[int, str] | None:
    """The row's one date and its column, unless the row calls it something else, such as the export's."""
    texts = [cell.rpartition(": ")[2].removesuffix("T00:00:00") for cell in row[:_CELLS_SEEN]]
    dated = _dates_in(texts)
    if len(dated) != 1 or stamps.parse(texts[dated[0]]).second >= 0:
        return None
    about = label(" ".join(row[: dated[0] + 1]))
    return None if about.has("bookkeeping", "start", "end", "export") else (dated[0], texts[dated[0]])
