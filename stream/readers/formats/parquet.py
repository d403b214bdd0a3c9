"""Parquet files."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream.errors import InputError
from stream.readers.job import Job
from stream.readers.opening.sources import Source
from stream.readers.table.reader import read_table
from stream.readers.table.rows import BATCH_CELLS, Batch, Table, batched


def recognises(head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[:16].decode("latin-1").isprintable()


def read(source: Source, job: Job) -> None:
    from pyarrow.parquet import ParquetFile  # slow to import

    job.report.place = "row"
    with source.seekable() as stream:

        def batches() -> Iterator[Batch]:
            try:
                file = ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
                names, row = list(map(_name, file.schema_arrow)), 1
                yield from batched([(0, names)])
                for part in file.iter_batches(max(BATCH_CELLS // max(len(names), 4), 1), use_threads=False):
                    part.validate(full=True)
                    yield Batch(list(map(_plain, part.columns)), row + np.arange(len(part)))
                    row += len(part)
            except InputError:
                raise
            except (pa.ArrowException, OSError, ValueError) as error:
                raise InputError(f"not a readable Parquet file: {str(error)[:120]}") from None

        read_table(Table(batches, "Parquet", source.stem), job)


def _name(field: pa.Field) -> str:
    """What pandas calls an index that has no name says nothing about what it holds."""
    if not field.name.startswith("__index_level_"):
        return str(field.name)
    return "row" if pa.types.is_integer(field.type) else "_"


def _plain(column: pa.Array) -> pa.Array:
    """Doubles, or text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        return pa.nulls(len(column), pa.string())
    if pa.types.is_float64(column.type):
        return column
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        return column.cast(pa.string()).cast(pa.float64())  # by way of text, a single's 0.1 stays 0.1
    if pa.types.is_timestamp(column.type):
        coded = column.dictionary_encode()
        if column.type.tz is None:
            return coded.dictionary.cast(pa.string()).take(coded.indices)
        in_utc = coded.dictionary.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        return pc.binary_join_element_wise(in_utc, "Z", "").take(coded.indices)
    return column.cast(pa.string())
