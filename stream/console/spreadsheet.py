"""The list of cases and the visit list, as CSV that a spreadsheet neither runs nor alters."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from msgspec import structs

from stream.console.case import Case
from stream.messages.views import Registered
from stream.text import printable

# Where the list separator is a semicolon, a spreadsheet starts a new cell there, even inside quotes.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_ALTERED_AS_NUMBER = re.compile(r"0\d+|\d{16,}|\d+[eE]\d+")


@lru_cache(maxsize=1024)  # most columns repeat a few values
def as_text(cell: str) -> str:
    """Put an apostrophe before what would be run as a formula, or lose digits as a number.

    >>> print(as_text("=1+1"), as_text("007"), as_text("M-7"))
    '=1+1 '007 M-7
    """
    if _ALTERED_AS_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return _FORMULA.sub(r"\1'", printable(cell))


@dataclass(frozen=True)
class Sheet:
    columns: tuple[str, ...]
    cells: Callable[[Case], dict[str, Any]]  # by column

    @property
    def header(self) -> str:
        return "\ufeff" + ",".join(self.columns) + "\r\n"  # without the byte order mark, Excel misreads UTF-8

    def lines(self, cases: Iterable[Case]) -> str:
        """One line for each case, to follow the header."""
        lines = io.StringIO()
        writer = csv.writer(lines, quoting=csv.QUOTE_NONNUMERIC)
        for cells in map(self.cells, cases):
            row = (cells[column] for column in self.columns)
            writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
        return lines.getvalue()


def _case_cells(case: Case) -> dict[str, Any]:
    return structs.asdict(case.latest) | {"summary": case.reason}


def _visit_cells(case: Case) -> dict[str, Any]:
    suspects = (
        ", ".join([f"{meter} ({share:.0%})", *map(str, _customer(case.registry.get(meter, {})))])
        for meter, share in case.suspects
    )
    further = (f"{name}: {value}" for name, value in case.registered.items() if name not in _NOT_FURTHER)
    return case.row() | {
        "suspects": " | ".join(suspects),
        "notes": " | ".join(f"{step.by}: {step.note}" for step in case.actions if step.note),
        "details": " | ".join(further),
    }


def _customer(registered: Registered) -> list[Any]:
    return [registered[name] for name in ("address", "account") if name in registered]


_NOT_FURTHER = ("address", "account", "price", "group", "timezone")

CASE_LIST = Sheet(
    (
        *("meter", "group", "channel", "severity", "kind", "since", "day", "expected", "observed", "unit"),
        *("confidence", "priority", "summary", "status", "outcome", "case"),
    ),
    _case_cells,
)
VISIT_LIST = Sheet(
    (
        *(
            "planned",
            "assignee",
            "meter",
            "address",
            "account",
            "group",
            "kind",
            "reason",
            "suspects",
            "since",
        ),
        *("as_of", "probability", "loss", "value", "value_per_day", "notes", "details", "case"),
    ),
    _visit_cells,
)
