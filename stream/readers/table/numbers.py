"""Numbers with a decimal point or comma, thousands marks, and the many spellings of "missing"."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from math import isfinite, nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stream.errors import InputError
from stream.readers.report import shown
from stream.readers.table.words.labels import tidy
from stream.readers.table.words.vocabulary import MISSING

_EXPONENT = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)[eE][+-]?\d{1,3}", re.ASCII)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_SUFFIX = re.compile(r"(?i)(?<=\d) ?([km]?wh?|v)$")


def number(cell: str, decimal: str, suffix: str = "") -> float | None:
    """NaN for a missing value, None for what is not a number.

    >>> number("1.234,5", ","), number("(2.5)", "."), number("Null", "."), number("0,5", ".")
    (1234.5, -2.5, nan, None)
    """
    text = tidy(cell)
    if text.lower() in MISSING:
        return nan
    if len(text) > 100:
        return None
    text = text.removesuffix(suffix).rstrip()
    if not text.isascii():
        text = (
            unicodedata.normalize("NFKC", text).translate(_SIGNS)
            if "²" not in text and "³" not in text
            else ""
        )
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        text = "-" + (text[:-1] if text.endswith("-") else text[1:-1])
    if _FORMS[decimal].fullmatch(text):
        text = re.sub(rf"[^\d{decimal}-]", "", text)
    elif not _EXPONENT.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if isfinite(value) else None


def is_number(cell: str) -> bool:
    if cell.isascii() and cell.replace(".", "", 1).isdigit():
        return True
    cell = _SUFFIX.sub("", cell)
    return cell.lower() not in MISSING and (number(cell, ".") is not None or number(cell, ",") is not None)


def unit_suffix(cells: list[str]) -> str:
    """The unit that follows most of these numbers, as in `0.25 kWh`."""
    found = [match[1] for cell in cells if (match := _SUFFIX.search(cell))]
    return max(sorted(set(found)), key=found.count) if 2 * len(found) > len(cells) else ""


def numbers(
    cells: pa.Array, mark: Callable[[], str], suffix: str = ""
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """A column's values, and which cells are not numbers. `mark` is called only if it matters."""
    if pa.types.is_floating(cells.type):
        values = cells.to_numpy(zero_copy_only=False)
        return np.where(np.isinf(values), nan, values), np.isinf(values)
    coded = cells.dictionary_encode(null_encoding="encode")
    texts, places = coded.dictionary.fill_null(""), coded.indices.to_numpy()
    decimal = mark() if pc.any(pc.match_substring_regex(texts, "[.,]")).as_py() else "."
    usual = pc.match_substring_regex(
        texts, rf"^-?[0-9]{{1,30}}([{decimal}][0-9]{{1,30}})?([eE]-?[0-9]{{1,2}})?$"
    )
    values = np.full(len(texts), nan)
    plain = usual.to_numpy(zero_copy_only=False)
    values[plain] = pc.replace_substring(texts.filter(usual), ",", ".").cast(pa.float64()).to_numpy()
    others = [number(text, decimal, suffix) for text in texts.filter(pc.invert(usual)).to_pylist()]
    values[~plain] = [nan if value is None else value for value in others]
    bad = np.zeros(len(texts), np.bool_)
    bad[~plain] = [value is None for value in others]
    return values[places], bad[places]


def decimal_mark(samples: Callable[[], Iterable[Iterable[str]]], separator: str) -> str:
    """Read on until a number shows the mark. `1.234` alone does not."""
    doubtful, whole = "", 0
    for cells in samples():
        votes = {".": 0, ",": 0}
        for cell in cells:
            cell = _SUFFIX.sub("", tidy(cell))
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif point is not None and point == point:
                if point != comma:
                    doubtful = doubtful or cell
                elif cell.isdigit():
                    whole = max(whole, int(point))
            if max(votes.values()) > 100:
                break
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    mark = "," if "," in doubtful else "."
    # Thousands would be marked in every large number, and would come with smaller ones that have no mark.
    usual = separator in ((";",) if mark == "," else (",", ""))
    if not doubtful or whole >= 1000 or (usual and mark == ".") or (not whole and (usual or mark == ".")):
        return mark
    raise InputError(
        f"the {'comma' if mark == ',' else 'point'} in {shown(doubtful)} could mark decimals or thousands: "
        "give --decimal point or --decimal comma"
    )
