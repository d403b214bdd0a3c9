"""Run a generated fleet, and print the cases found beside the faults planted."""

import argparse
import os
import signal
import sys
import tempfile
import time
import webbrowser
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads; stream.cli.main says why

from stream.console.in_process import console_on
from stream.console.server import say_where, serve
from stream.console.settings import ConsoleSettings
from stream.counters import Counters
from stream.demo.deployment import LocalDeployment
from stream.demo.fleet import ZONE, Fleet
from stream.demo.scorecard import scorecard
from stream.demo.stories import demo_fleet
from stream.detectors.shared.parallel import use_threads
from stream.errors import InputError
from stream.local_time import local_day
from stream.messages.internal import Rejection
from stream.pipeline.in_process import Pipeline
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--kafka", action="store_true", help="run it through a local Kafka and a worker")
    parser.add_argument("--serve", action="store_true", help="then open the console, until Ctrl-C")
    parser.add_argument("--port", type=int, default=8080, help="the console's port (8080)")
    parser.add_argument(
        "--seed",
        type=int,
        default=1,
        help="random seed: another seed gives another fleet with the same faults (default: 1)",
    )
    parser.add_argument(
        "--write",
        type=Path,
        metavar="DIR",
        help="only write readings.csv, events.csv and meters.csv, for days that end yesterday",
    )
    parser.add_argument("--broker-script", type=Path, default=Path("scripts/kafka"), help=argparse.SUPPRESS)
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the broker and worker stop too
    try:
        if args.write:
            fleet = demo_fleet(abs(args.seed), last_day=local_day(int(time.time()), ZONE) - 1)
            print(*fleet.write(args.write), fleet.write_events(args.write), sep="\n")
            return 0
        fleet = demo_fleet(abs(args.seed))
        print(
            f"Judging {len(fleet.values)} meters; the first run takes longer, to compile the detectors.",
            file=sys.stderr,
        )
        (_through_kafka if args.kafka else _in_process)(fleet, args)
    except (InputError, OSError) as error:
        print(f"scripts/demo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 0 if args.serve else 130
    return 0


def _in_process(fleet: Fleet, args: argparse.Namespace) -> None:
    use_threads()
    settings = Settings(price=0.28)
    pipeline = Pipeline(settings, Counters(), _refuse)
    alerts = list(
        pipeline.run([*fleet.registry.values(), *in_time_order(fleet.feed(), settings, time.time())])
    )
    print(scorecard(fleet.planted, alerts), flush=True)
    if args.serve:
        serve(console_on(pipeline, alerts), ConsoleSettings(port=args.port), _open)


def _through_kafka(fleet: Fleet, args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder, LocalDeployment(args.broker_script, Path(folder)) as local:
        alerts = local.replay(*fleet.write(Path(folder)), fleet.write_events(Path(folder)))
        print(scorecard(fleet.planted, alerts), flush=True)
        if args.serve:
            local.console(args.port, _browse)


def _open(address: str) -> None:
    say_where(address)
    _browse(address)


def _browse(address: str) -> None:
    # Without a display, `webbrowser` would start a text browser in this terminal.
    if sys.stdout.isatty() and (
        sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    ):
        webbrowser.open(address)


def _refuse(rejection: Rejection) -> None:
    raise RuntimeError(f"the demo's own readings were rejected: {rejection.detail}")


if __name__ == "__main__":
    sys.exit(main())
