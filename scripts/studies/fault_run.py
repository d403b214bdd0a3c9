#!/usr/bin/env python3
"""The long fault run: the scenarios of the tests and an upgrade, with more faults and the default detectors.

Run it in the .venv that scripts/test sets up: python scripts/studies/fault_run.py
"""

import argparse
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[2]))

from stream.settings import Settings
from tests.broker import Broker, Cluster, Deployment
from tests.kafka import fleet
from tests.kafka.worker.fault_injection import SCENARIOS, Trial, Undisturbed, broker_restarted, leader_killed
from tests.kafka.worker.upgrade import unpack_release, upgraded

OLD_RELEASE = "cfe27f1"
OWN_BROKERS = {leader_killed: Cluster, broker_restarted: Broker}  # the other scenarios share one
ROUNDS_FOR_EACH_BROKER_FAULT = 3  # a broker takes long to start


class FaultRun:
    def __init__(self, args: argparse.Namespace, folder: Path, shared: Broker) -> None:
        self._args, self._folder, self._shared = args, folder, shared
        self._size = {"homes": 15, "days": 110, "feeders": 4, "seed": args.seed}
        self.undisturbed = Undisturbed.of(fleet.inputs_with_events(**self._size), Settings(), partitions=4)

    def run(self, scenario: Callable[..., None]) -> int | None:
        """The number of faults, or None if the scenario failed."""
        rounds = self._args.rounds
        if scenario not in OWN_BROKERS:
            return self._run_on(self._shared, scenario, rounds)
        with OWN_BROKERS[scenario](self._folder / f"{scenario.__name__}-kafka").running() as own:
            return self._run_on(own, scenario, -(-rounds // ROUNDS_FOR_EACH_BROKER_FAULT))

    def _run_on(self, broker: Broker | Cluster, scenario: Callable[..., None], rounds: int) -> int | None:
        name, start, faults = scenario.__name__, time.monotonic(), None
        with Deployment(broker, self._folder / name, partitions=self.undisturbed.partitions) as deployment:
            undisturbed = self.undisturbed
            if scenario is upgraded:  # the old release takes no events
                undisturbed = replace(undisturbed, days=fleet.by_day(fleet.inputs(**self._size)))
            trial = Trial(deployment, undisturbed, self._args.seed, rounds)
            try:
                scenario(trial, self._old_release()) if scenario is upgraded else scenario(trial)
                repeats = len(trial.check()) - len(trial.undisturbed.alerts)
                verdict, faults = f"none lost or extra, {repeats} delivered again", trial.faults
            except Exception:
                print(deployment.logs(), traceback.format_exc(), file=sys.stderr)
                verdict = "FAILED"
        print(f"{name:30} {trial.faults:3} faults {time.monotonic() - start:5.0f} s  {verdict}", flush=True)
        return faults

    def _old_release(self) -> Path:
        given = self._args.old_release
        return Path(given).resolve() if Path(given).is_dir() else unpack_release(given, self._folder / "old")


def main() -> int:
    by_name = {scenario.__name__: scenario for scenario in (upgraded, *OWN_BROKERS, *SCENARIOS)}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", action="append", choices=by_name, help="a scenario; may be repeated")
    add("--rounds", type=int, default=20, help="how often a scenario repeats its faults (20)")
    add("--jobs", type=int, default=3, help="scenarios that run side by side (3)")
    add("--old-release", default=OLD_RELEASE, help=f"a commit or a folder to upgrade from ({OLD_RELEASE})")
    add("--seed", type=int, default=1)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder, "kafka")).running() as broker:
        fault_run = FaultRun(args, Path(folder), broker)
        undisturbed = fault_run.undisturbed
        print(
            f"{len(undisturbed.alerts)} alerts and {len(undisturbed.facts)} stored records when undisturbed"
        )
        with ThreadPoolExecutor(args.jobs) as pool:
            counts = list(pool.map(fault_run.run, [by_name[name] for name in args.only or by_name]))
    print(f"{sum(filter(None, counts))} faults passed; {counts.count(None)} scenarios failed")
    return int(None in counts)


if __name__ == "__main__":
    sys.exit(main())
