"""The files that a command reads, and the flags that say how."""

import argparse
import codecs
import sys
from collections.abc import Iterator
from pathlib import Path

from stream.errors import InputError
from stream.messages.internal import Reading
from stream.settings import Settings, check_timezone
from stream.text import printable

_ROLES = ("meter", "time", "end", "value", "channel", "unit", "quality", "group", "minutes", "multiplier")
_MARKS = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_PLAIN_FLAGS = ("timezone", "minutes", "stamps", "values", "repeats", "dates", "layout", "sheet", "strict")


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, xlsx, Parquet, JSON Lines, NEM12 or XML, also in gzip or zip; a folder; - for stdin",
    )
    parser.add_argument("--timezone", metavar="ZONE", help="the meters' time zone, such as Europe/London")
    add = parser.add_argument_group(
        "reading files", "Needed only where the file itself does not make it clear."
    ).add_argument
    add("--meter", metavar="ID", help="the meter of every value")
    add("--channel", metavar="NAME", help="the channel of every value: import, export, generation, ...")
    add("--unit", help="the unit of every value: kWh, Wh, kW, W, V, ...")
    add("--group", metavar="NAME", help="the group of every meter")
    add("--minutes", type=int, metavar="N", help="the length of every interval")
    add(
        "--stamps",
        choices=("start", "end"),
        help="whether a timestamp marks the start or the end of its interval",
    )
    add(
        "--values",
        choices=("intervals", "cumulative"),
        help="whether values are amounts per interval or cumulative register readings",
    )
    add(
        "--repeats",
        choices=("last", "sum"),
        help="when an interval has several values, keep the last or add them up",
    )
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--decimal", choices=("point", "comma", ".", ","), metavar="{point,comma}", help="the decimal mark")
    add("--separator", metavar="MARK", help="the column separator: a character, tab or space")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add("--layout", choices=("long", "wide"), help="a row per reading, or a column per meter")
    add("--sheet", metavar="NAME", help="the one sheet of a workbook to read")
    add(
        "--columns",
        action="append",
        metavar="ROLE=NAME,...",
        help=f"say which column has which role, by column name or number; the roles are {', '.join(_ROLES)}",
    )
    add("--ignore-columns", action="append", metavar="NAME,...", help="columns to leave out")
    add(
        "--max-unpacked", type=float, metavar="GIB", help="largest size to which a compressed file may unpack"
    )
    add("--strict", action="store_true", help="stop at the first value that cannot be used")


def read_files(args: argparse.Namespace, settings: Settings, plain: bool = False) -> Iterator[Reading]:
    """Checks the flags at once, and reads as it is iterated. `plain` is as in `ReadOptions`."""
    from tqdm import tqdm

    from stream.messages.limits import MAX_MINUTES, check_name
    from stream.messages.registry import read_registry
    from stream.messages.units import normalise
    from stream.readers import ReadOptions, read_paths

    if args.timezone is not None:
        check_timezone(args.timezone)
    if args.minutes is not None and not 1 <= args.minutes <= MAX_MINUTES:
        raise InputError(f"--minutes must be from 1 to {MAX_MINUTES}")
    if args.max_unpacked is not None and not 0 < args.max_unpacked < 2**30:
        raise InputError("--max-unpacked must be a positive number of GiB")
    if args.unit is not None:
        normalise(args.unit, 60)
    names = {name: getattr(args, name) for name in ("meter", "channel", "group", "unit")}
    options = ReadOptions(
        **{flag: getattr(args, flag) for flag in _PLAIN_FLAGS},
        **{name: check_name(f"--{name}", given) for name, given in names.items() if given is not None},  # type: ignore[arg-type]
        default_timezone=settings.timezone,
        registry=read_registry(settings.meters) if settings.meters else {},
        decimal=None if args.decimal is None else "." if args.decimal in ("point", ".") else ",",
        separator=_separator(args.separator),
        encoding=_encoding(args.encoding),
        columns=tuple(map(_role, _listed(args.columns))),
        ignore_columns=tuple(_listed(args.ignore_columns)),
        max_unpacked=args.max_unpacked and max(round(args.max_unpacked * 2**30), 1),
        plain=plain,
    )
    paths = [path for given in args.files for path in _files_in(given)]
    sizes = [Path(path).stat().st_size if Path(path).is_file() else 0 for path in paths]

    def tell(name: str, notes: list[str]) -> None:
        tqdm.write("\n  ".join(map(printable, (f"{name}:", *notes))), file=sys.stderr)

    def readings() -> Iterator[Reading]:
        total = sum(sizes) if all(sizes) else None
        with tqdm(total=total, desc="reading", unit="B", unit_scale=True, disable=None, leave=False) as bar:
            yield from read_paths(paths, options, tell, bar.update)

    return readings()


def _files_in(given: str) -> list[str]:
    """A mistyped name is refused before the files ahead of it are read."""
    path = Path(given)
    try:
        if given == "-" or (path.stat() and not path.is_dir()):
            return [given]
        found = [file for file in sorted(path.iterdir()) if file.is_file() and not file.name.startswith(".")]
    except OSError as error:
        raise InputError(f"cannot read {given}: {error.strerror}") from None
    if not found:
        raise InputError(f"the folder {given} holds no files")
    return list(map(str, found))


def _listed(given: list[str] | None) -> list[str]:
    return [part.strip() for text in given or () for part in text.split(",") if part.strip()]


def _role(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if role.strip() not in _ROLES or not name:
        raise InputError(f"--columns takes ROLE=NAME, not {text!r}; the roles are {', '.join(_ROLES)}")
    return role.strip(), name


def _separator(given: str | None) -> str | None:
    mark = _MARKS.get(given or "", given)
    if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
        raise InputError("--separator takes one character, or tab or space")
    return mark


def _encoding(given: str | None) -> str | None:
    try:
        return given and b"a".decode(given, "ignore")[:0] + codecs.lookup(given).name
    except (LookupError, UnicodeError):
        raise InputError(f"unknown encoding {given!r}: use a name such as utf-8, cp1252 or utf-16") from None
