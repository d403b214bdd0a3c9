#!/usr/bin/env python3
"""The long fault run: every scenario of the tests, with more faults, more meters and the default detectors.

Run it in the .venv that scripts/test sets up: python scripts/studies/fault_run.py
"""

import argparse
import os
import sys
import tempfile
import time
import traceback
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[2]))

from stream.settings import Settings
from tests.broker import Broker, Deployment
from tests.kafka import fleet
from tests.kafka.worker.fault_injection import SCENARIOS, Trial, Undisturbed


def main() -> int:
    by_name = {scenario.__name__: scenario for scenario in SCENARIOS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=by_name, help="a scenario; may be repeated")
    parser.add_argument("--rounds", type=int, default=4, help="how often a scenario repeats its faults (4)")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()

    inputs = fleet.inputs(homes=15, days=110, feeders=4, seed=args.seed)
    undisturbed, failed = Undisturbed.of(inputs, Settings(), partitions=4), 0
    print(f"{len(undisturbed.alerts)} alerts and {len(undisturbed.facts)} stored records when undisturbed")
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder, "kafka")).running() as broker:
        for name in args.only or by_name:
            with Deployment(broker, Path(folder, name), partitions=undisturbed.partitions) as deployment:
                trial, start = Trial(deployment, undisturbed, args.seed, args.rounds), time.monotonic()
                try:
                    by_name[name](trial)
                    repeats = len(trial.check()) - len(undisturbed.alerts)
                    verdict = f"none lost or extra, {repeats} delivered again"
                except AssertionError:
                    print(traceback.format_exc(), deployment.logs(), file=sys.stderr)
                    verdict, failed = "FAILED", failed + 1
            print(
                f"{name:30} {trial.faults:3} faults {time.monotonic() - start:5.0f} s  {verdict}", flush=True
            )
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
