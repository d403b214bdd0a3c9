"""Versioned records of any size, on a store whose values are limited."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import msgspec

from stream.pipeline.storage.store import Store, pack, unpack

PIECE_BYTES = 400_000
_piece = msgspec.msgpack.Decoder(bytes)


class LargeRecords:
    """Read everything with `items` before writing: that is how it learns which records are in pieces."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._pieces: dict[str, int] = {}  # only for the rare record that has several

    def put(self, key: str, record: Any, since_format: int = 1) -> None:
        data = msgspec.msgpack.encode(record, enc_hook=_plain)
        starts = range(0, len(data), PIECE_BYTES)
        for number, start in enumerate(starts):
            self._store.put(_piece_key(key, number), pack(data[start : start + PIECE_BYTES], since_format))
        self._trim(key, len(starts))

    def get(self, key: str) -> bytes:
        """A record that exists, as MessagePack."""
        pieces = (self._store.get(_piece_key(key, number)) for number in range(self._pieces.get(key, 1)))
        return b"".join(unpack(piece or b"", _piece) for piece in pieces)

    def delete(self, key: str) -> None:
        self._trim(key, 0)

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        """Each key, in order, with its record as MessagePack."""
        for key, stored in groupby(self._store.items(prefix), lambda item: item[0].partition("+")[0]):
            pieces = [unpack(value, _piece) for _, value in stored]
            if len(pieces) > 1:
                self._pieces[key] = len(pieces)
            yield key, b"".join(pieces)

    def _trim(self, key: str, pieces: int) -> None:
        for number in range(pieces, self._pieces.pop(key, 1)):
            self._store.delete(_piece_key(key, number))
        if pieces > 1:
            self._pieces[key] = pieces


def _piece_key(key: str, number: int) -> str:
    return f"{key}+{number:04d}" if number else key


def _plain(value: Any) -> Any:
    return value.tolist()  # numpy scalars
