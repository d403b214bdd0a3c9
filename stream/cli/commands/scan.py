"""`ami-stream scan`: the whole pipeline over files."""

import argparse
import sys
import time
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from stream.cli.compiling import announce_compiling
from stream.cli.options import add_detection_arguments, check_output_file, detection_settings
from stream.cli.reading_options import add_reading_arguments, read_content, read_options, size_of_files

READINGS_WORTH_PROCESSES = 1_000_000  # and as many again for each further one that is started early
BYTES_A_READING = 50  # a guess, to start them before any has been read
STARTED_EARLY = 4  # at most, since the fleet may turn out to be one group


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add_detection_arguments(parser)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print every alert as JSON Lines, not a table")
    output.add_argument("--report", type=Path, metavar="FILE", help="also write the cases as one HTML file")


def run(args: argparse.Namespace) -> int:
    settings = detection_settings(args)
    check_output_file(args.report, "--report")

    from stream.cli.scanning.cores import Processes
    from stream.cli.scanning.progress import ScanProgress
    from stream.console.table import LatestAlerts
    from stream.detectors.shared.parallel import core_count, use_threads
    from stream.messages.alerts import encode_alert
    from stream.messages.registry import read_registry
    from stream.pipeline.group_stage.stage import check
    from stream.pipeline.in_process import Pipeline
    from stream.pipeline.time_order import in_time_order
    from stream.pipeline.views.final import FinalView, final_view

    check(settings)
    announce_compiling()
    progress, cases, reported = ScanProgress(), LatestAlerts(), []
    pipeline, final = Pipeline(settings, progress.counters, progress.reject), list[FinalView]()
    with Processes(settings, core_count()) as processes:

        def start_processes(worth: int) -> None:
            if processes.cores > 1:
                processes.start(min(worth, STARTED_EARLY))

        options = replace(read_options(args, settings), long_readings=True)
        content = progress.count(read_content(args, options), READINGS_WORTH_PROCESSES, start_processes)
        start_processes(size_of_files(args) // BYTES_A_READING // READINGS_WORTH_PROCESSES)
        ordered = in_time_order(content, settings, time.time())
        first = list(islice(ordered, 1))  # reads every file
        inputs = progress.follow(chain(first, ordered))
        if processes.pools:
            alerts = processes.judge(
                pipeline.meter_days(inputs), progress.counters, final.append, bool(args.report)
            )
        else:
            use_threads()
            alerts = pipeline.run(inputs)
        for alert in alerts:
            cases.add(alert)
            if args.json:
                sys.stdout.buffer.write(encode_alert(alert) + b"\n")
            if args.report:
                reported.append(alert)
    final = final or [final_view(pipeline.groups, bool(args.report))]
    for current in (case for view in final for case in view.cases):
        cases.add(current)
    latest = [alert for alert, _ in cases.ranked()]
    if not args.json:
        print(cases.table() if latest else "No cases.")
    sys.stdout.flush()
    progress.summarise(latest)
    if args.report:
        from stream.console.report import write_report

        write_report(reported, args.report, final, read_registry(settings.meters) if settings.meters else {})
    return 0
