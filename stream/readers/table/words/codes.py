"""Cells whose meaning depends on their column: `R` under `direction`, `G` under `commodity`."""

import re

from stream.readers.table.columns import Column
from stream.readers.table.words.labels import cell_label, plain, words_of
from stream.readers.table.words.vocabulary import (
    COMMODITY_CODES,
    COMMODITY_WORDS,
    DIRECTION_CODES,
    DIRECTION_WORDS,
    OF_AN_APPLIANCE,
)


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
