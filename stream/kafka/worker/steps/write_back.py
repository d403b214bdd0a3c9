"""A stage's view of its partition's records: changes are held back until the next commit."""

from collections.abc import Iterator
from heapq import merge
from operator import itemgetter
from typing import Protocol

from stream.pipeline.storage.store import Store

Changes = dict[str, bytes | None]  # None: deleted


class Committed(Protocol):
    def get(self, key: str) -> bytes | None: ...
    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]: ...


class WriteBack:
    """A record that is put and deleted between two commits never reaches the changelog."""

    def __init__(self, committed: Committed) -> None:
        self._committed = committed
        self._changes: Changes = {}

    def get(self, key: str) -> bytes | None:
        return self._changes[key] if key in self._changes else self._committed.get(key)

    def put(self, key: str, value: bytes) -> None:
        self._changes[key] = value

    def delete(self, key: str) -> None:
        if self._committed.get(key) is None:
            self._changes.pop(key, None)
        else:
            self._changes[key] = None

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        changed = {key: value for key, value in self._changes.items() if key.startswith(prefix)}
        kept = (item for item in self._committed.items(prefix) if item[0] not in changed)
        added = sorted((key, value) for key, value in changed.items() if value is not None)
        return merge(kept, added, key=itemgetter(0)) if added else kept

    def take_changes(self) -> Changes:
        """Commit them before using this store again."""
        changes, self._changes = self._changes, {}
        return changes


class PrefixedStore:
    """The records of a store whose keys start with `prefix`, as a store."""

    def __init__(self, store: Store, prefix: str) -> None:
        self._store, self._prefix = store, prefix

    def get(self, key: str) -> bytes | None:
        return self._store.get(self._prefix + key)

    def put(self, key: str, value: bytes) -> None:
        self._store.put(self._prefix + key, value)

    def delete(self, key: str) -> None:
        self._store.delete(self._prefix + key)

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        skip = len(self._prefix)
        return ((key[skip:], value) for key, value in self._store.items(self._prefix + prefix))
