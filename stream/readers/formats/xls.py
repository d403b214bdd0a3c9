"""Excel workbooks of 1997 to 2003."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from stream.errors import InputError
from stream.readers.formats.xlsx import Sheet, cell_text, read_sheets
from stream.readers.job import Job
from stream.readers.opening.sources import Source
from stream.readers.report import NotMeterData
from stream.readers.table.rows import Batch, batched

MAX_BYTES = 256 << 20  # it is held in memory


def recognises(head: bytes) -> bool:
    return head.startswith(b"\xd0\xcf\x11\xe0")


def read(source: Source, job: Job) -> None:
    import xlrd

    with source.open() as stream:
        if len(data := stream.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise InputError(f"the workbook is larger than the limit of {MAX_BYTES >> 20} MiB")
    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # xlrd raises all kinds for a damaged file
        raise NotMeterData(
            f"not a readable xls workbook ({str(error)[:80] or type(error).__name__}). If it has a password, "
            "save it as .xlsx or CSV without one"
        ) from None
    sheets = [Sheet(s.name, not s.visibility, partial(_batches, s, book.datemode)) for s in book.sheets()]
    read_sheets(sheets, source, job)


def _batches(sheet: Any, date_mode: int) -> Iterator[Batch]:
    import xlrd

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR"))
        if cell.ctype != xlrd.XL_CELL_DATE or not 0 <= cell.value < 2_000_000:
            return cell_text(cell.value)
        seconds = round(cell.value * 86_400)
        if cell.value < 2:  # a time of day, up to 25:00
            return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return cell_text(xlrd.xldate_as_datetime(seconds / 86_400, date_mode))

    return batched((number, list(map(text, row))) for number, row in enumerate(sheet.get_rows(), 1))
