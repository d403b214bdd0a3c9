"""Looks among what a plan ignores for anything that would change the meaning of its values."""

import re

from stream.readers.options import ReadOptions
from stream.readers.report import OUT_OF_SCOPE, NotMeterData, Report, listed
from stream.readers.table.columns import Column
from stream.readers.table.numbers import number
from stream.readers.table.roles.evidence import Evidence
from stream.readers.table.times.stamps import has_date
from stream.readers.table.words.codes import factor_kind
from stream.readers.table.words.labels import cell_label

_SCALES = {0.001, 0.01, 1000}


def check_ignored(ignored: list[Column], evidence: Evidence, options: ReadOptions, report: Report) -> None:
    for column in ignored[:40]:
        if column.label.has("calorific") and not options.channel and all(evidence.cells(column)):
            raise NotMeterData(f"every row has {column}, so this is gas; {OUT_OF_SCOPE}")
        if column.numeric and not options.multiplier and _could_be_factor(column):
            report.doubt(
                f"{column} ({listed(column.cells[:3])}) is ignored, but could be a factor. To multiply the "
                "values by it, give --columns multiplier=NAME; if not, --ignore-columns NAME"
            )
        elif column.numeric and column.label.unit and not column.label.tags and evidence.is_solar(column):
            report.doubt(
                f"{column} is ignored, but looks like solar power. To read it, say which column is which, as "
                "in --columns import=NAME,export=NAME; if not, give --ignore-columns NAME"
            )
        elif _could_be_flags(column) and len(set(evidence.cells(column))) > 1:
            report.doubt(
                f"{column} ({listed(column.cells)}) is ignored, but changes from row to row. If it marks "
                "estimates or channels, say so in a profile (--write-profile); if not, --ignore-columns NAME"
            )


def _could_be_factor(column: Column) -> bool:
    factors = {number(cell, "," if "," in cell else ".") for cell in column.cells}
    if factor_kind(column.name):
        return factors != {1} and not all(0.5 < (factor or 0) <= 1 for factor in factors)
    return len(factors) == 1 and factors <= _SCALES and not column.label.tags and not column.label.unit


def _could_be_flags(column: Column) -> bool:
    if column.label.tags - {"filler"} or not 0 < len(column.cells) <= 4 or has_date(column.cells[0]):
        return False
    if column.numeric:
        return all(re.fullmatch(r"\d", cell) for cell in column.cells)
    return not any(cell_label(cell).tariff for cell in column.cells)
