"""The experiment of Villar-Rodriguez et al. (2017, section 4), on any file of meter readings.

Readings are summed to hours, and days with a gap are dropped. Each meter's model learns from 70% of its
days. The others are tested as they are and shifted by up to 4 hours (normal), and scaled by 0.8 to 0.9 and
with three hours at zero (tampered). The vote joins three consecutive test days of one kind.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from stream.methods import DtwOutlierModel, majority_vote
from stream.methods.dtw_lof.fitting import TRAINING_SHARE, Assignment, Variant, emulate

FEWEST_DAYS = 60
VOTES = 3
REGIONS = ("real", "shifted", "scaled", "zeros")
PUBLISHED = {
    ("lof", False): "TNR 0.62, TPR 0.70",
    ("lof-box", False): "TNR 0.77, TPR 0.36",
    ("lsa-box", False): "TPR above 0.6 for 70% of users",
    ("lsa-box", True): "both above 0.9 for 75% of users",
}

# A title, whether the test days are drawn at random, and how a new day finds its cluster.
RUNS: dict[str, tuple[str, bool, Assignment]] = {
    "paper": ("The paper's method, on a random 30% of the days", True, "complete"),
    "nearest": ("Judged in the cluster of the nearest day, on a random 30% of the days", True, "nearest"),
    "later": ("Judged in the cluster of the nearest day, on the last 30% of the days", False, "nearest"),
}


def hourly_days(path: Path) -> list[np.ndarray]:
    """Each meter's complete days x 24 hours, from a `meter_id,timestamp,value` file."""
    rows = pd.read_csv(path, parse_dates=["timestamp"]).dropna().drop_duplicates(["meter_id", "timestamp"])
    meters = []
    for _, own in rows.groupby("meter_id"):
        hours = own.groupby([own.timestamp.dt.normalize(), own.timestamp.dt.hour]).value.agg(["sum", "count"])
        whole = hours["sum"][hours["count"] == hours["count"].mode()[0]]
        days = whole.unstack().reindex(columns=range(24)).dropna().to_numpy(np.float32)
        if len(days) >= FEWEST_DAYS:
            meters.append(days)
    return meters


def accuracies(days: np.ndarray, variant: Variant, run: str, rng: np.random.Generator) -> np.ndarray:
    """The share judged rightly: (by day, by vote) x `REGIONS`."""
    _, at_random, assign = RUNS[run]
    order = rng.permutation(len(days)) if at_random else np.arange(len(days))
    train, test = (days[np.sort(part)] for part in np.split(order, [int(TRAINING_SHARE * len(days))]))
    model = DtwOutlierModel(variant, assign=assign).fit(train)
    regions = [test, *emulate(test, rng.random((len(test), 26))).swapaxes(0, 1)]
    flags = np.array([model.predict(region).outliers for region in regions])
    votes = np.array([majority_vote(region, VOTES)[VOTES - 1 :] for region in flags])
    truth = np.array([False, False, True, True])[:, None]
    return np.array([(flags == truth).mean(axis=1), (votes == truth).mean(axis=1)])


def table(meters: list[np.ndarray], run: str, seed: int) -> Iterator[str]:
    yield f"{RUNS[run][0]}; means over {len(meters)} meters.\n"
    yield f"| variant | vote | TNR | TPR | {' | '.join(REGIONS)} | TPR > 0.6 | both > 0.9 | published |"
    yield "| --- | --- |" + " ---: |" * 8 + " --- |"
    for variant in get_args(Variant):
        rng = np.random.default_rng(seed)  # every variant meets the same days
        results = np.array([accuracies(days, variant, run, rng) for days in meters])
        for voted in (False, True):
            right = results[:, int(voted)]
            tnr, tpr = right[:, :2].mean(axis=1), right[:, 2:].mean(axis=1)
            means = [f"{value:.2f}" for value in (tnr.mean(), tpr.mean(), *right.mean(axis=0))]
            shares = [f"{np.mean(passed):.0%}" for passed in (tpr > 0.6, np.minimum(tnr, tpr) > 0.9)]
            name = variant[:3].upper() + variant[3:]
            cells = [name, "yes" if voted else "no", *means, *shares, PUBLISHED.get((variant, voted), "")]
            yield f"| {' | '.join(cells)} |"


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="CSV with the columns meter_id, timestamp and value")
    parser.add_argument("--run", choices=RUNS, help="by default all")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    try:
        meters = hourly_days(args.data)
    except (OSError, ValueError, KeyError, AttributeError) as error:
        parser.error(f"cannot read {args.data} as meter_id,timestamp,value: {error}")
    if not meters:
        parser.error(f"no meter in {args.data} has {FEWEST_DAYS} complete days")
    for run in [args.run] if args.run else RUNS:
        print("\n".join(table(meters, run, args.seed)), end="\n\n", flush=True)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
