"""Measure how much theft `peers` finds that began before the first reading.

    python -m scripts.studies.measure_standing_marks FILE... [--rounds N] [--seed S]

Each FILE has the columns meter_id,timestamp,value. A round takes 42 days from a random start, and
tampers with a fifth of the sound meters on all of them.
"""

import argparse
from collections import Counter
from itertools import cycle
from pathlib import Path

import numpy as np

from scripts.studies.meter_files import read_days
from stream.counters import Counters
from stream.evaluation.attacks import ATTACKS
from stream.evaluation.scene import Scene, as_metered, tamper
from stream.local_time import DAY
from stream.messages.internal import Reading, Tick
from stream.pipeline import in_process
from stream.settings import Settings

DAYS, START = 42, 1_704_067_200
MARKS = ("bypass", "timer", "clip", "low-flat")
SETTINGS = Settings(detectors=("peers",), on_total=(), second_opinion=())


def inputs(readings):
    for day in range(DAYS):
        for meter, values in enumerate(readings[:, day]):
            if np.isfinite(values).any():
                yield Reading(str(meter), START + day * DAY, 1440 // len(values), values.round(4).tolist())
        yield Tick(START + (day + 1) * DAY + 6 * 3600)


def measure(fleet, rounds, rng):
    tried, caught, names = Counter(), Counter(), cycle(MARKS)
    for _ in range(rounds):
        readings = fleet[:, (start := rng.integers(fleet.shape[1] - DAYS + 1)) : start + DAYS].copy()
        sound = np.flatnonzero(
            (np.isfinite(readings).mean((1, 2)) > 0.8) & ((readings == 0).mean((1, 2)) < 0.2)
        )
        planted = {int(meter): next(names) for meter in rng.choice(sound, len(sound) // 5, replace=False)}
        for meter, name in planted.items():
            true = readings[meter]
            readings[meter] = as_metered(tamper(ATTACKS[name], Scene(true, true, true, 0), rng), true)
        alerts = in_process.run(inputs(readings), SETTINGS, Counters(), lambda rejection: None)
        found = {int(a.meter) for a in alerts if a.meter and a.findings[0].details.get("standing")}
        for meter in np.flatnonzero(np.isfinite(readings).any(axis=(1, 2))).tolist():
            tried[planted.get(meter, "untouched")] += 1
            caught[planted.get(meter, "untouched")] += meter in found
    return [f"{caught[name]} of {tried[name]}" for name in (*MARKS, "untouched")]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("| data |", " | ".join([*MARKS, "untouched"]), "|")
    for path in args.files:
        cells = measure(read_days(path)[0], args.rounds, np.random.default_rng(args.seed))
        print("|", " | ".join([path.name.split(".")[0], *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
