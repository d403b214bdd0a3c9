"""`ami-stream replay`: files into Kafka, in time order."""

import argparse

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.cli.options import detection_settings
from stream.cli.reading_options import add_reading_arguments
from stream.errors import InputError

_WORKER_FLAGS = ("--detectors", "--country", "--window-days", "--false-alarm-budget")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add_kafka_arguments(parser)
    add = parser.add_argument_group("replay").add_argument
    add("--wait", action="store_true", help="return when every resulting alert is published")
    add("--meters", metavar="FILE", help="meter registry, CSV; published ahead of the readings")
    add("--force", action="store_true", help=argparse.SUPPRESS)
    for flag in _WORKER_FLAGS:
        add(flag, dest=flag, help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    for flag in _WORKER_FLAGS:
        if vars(args)[flag] is not None:
            raise InputError(f"detection runs in the workers: give {flag} to `ami-stream worker`")
    kafka, settings = kafka_settings(args), detection_settings(args)

    import asyncio

    from stream.cli.replay_run import Replay

    asyncio.run(Replay(args, kafka, settings).run())
    return 0
