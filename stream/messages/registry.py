"""The meter registry: a CSV file, or messages on the compacted meters topic."""

import csv
import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct

from stream.errors import InputError
from stream.messages.internal import MeterEntry
from stream.messages.limits import MAX_MULTIPLIER, Unusable, check_name
from stream.messages.readings import known_timezone
from stream.messages.strict_json import MessageFields, load_object


class EntryMessage(Struct, kw_only=True):
    """All that is known of a meter: it replaces the meter's last entry. The message's key is the meter."""

    meter: Annotated[str | int | None, Meta(description="If left out, the message's key is used")] = None
    group: Annotated[str | int | None, Meta(description="Overrides the group that readings name")] = None
    timezone: Annotated[str | None, Meta(description="IANA name; sets the meter's local days")] = None
    multiplier: (
        Annotated[float, Meta(gt=0, le=MAX_MULTIPLIER, description="Applies to energy, on all stored days")]
        | None
    ) = None
    balance: Annotated[bool, Meta(description="This is the group's transformer or feeder meter")] = False
    left: Annotated[bool, Meta(description="The meter is out of service; a null message says so too")] = False


# Header names without case or punctuation. Where a file has several for one field, the earliest here wins.
_SYNONYMS = {
    "meter": "meterid meternumber meterno nmi mpan ean serialnumber serial id",
    "group": "groupid groupname feeder feederid transformer transformerid",
    "timezone": "tz",
    "multiplier": "metermultiplier ctratio factor scale scalefactor",
    "balance": "isbalance balancemeter isbalancemeter",
    "left": "hasleft removed retired",
}
_ENTRY = MessageFields(EntryMessage, _SYNONYMS)
_BLANKS = ("", "null", "none", "nan", "n/a", "na", "-")
_TRUTHS = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "x"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0"), False
)
_BANNER_LINES = 20


def parse_entry(key: bytes | None, value: bytes | None) -> MeterEntry:
    """Check a message of the meters topic, or raise `Unusable`. A null message means that the meter left.

    >>> parse_entry(b"M1", b'{"group": "feeder-7"}').group, parse_entry(b"M1", None).left
    ('feeder-7', True)
    """
    message = _ENTRY.convert(load_object(value)) if value is not None else EntryMessage(left=True)
    if message.meter is None:
        try:
            message.meter = (key or b"").decode()
        except UnicodeDecodeError:
            raise Unusable("bad-field", "the entry has no `meter`, and its key is not UTF-8") from None
    return _entry(message)


def read_registry(path: str | Path) -> dict[str, MeterEntry]:
    """The entries of a CSV file, by meter. Any line that cannot be used refuses the whole file."""
    entries: dict[str, MeterEntry] = {}
    try:
        for line, separator, cells in _records(_text(Path(path).read_bytes())):
            try:
                entry = _entry(
                    _ENTRY.convert({field: _typed(field, cell, separator) for field, cell in cells.items()})
                )
            except Unusable as error:
                raise InputError(f"line {line}: {error}") from None
            if entries.setdefault(entry.meter, entry) != entry:
                raise InputError(f"line {line}: meter {entry.meter!r} has an earlier line that differs")
    except OSError as error:
        raise InputError(f"cannot read the meter registry {path}: {error.strerror}") from None
    except (InputError, csv.Error, UnicodeError) as error:
        raise InputError(f"meter registry {path}: {error}") from None
    return entries


def _entry(message: EntryMessage) -> MeterEntry:
    return MeterEntry(
        check_name("meter", "" if message.meter is None else str(message.meter)),
        None if message.group in (None, "") else check_name("group", str(message.group)),
        known_timezone(message.timezone) if message.timezone else None,
        message.multiplier or 1.0,
        message.balance,
        message.left,
    )


def _text(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16")
    if b"\0" in data:
        raise InputError("this is not a text file: save it as CSV in UTF-8")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def _records(text: str) -> Iterator[tuple[int, str, dict[str, str]]]:
    """Each line's number, its separator, and its cells that are not blank, by field."""
    lines = io.StringIO(text, newline=None)
    header_line, separator, header = _find_header(lines)
    columns = _columns(header)
    unused = [name for place, name in enumerate(header) if place not in columns.values()]
    _ENTRY.refuse_misspelt([*columns, *unused])
    if len(columns) == 1:
        raise InputError("no column to use: name one " + ", ".join(list(_SYNONYMS)[1:]))
    if ignored := [name[:40] for name in unused if name.strip()]:
        logging.getLogger(__name__).warning("meter registry: ignoring the columns %r", ignored)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    for row in rows:
        number = header_line + rows.line_num
        if any(cell.strip() for cell in row[len(header) :]):
            raise InputError(f"line {number} has {len(row)} cells, and the header {len(header)}")
        if any(cell.strip() for cell in row):
            cells = {field: row[place].strip() for field, place in columns.items() if place < len(row)}
            given = {f: cell for f, cell in cells.items() if f == "meter" or cell.lower() not in _BLANKS}
            yield number, separator, given


def _find_header(lines: io.StringIO) -> tuple[int, str, list[str]]:
    for number in range(1, _BANNER_LINES + 1):
        line = lines.readline()
        separator = max(",;\t|", key=line.count)
        header = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        if len(header) > 1 and "meter" in _columns(header):
            return number, separator, header
    raise InputError("no header line: it needs `meter`, and any of " + ", ".join(list(_SYNONYMS)[1:]))


def _columns(header: list[str]) -> dict[str, int]:
    names = [re.sub(r"[\W_]", "", name.lower()) for name in header]
    columns = {}
    for field, synonyms in _SYNONYMS.items():
        if found := next((name for name in (field, *synonyms.split()) if name in names), None):
            if names.count(found) > 1:
                raise InputError(f"two columns are named {found}")
            columns[field] = names.index(found)
    return columns


def _typed(field: str, cell: str, separator: str) -> Any:
    if field in ("balance", "left"):
        if cell.lower() not in _TRUTHS:
            raise Unusable("bad-field", f"`{field}` is {cell[:40]!r}: write true or false")
        return _TRUTHS[cell.lower()]
    if field == "multiplier":
        # With commas between the cells, a point is a decimal point.
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and ("," in cell or separator != ","):
            detail = f"the mark in the multiplier {cell} could be for thousands or decimals: write it without"
            raise Unusable("bad-field", f"{detail} a thousands mark, or with another number of decimals")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            raise Unusable("bad-field", f"`multiplier` is {cell[:40]!r}: write a number") from None
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # a spreadsheet's text cell
