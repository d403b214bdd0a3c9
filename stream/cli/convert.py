"""`ami-stream convert`: prints files as reading messages."""

import argparse
import sys

from stream.cli.reading_options import add_reading_arguments, read_files
from stream.configuration import resolve
from stream.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    parser.add_argument("--meters", metavar="FILE", help="meter registry, CSV: gives each meter's time zone")


def run(args: argparse.Namespace) -> int:
    from stream.messages.readings import encode_reading

    output = sys.stdout.buffer
    for reading in read_files(args, resolve(Settings, vars(args)), plain=True):
        output.write(encode_reading(reading) + b"\n")
    output.flush()
    return 0
