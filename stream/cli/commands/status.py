"""`ami-stream status`: the last judged day, workers, backlog, rejects, and the meters by state."""

import argparse
import sys

import msgspec

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.messages.views import PipelineStatus


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_kafka_arguments(parser)


def run(args: argparse.Namespace) -> int:
    import asyncio

    from stream.console.terminal import describe_status
    from stream.kafka.clients.status import status_reader

    async def read() -> PipelineStatus:
        async with status_reader(kafka_settings(args)) as reader:
            return await reader.read()

    status = asyncio.run(read())
    text = msgspec.json.encode(status) if args.json else describe_status(status).encode()
    sys.stdout.buffer.write(text + b"\n")
    return 0
