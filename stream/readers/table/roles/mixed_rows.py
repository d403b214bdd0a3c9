"""Refuses a table in which a column that was not understood is all that tells its rows apart."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream.errors import InputError
from stream.local_time import DAY
from stream.readers.report import listed
from stream.readers.table.columns import Column
from stream.readers.table.roles.plan import Plan
from stream.readers.table.rows import Batch
from stream.readers.table.times.stamps import has_date

_MOST_LABELS = 30  # a column with more numbers the rows
_ABOUT_A_REPEAT = ("bookkeeping", "note", "quality", "estimated", "substituted", "ignore")


def refuse_mixed_rows(plan: Plan, sample: Batch) -> None:
    """One row would replace the other, though it is another quantity and not a correction."""
    unused = [*plan.ignored, *(column for column, _ in plan.qualities if column.label.has("kind"))]
    suspects = [column for column in unused if _holds_labels(column)]
    if not suspects:
        return
    times = plan.timing.times(sample, plan.slots is not None).time
    known = [plan.meter, plan.unit, plan.channel, *plan.kinds]
    keys = np.array([times, *(_codes(sample, column) for column in known if column)])
    order = np.lexsort(keys)
    same = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
    first, second = order[:-1][same], order[1:][same]

    def differs(column: Column) -> NDArray[np.bool_]:
        codes = _codes(sample, column)
        return np.not_equal(codes[first], codes[second])

    if not len(first) or (plan.slots is None and np.ptp(times[first] % DAY) <= 3600):
        return  # at most the hour that the clocks repeat
    clash = np.logical_or.reduce([differs(value.column) for value in plan.values])
    for column in suspects:
        if len(places := np.flatnonzero(clash & differs(column))) > clash.sum() / 2:
            raise InputError(
                f"lines {sample.lines[first[places[0]]]} and {sample.lines[second[places[0]]]} have one "
                f"meter and time but different values, and only {column} ({listed(column.cells)}) tells them "
                "apart. Give its role with --columns meter=NAME or channel=NAME, or give --repeats last or "
                "--repeats sum"
            )


def _holds_labels(column: Column) -> bool:
    if column.label.has(*_ABOUT_A_REPEAT) or not 0 < len(column.cells) <= _MOST_LABELS:
        return False
    if column.numeric:
        return not column.label.measures and all(cell.isdigit() for cell in column.cells)
    return not has_date(column.cells[0]) and "version" not in column.name.lower()


def _codes(sample: Batch, column: Column) -> NDArray[np.int32]:
    cells = sample.column(column.place).cast(pa.string()).fill_null("")
    return np.asarray(cells.dictionary_encode().indices)
