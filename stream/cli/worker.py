"""`ami-stream worker`: the pipeline on Kafka."""

import argparse
import os
import signal

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.cli.options import add_detection_arguments, detection_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_kafka_arguments(parser)
    add = parser.add_argument_group("worker").add_argument
    add("--clock", choices=("live", "replay"), help="who moves time on: the workers (live), or `replay`")
    add("--timezone", metavar="ZONE", help="of the meters that name none (UTC)")
    add("--data-dir", metavar="DIR", help="for the local copy of the state (ami-data)")
    add("--metrics-port", type=int, metavar="PORT", help="/metrics, /healthz, /readyz (first free from 9108)")
    add("--metrics-host", metavar="ADDRESS", help="where that listens (127.0.0.1)")
    add("--threads", type=int, metavar="N", help="for the detectors; 0 is one a core (1)")
    add("--tick-seconds", type=float, metavar="S", help="how often the live clock ticks (5)")
    add("--commit-seconds", type=float, metavar="S", help="longest time between commits (5)")
    add("--session-seconds", type=float, metavar="S", help="silence after which a worker is replaced (10)")
    add("--stall-seconds", type=float, metavar="S", help="without progress, before recovery restarts (120)")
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
    return run_worker(kafka, settings)
