"""Fit the model that is shipped, and for each fleet a model that has never seen it.

    python -m scripts.studies.fit_shipped_model FILE... --daily FILE --output FOLDER [--without PREFIX]

Each file is `meter_id,timestamp,value`, and is taken to be honest. FOLDER receives model.json, and
without-NAME.json for each file. The thresholds of those come from the other fleets too.
"""

import argparse
import os
import pickle
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from scripts.studies.meter_files import read_days
from stream.fitting.examples import Examples, draw_examples
from stream.fitting.meters import on_grid, with_peers
from stream.fitting.scoring import Run, Scored, attack_runs
from stream.fitting.thresholds import Figures, Fleet, caught_at_equal_cost, measure_thresholds
from stream.fitting.training import fit_from_scratch
from stream.methods.tampering.contrasts import CONTRASTS
from stream.methods.tampering.model import Model, model_text

EXAMPLES, DAILY_EXAMPLES, ATTACKS = 130_000, 40_000, 800  # from each part
DAILY_FOLDS = 3


def read_meters(path):
    readings, first = read_days(path)
    group = []
    for number, days in enumerate(readings):
        read = np.flatnonzero(np.isfinite(days).any(axis=1))
        group.append((str(number), first.toordinal() + int(read[0]), on_grid(days[read[0] : read[-1] + 1])))
    return with_peers(group)


def prepare(meters, examples):
    """A part's examples, its honest runs and its attacked runs."""
    rng = np.random.default_rng(1)
    return draw_examples(meters, examples, rng), list(map(Run.of, meters)), attack_runs(meters, ATTACKS, rng)


def fit_without_each(parts, blanked):
    for name, (_, *runs) in parts.items():
        examples = Examples.joined(part[0] for other, part in parts.items() if other != name)
        examples.contrasts[:, blanked] = 0
        networks, trees = fit_from_scratch(examples, seed=0)
        for network in networks:
            network.first[blanked] = 0
        yield name, ((networks, trees), Fleet(*(Scored.of(some, (networks, trees)) for some in runs)))


def report(name, fleet, thresholds):
    figures = [Figures.of(fleet, thresholds, budget) for budget in (0.25, 2)]
    cells = [f"{one.caught:.1%} caught, {one.false_visits} false visits" for one in figures]
    print(
        f"{name}: {fleet.honest.meter_years:.0f} meter-years; budget 0.25: {cells[0]}; budget 2: {cells[1]}; "
        f"at equal cost {caught_at_equal_cost(fleet, 0.25):.1%}",
        flush=True,
    )


def remembered(path, work):
    """Steps take minutes each, so a second run into the same folder reuses them."""
    if not path.exists():
        path.write_bytes(pickle.dumps(work()))
    return pickle.loads(path.read_bytes())


def fit_daily(path):
    meters = read_meters(path)
    parts = {fold: prepare(meters[fold::DAILY_FOLDS], DAILY_EXAMPLES) for fold in range(DAILY_FOLDS)}
    folds = [fleet for _, (_, fleet) in fit_without_each(parts, [])]
    fleet = Fleet(*map(Scored.joined, zip(*folds, strict=True)))
    return fit_from_scratch(Examples.joined(part[0] for part in parts.values()), seed=0), fleet


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--daily", type=Path, required=True, help="a file of daily totals")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--without", metavar="PREFIX", help="only measure, without the inputs that start so")
    args = parser.parse_args()
    folder, paths = args.output, {path.name.split(".")[0]: path for path in args.files}
    folder.mkdir(exist_ok=True)
    parts = remembered(
        folder / "parts.step", lambda: {n: prepare(read_meters(p), EXAMPLES) for n, p in paths.items()}
    )
    blanked = [
        place for place, name in enumerate(CONTRASTS) if args.without and name.startswith(args.without)
    ]
    left_out = remembered(
        folder / f"left-out{args.without or ''}.step", lambda: dict(fit_without_each(parts, blanked))
    )
    models = {}
    for name, (weights, fleet) in left_out.items():
        thresholds = measure_thresholds([other for key, (_, other) in left_out.items() if key != name])
        models[f"without-{name}"] = Model(*weights, thresholds)
        report(f"left out: {name}", fleet, thresholds)
    if args.without:
        return
    weights = remembered(
        folder / "all.step", lambda: fit_from_scratch(Examples.joined(p[0] for p in parts.values()), seed=0)
    )
    models["model"] = Model(*weights, measure_thresholds([fleet for _, fleet in left_out.values()]))
    weights, fleet = remembered(folder / "daily.step", lambda: fit_daily(args.daily))
    daily = Model(*weights, measure_thresholds([fleet]))
    report("daily totals, a third left out in turn", fleet, daily.thresholds)
    for name, model in models.items():
        (folder / f"{name}.json").write_text(model_text({"intervals": model, "daily-totals": daily}))


if __name__ == "__main__":
    main()
