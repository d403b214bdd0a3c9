"""What aiokafka has no option for. `install` changes it for this process; a real broker tests each change."""

import asyncio
import struct
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import aiokafka.admin.client
import aiokafka.client
import aiokafka.codec
import aiokafka.conn
from aiokafka import errors
from aiokafka.consumer import fetcher
from aiokafka.protocol.admin import AlterConfigsResponse_v0
from aiokafka.protocol.api import Request, RequestStruct
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import Array, Boolean, Int8, Schema, String
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint

_BATCH_START = struct.Struct(">qi")  # its first offset, and the length of the rest
_TOPIC, _SET = 2, 0  # the protocol's codes for the kind of resource, and for the operation


@cache
def install() -> None:
    # A topic that the broker creates because a client asked about it gets the broker's settings, not ours.
    for module in (aiokafka.client, aiokafka.admin.client):
        module.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
    fetcher.MemoryRecords = _Fetched
    aiokafka.conn.OAuthAuthenticator = _OAuthAuthenticator
    aiokafka.codec.zstd_encode.__defaults__ = (1,)  # the level: 3 takes twice as long, and saves little here


class _Fetched:
    """The batches of one fetch. Stock aiokafka raises at a record that it cannot decode, and stays there."""

    def __init__(self, data: bytes) -> None:
        self._data, self._end, self._batches = memoryview(data), 0, MemoryRecords(data)
        self.has_next, self.size_in_bytes = self._batches.has_next, self._batches.size_in_bytes

    def next_batch(self) -> Any:
        batch, start = self._batches.next_batch(), self._end
        self._end += _BATCH_START.size + _BATCH_START.unpack_from(self._data, start)[1]
        return batch if batch.is_control_batch else _Batch(batch, self._data[start : self._end])


class _Record(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    timestamp_type: int = 0
    checksum: None = None
    headers: tuple[()] = ()


class _Batch:
    def __init__(self, batch: Any, data: memoryview) -> None:
        self._batch, self._data = batch, data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[Any]:
        try:
            records = list(self._batch)
        except (ValueError, errors.CorruptRecordException):
            records = list(_without_headers(_DefaultRecordBatchPy(self._data)))
        # A producer may give no time.
        return iter([_Record(r.offset, 0, r.key, r.value) if r.timestamp is None else r for r in records])


def _without_headers(batch: _DefaultRecordBatchPy) -> Iterator[_Record]:
    """Brokers check all of a record but the names of its headers, which need not be UTF-8."""
    batch._maybe_uncompress()
    data, end = batch._buffer, batch._pos
    while end < len(data):
        length, at = decode_varint(data, end)
        end = at + length
        delay, at = decode_varint(data, at + 1)  # after a byte of attributes
        number, at = decode_varint(data, at)
        key, at = _sized_bytes(data, at)
        value, at = _sized_bytes(data, at)
        timestamp = batch.max_timestamp if batch.timestamp_type else batch.first_timestamp + delay
        yield _Record(batch.base_offset + number, timestamp, key, value, batch.timestamp_type)


def _sized_bytes(data: bytearray, at: int) -> tuple[bytes | None, int]:
    size, at = decode_varint(data, at)
    return (None, at) if size < 0 else (bytes(data[at : at + size]), at + size)


class _OAuthAuthenticator(aiokafka.conn.OAuthAuthenticator):
    async def step(self, payload: bytes | None) -> Any:
        if payload:  # the broker's reason to refuse the token, which stock aiokafka takes for success
            raise errors.SaslAuthenticationFailed(payload.decode(errors="replace"))
        return await super().step(payload)


class AdminClient(aiokafka.admin.AIOKafkaAdminClient):
    """Tries again for `patience` seconds: Kafka goes on listing a broker for a while after it has died."""

    patience = 0.0

    async def _send_request(self, request: Request[Any], node_id: int | None = None) -> Any:
        return await self._send_patiently(
            request, lambda: self._client.get_random_node() if node_id is None else node_id
        )

    async def _send_to_controller(self, request: Request[Any]) -> Any:
        cluster = self._client.cluster
        return await self._send_patiently(
            request,
            lambda: cluster.controller.nodeId if cluster.controller else self._client.get_random_node(),
        )

    async def _send_patiently(self, request: Request[Any], choose_node: Callable[[], int]) -> Any:
        deadline = time.monotonic() + self.patience
        while True:
            try:
                return await self._client.send(choose_node(), request)
            except errors.KafkaError as error:
                if not error.retriable or time.monotonic() > deadline:
                    raise
            await asyncio.sleep(0.1)
            await self._client.force_metadata_update()


class _IncrementalAlterConfigs(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 44, 0, AlterConfigsResponse_v0
    _CHANGES = Array(("name", String("utf-8")), ("operation", Int8), ("value", String("utf-8")))
    SCHEMA = Schema(
        ("resources", Array(("type", Int8), ("name", String("utf-8")), ("changes", _CHANGES))),
        ("validate_only", Boolean),
    )


class SetTopicConfigRequest(Request[_IncrementalAlterConfigs]):
    """Changes one setting. aiokafka's `alter_configs` would reset all the others."""

    API_KEY = _IncrementalAlterConfigs.API_KEY

    def __init__(self, topic: str, setting: str, value: str) -> None:
        self._resources = [(_TOPIC, topic, [(setting, _SET, value)])]

    def build(self, request_struct_class: type[_IncrementalAlterConfigs]) -> _IncrementalAlterConfigs:
        return request_struct_class(self._resources, False)
