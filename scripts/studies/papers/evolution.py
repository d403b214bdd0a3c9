"""Tables 1 and 2 of Elias, Morales and Pineda (2023): TDEPTH and STDEPTH with four depths."""

import argparse
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from stream.methods import evolution_outliers, medcouple_fence
from stream.methods.evolution.outliers import compare_series

METERS, DAYS, TREND_DAYS = 100, 50, 5
GRID = np.linspace(0, 1, 24)  # the paper does not give its grid
CORRELATION = np.linalg.cholesky(np.exp(-0.1 * np.abs(GRID[:, None] - GRID)))
OUTLIERS = (1, 5, 10)
DEPTHS = {"MBD": "mbd", "FMD": "fraiman-muniz", "EXTD": "extremal", "INFD": "infimal"}
TOLERANCE = 0.03

# TPR and TNR with 1%, 5% and 10% of outliers, by model and scaling. The first three depths share a row.
PUBLISHED = {
    (1, False): ([(1, 1), (1, 1), (1, 1)], [(1, 0.936), (1, 0.978), (1, 0.987)]),
    (1, True): ([(1, 1), (1, 1), (1, 1)], [(1, 0.950), (1, 0.976), (1, 0.986)]),
    (2, False): ([(0, 1), (0, 1), (0, 1)], [(0.250, 0.9455), (0.222, 0.9532), (0.158, 0.960)]),
    (2, True): ([(1, 1), (1, 1), (0.98, 1)], [(1, 0.968), (1, 0.9747), (0.98, 0.989)]),
}


def process(rng: np.random.Generator, variance: float, count: int) -> np.ndarray:
    return np.sqrt(variance) * rng.standard_normal((count, len(GRID))) @ CORRELATION.T


def simulate(model: int, outliers: int, rng: np.random.Generator) -> np.ndarray:
    """Meters x days x slots, the outliers last. Each meter's effect is drawn once."""
    if model == 1:
        effects = np.concatenate([process(rng, 1.5, METERS), process(rng, 0.5, outliers)])
        group = process(rng, 0.8, DAYS) + effects[:, None]
        for meter in group[METERS:]:
            start = rng.integers(DAYS - TREND_DAYS)
            end = start + TREND_DAYS
            meter[start : end + 1] = np.linspace(meter[start], meter[end], TREND_DAYS + 1)
    else:
        trend = np.linspace(*process(rng, 0.8, 2), DAYS)
        group = np.array([trend] * METERS + [trend[::-1]] * outliers)
        group += process(rng, 1.5, METERS + outliers)[:, None]
    return np.sin(2 * np.pi * GRID) + group


def rates(model: int, scaled: bool, depth: str, outliers: int, replicates: int, seed: int) -> np.ndarray:
    """The mean TPR and TNR. Every method sees the same samples."""
    rng = np.random.default_rng([seed, model, outliers])
    groups = (simulate(model, outliers, rng) for _ in range(replicates))
    if depth == "rounding":
        flags = np.array([flags_by_rounding(group) for group in groups])
    else:
        flags = np.array([evolution_outliers(group, scaled, depth).outliers for group in groups])
    return np.array([flags[:, METERS:].mean(), 1 - flags[:, :METERS].mean()])


def flags_by_rounding(group: np.ndarray) -> np.ndarray:
    """TDEPTH with a depth made of distances, not ranks, and a fence that rounding errors can pass."""
    depths = np.array([1 / (1 + cdist(days, days, "chebyshev").mean(axis=1)) for days in group])
    scores = compare_series(depths[None], 0.72)[0][0]
    return scores > medcouple_fence(scores)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounding", action="store_true", help="only the likely cause of the INFD rows")
    args = parser.parse_args(argv)
    if args.replicates < 1 or args.seed < 0:
        parser.error("--replicates must be at least 1, and --seed at least 0")
    columns = [f"{rate} {count}%" for count in OUTLIERS for rate in ("TPR", "TNR")]
    methods = (
        [(False, ("INFD", "rounding"))] if args.rounding else list(product((False, True), DEPTHS.items()))
    )
    for model in (1, 2):
        print(f"Table {model}, Model {model}: published / measured; bold if over {TOLERANCE} apart.\n")
        print(f"| method | {' | '.join(columns)} |\n|{' --- |' * (len(columns) + 1)}")
        for scaled, (label, depth) in methods:
            published = np.ravel(PUBLISHED[model, scaled][label == "INFD"])
            measured = np.ravel(
                [rates(model, scaled, depth, n, args.replicates, args.seed) for n in OUTLIERS]
            )
            cells = [
                f"{was:.3f} / " + (f"**{got:.3f}**" if abs(got - was) > TOLERANCE + 1e-9 else f"{got:.3f}")
                for was, got in zip(published, measured, strict=True)
            ]
            print(f"| {'STDEPTH' if scaled else 'TDEPTH'} {label} | {' | '.join(cells)} |", flush=True)
        print()
