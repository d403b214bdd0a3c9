"""Tables 1 to 4 of Vilar, Raña and Aneiros (2016): the projection (PB) and error (EB) methods."""

import argparse
from functools import cache
from itertools import product

import numpy as np
from scipy.signal import lfilter

from stream.methods import error_outliers, projection_outliers

GRID = np.linspace(-0.5, 1.5, 30)
DEPENDENCE = {"none": (0.0, 0.0), "low": (0.5, -0.5), "high": (0.8, 0.8)}  # rho, theta
FEWER_FOUND, MORE_FALSE = 6.0, 1.0  # the points by which a cell may be worse than published

# (model, dependence, outliers, n): % found and % false by PB, then by EB.
PUBLISHED = {
    "Table 1: independent curves": {
        (0, "none", "magnitude", 200): (95.40, 0.02, 100.00, 2.14),
        (0, "none", "shape", 200): (95.15, 0.02, 95.75, 2.10),
    },
    "Table 2: magnitude outliers": {
        (1, "low", "magnitude", 200): (70.65, 0.31, 88.55, 3.71),
        (1, "high", "magnitude", 200): (62.05, 0.56, 84.10, 4.07),
        (2, "low", "magnitude", 200): (67.60, 0.07, 91.60, 3.17),
        (2, "high", "magnitude", 200): (68.40, 0.07, 91.60, 3.23),
        (3, "low", "magnitude", 200): (69.30, 0.33, 88.45, 3.63),
        (3, "high", "magnitude", 200): (60.95, 0.61, 84.20, 3.81),
    },
    "Table 3: shape outliers": {
        (1, "low", "shape", 200): (95.20, 0.04, 100.00, 2.58),
        (1, "high", "shape", 200): (95.00, 0.04, 100.00, 2.59),
        (2, "low", "shape", 200): (95.20, 0.03, 100.00, 2.61),
        (2, "high", "shape", 200): (95.15, 0.04, 100.00, 2.64),
        (3, "low", "shape", 200): (95.05, 0.05, 100.00, 2.51),
        (3, "high", "shape", 200): (94.95, 0.14, 100.00, 2.06),
    },
    "Table 4: sample size": {
        (1, "high", "magnitude", 100): (29.20, 0.56, 58.80, 4.52),
        (1, "high", "magnitude", 200): (62.05, 0.56, 84.10, 4.07),
        (1, "high", "magnitude", 300): (80.23, 0.42, 90.83, 3.99),
        (1, "high", "magnitude", 400): (87.90, 0.28, 93.60, 4.00),
        (2, "high", "magnitude", 100): (34.50, 0.10, 73.70, 3.60),
        (2, "high", "magnitude", 200): (68.40, 0.07, 91.60, 3.23),
        (2, "high", "magnitude", 300): (84.93, 0.04, 95.70, 3.35),
        (2, "high", "magnitude", 400): (89.43, 0.04, 96.25, 3.27),
        (3, "high", "magnitude", 100): (29.80, 0.60, 54.90, 3.68),
        (3, "high", "magnitude", 200): (60.95, 0.61, 84.20, 3.81),
        (3, "high", "magnitude", 300): (81.10, 0.40, 90.67, 3.78),
        (3, "high", "magnitude", 400): (87.00, 0.29, 93.18, 3.81),
    },
}


def simulate(rng, model, dependence, outliers, n):
    """A sample of section 4, and which of its curves are the outliers."""
    rho, theta = DEPENDENCE[dependence]
    noise = rng.normal(0, 0.3, (2 * n, 1)) * np.sin(np.pi * GRID)
    if model in (2, 3):
        noise = lfilter([1, theta], [1], noise, axis=0)
    curves = 0.2 * np.cos(np.pi * GRID) + noise
    if model:
        curves += lfilter([1], [1, -0.8], rng.normal(size=2 * n))[:, None]
    if model in (1, 3):
        curves[0] = np.cos(np.pi * GRID)
        curves = lfilter([1], [1, -rho], curves, axis=0)
    planted = np.zeros(n, bool)
    planted[rng.choice(n, n // 50, replace=False)] = True
    change = (5 if model else 0.75) * (np.cos(3 * np.pi * GRID) if outliers == "shape" else 1)
    return curves[n:] + planted[:, None] * change, planted


@cache
def measure(scenario, replications, seed=0):
    """The four percentages of a row of PUBLISHED, and their standard errors."""
    model, dependence, outliers, n = scenario
    rng = np.random.default_rng([seed, model, list(DEPENDENCE).index(dependence), outliers == "shape", n])
    components = 2 if model == 0 else 3 if outliers == "shape" else 1
    runs = []
    for _ in range(replications):
        curves, planted = simulate(rng, *scenario)
        flags = projection_outliers(curves, components).outliers, error_outliers(curves, 1).outliers
        runs.append([100 * flagged[among].mean() for flagged, among in product(flags, (planted, ~planted))])
    return np.mean(runs, axis=0), np.std(runs, axis=0) / np.sqrt(replications)


def misses(published, measured):
    """For each of the four percentages: it is worse than published by more than is allowed."""
    worse_by = (measured - np.array(published)) * (-1, 1, -1, 1)
    return worse_by > (FEWER_FOUND, MORE_FALSE) * 2


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--replications", type=int, default=500, help="for each row (default: the paper's 500)"
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if args.replications < 1 or args.seed < 0:
        parser.error("--replications must be at least 1, and --seed at least 0")
    missed, errors = [], []
    for title, rows in PUBLISHED.items():
        print(f"### {title}\n")
        print("| model | dependence | outliers | n | PB found | PB false | EB found | EB false |")
        print("| --- " * 8 + "|")
        for scenario, published in rows.items():
            measured, error = measure(scenario, args.replications, args.seed)
            bad = misses(published, measured)
            cells = [
                f"{p:.2f} / {m:.2f}{' **miss**' * int(b)}"
                for p, m, b in zip(published, measured, bad, strict=True)
            ]
            print("|", " | ".join([*map(str, scenario), *cells]), "|", flush=True)
            missed += list(bad)
            errors.append(error)
        print()
    worst = np.max(errors, axis=0)
    print(
        f"Cells are published / measured, in %, from {args.replications} replications.\n"
        f"The standard error is at most {worst[::2].max():.2f} for found "
        f"and {worst[1::2].max():.2f} for false.\n{sum(missed)} of {len(missed)} cells miss "
        f"(over {FEWER_FOUND:g} points fewer found, or over {MORE_FALSE:g} more false)."
    )
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
