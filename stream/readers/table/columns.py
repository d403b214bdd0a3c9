"""A table's columns, as their names and first rows show them, and the roles that the user gave them."""

import re
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from stream.errors import InputError
from stream.readers.options import ReadOptions
from stream.readers.report import listed, shown
from stream.readers.table.numbers import is_number
from stream.readers.table.rows import Batch
from stream.readers.table.words.labels import Label, label, tidy
from stream.readers.table.words.vocabulary import MISSING

_CELLS_SEEN = 40


@dataclass(frozen=True, eq=False)
class Column:
    place: int
    name: str
    sample: Batch

    @cached_property
    def label(self) -> Label:
        return label(self.name)

    @cached_property
    def cells(self) -> list[str]:
        """Some of its different cells that are not missing."""
        texts = self.sample.column(self.place).unique()[:_CELLS_SEEN].cast(pa.string()).to_pylist()
        cells = (tidy(text or "") for text in texts)
        return [cell for cell in cells if cell.lower() not in MISSING and cell != self.name]

    @cached_property
    def numeric(self) -> bool:
        return 2 * sum(map(is_number, self.cells[:12])) >= len(self.cells[:12]) > 0

    @cached_property
    def whole(self) -> bool:
        """Whether it could hold ids or codes: it has no fractions."""
        return not self.numeric or all(
            re.fullmatch(r"\d+(\.0)?|\d+([.,]\d{3}){2,}|.*[^\d.,e+-].*|.*E\+\d\d", c) for c in self.cells
        )

    def __str__(self) -> str:
        return shown(self.name) if self.name else f"column {self.place + 1}"


class Columns:
    """Those that have no role yet."""

    def __init__(self, names: list[str], sample: Batch, options: ReadOptions) -> None:
        self.all = [Column(place, name, sample) for place, name in enumerate(names)]
        self.sample = sample
        self.chosen: dict[str, list[Column]] = {}
        self._stated = options.stated
        self._called: dict[Column, str] = {}
        for role, name in (*options.columns, *(("ignore", name) for name in options.ignore_columns)):
            self.chosen.setdefault(role, []).append(self.named(name))
            self._called[self.named(name)] = name
        taken = {column for columns in self.chosen.values() for column in columns}
        self.free = [column for column in self.all if column not in taken]

    def take(self, *columns: Column | None) -> None:
        taken = set(columns)
        self.free = [column for column in self.free if column not in taken]

    def claim(self, role: str, candidates: list[Column]) -> Column | None:
        """The user's choice for a role, else the first candidate."""
        return next(iter(self.claim_all(role, candidates[:1])), None)

    def claim_all(self, role: str, candidates: list[Column]) -> list[Column]:
        """The same for a role that several may have. Under a profile there are no candidates."""
        claimed = self.chosen.get(role) or ([] if self._stated else candidates)
        self.take(*claimed)
        return claimed

    def called(self, column: Column) -> str:
        """What a profile calls it: its name, or its number where the name does not single it out."""
        is_first = column.name and self.named(column.name) is column
        return self._called.get(column) or (column.name if is_first else str(column.place + 1))

    def names(self) -> str:
        return listed([column.name or f"{column.place + 1}" for column in self.all])

    def named(self, name: str) -> Column:
        for column in self.all:
            if column.name.casefold() == name.strip().casefold():
                return column
        if name.isascii() and name.isdigit() and 1 <= int(name) <= len(self.all):
            return self.all[int(name) - 1]
        raise InputError(f"there is no column {shown(name)}; the columns are {self.names()}")
