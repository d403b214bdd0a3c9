"""Avro in the Schema Registry's framing: a zero byte, the schema's id in four bytes, then the record."""

import asyncio
import io
import json
import logging
import os
import ssl
import time
from base64 import b64encode
from pathlib import Path
from typing import Any
from urllib.parse import quote

import aiohttp
import fastavro

from stream.errors import InputError
from stream.messages.limits import Unusable
from stream.messages.strict_json import load_json
from stream.readers.profile.model import Avro

log = logging.getLogger(__name__)

RETRY_SECONDS = 2
_HEADER_BYTES = 5
_UNKNOWN_SECONDS = 60  # before the registry is asked again for an id that it did not know
_NO_SUCH_SCHEMA = 40403  # any other 404 comes from a wrong address, and must not cost messages
_JSON = "JSON"  # in place of a schema: the record is JSON, which needs none


class AvroDecoder:
    def __init__(self, settings: Avro) -> None:
        self._settings = settings
        self._schemas: dict[int, Any] = {}
        self._refused: dict[int, tuple[float, str]] = {}  # when, and why
        try:
            self._fixed = settings.schema and fastavro.parse_schema(
                json.loads(Path(settings.schema).read_bytes())
            )
            self._tls = ssl.create_default_context(cafile=settings.ca)
        except Exception as error:  # fastavro raises all kinds for a faulty schema
            raise InputError(f"cannot use {settings.schema or settings.ca}: {error}") from None

    async def prepare(self, messages: list[bytes]) -> None:
        """Fetch the schemas of these messages. While the registry is out of reach, this waits."""
        ids = {_schema_id(data) for data in messages} if self._settings.registry else set()
        for number in sorted(number for number in ids if number is not None):
            while number not in self._schemas and self._refused.get(number, (0, ""))[0] < time.monotonic():
                try:
                    self._schemas[number] = await self._fetch(number)
                except Unusable as error:
                    self._refused[number] = time.monotonic() + _UNKNOWN_SECONDS, str(error)
                except (aiohttp.ClientError, TimeoutError, ValueError, KeyError, TypeError) as error:
                    log.error(
                        "the schema registry at %s does not give schema %d (%s): waiting for it",
                        *(self._settings.registry, number, str(error) or type(error).__name__),
                    )
                    await asyncio.sleep(RETRY_SECONDS)

    def decode(self, data: bytes) -> Any:
        """The record of a prepared message, or `Unusable`."""
        schema: Any = self._fixed
        if self._settings.framed:
            if (number := _schema_id(data)) is None:
                raise Unusable("not-avro", "the message does not begin with a zero byte and a schema's id")
            if not (schema := schema or self._schemas.get(number)):
                raise Unusable("not-avro", self._refused[number][1])
            data = data[_HEADER_BYTES:]
        if schema == _JSON:
            return load_json(data)
        stream = io.BytesIO(data)
        try:
            record = fastavro.schemaless_reader(stream, schema, None)
        except Exception as error:  # as above
            raise Unusable(
                "not-avro", f"the message does not fit its schema ({type(error).__name__})"
            ) from None
        if stream.tell() != len(data):
            raise Unusable("not-avro", "the message is longer than its schema says: has the schema changed?")
        return record

    async def _fetch(self, number: int) -> Any:
        user, password = (
            os.environ.get(f"AMI_SCHEMA_REGISTRY_{name}", "") for name in ("USERNAME", "PASSWORD")
        )
        token = b64encode(f"{user}:{password}".encode()).decode()
        headers = {"Authorization": f"Basic {token}"} if user else {}
        async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(30)) as session:
            answer = await self._get(session, f"schemas/ids/{number}")
            if (kind := answer.get("schemaType") or "AVRO") == _JSON:
                return _JSON
            if kind != "AVRO":
                raise Unusable("not-avro", f"schema {number} is {kind}; only Avro and JSON are read")
            texts = await self._with_references(session, answer, set())
        named: dict[str, Any] = {}
        try:
            return [fastavro.parse_schema(json.loads(text), named) for text in texts][-1]
        except Exception as error:  # as above
            raise Unusable("not-avro", f"schema {number} is not valid Avro: {error}") from None

    async def _with_references(
        self, session: aiohttp.ClientSession, answer: Any, seen: set[str]
    ) -> list[str]:
        """A schema's text, after those of the schemas that it names."""
        texts = []
        for reference in answer.get("references") or ():
            route = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if route not in seen:
                seen.add(route)
                texts += await self._with_references(session, await self._get(session, route), seen)
        return [*texts, answer["schema"]]

    async def _get(self, session: aiohttp.ClientSession, route: str) -> dict[str, Any]:
        url = f"{(self._settings.registry or '').rstrip('/')}/{route}"
        async with session.get(url, ssl=self._tls, allow_redirects=False) as response:
            is_json = "json" in response.content_type
            answer = await response.json(content_type=None) if is_json else None
        if isinstance(answer, dict) and answer.get("error_code") == _NO_SUCH_SCHEMA:
            raise Unusable("not-avro", f"the schema registry does not know {route}")
        if response.status != 200 or not isinstance(answer, dict):
            raise ValueError(f"HTTP {response.status}")
        return answer


def _schema_id(data: bytes) -> int | None:
    return int.from_bytes(data[1:_HEADER_BYTES]) if len(data) >= _HEADER_BYTES and data[0] == 0 else None
