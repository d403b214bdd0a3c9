"""`ami-stream convert`: prints files as messages, and can write the profile of what it found."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.reading_options import add_reading_arguments, read_content, read_options
from stream.configuration import resolve
from stream.errors import InputError
from stream.messages.internal import Reading
from stream.settings import Settings
from stream.text import printable

if TYPE_CHECKING:
    from stream.readers import ReadOptions
    from stream.readers.profile.detected import Detected


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    parser.add_argument("--meters", metavar="FILE", help="meter registry, CSV: gives each meter's time zone")
    parser.add_argument(
        "--write-profile",
        type=Path,
        metavar="FILE",
        help="also write how the files were read as a new profile; a draft if anything is in doubt",
    )


def run(args: argparse.Namespace) -> int:
    from stream.messages.readings import encode_event, encode_reading
    from stream.readers.profile.detected import Detected

    target = args.write_profile
    if target and (args.profile or target.exists() or not target.absolute().parent.is_dir()):
        raise InputError(
            "--write-profile takes a new file in a folder that exists, and goes without --profile"
        )
    options, detected = read_options(args, resolve(Settings, vars(args)), plain=True), Detected()
    items, output = read_content(args, options, detected), sys.stdout.buffer
    try:
        for item in items:
            output.write((encode_reading(item) if isinstance(item, Reading) else encode_event(item)) + b"\n")
    except InputError as error:
        detected.doubt(str(error))
        _write_profile(target, detected, options)
        raise
    output.flush()
    _write_profile(target, detected, options)
    return 0


def _write_profile(target: Path | None, detected: "Detected", options: "ReadOptions") -> None:
    from stream.readers.options import FLAG_NAMES

    if target is None:
        return
    flags = {name: given for name in FLAG_NAMES if (given := getattr(options, name))}
    try:
        target.write_text(detected.as_toml(flags), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    kind = "a draft profile, whose comments say what to settle," if detected.doubts else "the profile"
    print(printable(f"wrote {kind} to {target}"), file=sys.stderr)
