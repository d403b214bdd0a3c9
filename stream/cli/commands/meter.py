"""`ami-stream meter`: what is known of one meter, from the workers or from files."""

import argparse
import sys

import msgspec

from stream.cli.compiling import announce_compiling
from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.cli.options import add_detection_arguments, detection_settings
from stream.cli.reading_options import add_reading_arguments, read_content, read_options
from stream.errors import InputError
from stream.messages.views import Answer, Question


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", metavar="ID", help="the meter")
    add_reading_arguments(parser)
    files = next(action for action in parser._actions if action.dest == "files")
    files.required, files.help = False, "judge these files as `scan` does, in place of asking the workers"
    add_detection_arguments(parser)
    parser.add_argument(
        "--json", action="store_true", help="print everything, with its readings, as one JSON object"
    )
    add_kafka_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from stream.console.terminal import describe_meter
    from stream.pipeline.views.meter import meter_view

    if args.files and args.broker:
        raise InputError("give either files or --broker, not both")
    meter = args.id.encode(errors="replace").decode().strip()
    view = meter_view(
        meter, (_from_files if args.files else _from_workers)(args, Question(about="meter", names=[meter]))
    )
    if view is None:
        where = "in these files" if args.files else "held"
        raise InputError(
            f"no meter {meter[:80]!r}: it is not in the registry, and no readings of it are {where}"
        )
    sys.stdout.buffer.write(
        (msgspec.json.encode(view) if args.json else describe_meter(view).encode()) + b"\n"
    )
    return 0


def _from_workers(args: argparse.Namespace, question: Question) -> Answer:
    import asyncio

    from stream.kafka.clients.workers import connect

    async def ask() -> Answer:
        async with connect(kafka_settings(args)) as workers:
            return await workers.ask(question)

    return asyncio.run(ask())


def _from_files(args: argparse.Namespace, question: Question) -> Answer:
    import time
    from collections import deque

    from stream.cli.scanning.progress import ScanProgress
    from stream.detectors.shared.parallel import use_threads
    from stream.pipeline.group_stage.stage import check
    from stream.pipeline.in_process import Pipeline
    from stream.pipeline.time_order import in_time_order
    from stream.pipeline.views.questions import answer

    settings, progress = detection_settings(args), ScanProgress()
    check(settings)
    announce_compiling()
    use_threads()
    pipeline = Pipeline(settings, progress.counters, progress.reject)
    ordered = in_time_order(
        progress.count(read_content(args, read_options(args, settings))), settings, time.time()
    )
    deque(pipeline.run(ordered), maxlen=0)
    return answer(question, {0: pipeline.meters}, [pipeline.groups])
