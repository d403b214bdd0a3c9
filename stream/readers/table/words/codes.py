"""Cells whose meaning depends on the name over them, such as `R` under `direction` or 3 under `scaler`."""

import re
from typing import Literal

from stream.readers.table.columns import Column
from stream.readers.table.words.labels import cell_label, label, plain, words_of
from stream.readers.table.words.vocabulary import (
    COMMODITY_CODES,
    COMMODITY_WORDS,
    DIRECTION_CODES,
    DIRECTION_WORDS,
    EXPONENT,
    FACTOR,
    NOT_A_SCALE,
    OF_A_FACTOR,
    OF_A_FUEL,
    OF_AN_APPLIANCE,
)

_CONNECTION_ID = r"\d{18}|[A-Z]{2}\d{6}[\dA-Z-]{25}|(ES|PT)\d{16}[\dA-Z]{2,4}|IT\d{3}E\d{8}\w?"


def direction_of(column: Column, cell: str) -> str:
    """`import` or `export` for a code of either; else the cell. A lone `R` under `channel` may be a phase."""
    seen = {text.lower() for text in column.cells}
    named = not DIRECTION_WORDS.isdisjoint(words_of(column.name))
    for pair in DIRECTION_CODES:
        if cell.lower() in pair and (seen == set(pair) or (named and seen < set(pair))):
            return ("import", "export")[pair.index(cell.lower())]
    return cell


def commodity_of(column: Column, cell: str) -> str:
    """`electricity` or `fuel` where a column of commodities says so; else nothing."""
    named = not COMMODITY_WORDS.isdisjoint(words_of(column.name))
    coded = named and all(text.lower() in COMMODITY_CODES for text in column.cells)
    commodity = COMMODITY_CODES.get(cell.lower(), "") if coded or len(cell) > 1 else ""
    if commodity == "electricity" or (commodity and named):
        return commodity
    found = cell_label(cell)
    return "fuel" if found.has("fuel") else "electricity" if found.has("energy") else ""


def holds_commodities(column: Column) -> bool:
    """By its name and one cell; or, under any name, by fuels among nothing but commodities."""
    if re.search(OF_AN_APPLIANCE, plain(column.name)):
        return False
    found = {commodity_of(column, cell) for cell in column.cells}
    if not COMMODITY_WORDS.isdisjoint(words_of(column.name)):
        return any(found)
    return "fuel" in found and (column.label.has("kind") or all(found))


def names_a_fuel(key: str, value: str) -> bool:
    """Whether a fact above a table says that it is about gas, water or heat.

    >>> names_a_fuel("Sparte", "Gas"), names_a_fuel("", "Gas usage"), names_a_fuel("", "British Gas usage")
    (True, True, False)
    """
    name, said = label(key), cell_label(value)
    if said.has("energy") and re.search("ele[ck]", plain(value)):
        return False
    is_fuel = said.has("fuel") and all(label(word).tags or word in OF_A_FUEL for word in said.rest)
    about = not key or name.has("kind", "channel", "energy") or not COMMODITY_WORDS.isdisjoint(words_of(key))
    if about and is_fuel and not re.search(OF_AN_APPLIANCE, plain(key)):
        return True
    return name.has("unit") and said.has("volume")


def is_connection_id(text: str) -> bool:
    """An EAN, or a country's metering point such as Austria's, Spain's CUPS or Italy's POD."""
    return re.fullmatch(_CONNECTION_ID, text, re.ASCII) is not None


def factor_kind(name: str) -> Literal["factor", "exponent", "perhaps"] | None:
    """Whether a name is that of a number by which values are to be multiplied.

    >>> [factor_kind(name) for name in ("CT ratio", "scaler", "Power factor", "Factory", "Tagesfaktor")]
    ['factor', 'exponent', None, None, 'perhaps']
    """
    words = words_of(name)
    if re.search(EXPONENT, " ".join(words)):
        return "exponent"
    if not any(re.search(f"({FACTOR})$", word) for word in words) or re.search(NOT_A_SCALE, " ".join(words)):
        return None
    plainly = rf"({OF_A_FACTOR})|({OF_A_FACTOR})?({FACTOR})"
    return "factor" if all(re.fullmatch(plainly, word) for word in words) else "perhaps"
