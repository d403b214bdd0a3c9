"""What river's drift detectors make of the same job, given each day's log energy less the peers'.

python -m scripts.studies.fit_peers.drift_detectors homes.csv.gz
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from river import drift, stats

from scripts.studies.fit_peers.examples import DEADLINE, attack
from scripts.studies.fit_peers.fleets import load
from stream.evaluation.attacks import BASIC
from stream.methods.tampering.day_features import ENERGY

RIVALS = {
    "ADWIN": partial(drift.ADWIN, delta=0.002, clock=1),
    **{
        f"Page-Hinkley {limit}": partial(drift.PageHinkley, 28, delta=0.5, threshold=limit, mode="down")
        for limit in (10, 20, 40)
    },
}


def alarms(make, features, index):
    """The days on which a drift is signalled, in values standardised by the days before them."""
    detector, spread, days = make(), stats.Var(), []
    for day, value in enumerate((features[:, ENERGY] - np.nan_to_num(index[:, ENERGY])).tolist()):
        if np.isfinite(value):
            if spread.n >= 7:
                z = (value - spread.mean.get()) / (spread.get() ** 0.5 + 0.04)
                detector.update(max(min(z, 10), -10))
                days += [day] * (detector.drift_detected and day >= 28)
            if not spread.n or abs(value - spread.mean.get()) < 3:
                spread.update(value)
    return days


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    fleet, rng = load(parser.parse_args().file), np.random.default_rng(0)
    meters, days, _ = fleet.readings.shape
    onsets = rng.integers(35, days - DEADLINE + 1, 20)
    batches = [attack(fleet, list(BASIC.values()) * 2, int(onset), DEADLINE, rng) for onset in onsets]
    for name, make in RIVALS.items():
        started = time.process_time()
        false = sum(len(alarms(make, *one)) for one in zip(fleet.features, fleet.index, strict=True))
        cost = (time.process_time() - started) / meters / days
        caught = [
            any(day >= batch.onset for day in alarms(make, features, index))
            for batch in batches
            for features, index in zip(batch.arrays[0], batch.arrays[2], strict=True)
        ]
        rate = 3000 * false / meters / (days - 28)
        print(f"{name:16} caught {np.mean(caught):4.0%}, {rate:4.1f} false alarms, {cost * 1e6:.0f} µs a day")


if __name__ == "__main__":
    main()
