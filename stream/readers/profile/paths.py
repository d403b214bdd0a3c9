"""Paths into JSON and Avro records: JMESPath, in which each `[]` steps through a list.

JMESPath cannot look outwards from a list's item, so a path is cut at its lists, and they are walked here.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jmespath
from jmespath.exceptions import JMESPathError

from stream.errors import InputError
from stream.readers.report import shown

KEY = "$key"  # a Kafka message's key
_LIST = re.compile(r'\[\](?=(?:[^"]*"[^"]*")*[^"]*$)')  # outside quotes


class Place(NamedTuple):
    """One item of an innermost list."""

    nodes: tuple[Any, ...]  # the document, then the item of each list on the way
    indices: tuple[int, ...]
    size: int = 1  # of the innermost list
    key: str | None = None


class Path:
    """
    >>> value = Path("meters[].reads[].kwh")
    >>> document = {"meters": [{"id": "M1", "reads": [{"kwh": 1}, {"kwh": 2}]}]}
    >>> [(Path("meters[].id", value).find(at), value.find(at)) for at in value.places(document)]
    [('M1', 1), ('M1', 2)]
    """

    def __init__(self, text: str, lead: "Path | None" = None) -> None:
        """`lead` is the path whose places this one is looked up from. `.name` is a field of their items."""
        self.text = text
        self._steps = [step.strip().removeprefix(".") for step in _LIST.split(text)]
        lists = lead._steps[:-1] if lead else self._steps[:-1]
        if lead and text.startswith("."):
            self._steps = lists + self._steps
        self.depth = len(self._steps) - 1
        self._shared = next(
            (n for n in range(self.depth) if self._steps[n : n + 1] != lists[n : n + 1]), self.depth
        )
        is_parallel = self._shared == self.depth - 1 and self.depth <= len(lists) and not self._steps[-1]
        if self._shared < self.depth and not is_parallel:
            raise InputError(
                f"the path {shown(text)} goes through a list that the values are not in. "
                "For a field beside each value, begin with a point, as in .time"
            )
        try:
            self._parsed = [jmespath.compile(step) if step and step != KEY else None for step in self._steps]
        except (JMESPathError, RecursionError):
            raise InputError(
                f"{shown(text)} is no JMESPath; a name with spaces or signs needs double quotes"
            ) from None

    def places(self, document: Any, key: str | None = None) -> Iterator[Place]:
        return self._below(Place((document,), (), key=key))

    def find(self, place: Place) -> Any:
        if self.text == KEY:
            return place.key
        found = self._search(self._shared, place.nodes[self._shared])
        if self._shared == self.depth or found is None:
            return found
        index = place.indices[self._shared]  # a list that runs parallel to the values
        if not isinstance(found, list) or (self.depth == len(place.indices) and len(found) != place.size):
            raise InputError(f"{shown(self.text)} is not a list as long as that of the values")
        return found[index] if index < len(found) else None

    def _below(self, place: Place) -> Iterator[Place]:
        if (depth := len(place.indices)) == self.depth:
            yield place
            return
        found = self._search(depth, place.nodes[-1])
        items = found if isinstance(found, list) else [] if found is None else [found]
        for index, item in enumerate(items):
            yield from self._below(
                Place((*place.nodes, item), (*place.indices, index), len(items), place.key)
            )

    def _search(self, step: int, node: Any) -> Any:
        parsed = self._parsed[step]
        try:
            return parsed.search(node) if parsed else node
        except JMESPathError:  # a function was given something of another type, such as null
            return None
