"""The files that a command reads, and the flags that say how."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from stream.errors import InputError
from stream.messages.internal import MeterEvent, Reading
from stream.settings import Settings
from stream.text import printable

if TYPE_CHECKING:
    from stream.readers import ReadOptions
    from stream.readers.profile.detected import Detected

_ROLES: tuple[str, ...] = (
    "meter",
    "time",
    "end",
    "value",
    "import",
    "export",
    "generation",
    "net",
    "channel",
    "unit",
)
_ROLES += ("quality", "group", "minutes", "multiplier", "zone", "event", "replaces")


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, Excel, Parquet, JSON, NEM12, CMEP, MSCONS or XML, also packed; a folder; - for stdin",
    )
    parser.add_argument("--timezone", metavar="ZONE", help="the meters' time zone, such as Europe/London")
    parser.add_argument("--profile", metavar="FILE", help="TOML file that says how the source is laid out")
    add = parser.add_argument_group(
        "reading files", "Needed only where the file itself does not make it clear."
    ).add_argument
    add("--meter", metavar="ID", help="the meter of every value")
    add("--channel", metavar="NAME", help="the channel of every value: import, export, generation, ...")
    add("--unit", help="the unit of every value: kWh, Wh, kW, W, V, ...")
    add(
        "--multiplier",
        type=float,
        metavar="N",
        help="multiplies all energy, in place of any factor in the file",
    )
    add("--group", metavar="NAME", help="the group of every meter")
    add("--minutes", type=int, metavar="N", help="the length of every interval; 1440 for a day")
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
    add("--time-format", metavar="FORM", help="how times are written, as for strptime: %%Y%%j%%H%%M")
    add("--local-times", action="store_true", help="times are local, although they are written as UTC")
    add("--decimal", choices=("point", "comma", ".", ","), metavar="{point,comma}", help="the decimal mark")
    add("--separator", metavar="MARK", help="the column separator: a character, tab or space")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add(
        "--layout",
        choices=("long", "wide", "days"),
        help="a row per reading, a column per meter, or a row per day",
    )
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


def read_options(args: argparse.Namespace, settings: Settings, plain: bool = False) -> "ReadOptions":
    """What the flags and the profile say. `plain` is as in `ReadOptions`."""
    from stream.messages.registry import read_registry
    from stream.readers.options import FLAG_NAMES, checked_options
    from stream.readers.profile.model import Profile, load_profile

    if args.max_unpacked is not None and not 0 < args.max_unpacked < 2**30:
        raise InputError("--max-unpacked must be a positive number of GiB")
    return checked_options(
        load_profile(args.profile) if args.profile else Profile(),
        **{name: getattr(args, name) for name in FLAG_NAMES}
        | {"ignore_columns": tuple(_listed(args.ignore_columns))},
        default_timezone=settings.timezone,
        registry=read_registry(settings.meters) if settings.meters else {},
        columns=tuple(map(_role, _listed(args.columns))),
        max_unpacked=args.max_unpacked and max(round(args.max_unpacked * 2**30), 1),
        strict=args.strict,
        plain=plain,
    )


def read_files(args: argparse.Namespace, settings: Settings) -> Iterator[Reading]:
    """The readings alone, for a command that has no use for events."""
    items = read_content(args, read_options(args, settings))
    return (item for item in items if isinstance(item, Reading))


def read_content(
    args: argparse.Namespace, options: "ReadOptions", detected: "Detected | None" = None
) -> Iterator[Reading | MeterEvent]:
    """Checks that the files exist at once, and reads them as it is iterated."""
    from tqdm import tqdm

    from stream.readers import read_paths

    paths = [path for given in args.files for path in _files_in(given)]
    sizes = list(map(_size, paths))

    def tell(name: str, notes: list[str]) -> None:
        tqdm.write("\n  ".join(map(printable, (f"{name}:", *notes))), file=sys.stderr)

    def readings() -> Iterator[Reading | MeterEvent]:
        total = sum(sizes) if all(sizes) else None
        with tqdm(total=total, desc="reading", unit="B", unit_scale=True, disable=None, leave=False) as bar:
            yield from read_paths(paths, options, tell, bar.update, detected)

    return readings()


def size_of_files(args: argparse.Namespace) -> int:
    return sum(_size(path) for given in args.files for path in _files_in(given))


def _size(path: str) -> int:
    """0 for a pipe."""
    return Path(path).stat().st_size if Path(path).is_file() else 0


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
