"""A store for one run over files: in memory while it is small, and beyond that in a nameless database."""

import sqlite3
from collections.abc import Iterator
from weakref import finalize

from stream.errors import InputError

HELD_BYTES = 32 << 20
_BYTES_BESIDE_A_RECORD = 150


class TemporaryStore:
    def __init__(self) -> None:
        self._held: dict[str, bytes | None] = {}  # None: deleted
        self._size = 0
        self._database: sqlite3.Connection | None = None

    def get(self, key: str) -> bytes | None:
        if key in self._held or self._database is None:
            return self._held.get(key)
        row = self._database.execute("select value from records where tail = ? and head = ?", _parts(key))
        return next(row, [None])[0]

    def put(self, key: str, value: bytes) -> None:
        self._held[key] = value
        self._size += len(value) + _BYTES_BESIDE_A_RECORD
        if self._size > HELD_BYTES:
            self._write_out()

    def delete(self, key: str) -> None:
        if self._database is None:
            self._held.pop(key, None)
        else:
            self._held[key] = None

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        rows = self._database.execute("select head, tail, value from records") if self._database else ()
        found = {head + tail: value for head, tail, value in rows} | self._held
        return (
            (key, value)
            for key, value in sorted(found.items())
            if key.startswith(prefix) and value is not None
        )

    def _write_out(self) -> None:
        try:
            if self._database is None:
                self._database = sqlite3.connect("", check_same_thread=False)
                finalize(self, self._database.close)
                self._database.executescript(
                    "pragma journal_mode = off; pragma synchronous = off;"
                    "create table records (tail, head, value, primary key (tail, head)) without rowid"
                )
            # sqlite3 takes a bytearray as it is, and looks for an adapter for each bytes object.
            rows = ((*_parts(key), value and bytearray(value)) for key, value in self._held.items())
            with self._database:
                self._database.executemany("replace into records values (?, ?, ?)", rows)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot write a temporary file ({error}): set TMPDIR") from None
        self._held, self._size = {}, 0


def _parts(key: str) -> tuple[str, str]:
    """Its end goes first. That is the day, so a day's records are written side by side."""
    head, slash, tail = key.rpartition("/")
    return tail, head + slash
