"""Entry point. A command's module imports its heavy parts inside `run`, so `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stream.cli.memory_tuning import tune_memory
from stream.errors import InputError
from stream.text import printable

COMMANDS = {
    "scan": "find cases in files, without a broker",
    "convert": "print files as reading messages, JSON Lines",
    "worker": "run a Faust worker on Kafka",
    "replay": "publish files of past readings to Kafka",
    "alerts": "print alerts as they are published, or post them to a webhook",
    "feedback": "record what an inspection found",
    "console": "serve the analyst's web page",
    "meter": "show one meter's state, readings and cases",
    "status": "show the last judged day, workers, backlog, rejects and meters by state",
    "backup": "save a deployment's history, cases and feedback to a file",
    "restore": "build a deployment from a backup, also with another window, cohorts or partitions",
    "fit": "adapt the tampering model to your own fleet",
    "evaluate": "measure detection and false alarms on your own data",
}


def build_parser(only: str | None = None) -> argparse.ArgumentParser:
    """The whole command line, or with `only` just that command's options."""
    parser = argparse.ArgumentParser(prog="ami-stream", description=import_module("stream").__doc__)
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if only in (None, name):
            module = import_module(f"stream.cli.commands.{name}")
            module.add_arguments(command)
            command.add_argument("--config", metavar="FILE", help="TOML settings file")
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = build_parser(only=words[0] if words else "")
    args = parser.parse_args(words)
    if args.version:
        print(f"ami-stream {import_module('importlib.metadata').version('ami-stream')}")
        return 0
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    # Matrices here are small: BLAS threads only fight the detectors' own, and reorder sums.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()
    try:
        return int(args.run(args))
    except InputError as error:
        print(f"ami-stream: {printable(str(error))}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit flush raises again
        return 0
    except KeyboardInterrupt:
        return 130
