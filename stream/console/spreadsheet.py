"""The inspection list as CSV that a spreadsheet neither runs nor alters."""

import csv
import io
import re
from collections.abc import Iterable
from functools import lru_cache

from stream.messages.alerts import Alert
from stream.text import printable

COLUMNS = (
    *("meter", "group", "channel", "severity", "kind", "since", "day", "expected", "observed", "unit"),
    *("confidence", "priority", "summary", "status", "outcome", "case"),
)
HEADER = "\ufeff" + ",".join(COLUMNS) + "\r\n"  # without the byte order mark, Excel misreads UTF-8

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


def csv_lines(alerts: Iterable[Alert]) -> str:
    """One line for each alert, to follow `HEADER`."""
    lines = io.StringIO()
    writer = csv.writer(lines, quoting=csv.QUOTE_NONNUMERIC)
    for alert in alerts:
        cells = (getattr(alert, column) for column in COLUMNS)
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return lines.getvalue()
