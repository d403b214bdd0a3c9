"""`ami-stream restore`: a deployment from a backup, with the settings that its workers will have."""

import argparse
import sys
from functools import partial
from pathlib import Path

from stream.cli.compiling import announce_compiling
from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.cli.options import add_detection_arguments, detection_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="written by `ami-stream backup`")
    add("--replace", action="store_true", help="delete the state of the deployment that has this prefix")
    add("--timezone", metavar="ZONE", help="as for the workers")
    add_kafka_arguments(parser)
    add_detection_arguments(parser)


def run(args: argparse.Namespace) -> int:
    kafka, settings = kafka_settings(args), detection_settings(args)

    import asyncio

    from stream.kafka.backup.restoring import restore
    from stream.pipeline.group_stage.stage import check

    check(settings)
    announce_compiling()
    say = partial(print, file=sys.stderr)
    asyncio.run(restore(kafka, settings, args.file, args.replace, say))
    say(f"restored {kafka.topic_prefix}: start the workers with the same settings")
    return 0
