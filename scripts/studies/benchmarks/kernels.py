"""The daily kernels beside the libraries that do the same work, at 90 days x 48 slots, on one thread.

Our side runs the detectors' own code over a fleet too large for the processor's inner caches. A peer works
on one meter, with its arrays ready in the form it likes best. The two take turns; each keeps its best time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, islice
from time import process_time

import numpy as np
from dtaidistance import dtw_cc
from skfda import FDataGrid
from skfda.exploratory.depth import ModifiedBandDepth
from skfda.exploratory.stats import modified_epigraph_index
from sklearn import config_context
from sklearn.neighbors import LocalOutlierFactor
from threadpoolctl import threadpool_limits

from stream.detectors.dtw_lof import REFIT_EVERY, refit_turn
from stream.detectors.registry import build
from stream.detectors.shared.parallel import use_threads
from stream.detectors.window import Window
from stream.methods import modified_band_depth
from stream.methods.dtw_lof.packed_distances import distances_from, triangle_shape
from stream.methods.dtw_lof.warping import STALE, update_distances
from stream.settings import Settings

DAYS, SLOTS, BAND = 90, 48, 8
PEER_BAND = {"window": BAND + 1, "inner_dist": "euclidean"}
FIRST_DAY = 739_000 // REFIT_EVERY * REFIT_EVERY


@dataclass(frozen=True)
class Comparison:
    work: str
    peer_name: str
    ours: float  # CPU seconds for one meter
    peer: float
    target: float

    @property
    def ratio(self) -> float:
        return self.peer / self.ours


def homes(meters: int, days: int) -> np.ndarray:
    """Meters x days x slots, with morning and evening peaks, in whole watt-hours."""
    rng, hours = np.random.default_rng(0), np.arange(SLOTS) * 24 / SLOTS
    shape = 0.1 + 0.3 * np.exp(-((hours - 7.5) ** 2) / 2) + 0.5 * np.exp(-((hours - 19) ** 2) / 6)
    return (shape * rng.gamma(3, 1 / 3, (meters, days, SLOTS))).round(3).astype(np.float32)


def seconds(work: Callable[[], object], calls: int = 1) -> float:
    started = process_time()
    for _ in range(calls):
        work()
    return (process_time() - started) / calls


def peer_row(days: np.ndarray) -> np.ndarray:
    """The first day against the others, in a single call of the C code."""
    return np.asarray(dtw_cc.distance_matrix(days, block=((0, 1), (1, len(days))), **PEER_BAND))


def peer_day() -> Callable[[], object]:
    """Like ours, the peer fits its LOF only once a week, so a day pays for the score alone."""
    days = homes(1, DAYS)[0].astype(np.float64)
    square = np.zeros((DAYS - 1, DAYS - 1))
    square[np.triu_indices(DAYS - 1, 1)] = dtw_cc.distance_matrix(days[1:], **PEER_BAND)
    lof = LocalOutlierFactor(10, metric="precomputed", novelty=True).fit(square + square.T)
    sample, depth = FDataGrid(days), ModifiedBandDepth()

    def work() -> object:
        with config_context(assume_finite=True, skip_parameter_validation=True):
            return depth(sample), modified_epigraph_index(sample), lof.score_samples(peer_row(days)[None])

    return work


def our_days(meters: int, weeks: int) -> Iterator[tuple[bool, float]]:
    """For each day after the window has filled: whether the fleet was refitted, and the time for a meter."""
    settings, window = Settings(window_days=DAYS, slots=SLOTS), Window(DAYS, SLOTS)
    evolution, dtw_lof = build("evolution", settings), build("dtw-lof", settings)
    ids = (f"M{number}" for number in count())
    rows = window.join(
        list(
            islice(
                (
                    name
                    for name in ids
                    if refit_turn(name) % (4 * REFIT_EVERY) == FIRST_DAY % (4 * REFIT_EVERY)
                ),
                meters,
            )
        )
    )
    curves = homes(meters, DAYS + 1 + weeks * REFIT_EVERY)
    for number in range(curves.shape[1]):
        arrival = window.advance(FIRST_DAY + number, curves[:, number])
        if number < DAYS - 1:
            continue
        started = process_time()
        evolution.observe(window, arrival)
        dtw_lof.observe(window, arrival)
        list(dtw_lof.judge(window, rows))
        if number > DAYS:  # the days before built the caches
            yield arrival.day % REFIT_EVERY == 0, (process_time() - started) / meters


def new_day(meters: int = 500, weeks: int = 3) -> Comparison:
    """All that `evolution` and `dtw-lof` do with a new day, the vote included, on days without a refit."""
    work = peer_day()
    turns = [(ours, seconds(work, 10)) for refitted, ours in our_days(meters, weeks) if not refitted]
    ours, peer = map(min, zip(*turns, strict=True))
    peers = "scikit-fda + dtaidistance (C) + scikit-learn"
    return Comparison("one new day: depth and MEI, DTW row, LOF score", peers, ours, peer, 30)


def day_with_refits(meters: int = 500, weeks: int = 4) -> float:
    """CPU seconds for `new_day` and its share of the refits and the tuning, which no peer offers."""
    times = np.reshape([ours for _, ours in our_days(meters, weeks)], (weeks, REFIT_EVERY))
    return float(times.mean())


def dtw_row(meters: int = 500, turns: int = 15) -> Comparison:
    """One new day against the other 89, from the window into the cache of distances."""
    fleet, rows = homes(meters, DAYS), np.arange(meters)
    curves, days = np.ascontiguousarray(fleet.swapaxes(1, 2)), fleet[0].astype(np.float64)
    pairs, known = np.zeros((meters, *triangle_shape(DAYS)), np.uint8), np.zeros((meters, DAYS), np.int8)

    def work() -> None:
        known[:, 0] = STALE
        update_distances(curves, np.zeros((meters, 0), np.float32), pairs, known, rows, BAND, 0)

    work()
    np.testing.assert_allclose(distances_from(pairs, rows[:1], 0, DAYS)[0, 1:], peer_row(days), rtol=1e-5)
    times = [(seconds(work) / meters, seconds(lambda: peer_row(days), 20)) for _ in range(turns)]
    ours, peer = map(min, zip(*times, strict=True))
    return Comparison("one DTW row, same band", "dtaidistance (C)", ours, peer, 12)


def band_depth(turns: int = 15) -> Comparison:
    """Each call gets another sample: sorting the same one again would train the branch predictor."""
    fleet, depth = homes(20, DAYS).astype(np.float64), ModifiedBandDepth()
    samples = [FDataGrid(days) for days in fleet]
    np.testing.assert_allclose(modified_band_depth(fleet[0]), depth(samples[0]))
    times = [
        (seconds(lambda: list(map(modified_band_depth, fleet))), seconds(lambda: list(map(depth, samples))))
        for _ in range(turns)
    ]
    ours, peer = (min(side) / len(fleet) for side in zip(*times, strict=True))
    return Comparison("`modified_band_depth` from scratch", "scikit-fda", ours, peer, 10)


def comparisons(meters: int = 500) -> list[Comparison]:
    use_threads(1)
    with threadpool_limits(1):
        return [new_day(meters), dtw_row(meters), band_depth()]
