"""The files that a command reads, and the flags that say how."""

import argparse
from collections.abc import Iterator

from stream.pipeline.events import Reading
from stream.settings import Settings


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--timezone", metavar="ZONE", help="the meters' time zone, such as Europe/London")


def read_files(args: argparse.Namespace, settings: Settings) -> Iterator[Reading]:
    from stream.readers import read_file

    for path in args.files:
        yield from read_file(path)
