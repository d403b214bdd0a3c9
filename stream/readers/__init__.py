"""Turns files into readings."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from stream.errors import InputError
from stream.pipeline.events import Reading


def read_file(path: str) -> Iterator[Reading]:
    if ".json" in Path(path).name:
        from stream.pipeline.messages import parse_message

        with pa.input_stream(path) as lines:
            events = (parse_message(line) for line in lines.read().splitlines() if line.strip())
            yield from (event for event in events if isinstance(event, Reading))
        return
    types = {"meter_id": pa.string(), "timestamp": pa.timestamp("s"), "value": pa.float64()}
    table = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types))
    meters = table["meter_id"].combine_chunks().dictionary_encode()
    names, codes = meters.dictionary.to_pylist(), meters.indices.to_numpy()
    times = table["timestamp"].to_numpy().astype(np.int64)
    order = np.lexsort((times, codes))
    codes, times, values = codes[order], times[order], table["value"].to_numpy()[order]
    gaps = np.diff(times)
    step = int(np.median(gaps[gaps > 0]))
    cuts = np.flatnonzero((gaps != step) | (np.diff(codes) != 0) | (np.diff(times // 86400) != 0)) + 1
    for a, b in zip([0, *cuts.tolist()], [*cuts.tolist(), len(times)], strict=True):
        yield Reading(names[codes[a]], int(times[a]), step // 60, values[a:b].tolist())


def is_document(data: bytes) -> bool:
    return data.lstrip()[:4].startswith((b"<", b"100,", b"200,"))


def read_document(data: bytes, timezone: str) -> list[Reading]:
    raise InputError("documents cannot be read yet")
