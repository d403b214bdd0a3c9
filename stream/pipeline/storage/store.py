"""Where a stage keeps its facts, and how each record is versioned."""

from collections.abc import Iterator
from typing import Any, Protocol, TypeVar

import msgspec

from stream.errors import InputError

T = TypeVar("T")

FORMAT = 1  # the first byte of every stored record and of every message between stages
_HEADER = bytes([FORMAT])
_encode = msgspec.msgpack.Encoder().encode


class Store(Protocol):
    """One stage's records on one partition; each stays under 512 KB.

    The host commits all changes at once, together with its input position and after the output is
    delivered. So a stage never sees half a step, and needs no care about crashes.
    """

    def get(self, key: str) -> bytes | None: ...
    def put(self, key: str, value: bytes) -> None: ...
    def delete(self, key: str) -> None: ...
    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        """The records whose key starts with `prefix`, in key order. For start-up, not for each step."""
        ...


class MemoryStore:
    def __init__(self) -> None:
        self.records: dict[str, bytes] = {}

    def get(self, key: str) -> bytes | None:
        return self.records.get(key)

    def put(self, key: str, value: bytes) -> None:
        self.records[key] = value

    def delete(self, key: str) -> None:
        self.records.pop(key, None)

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        return iter(sorted(item for item in self.records.items() if item[0].startswith(prefix)))


def pack(record: Any) -> bytes:
    return _HEADER + _encode(record)


def unpack(data: bytes, decoder: "msgspec.msgpack.Decoder[T]") -> T:
    if data[:1] != _HEADER:
        raise InputError(
            f"a stored record has format {data[0] if data else 'none'}, and this release reads format "
            f"{FORMAT}: run the release that wrote it, or a later one"
        )
    return decoder.decode(memoryview(data)[1:])
