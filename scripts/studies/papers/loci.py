"""Tables 1 to 7 of Sosa Donoso et al. (2023): false alarms and power of FD-LOCI."""

import argparse
from itertools import product

import numpy as np
from scipy.signal import lfilter

from stream.methods.loci.outliers import l2_distances, loci_scores

GRID = np.linspace(0, 1, 51)
USUAL, MIRRORED = 30 * GRID * (1 - GRID) ** 1.5, 30 * GRID**1.5 * (1 - GRID)
NOISE = np.linalg.cholesky(0.3 * np.exp(-np.abs(GRID[:, None] - GRID) / 0.3))
THETA, K = 0.78, 3.0
SIZES, COVERAGES = (50, 100), (0.5, 0.7, 0.9)
ETAS, DELTAS = (0.2, 0.4, 0.6, 0.8, 1.0), (0.4, 0.8, 1.2, 1.6, 2.0)
CHANGES = np.array([eta * (MIRRORED - USUAL) for eta in ETAS] + [np.full_like(GRID, d) for d in DELTAS])
FALSE_WITHIN, LESS_POWER = 0.01, 0.08  # by how much a cell may differ from the published one

# By rho, the dependence between curves; then a value or a row for each size and coverage.
FALSE_ALARMS = {
    0.0: (0.011, 0.028, 0.041, 0.014, 0.032, 0.043),
    -0.7: (0.012, 0.029, 0.044, 0.017, 0.034, 0.046),
    -0.3: (0.015, 0.033, 0.046, 0.019, 0.037, 0.047),
    0.3: (0.015, 0.033, 0.047, 0.019, 0.036, 0.047),
    0.7: (0.010, 0.028, 0.043, 0.016, 0.034, 0.046),
}
POWER = {
    0.0: [
        (0.037, 0.187, 0.601, 0.917, 0.995, 0.046, 0.253, 0.684, 0.927, 0.994),
        (0.083, 0.296, 0.726, 0.96, 0.995, 0.114, 0.409, 0.817, 0.972, 1),
        (0.088, 0.319, 0.714, 0.963, 0.997, 0.159, 0.499, 0.866, 0.981, 1),
        (0.035, 0.262, 0.704, 0.957, 0.998, 0.068, 0.346, 0.727, 0.969, 0.998),
        (0.07, 0.342, 0.786, 0.977, 0.999, 0.134, 0.478, 0.83, 0.989, 0.999),
        (0.086, 0.34, 0.776, 0.974, 0.999, 0.16, 0.534, 0.865, 0.993, 1),
    ],
    -0.7: [
        (0.027, 0.051, 0.179, 0.416, 0.704, 0.018, 0.087, 0.275, 0.495, 0.741),
        (0.052, 0.119, 0.28, 0.544, 0.813, 0.04, 0.161, 0.418, 0.657, 0.86),
        (0.065, 0.132, 0.289, 0.541, 0.808, 0.064, 0.23, 0.489, 0.713, 0.897),
        (0.031, 0.099, 0.265, 0.534, 0.793, 0.038, 0.107, 0.325, 0.592, 0.814),
        (0.051, 0.142, 0.364, 0.637, 0.853, 0.075, 0.192, 0.435, 0.707, 0.893),
        (0.052, 0.144, 0.351, 0.627, 0.822, 0.1, 0.234, 0.499, 0.756, 0.922),
    ],
    -0.3: [
        (0.023, 0.128, 0.413, 0.764, 0.952, 0.033, 0.163, 0.49, 0.801, 0.965),
        (0.056, 0.222, 0.559, 0.864, 0.981, 0.073, 0.301, 0.644, 0.895, 0.989),
        (0.082, 0.225, 0.561, 0.866, 0.971, 0.108, 0.358, 0.719, 0.92, 0.996),
        (0.032, 0.165, 0.523, 0.87, 0.984, 0.059, 0.227, 0.548, 0.873, 0.974),
        (0.061, 0.25, 0.619, 0.908, 0.995, 0.096, 0.355, 0.682, 0.936, 0.992),
        (0.074, 0.248, 0.603, 0.889, 0.991, 0.127, 0.41, 0.753, 0.948, 0.994),
    ],
    0.3: [
        (0.059, 0.333, 0.783, 0.988, 1, 0.087, 0.412, 0.821, 0.991, 1),
        (0.116, 0.482, 0.88, 0.997, 1, 0.168, 0.582, 0.908, 0.999, 1),
        (0.116, 0.471, 0.878, 0.995, 1, 0.213, 0.661, 0.936, 0.999, 1),
        (0.094, 0.408, 0.848, 0.996, 1, 0.094, 0.488, 0.886, 0.995, 1),
        (0.137, 0.509, 0.906, 0.999, 1, 0.164, 0.612, 0.94, 0.998, 1),
        (0.151, 0.495, 0.885, 0.996, 1, 0.208, 0.685, 0.953, 0.999, 1),
    ],
    0.7: [
        (0.14, 0.692, 0.986, 1, np.nan, 0.201, 0.734, 0.991, 0.999, 1),
        (0.22, 0.801, 0.994, 1, np.nan, 0.31, 0.852, 1, 1, 1),
        (0.23, 0.797, 0.996, 1, np.nan, 0.36, 0.893, 1, 1, 1),
        (0.18, 0.763, 0.994, 1, np.nan, 0.217, 0.796, 0.992, 1, 1),
        (0.24, 0.829, 0.996, 1, np.nan, 0.303, 0.875, 0.996, 1, 1),
        (0.24, 0.797, 0.994, 1, np.nan, 0.353, 0.91, 0.996, 1, 1),
    ],
}
POWER_TABLES = {0.0: 2, -0.7: 4, -0.3: 5, 0.3: 6, 0.7: 7}


def simulate(rng, n, rho, as_printed=False):
    """n curves whose noise is rho times that of the curve before, plus 1 - rho times fresh noise.

    The authors' program also multiplies the covariance by sqrt((1 + rho) / (1 - rho)). The paper omits that.
    """
    fresh = rng.normal(size=(n, len(GRID))) @ NOISE.T
    if not as_printed:
        fresh *= ((1 + rho) / (1 - rho)) ** 0.25
    fresh[0] /= np.sqrt(1 - rho**2)  # start in the stationary state
    return USUAL + lfilter([1 - rho], [1, -rho], fresh, axis=0)


def measure(rho, replications, seed=0, as_printed=False):
    """Rows for each size and coverage: the false-alarm rate, then the power for each of CHANGES.

    Returns their means and standard errors. The changed curve is the last of the n.
    """
    runs = np.empty((replications, len(SIZES), len(COVERAGES), 1 + len(CHANGES)))
    for size, n in enumerate(SIZES):
        rng = np.random.default_rng([seed, n, POWER_TABLES[rho]])
        for run in runs:
            curves = simulate(rng, n, rho, as_printed)
            within, changed = l2_distances(curves), l2_distances(curves[-1] + CHANGES, curves[:-1])
            for row, coverage in zip(run[size], COVERAGES, strict=True):
                row[0] = np.mean(loci_scores(within, None, coverage, THETA) > K)
                row[1:] = loci_scores(within[:-1, :-1], changed, coverage, THETA) > K
    runs = runs.reshape(replications, -1, runs.shape[-1])
    return runs.mean(axis=0), runs.std(axis=0) / np.sqrt(replications)


def print_table(title, columns, published, measured, missed):
    print(f"### {title}\n\n| n | coverage | {' | '.join(columns)} |\n" + "| --- " * (2 + len(columns)) + "|")
    for (n, coverage), *row in zip(product(SIZES, COVERAGES), published, measured, missed, strict=True):
        cells = [f"{p:.3f} / {m:.3f}{' **miss**' * int(bad)}" for p, m, bad in zip(*row, strict=True)]
        print(f"| {n} | {coverage} |", " | ".join(cells).replace("nan", "not given"), "|")
    print()
    return missed[np.isfinite(published)].tolist()


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000, help="default: the paper's 1000")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--as-printed", action="store_true", help="dependent noise as the paper prints it")
    args = parser.parse_args(argv)
    if args.replications < 1 or args.seed < 0:
        parser.error("--replications must be at least 1, and --seed at least 0")
    results = {rho: measure(rho, args.replications, args.seed, args.as_printed) for rho in POWER_TABLES}

    published = np.array(list(FALSE_ALARMS.values())).T
    measured = np.array([results[rho][0][:, 0] for rho in FALSE_ALARMS]).T
    columns = [f"rho {rho:g}" for rho in FALSE_ALARMS]
    title = "Tables 1 (rho 0) and 3: false alarms"
    missed = print_table(title, columns, published, measured, abs(measured - published) > FALSE_WITHIN)
    columns = [f"eta {eta:g}" for eta in ETAS] + [f"delta {delta:g}" for delta in DELTAS]
    for rho, number in POWER_TABLES.items():
        published, measured = np.array(POWER[rho]), results[rho][0][:, 1:]
        title = f"Table {number}: power at rho {rho:g}"
        missed += print_table(title, columns, published, measured, measured < published - LESS_POWER)
    errors = np.array([error for _, error in results.values()])
    print(
        f"Cells are published / measured, from {args.replications} replications.\n"
        f"The standard error is at most {errors[..., 0].max():.4f} for false alarms "
        f"and {errors[..., 1:].max():.3f} for power.\n{sum(missed)} of {len(missed)} cells miss "
        f"(false alarms over {FALSE_WITHIN:g} away, or power over {LESS_POWER:g} lower)."
    )
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
