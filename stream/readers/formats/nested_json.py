"""JSON in a layout of the sender's own. Each list of records becomes a table, with the fields around it."""

import json
import re
from collections.abc import Callable, Iterator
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
from stream.readers.table.words.labels import TIMES, id_rank, label

MAX_LISTS = 200  # of different paths
_MOST_FIELDS = 1000

Documents = Callable[[], Iterator[tuple[int, Any]]]


@dataclass(frozen=True)
class _Field:
    path: str  # as a profile writes it
    keys: tuple[str, ...]  # from the document down
    depth: int  # how many lists it is inside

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
    return (
        isinstance(value, int | str)
        and len(str(value)) in (10, 13)
        and str(value)[:2] in ("13", "14", "15", "16", "17", "18", "19")
    )


def _is_amount(field: _Field, value: Any) -> bool:
    return bool(field.keys) and label(field.keys[-1]).measures and is_number(_text(value))


def _timed(rows: list[Record], around: Record, job: Job) -> Iterator[Record]:
    """Rows without times of their own follow one another from the start that stands beside their list."""
    texts = [tuple(v for v in row.values() if isinstance(v, str) and not is_number(v)) for row in rows]
    is_timed = any(
        _is_time(v) or label(f.keys[-1] if f.keys else "").tags & TIMES for f, v in rows[0].items()
    )
    starts = [
        f
        for f, v in around.items()
        if _is_time(v)
        and f.keys
        and not label(f.keys[-1]).has("end", "bookkeeping")
        and not id_rank(label(f.keys[-1]))
    ]
    if is_timed or not starts or len(set(texts)) == len(rows):  # the last: a row for each channel
        yield from (around | row for row in rows)
        return
    start = max(starts, key=lambda field: (field.depth, label(field.keys[-1]).has("start")))
    lengths = (
        stamps.seconds_in(_text(v), label(f.keys[-1]))
        for f, v in around.items()
        if f.keys and label(f.keys[-1]).has("length", "period", "seconds") and not _is_time(v)
    )
    if not (span := 60 * (job.options.minutes or 0) or next(filter(None, lengths), 0)):
        raise InputError(
            f"values follow one another from {shown(start.path)}, but how far apart? Give --minutes"
        )
    first = stamps.parse_any(_text(around[start]), job.options.dates)
    time = int(first.day * DAY + (first.second if first.second >= 0 else 0))
    time = (
        time - int(first.offset)
        if first.offset == first.offset
        else time
        if span == DAY
        else first_instant(time, job.options.zone(""))
    )
    as_written = "Z" * (first.offset == first.offset or span != DAY)
    fields = {
        field: value
        for field, value in around.items()
        if not _is_time(value) or (field not in starts and id_rank(label("".join(field.keys[-1:]))))
    }
    position = next((field for field in rows[0] if field.keys[-1:] == ("position",)), None)
    job.detected.columns_beside = {"position": [position.path]} if position else {}
    begins = _Field(start.path, ("start time",), start.depth)
    for number, row in enumerate(rows):
        given = _text(row.pop(position, "")) if position else ""
        moment = time + span * (int(given) - 1 if given.isdecimal() and len(given) < 7 else number)
        yield fields | row | {begins: stamp(min(max(moment, 0), 2**37)).removesuffix("Z") + as_written}


def _names(branch: _Field, examples: Record) -> dict[_Field, str]:
    """A column name for each field that says something about the list's records."""
    is_dated = any(_is_time(value) for field, value in examples.items() if field.depth == branch.depth)
    names: dict[_Field, str] = {}
    for field, value in examples.items():
        *outer, name = ("", *field.keys)
        if re.search(r"\[\]\[\d\]$", field.path) or (field.path.endswith("[]") and field.keys == branch.keys):
            name = "time" if _is_time(value) else name if label(name).measures else "value"
        elif outer[1:] and (label(name).tags <= {"id", "value"} or name in names.values()):
            is_id = label(name).has("id")
            name = (
                f"{outer[-1].removesuffix('s')} {name}" if is_id or field.keys[:-1] != branch.keys else name
            )
        found = label(name)
        about = (
            id_rank(found)
            or found.has("id", "length", "period", "seconds", "group", "channel")
            or factor_kind(name)
        )
        if (
            field.depth < branch.depth
            and name != "start time"
            and (
                is_dated if _is_time(value) and not id_rank(found) else is_number(_text(value)) and not about
            )
        ):
            continue  # such as the whole document's period or total
        names[field] = name if name not in names.values() else field.path
    return names


def _text(value: object) -> str:
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.17e}"  # so that its point cannot be taken for a thousands mark
    return "" if value is None else str(value)
