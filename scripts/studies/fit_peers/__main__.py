"""Fit the weights and thresholds of `peers`, and measure them on meters that the fit has not seen.

    python -m scripts.studies.fit_peers homes.csv.gz buildings.csv.gz --output model.json

Each file is `meter_id,timestamp,value` at 15, 30 or 60 minutes, and is taken to be honest.
"""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from scripts.studies.fit_peers.fleets import FOLDS, load
from scripts.studies.fit_peers.model_file import model_text
from scripts.studies.fit_peers.study import Scores, aligned, calibrate, fit_on, prepare
from scripts.studies.fit_peers.training import Recipe
from stream.settings import Settings


def study(materials, output, held_back):
    recipe, default = Recipe(), Settings().false_alarm_budget

    def report(title, scores, threshold):
        print(f"{title} (threshold {threshold:.2f})")
        for material, one in zip(materials, scores, strict=True):
            print(f"  {material.name:24}{one.against(usual).line(threshold, held_back)}", flush=True)

    by_fold = [fit_on(materials, recipe, without_fold=fold) for fold in range(FOLDS)]
    unseen = [Scores.of(by_fold, material.tests["group"]) for material in materials]
    usual = round(max(float(np.nanmedian(one.honest)) for one in unseen), 1)
    thresholds = calibrate([one.against(usual) for one in unseen])
    for budget, threshold in thresholds.items():
        report(f"Unseen meters, budget {budget:g}", unseen, threshold)
    threshold = np.interp(np.log(default), np.log(list(thresholds)), list(thresholds.values()))
    report(
        "Unseen meters without peers", [Scores.of(by_fold, m.tests["alone"]) for m in materials], threshold
    )

    layers = aligned(fit_on(materials, recipe), materials, unseen)
    if output:
        output.write_text(model_text(layers, thresholds, usual))
    report("The fitted meters", [Scores.of([layers] * FOLDS, m.tests["group"]) for m in materials], threshold)
    if len(materials) > 1:
        others = [fit_on([other for other in materials if other is not m], recipe) for m in materials]
        scores = [Scores.of([o] * FOLDS, m.tests["group"]) for o, m in zip(others, materials, strict=True)]
        report("Fitted on the other files", scores, threshold)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--output", type=Path, help="where to write the model")
    parser.add_argument(
        "--held-back", action="store_true", help="also report those attacks; not while tuning"
    )
    args = parser.parse_args()
    study([prepare(load(path), np.random.default_rng(1)) for path in args.files], args.output, args.held_back)


if __name__ == "__main__":
    main()
