"""JSON in a layout of the sender's own. Each list of records becomes a table, with the fields around it."""

import json
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from stream.errors import InputError
from stream.local_time import DAY, stamp
from stream.messages.limits import MAX_NESTING
from stream.messages.readings import first_instant
from stream.readers.job import Job
from stream.readers.report import NotMeterData, shown
from stream.readers.table.numbers import is_number
from stream.readers.table.reader import read_table
from stream.readers.table.rows import Batch, Table, batched
from stream.readers.table.times import stamps
from stream.readers.table.words.codes import factor_kind
from stream.readers.table.words.labels import TIMES, Label, id_rank, label

MAX_LISTS = 200  # of different paths
_MOST_FIELDS = 1000
_START = "start time"  # the column of times that are worked out
_EPOCH = re.compile(r"1[3-9]\d{8}(\d{3})?")

Documents = Callable[[], Iterator[tuple[int, Any]]]


@dataclass(frozen=True)
class _Field:
    path: str  # as a profile writes it
    keys: tuple[str, ...]  # from the document down
    depth: int  # how many lists it is inside

    @property
    def label(self) -> Label:
        return label("".join(self.keys[-1:]))

    def child(self, key: str) -> "_Field":
        return _child(self, key)

    def within(self, function: str) -> "_Field":
        """Through a JMESPath function, which applies to the part after the last list."""
        outer, mark, inner = self.path.rpartition("[]")
        return _Field(
            f"{outer}{mark}{'.' * bool(mark)}{function.format(inner.lstrip('.') or '@')}",
            self.keys,
            self.depth,
        )

    def item(self, key: str = "") -> "_Field":
        return _Field(f"{self.path}[]", (*self.keys, key) if key else self.keys, self.depth + 1)

    def at(self, place: int) -> "_Field":
        return _Field(f"{self.path}[{place}]", self.keys, self.depth)


@lru_cache(maxsize=4096)
def _child(parent: _Field, key: str) -> _Field:
    name = key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else json.dumps(key)
    return _Field(f"{parent.path}.{name}".lstrip("."), (*parent.keys, key), parent.depth)


Record = dict[_Field, Any]
_ROOT = _Field("", (), 0)


def read_nested(documents: Documents, name: str, job: Job) -> None:
    lists: dict[_Field, Record] = {}  # each list's fields, with an example of each
    for _, document in documents():
        for branch, record in _records(document, _ROOT, {}, job):
            examples = lists.setdefault(branch, {})
            if not record.keys() <= examples.keys() or None in examples.values():
                examples |= {field: value for field, value in record.items() if examples.get(field) is None}
            if len(lists) > MAX_LISTS or len(examples) > _MOST_FIELDS:
                raise InputError("the JSON has too many different lists or fields to be readings")
    refusals = []
    for branch, examples in lists.items():
        names, key = _names(branch, examples), "".join(branch.keys[-1:])
        title = " ".join(branch.keys) if label(" ".join(branch.keys)).channel else key
        is_meter = len(lists) > 1 and key and not label(key).tags
        paths = {text: field.path for field, text in names.items()}
        batches = partial(_batches, documents, branch, names, job)
        description = f"JSON records in {shown(branch.path)}" if branch.path else "JSON records"
        try:
            read_table(
                Table(batches, description, key if is_meter else name, title, "", paths, branch.path), job
            )
        except NotMeterData as error:
            refusals.append(error)
            job.report.note(f"skipped the {description}: {error}")
    if len(refusals) == len(lists):
        raise refusals[0] if refusals else NotMeterData("the JSON holds no records")


def _batches(documents: Documents, branch: _Field, names: dict[_Field, str], job: Job) -> Iterator[Batch]:
    def rows() -> Iterator[tuple[int, list[str]]]:
        yield 0, list(names.values())
        for line, document in documents():
            for found, record in _records(document, _ROOT, {}, job):
                if found == branch:
                    yield line, [_text(record.get(field)) for field in names]

    return batched(rows())


def _records(node: Any, place: _Field, around: Record, job: Job) -> Iterator[tuple[_Field, Record]]:
    """The innermost records below a node, each with its list."""
    own: Record = {}
    lists: dict[_Field, Any] = {}
    _collect(node, place, own, lists)
    if (
        lists
        and any(_is_amount(field, value) for field, value in own.items())
        and any(map(_is_time, own.values()))
    ):
        for field in [field for field, items in lists.items() if not _has_readings(items)]:
            _collect(lists.pop(field)[0], field.at(0), own, {})  # about this record, such as its flags
    fields = around | own
    if not lists:
        yield place, fields
    bare = {field.item(): items for field, items in lists.items() if _is_bare(items)}
    for length in dict.fromkeys(map(len, bare.values())):
        alike = {field: items for field, items in bare.items() if len(items) == length}
        rows = [dict(zip(alike, cells, strict=True)) for cells in zip(*alike.values(), strict=True)]
        branch = next((field for field, items in alike.items() if not _is_time(items[0])), next(iter(alike)))
        yield from ((branch, record) for record in _timed(rows, fields, job))
    for field, items in lists.items():
        if isinstance(items, dict):
            key = field.within("keys({})").item("time" if _is_time(next(iter(items))) else "meter id")
            for name, item in items.items():
                yield from _records(item, field.within("values({})").item(), fields | {key: name}, job)
        elif not _is_bare(items):
            found = (
                [pair for item in items for pair in _records(item, field.item(), {}, job)]
                if _are_flat(items)
                else []
            )
            if found:
                yield from (
                    (field.item(), record) for record in _timed([row for _, row in found], fields, job)
                )
            else:
                yield from (pair for item in items for pair in _records(item, field.item(), fields, job))


def _collect(node: Any, place: _Field, own: Record, lists: dict[_Field, Any]) -> None:
    if len(place.keys) + place.depth > 2 * MAX_NESTING:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_NESTING}")
    if isinstance(node, dict):
        if _is_keyed(node):
            lists[place] = node
            return
        for key, value in node.items():
            _collect(value, place.child(key), own, lists)
    elif not isinstance(node, list):
        own[place] = node
    elif place.path.endswith("[]") and _is_bare(node) and len(node) < 6 and any(map(_is_time, node)):
        own |= {place.at(number): value for number, value in enumerate(node)}  # such as [time, value]
    elif node and all(isinstance(item, str) and not is_number(item) and not _is_time(item) for item in node):
        own[place.within("join(' ', {})")] = " ".join(node)
    elif node:
        lists[place] = node


def _is_keyed(node: dict[str, Any]) -> bool:
    """Whether its keys are data: times, or the ids of meters."""
    if not node or not all(re.search(r"\d", key) for key in node):
        return False
    are_ids = all(isinstance(item, list | dict) and not label(key).measures for key, item in node.items())
    return are_ids or all(map(_is_time, node))


def _is_bare(items: Any) -> bool:
    return isinstance(items, list) and not any(isinstance(item, list | dict) for item in items)


def _are_flat(items: list[Any]) -> bool:
    return all(
        isinstance(item, dict) and "[" not in json.dumps(item) and not _is_keyed(item) for item in items
    )


def _has_readings(items: Any) -> bool:
    if isinstance(items, dict) or (_is_bare(items) and len(items) > 3):
        return True
    found: Record = {}
    _collect(items[0], _ROOT.item(), found, inner := dict[_Field, Any]())
    return bool(inner) or any(_is_time(value) or _is_amount(field, value) for field, value in found.items())


def _is_time(value: Any) -> bool:
    if isinstance(value, str) and not value.isdigit():
        return not is_number(value) and stamps.has_date(value)
    return isinstance(value, int | str) and _EPOCH.fullmatch(str(value)) is not None


def _is_amount(field: _Field, value: Any) -> bool:
    return field.label.measures and is_number(_text(value))


def _times_among(record: Record) -> list[_Field]:
    return [field for field, value in record.items() if _is_time(value) and not id_rank(field.label)]


def _timed(rows: list[Record], around: Record, job: Job) -> Iterator[Record]:
    """Rows without times of their own follow one another from the start that stands beside their list."""
    labels = {tuple(v for v in row.values() if isinstance(v, str) and not is_number(v)) for row in rows}
    are_channels = len(labels) == len(rows)
    are_timed = _times_among(rows[0]) or any(field.label.tags & TIMES for field in rows[0])
    times = _times_among(around)
    starts = [field for field in times if not field.label.has("end", "bookkeeping")]
    if are_timed or are_channels or not starts:
        yield from (around | row for row in rows)
        return
    start = max(starts, key=lambda field: (field.depth, field.label.has("start")))
    others = {field: value for field, value in around.items() if field not in times}
    if not (span := _span(others, job)):
        raise InputError(
            f"values follow one another from {shown(start.path)}, but how far apart? Give --minutes"
        )
    time, mark = _first_time(_text(around[start]), span, job)
    position = next((field for field in rows[0] if field.keys[-1:] == ("position",)), None)
    job.detected.columns_beside = {"position": [position.path]} if position else {}
    begins = _Field(start.path, (_START,), start.depth)
    for number, row in enumerate(rows):
        given = _text(row.pop(position, "")) if position else ""
        moment = time + span * (int(given) - 1 if given.isdecimal() and len(given) < 7 else number)
        yield others | row | {begins: stamp(min(max(moment, 0), 2**37)).removesuffix("Z") + mark}


def _span(fields: Record, job: Job) -> int:
    named = (field for field in fields if field.label.has("length", "period", "seconds"))
    lengths = (stamps.seconds_in(_text(fields[field]), field.label) for field in named)
    return 60 * (job.options.minutes or 0) or next(filter(None, lengths), 0)


def _first_time(text: str, span: int, job: Job) -> tuple[int, str]:
    """An instant and `Z`; but days follow one another on the wall clock."""
    first = stamps.parse_any(text, job.options.dates)
    wall = int(first.day * DAY + (first.second if first.second >= 0 else 0))
    if first.offset == first.offset:
        return wall - int(first.offset), "Z"
    return (wall, "") if span == DAY else (first_instant(wall, job.options.zone("")), "Z")


def _names(branch: _Field, examples: Record) -> dict[_Field, str]:
    """A column name for each field that says something about the list's records."""
    times = _times_among(examples)
    is_dated = any(field.depth == branch.depth for field in times)
    names: dict[_Field, str] = {}
    for field, value in examples.items():
        name = _name(field, value, branch, names.values())
        if field.depth < branch.depth and name != _START:
            is_figure = is_number(_text(value)) and not _describes_values(name)
            if is_dated if field in times else is_figure:
                continue  # such as the whole document's period or total
        names[field] = name if name not in names.values() else field.path
    return names


def _name(field: _Field, value: Any, branch: _Field, taken: Collection[str]) -> str:
    """Its key; with the key around it where it says too little alone, as in `meter id`."""
    outer, key = ("", "", *field.keys)[-2:]
    if re.search(r"\[\]\[\d\]$", field.path) or (field.path.endswith("[]") and field.keys == branch.keys):
        return "time" if _is_time(value) else key if field.label.measures else "value"
    says_little = field.label.tags <= {"id", "value"} or key in taken
    if outer and says_little and (field.label.has("id") or field.keys[:-1] != branch.keys):
        return f"{outer.removesuffix('s')} {key}"
    return key


def _describes_values(name: str) -> bool:
    found = label(name)
    is_about = found.has("id", "length", "period", "seconds", "group", "channel")
    return bool(is_about or id_rank(found) or factor_kind(name))


def _text(value: object) -> str:
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.17e}"  # so that its point cannot be taken for a thousands mark
    return "" if value is None else str(value)
