"""`ami-stream worker`: the pipeline on Kafka."""

import argparse
import logging
import os
import signal

from stream.cli.compiling import announce_compiling
from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.cli.options import add_detection_arguments, detection_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_kafka_arguments(parser)
    add = parser.add_argument_group("worker").add_argument
    add(
        "--clock",
        choices=("live", "replay"),
        help="live (default) follows real time; replay takes the time from `ami-stream replay`, for "
        "back-tests on old files",
    )
    add(
        "--timezone",
        metavar="ZONE",
        help="time zone of meters whose readings and registry entry give none (default: UTC)",
    )
    add(
        "--profile",
        action="append",
        metavar="FILE",
        help="also read the head-end's own topic that this profile describes; may be given several times",
    )
    add(
        "--data-dir",
        metavar="DIR",
        help="folder for the worker's local copy of its state (default: ami-data)",
    )
    add(
        "--metrics-port",
        type=int,
        metavar="PORT",
        help="port for /metrics, /healthz and /readyz (default: the first free one from 9108)",
    )
    add(
        "--metrics-host",
        metavar="ADDRESS",
        help="address that the metrics port listens on (default: 127.0.0.1)",
    )
    add(
        "--threads",
        type=int,
        metavar="N",
        help="threads for the detectors; 0 means one per core (default: 1)",
    )
    add("--tick-seconds", type=float, metavar="S", help="how often the live clock advances (default: 5)")
    add("--commit-seconds", type=float, metavar="S", help="longest time between commits (default: 5)")
    add(
        "--session-seconds",
        type=float,
        metavar="S",
        help="how long a worker may be silent before others take over its partitions (default: 10)",
    )
    add(
        "--stall-seconds",
        type=float,
        metavar="S",
        help="how long recovery may make no progress before it is restarted (default: 120)",
    )
    add(
        "--keep-topic-settings",
        action="store_true",
        default=None,
        help="only warn of harmful settings of the public topics, instead of correcting them",
    )
    add("--log-level", choices=("debug", "info", "warning", "error"), help="(info)")
    add_detection_arguments(parser)


def run(args: argparse.Namespace) -> int:
    kafka, settings = kafka_settings(args), detection_settings(args)
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(
            stop, lambda *_: os._exit(0)
        )  # until it joins its group, a worker has nothing to finish

    from stream.kafka.worker.logs import start_logging
    from stream.kafka.worker.process import run_worker

    start_logging(kafka.log_level)
    announce_compiling(logging.getLogger("stream.kafka.worker").info)
    run_worker(kafka, settings, args.profile or ())
