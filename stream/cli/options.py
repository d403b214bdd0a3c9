"""Flags that several commands share."""

import argparse
from pathlib import Path

from stream.configuration import resolve
from stream.errors import InputError
from stream.settings import Settings


def add_detection_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("detection")
    group.add_argument(
        "--detectors", metavar="A,B|all", help="run only these detectors, and run them on every meter"
    )
    group.add_argument("--meters", metavar="FILE", help="meter registry, CSV")
    group.add_argument(
        "--price", type=float, metavar="N", help="money per kWh, which gives each case a value"
    )
    group.add_argument("--country", metavar="CODE", help="whose public holidays apply, such as GB or DE-BY")
    group.add_argument(
        "--window-days", type=int, metavar="N", help="days of history kept for each meter (default: 90)"
    )
    group.add_argument(
        "--false-alarm-budget",
        type=float,
        metavar="N",
        help="how many false `inspect` cases you accept per 100 meter-months (default: 0.25)",
    )
    group.add_argument(
        "--memory-mb",
        type=int,
        metavar="N",
        help="the most that a process keeps of its meters' windows in memory (default: 128)",
    )
    group.add_argument(
        "--model", metavar="FILE", help="a model from `ami-stream fit`, in place of the shipped one"
    )
    group.add_argument(
        "--theft-incidence",
        type=float,
        metavar="N",
        help="assumed new thefts in 100 meter-years, for `probability` (default: 1)",
    )


def detection_settings(args: argparse.Namespace) -> Settings:
    flags = vars(args)
    named = flags.get("detectors")
    if named is not None and "all" not in [name.strip() for name in named.split(",")]:
        flags = flags | {"on_total": "", "second_opinion": ""}  # the flag names everything that runs
    return resolve(Settings, flags)


def check_output_file(path: Path | None, flag: str = "") -> None:
    """Refuse a place that cannot take the file, before the work that fills it."""
    if path and (path.is_dir() or not path.absolute().parent.is_dir()):
        named = f"{flag} {path}" if flag else path
        raise InputError(f"{named}: name a file in a folder that exists")
