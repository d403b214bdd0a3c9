"""The backup file: an SQLite database of the state's records and of the topics' messages."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct, msgpack

from stream.errors import InputError
from stream.kafka.deployment import Deployment
from stream.pipeline.storage.store import pack, unpack

_TABLES = """
create table about (value blob);
create table state (partition int, key text, value blob, primary key (partition, key));
create table messages (
    topic text, partition int, offset int, timestamp int, key blob, value blob,
    primary key (topic, partition, offset)
);
"""
_PAGE = 100  # rows read at a time, so that a reader may write in between


class About(Struct):
    deployment: Deployment
    partitions: dict[str, int]  # by topic
    time: int


@dataclass
class Message:
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class BackupFile:
    def __init__(self, path: Path) -> None:
        """A new, empty one, for its owner's eyes only: meter data is personal data."""
        path.touch(0o600)
        self._database = sqlite3.connect(path)
        self._database.executescript(f"pragma journal_mode = off; {_TABLES}")

    @classmethod
    def copy_of(cls, original: Path, path: Path) -> "BackupFile":
        copy = cls(path)
        try:
            source = sqlite3.connect(f"{original.absolute().as_uri()}?mode=ro", uri=True)
            source.backup(copy._database)
            source.close()
            whole = copy._database.execute("pragma quick_check").fetchone() == ("ok",) and copy.about
        except (sqlite3.Error, TypeError) as error:
            raise InputError(f"{original} is not a file that `ami-stream backup` wrote ({error})") from None
        if not whole:
            raise InputError(f"{original} is damaged: use another backup")
        return copy

    @property
    def about(self) -> About:
        return unpack(self._database.execute("select value from about").fetchone()[0], msgpack.Decoder(About))

    def finish(self, about: About) -> None:
        self._database.execute("insert into about values (?)", (pack(about),))
        self._database.commit()

    def close(self) -> None:
        self._database.close()

    def state(self, partition: int) -> "FileStore":
        return FileStore(self._database, partition)

    def add(self, topic: str, message: Message) -> None:
        row = topic, message.partition, message.offset, message.timestamp, message.key, message.value
        self._database.execute("insert or replace into messages values (?, ?, ?, ?, ?, ?)", row)

    def end(self, topic: str, partition: int) -> int:
        """The offset that follows the last message."""
        query = "select coalesce(max(offset) + 1, 0) from messages where topic = ? and partition = ?"
        return int(self._database.execute(query, (topic, partition)).fetchone()[0])

    def messages(self, topic: str, partition: int, start: int = 0) -> Iterator[list[Message]]:
        """From an offset on, some at a time."""
        query = (
            "select partition, offset, timestamp, key, value from messages "
            f"where topic = ? and partition = ? and offset >= ? order by offset limit {_PAGE}"
        )
        while page := [Message(*row) for row in self._database.execute(query, (topic, partition, start))]:
            start = page[-1].offset + 1
            yield page


class FileStore:
    """One partition's state, as a `Store`."""

    def __init__(self, database: sqlite3.Connection, partition: int) -> None:
        self._execute, self._partition = database.execute, partition

    def get(self, key: str) -> bytes | None:
        query = "select value from state where partition = ? and key = ?"
        row = self._execute(query, (self._partition, key)).fetchone()
        return row[0] if row else None

    def put(self, key: str, value: bytes) -> None:
        self._execute("insert or replace into state values (?, ?, ?)", (self._partition, key, value))

    def delete(self, key: str) -> None:
        self._execute("delete from state where partition = ? and key = ?", (self._partition, key))

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        query = f"select key, value from state where partition = ? and key >= ? order by key limit {_PAGE}"
        start = prefix
        while page := self._execute(query, (self._partition, start)).fetchall():
            for key, value in page:
                if not key.startswith(prefix):
                    return
                yield key, value
            start = page[-1][0] + "\0"
