"""Measure `balance` on feeders made by summing real meters.

    python -m scripts.studies.measure_balance FILE... [--feeders N] [--seed S]

Each FILE has the columns meter_id,timestamp,value. docs/balance.md describes the feeders.
"""

import argparse
from datetime import date
from itertools import cycle
from pathlib import Path

import numpy as np

from scripts.studies.meter_files import read_days
from stream.counters import Counters
from stream.evaluation.attacks import ATTACKS
from stream.evaluation.scene import Scene, tamper
from stream.local_time import day_end
from stream.messages.internal import MeterDay
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.storage.store import MemoryStore
from stream.settings import Settings

DAYS, FIRST = 49, date(2024, 1, 1).toordinal()
THEFTS = ("scale", "random-scale", "bypass", "noisy-mean", "clip", "subtle", "peak-only")
SETTINGS = Settings(detectors=("balance",), on_total=(), second_opinion=())


def load(path):
    """Meters x days x 48 slots."""
    days, _ = read_days(path)
    if days.shape[2] == 24:
        days = np.repeat(days, 2, axis=2) / 2
    return days.reshape(*days.shape[:2], 48, -1).sum(axis=3)


def make_feeder(meters, size, unregistered, rng):
    """What the members record and what the feeder meter does; None if the file has too few meters."""
    start = rng.integers(meters.shape[1] - DAYS + 1)
    span = meters[:, start : start + DAYS]
    usable = np.flatnonzero((np.isnan(span).mean((1, 2)) < 0.1) & ((span == 0).mean((1, 2)) < 0.2))
    if len(usable) < size:
        return None
    recorded = span[rng.choice(usable, size, replace=False)]
    true = np.where(np.isnan(recorded), np.nanmean(recorded, axis=1, keepdims=True), recorded)
    load = true.sum(axis=0)
    iron, linear, copper = rng.uniform(0.02, 0.05) * rng.dirichlet([2, 2, 2])
    loss = iron * load.mean() + linear * load + copper * load**2 * load.mean() / (load**2).mean()
    supply = (load + loss) * rng.normal(1, 0.003, load.shape)
    recorded = recorded * rng.normal(1, 0.005, (size, 1, 1))  # each meter's own error
    recorded[rng.random(recorded.shape[:2]) < 0.01] = np.nan  # days that never arrive
    return recorded[: size - unregistered], supply


def inspect_alerts(recorded, supply):
    stage, alerts = GroupStage(SETTINGS, MemoryStore(), Counters()), []
    for day in range(DAYS):
        curves = {"head": supply[day], **{str(n): member[day] for n, member in enumerate(recorded)}}
        days = [
            MeterDay(
                name, "import", "g", FIRST + day, curve.astype(np.float32).tobytes(), balance=name == "head"
            )
            for name, curve in curves.items()
        ]
        alerts += stage.advance(days, day_end(FIRST + day, "UTC") + 86_399)
    return [a for a in alerts if a.is_open and a.severity == "inspect" and a.kind == "imbalance"]


def steal(feeder, theft, onset, rng):
    """Member 0 steals from `onset`: whether a case came, and whether it was named in the first three."""
    recorded, supply = feeder[0].copy(), feeder[1]
    scene = Scene(recorded[0, onset:], recorded[0, : onset or DAYS], recorded[1, onset:], 0)
    recorded[0, onset:] = tamper(ATTACKS[theft], scene, rng)
    alerts = [a for a in inspect_alerts(recorded, supply) if a.day.toordinal() >= FIRST + onset]
    named = [suspect["meter"] for suspect in alerts[0].findings[0].details["suspects"][:3]] if alerts else []
    return bool(alerts), "0" in named


def measure(meters, size, unregistered, feeders, rng):
    made = [make_feeder(meters, size, unregistered, rng) for _ in range(feeders)]
    made = [feeder for feeder in made if feeder is not None]
    if not made:
        return None
    cells = []
    for onsets in (range(28, 36), [0]):
        thefts = zip(made, cycle(THEFTS))
        cases, named = np.sum([steal(f, theft, rng.choice(onsets), rng) for f, theft in thefts], axis=0)
        cells += [f"{cases}/{len(made)}", f"{named}/{cases}"]
    return [*cells, f"{sum(bool(inspect_alerts(*feeder)) for feeder in made)}/{len(made)}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--feeders", type=int, default=70)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    print(
        "| data | meters | unregistered | new theft: case | thief in first 3 "
        "| theft from the start: case | thief in first 3 | honest feeders with a case |"
    )
    print("| --- " * 8 + "|")
    for path in args.files:
        meters = load(path)
        for size, unregistered in ((16, 0), (16, 1), (50, 0), (100, 0), (100, 5)):
            cells = measure(meters, size, unregistered, args.feeders, np.random.default_rng(args.seed))
            if cells:
                print(
                    "|",
                    " | ".join([path.name.split(".")[0], str(size), str(unregistered), *cells]),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main()
