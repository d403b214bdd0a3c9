"""Streams XML without entities, external references, deep nesting or unbounded text."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from math import isfinite
from typing import NamedTuple
from xml.parsers.expat import XMLParserType

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from stream.errors import InputError
from stream.readers.job import Job
from stream.readers.opening.decoding import opening, wide_encoding
from stream.readers.opening.sources import Source
from stream.readers.report import shown
from stream.readers.series.samples import Clock

MAX_DEPTH = 64
MAX_TEXT_BYTES = 4 << 20  # from one tag to the next
_READ_BYTES = 1 << 16


class Element(NamedTuple):
    path: tuple[str, ...]  # names without namespaces, from the root down
    text: str
    attributes: dict[str, str]
    line: int


def is_xml_with(head: bytes, pattern: str) -> bool:
    text = opening(head)
    root = re.search(r"<([\w.-]+:)?([\w.-]+)[\s>]", re.sub(r"(?s)<!--.*?-->", "", text[:4096]))
    only_mentions = root and root[2].lower() in (
        "html",
        "stylesheet",
        "schema",
    )  # portals pack these alongside
    return text.startswith("<") and not only_mentions and re.search(pattern, text) is not None


def elements(source: Source, job: Job) -> Iterator[Element]:
    """Each element as it ends, so children come before their parent."""
    target = _Target()
    resaved = "utf-16" if wide_encoding(source.head) else None  # whatever the declaration still says
    parser = DefusedXMLParser(target=target, forbid_dtd=True, encoding=job.options.encoding or resaved)
    target.parser = parser.parser
    quiet = 0
    try:
        with source.open() as stream:
            data = stream.read(_READ_BYTES).lstrip(b" \t\r\n")
            while data:
                parser.feed(data)
                quiet = 0 if target.ended else quiet + len(data)
                if quiet > MAX_TEXT_BYTES:
                    raise InputError(f"the XML has over {MAX_TEXT_BYTES >> 20} MiB in one element")
                yield from target.ended
                target.ended.clear()
                data = stream.read(_READ_BYTES)
        parser.close()
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError("XML with a DOCTYPE or entities is not accepted") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"not well-formed XML: {error}") from None
    yield from target.ended


def decimal(text: str) -> float:
    """An element's number; an empty one is missing."""
    if not text:
        return float("nan")
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text[:400], re.ASCII) or len(text) > 400:
        raise InputError(f"{shown(text)} is not a number")
    if not isfinite(value := float(text)):
        raise InputError(f"{shown(text)} is too large")
    return value


def moment(text: str) -> tuple[int, Clock]:
    """An element's time."""
    text, midnight = re.subn(r"T24:00:00", "T00:00:00", text)
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{shown(text)} is not a time such as 2024-03-01T00:30:00Z") from None
    seconds = round(parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()) + 86_400 * midnight
    return seconds, Clock.UTC if parsed.tzinfo else Clock.WALL


class _Target:
    parser: XMLParserType

    def __init__(self) -> None:
        self.ended: list[Element] = []
        self._path: tuple[str, ...] = ()
        self._attributes: list[dict[str, str]] = []
        self._text: list[str] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._path) == MAX_DEPTH:
            raise InputError(f"the XML is nested deeper than the limit of {MAX_DEPTH}")
        self._path += (tag.rpartition("}")[2],)
        self._attributes.append(attributes)
        self._text.clear()

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        text = "".join(self._text).strip()
        self.ended.append(Element(self._path, text, self._attributes.pop(), self.parser.CurrentLineNumber))
        self._path = self._path[:-1]
        self._text.clear()
