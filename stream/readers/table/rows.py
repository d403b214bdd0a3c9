"""A stretch of a table, held by column."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream.errors import InputError
from stream.readers.table.words.labels import tidy

MAX_COLUMNS = 200_000
BATCH_CELLS = 1 << 20


@dataclass(frozen=True)
class Batch:
    columns: list[pa.Array]  # text, or floats; null where a row ends early
    lines: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice) -> "Batch":
        return Batch([column[rows] for column in self.columns], self.lines[rows])

    def where(self, rows: NDArray[np.bool_]) -> "Batch":
        if rows.all():
            return self
        return Batch([column.filter(pa.array(rows)) for column in self.columns], self.lines[rows])

    def column(self, place: int) -> pa.Array:
        return self.columns[place] if place < len(self.columns) else pa.nulls(len(self), pa.string())

    def distinct(self, place: int) -> tuple[list[str], NDArray[np.int32]]:
        """A column's different texts, and which of them each row has."""
        coded = self.column(place).dictionary_encode(null_encoding="encode")
        texts = coded.dictionary.cast(pa.string()).to_pylist()
        return [tidy(text or "") for text in texts], coded.indices.to_numpy()

    def rows(self, places: Sequence[int]) -> list[list[str]]:
        """Some rows as text, without the empty cells at their ends."""
        chosen = pa.array(places, pa.int64())
        columns = (column.take(chosen).cast(pa.string()).to_pylist() for column in self.columns)
        return [trimmed([tidy(cell or "") for cell in row]) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Table:
    batches: Callable[[], Iterator[Batch]]  # from the top, each time it is called
    description: str
    name: str  # stands in for a meter that the table does not name
    title: str = ""  # of a sheet
    separator: str = ""
    paths: Mapping[str, str] = field(default_factory=dict)  # in JSON: what a profile calls each column
    list_path: str = ""  # in JSON: of the list whose items are the rows


def trimmed(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row.pop()
    return row


def batched(rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Batch]:
    """Batches from numbered rows of any lengths."""
    held: list[tuple[int, Sequence[str]]] = []
    width = 0
    for row in rows:
        if len(row[1]) > MAX_COLUMNS:
            raise InputError(f"line {row[0]} has more than the limit of {MAX_COLUMNS:,} columns")
        width = max(width, len(row[1]))
        if held and width * len(held) > BATCH_CELLS:
            yield _batch(held)
            held, width = [], len(row[1])
        held.append(row)
    if held:
        yield _batch(held)


def _batch(rows: list[tuple[int, Sequence[str]]]) -> Batch:
    columns = [pa.array(column, pa.string()) for column in zip_longest(*(cells for _, cells in rows))]
    return Batch(columns or [pa.nulls(len(rows), pa.string())], np.array([line for line, _ in rows]))


def first_rows(batches: Iterable[Batch], count: int) -> list[tuple[int, list[str]]]:
    """The first rows that are not blank, with their line numbers."""

    def every() -> Iterator[tuple[int, list[str]]]:
        for batch in batches:
            for first in range(0, len(batch), count):
                places = range(first, min(first + count, len(batch)))
                yield from zip(batch.lines[places].tolist(), batch.rows(places), strict=True)

    return list(islice(((line, row) for line, row in islice(every(), 100 * count) if row), count))
