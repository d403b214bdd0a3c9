"""Decodes a JSON object so that a field of the sender's own is ignored, but a misspelt one is refused."""

import json
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from functools import lru_cache
from itertools import accumulate
from math import isinf, isnan
from typing import Any, Generic, TypeVar

import msgspec

from stream.messages.limits import MAX_NESTING, Unusable, check_size
from stream.text import printable

T = TypeVar("T", bound=msgspec.Struct)

_MAX_FIELDS = 100
_STRING = re.compile(rb'"(?:[^"\\]++|\\.?)*+(?:"|\Z)', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def load_json(data: bytes) -> Any:
    """JSON within the limits. `NaN`, which some encoders write, is read as null."""
    check_size(data)
    if data.count(b"[") + data.count(b"{") > MAX_NESTING:
        brackets = _STRING.sub(b"", data).translate(None, _NOT_BRACKETS)
        if any(depth > MAX_NESTING for depth in accumulate(1 if c in b"[{" else -1 for c in brackets)):
            raise Unusable("too-large", f"the message is nested deeper than the limit of {MAX_NESTING}")
    try:
        return _decode(data)
    except ValueError as error:
        raise Unusable("not-json", f"the message is not JSON in UTF-8: {error}") from None


def load_object(data: bytes) -> dict[str, Any]:
    if not isinstance(document := load_json(data), dict):
        raise Unusable("not-json", "the message must be one JSON object")
    if len(document) > _MAX_FIELDS:
        raise Unusable("too-large", f"the message has {len(document):,} fields; the limit is {_MAX_FIELDS}")
    return document


def _decode(data: bytes) -> Any:
    try:
        return msgspec.json.decode(data)
    except msgspec.DecodeError:
        document = json.loads(data.decode("utf-8-sig"), parse_constant=_number, parse_float=_number)
        json.dumps(document, ensure_ascii=False).encode()  # refuses half a surrogate pair, as msgspec does
        return document


def _number(text: str) -> float | str | None:
    """Infinity stays text, so that the field which holds it is named in the refusal."""
    number = float(text)
    return None if isnan(number) else text if isinf(number) else number


class MessageFields(Generic[T]):
    """A message type, and other names that senders give to its fields."""

    def __init__(self, cls: type[T], synonyms: Mapping[str, str]) -> None:
        self._cls, self._fields = cls, cls.__struct_fields__
        self._names = {field: field for field in self._fields} | {
            word: field for field, words in synonyms.items() for word in words.split()
        }
        self._meant = lru_cache(maxsize=1024)(self._nearest_field)

    def refuse_misspelt(self, names: Collection[str]) -> None:
        """Refuse a name that looks like a field which is absent, since its default would be a misreading."""
        for name in names:
            if name not in self._fields and (meant := self._meant(name[:40])) and meant not in names:
                raise Unusable("unknown-field", f"unknown field {name[:40]!r}: is `{meant}` meant?")

    def convert(self, document: dict[str, Any]) -> T:
        self.refuse_misspelt(document)
        try:
            return msgspec.convert({k: v for k, v in document.items() if k in self._fields}, self._cls)
        except msgspec.ValidationError as error:
            raise Unusable("bad-field", printable(str(error).replace("$.", "")[:200])) from None

    def _nearest_field(self, name: str) -> str | None:
        plain = re.sub(r"[\W_]", "", name.lower())
        close = get_close_matches(plain, self._names, n=1, cutoff=0.75)
        return self._names[close[0]] if close else None
