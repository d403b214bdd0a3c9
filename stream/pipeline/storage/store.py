"""Where a stage keeps its facts, and how each record is versioned."""

from collections.abc import Iterator
from typing import Any, Protocol, TypeVar

import msgspec

from stream.errors import InputError

T = TypeVar("T")

# The first byte of every stored record and of every message between stages: the first format that has it.
FORMAT = 2  # the latest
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


def pack(record: Any, since_format: int = 1) -> bytes:
    return bytes([since_format]) + _encode(record)


def unpack(data: bytes, decoder: "msgspec.msgpack.Decoder[T]") -> T:
    if not data or not 1 <= data[0] <= FORMAT:
        raise InputError(
            f"a stored record has format {data[0] if data else 'none'}, and this release reads up to format "
            f"{FORMAT}: run the release that wrote it, or a later one"
        )
    return decoder.decode(memoryview(data)[1:])
