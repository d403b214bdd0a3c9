"""Excel workbooks. Every visible sheet that holds a table of readings is read."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any, NamedTuple

from stream.errors import InputError
from stream.readers.job import Job
from stream.readers.opening.sources import Source
from stream.readers.report import NotMeterData, listed, shown
from stream.readers.table.reader import read_table
from stream.readers.table.rows import Batch, Table, batched
from stream.readers.table.times.stamps import parse
from stream.readers.table.words.codes import names_a_fuel
from stream.readers.table.words.labels import label, words_of

MAX_SHARED_TEXT_BYTES = 256 << 20  # this part is held in memory
_MOST_ROWS = 1 << 20


class Sheet(NamedTuple):
    title: str
    visible: bool
    batches: Callable[[], Iterator[Batch]]


def recognises(head: bytes) -> bool:
    return head.startswith(b"PK\3\4")  # other zip files have been unpacked by now


def read(source: Source, job: Job) -> None:
    from openpyxl import load_workbook  # slow to import

    with source.seekable() as stream:
        with _naming_damage():
            parts = zipfile.ZipFile(stream).infolist()
            if (
                sum(part.file_size for part in parts if "worksheets/" not in part.filename)
                > MAX_SHARED_TEXT_BYTES
            ):
                raise InputError(
                    f"the workbook's text exceeds the limit of {MAX_SHARED_TEXT_BYTES >> 20} MiB"
                )
            sheets = load_workbook(stream, read_only=True, data_only=True, keep_links=False).worksheets
        read_sheets(
            [Sheet(s.title, s.sheet_state == "visible", partial(_batches, s)) for s in sheets], source, job
        )


def read_sheets(sheets: list[Sheet], source: Source, job: Job) -> None:
    job.report.place = "row"
    wanted = job.options.sheet
    chosen = [s for s in sheets if (s.title == wanted if wanted else s.visible)]
    if not chosen:
        raise InputError(f"there is no sheet {shown(wanted or '')}, only {listed([s.title for s in sheets])}")
    refusals = []
    for sheet in chosen:
        name = sheet.title if len(chosen) > 1 and _could_be_meter(sheet.title) else source.stem
        table = Table(sheet.batches, f"the sheet {shown(sheet.title)}", name, sheet.title)
        try:
            read_table(table, job)
        except NotMeterData as error:
            refusals.append(f"sheet {shown(sheet.title)}: {error}")
            job.report.note(f"skipped {refusals[-1]}")
        except InputError as error:
            raise InputError(f"sheet {shown(sheet.title)}: {error}") from None
    if len(refusals) == len(chosen):
        raise NotMeterData(refusals[0])


def _could_be_meter(title: str) -> bool:
    """Not a default name, a period or a quantity."""
    words = words_of(title) or ["sheet"]
    if words[0] in ("sheet", "tabelle", "blad", "feuil", "hoja", "foglio", "arkusz", "week", "q", "data"):
        return False
    is_period = parse(f"1 {words[0]} 2000").day >= 0 or (len(words[0]) == 4 and words[0][:2] in ("19", "20"))
    return not is_period and not label(title).measures and not names_a_fuel("", title)


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other things of no concern here
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"not a readable xlsx workbook: {str(error)[:120] or type(error).__name__}"
        ) from None


def _batches(sheet: Any) -> Iterator[Batch]:
    sheet.reset_dimensions()  # some writers state them wrongly, which would cut the table short
    rows = zip(range(1, _MOST_ROWS + 1), sheet.iter_rows(values_only=True), strict=False)
    batches = batched((number, list(map(cell_text, row))) for number, row in rows if row)
    while True:
        with _naming_damage():
            batch = next(batches, None)
        if batch is None:
            return
        yield batch


def cell_text(cell: object) -> str:
    """A number gets an exponent, so that its point cannot be taken for a thousands mark."""
    if isinstance(cell, float):
        text = repr(cell)
        return str(int(cell)) if cell.is_integer() else text if "e" in text else f"{text}e0"
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime) and cell.date() <= date(1900, 1, 1):  # how 24:00 comes out of a time cell
        return f"{cell.hour + 24 * (cell.year == 1900):02}:{cell:%M:%S}"
    return cell.isoformat() if isinstance(cell, date | time) else "" if cell is None else str(cell)
