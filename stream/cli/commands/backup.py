"""`ami-stream backup`: a deployment into one file."""

import argparse
import sys
from pathlib import Path

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.cli.options import check_output_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="replaced only once the new backup is whole")
    add_kafka_arguments(parser)


def run(args: argparse.Namespace) -> int:
    kafka = kafka_settings(args)
    check_output_file(args.file)

    import asyncio

    from stream.kafka.backup.saving import save

    asyncio.run(save(kafka, args.file))
    print(
        f"saved {kafka.topic_prefix} to {args.file}, {args.file.stat().st_size / 1e6:,.1f} MB",
        file=sys.stderr,
    )
    return 0
