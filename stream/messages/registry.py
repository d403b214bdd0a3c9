"""The meter registry: a CSV file, or messages on the compacted meters topic."""

import csv
import io
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, structs

from stream.errors import InputError
from stream.messages.internal import MeterEntry
from stream.messages.limits import MAX_MULTIPLIER, Unusable, check_name
from stream.messages.readings import known_timezone
from stream.messages.strict_json import MessageFields, load_object

log = logging.getLogger(__name__)

MAX_PRICE, MAX_DETAIL_LENGTH = 1e9, 500


class _Placement(Struct, kw_only=True):
    """The fields that decide how a meter is judged. A mistake in one refuses the entry."""

    meter: Annotated[str | int | None, Meta(description="If left out, the message's key is used")] = None
    group: Annotated[str | int | None, Meta(description="Overrides the group that readings name")] = None
    timezone: Annotated[str | None, Meta(description="IANA name; sets the meter's local days")] = None
    multiplier: (
        Annotated[float, Meta(gt=0, le=MAX_MULTIPLIER, description="Applies to energy, on all stored days")]
        | None
    ) = None
    balance: Annotated[bool, Meta(description="This is the group's transformer or feeder meter")] = False
    left: Annotated[bool, Meta(description="The meter is out of service; a null message says so too")] = False


class EntryMessage(_Placement, kw_only=True):
    """All that is known of a meter: it replaces the meter's last entry. The message's key is the meter.

    Further fields of your own are kept as text, and shown beside the address.
    """

    address: Annotated[str | None, Meta(description="For the visit list; never in an alert")] = None
    account: Annotated[str | int | None, Meta(description="For the visit list; never in an alert")] = None
    price: Annotated[float, Meta(ge=0, le=MAX_PRICE, description="Money per kWh")] | None = None


# Header names without case or punctuation. Where a file has several for one field, the earliest here wins.
_SYNONYMS = {
    "meter": "meterid meternumber meterno nmi mpan ean serialnumber serial id",
    "group": "groupid groupname feeder feederid transformer transformerid",
    "timezone": "tz",
    "multiplier": "metermultiplier ctratio factor scale scalefactor",
    "balance": "isbalance balancemeter isbalancemeter",
    "left": "hasleft removed retired",
}
_DETAIL_SYNONYMS = {
    "address": "serviceaddress siteaddress supplyaddress streetaddress",
    "account": "accountid accountnumber accountno customerid customernumber",
    "price": "priceperkwh unitprice",
}
_ENTRY = MessageFields(_Placement, _SYNONYMS)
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
    document = {"left": True} if value is None else load_object(value)
    message = _ENTRY.convert(document)
    if message.meter is None:
        try:
            message.meter = (key or b"").decode()
        except UnicodeDecodeError:
            raise Unusable("bad-field", "the entry has no `meter`, and its key is not UTF-8") from None
    further = {name: given for name, given in document.items() if name not in _Placement.__struct_fields__}
    return _entry(message, further, ",")


def encode_entry(entry: MeterEntry) -> bytes:
    """As a message of the meters topic."""
    fields = {name: getattr(entry, name) for name in (*_Placement.__struct_fields__, "price")}
    return msgspec.json.encode(fields | (entry.details or {}))


def read_registry(path: str | Path) -> dict[str, MeterEntry]:
    """The entries of a CSV file, by meter. Any line that cannot be used refuses the whole file."""
    entries: dict[str, MeterEntry] = {}
    try:
        for line, separator, cells, further in _records(_text(Path(path).read_bytes())):
            try:
                typed = {field: _typed(field, cell, separator) for field, cell in cells.items()}
                entry = _entry(_ENTRY.convert(typed), further, separator)
            except Unusable as error:
                raise InputError(f"line {line}: {error}") from None
            earlier = entries.setdefault(entry.meter, entry)
            if structs.replace(earlier, details=entry.details) != entry:
                raise InputError(f"line {line}: meter {entry.meter!r} has an earlier line that differs")
            if earlier.details != entry.details:  # the later line is taken to be the newer
                earlier.details = (earlier.details or {}) | (entry.details or {})
    except OSError as error:
        raise InputError(f"cannot read the meter registry {path}: {error.strerror}") from None
    except (InputError, csv.Error, UnicodeError) as error:
        raise InputError(f"meter registry {path}: {error}") from None
    return entries


def _entry(message: _Placement, further: dict[str, Any], separator: str) -> MeterEntry:
    names = {
        list(further)[place]: field for field, place in _columns(list(further), _DETAIL_SYNONYMS).items()
    }
    details = {
        sys.intern(names.get(name, name)): text for name in further if (text := _as_text(further[name]))
    }
    price = _price(details["price"], separator) if "price" in details else None
    if price is not None:
        del details["price"]
    return MeterEntry(
        check_name("meter", "" if message.meter is None else str(message.meter)),
        None if message.group in (None, "") else check_name("group", str(message.group)),
        known_timezone(message.timezone) if message.timezone else None,
        message.multiplier or 1.0,
        message.balance,
        message.left,
        price,
        details or None,
    )


def _as_text(given: Any) -> str:
    if isinstance(given, dict | list):  # such as an address in parts
        given = ", ".join(filter(None, map(_as_text, given.values() if isinstance(given, dict) else given)))
    text = "" if given is None else str(given).strip()
    return text if len(text) <= MAX_DETAIL_LENGTH else text[: MAX_DETAIL_LENGTH - 1] + "…"


def _price(text: str, separator: str) -> float | None:
    """A price that cannot be used stays a further field: refusing its entry would lose the meter's group."""
    with suppress(Unusable):
        if 0 <= (price := _typed("price", text, separator)) <= MAX_PRICE:
            return price
    _warn_once(
        "a `price` is not a plain number from 0 up, such as 0.28, so the `price` setting applies to that "
        "meter; its page shows what was given"
    )
    return None


@cache
def _warn_once(text: str) -> None:
    log.warning("meter registry: %s", text)


def _text(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16")
    if b"\0" in data:
        raise InputError("this is not a text file: save it as CSV in UTF-8")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def _records(text: str) -> Iterator[tuple[int, str, dict[str, str], dict[str, str]]]:
    """Each line's number, its separator, and its cells that are not blank: by field, then the others."""
    lines = io.StringIO(text, newline=None)
    header_line, separator, header = _find_header(lines)
    columns = _columns(header)
    others = {
        name.strip(): at for at, name in enumerate(header) if at not in columns.values() and name.strip()
    }
    _ENTRY.refuse_misspelt([*columns, *others])
    understood = _columns(list(others), _DETAIL_SYNONYMS).values()
    if len(columns) == 1 and not understood:
        raise InputError("no column to use: name one " + ", ".join([*_SYNONYMS, *_DETAIL_SYNONYMS][1:]))
    if further := [name[:40] for place, name in enumerate(others) if place not in understood]:
        _warn_once(f"the columns {further!r} are shown with a meter, and decide nothing")
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    for row in rows:
        number = header_line + rows.line_num
        if any(cell.strip() for cell in row[len(header) :]):
            raise InputError(f"line {number} has {len(row)} cells, and the header {len(header)}")
        if any(cell.strip() for cell in row):
            yield number, separator, _cells(row, columns), _cells(row, others)


def _cells(row: list[str], columns: dict[str, int]) -> dict[str, str]:
    cells = {field: row[place].strip() for field, place in columns.items() if place < len(row)}
    return {
        field: cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # a spreadsheet's text
        for field, cell in cells.items()
        if field == "meter" or cell.lower() not in _BLANKS
    }


def _find_header(lines: io.StringIO) -> tuple[int, str, list[str]]:
    for number in range(1, _BANNER_LINES + 1):
        line = lines.readline()
        separator = max(",;\t|", key=line.count)
        header = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        if len(header) > 1 and "meter" in _columns(header):
            return number, separator, header
    raise InputError("no header line: it needs `meter`, and any of " + ", ".join(list(_SYNONYMS)[1:]))


def _columns(header: list[str], fields: dict[str, str] = _SYNONYMS) -> dict[str, int]:
    names = [re.sub(r"[\W_]", "", name.lower()) for name in header]
    columns = {}
    for field, synonyms in fields.items():
        if found := next((name for name in (field, *synonyms.split()) if name in names), None):
            if names.count(found) > 1 and field in _SYNONYMS:
                raise InputError(f"two columns are named {found}")
            columns[field] = names.index(found)
    return columns


def _typed(field: str, cell: str, separator: str) -> Any:
    if field in ("balance", "left"):
        if cell.lower() not in _TRUTHS:
            raise Unusable("bad-field", f"`{field}` is {cell[:40]!r}: write true or false")
        return _TRUTHS[cell.lower()]
    if field in ("multiplier", "price"):
        # With commas between the cells, a point is a decimal point.
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and ("," in cell or separator != ","):
            detail = f"the mark in the {field} {cell} could be for thousands or decimals: write it without"
            raise Unusable("bad-field", f"{detail} a thousands mark, or with another number of decimals")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            raise Unusable("bad-field", f"`{field}` is {cell[:40]!r}: write a number") from None
    return cell
