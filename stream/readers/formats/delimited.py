"""CSV, TSV and their kin."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from stream.errors import InputError
from stream.readers.job import Job
from stream.readers.opening.decoding import chunks, opening
from stream.readers.opening.sources import Source
from stream.readers.table.header import SEARCHED_ROWS, find_header
from stream.readers.table.reader import read_table
from stream.readers.table.rows import MAX_COLUMNS, Batch, Table, batched, trimmed
from stream.readers.table.words.labels import tidy

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LONGEST_CELL = 20  # lines


def recognises(head: bytes) -> bool:
    text = opening(head[:4096])
    controls = sum(c < "\t" or "\x1a" < c < " " for c in text)
    return bool(text) and controls <= len(text) / 100 and not text.startswith(("<", "%PDF"))


def read(source: Source, job: Job) -> None:
    top = next(chunks(source, job), b"")
    separator = job.options.separator or _find_separator(top, job)

    def batches() -> Iterator[Batch]:
        """From the second chunk on, Arrow splits the next one while the last one is worked on."""
        line, waiting = 1, deque[Callable[[], Iterable[Batch]]]()
        with ThreadPoolExecutor(1) as pool:
            for number, chunk in enumerate(chunks(source, job)):
                count = int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
                if not chunk.isspace():
                    waiting.append(pool.submit(_split, chunk, line, count, separator).result)
                line += count
                while len(waiting) > (number > 0):
                    yield from waiting.popleft()()
            for split in waiting:
                yield from split()

    description = f"a table with {_SEPARATORS.get(separator, repr(separator))}"
    read_table(Table(batches, description, source.stem, separator=separator), job)


def _find_separator(top: bytes, job: Job) -> str:
    """The one under which a header stands over times, and rows are as wide as it."""
    lines = [line.decode() for line in islice(filter(bytes.strip, io.BytesIO(top)), SEARCHED_ROWS)]

    def merit(separator: str) -> tuple[int, int, int]:
        count = sum(line.count(separator) for line in lines)
        if not count or count > MAX_COLUMNS * len(lines):
            return 0, 0, count
        rows = [row for _, cells in _records(lines, 1, separator) if (row := trimmed(list(map(tidy, cells))))]
        if (header := find_header(rows, job.options)) is None:
            return 0, 0, count
        return header.fit, sum(map(bool, header.names)), count

    merits = {separator: merit(separator) for separator in _SEPARATORS if separator != " "}
    best = max(merits, key=merits.__getitem__)
    return " " if not merits[best][2] and merit(" ")[0] else best


def _split(chunk: bytes, line: int, count: int, separator: str) -> Iterable[Batch]:
    """Arrow splits regular rows at speed. Anything else goes line by line."""
    if chunk.endswith(b"\n\n"):
        chunk, count = (shorter := chunk.rstrip(b"\n") + b"\n"), count - len(chunk) + len(shorter)
    spaced_quotes = b'"' in chunk and (separator + ' "').encode() in chunk
    width = len(_cells(chunk[: chunk.index(b"\n")].decode(), separator))
    if separator != " " and 1 < width <= MAX_COLUMNS and not spaced_quotes:
        names = list(map(str, range(width)))
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(chunk),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
                arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            table = None
        if table is not None and len(table) == count:
            return [Batch([column.combine_chunks() for column in table.columns], line + np.arange(count))]
    return batched(_records(chunk.decode().split("\n"), line, separator))


def _records(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """A quoted cell may run over a few lines, but a stray quote must not swallow the rows after it."""
    resume = 0
    for place, line in enumerate(lines):
        if place < resume or not line or line.isspace():
            continue
        if '"' in line and line.count('"') % 2:
            for last in range(place + 1, min(place + _LONGEST_CELL, len(lines))):
                if lines[last].count(separator) >= max(line.count(separator), 1) and '"' not in lines[last]:
                    break
                if lines[last].count('"') % 2:
                    if lines[last].partition('"')[0].count(separator) < max(line.count(separator), 1):
                        line, resume = " ".join(lines[place : last + 1]), last + 1
                    break
        yield first + place, _cells(line.rstrip("\n"), separator)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' not in line or line.count('"') % 2:
        return line.split(separator)
    try:
        return next(csv.reader([line.replace("\n", " ")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"a line cannot be split into cells: {error}") from None
