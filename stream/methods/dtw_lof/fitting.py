"""Algorithm 1 of Villar-Rodriguez et al. (2017), for many histories at once.

`fit` clusters and tunes, `calibrate` derives what scoring needs of each known day, and `score` judges
new days by their distances. A *job* is one cluster of one history.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream.methods.dtw_lof import least_squares
from stream.methods.dtw_lof.box_encoding import CODEBOOK_SIZE, codebook, encode
from stream.methods.dtw_lof.day_clusters import MOST_CLUSTERS, NO_CLUSTER, cluster_days, least_wide
from stream.methods.dtw_lof.local_outliers import (
    ROUNDING,
    THRESHOLDS,
    count_flags,
    member_distances,
    radii_and_reaches,
)
from stream.methods.dtw_lof.packed_distances import Triangles, triangle_shape
from stream.methods.dtw_lof.warping import (
    STALE,
    Floats,
    Indices,
    bridged,
    distances_to_members,
    update_distances,
)
from stream.methods.shared.lanes import padded, sort_order

Variant = Literal["lof", "lsa", "lof-box", "lsa-box"]
Assignment = Literal["complete", "nearest"]  # to the cluster whose farthest, or nearest, day is closest
Labels = NDArray[np.int8]

THRESHOLD, NEIGHBOURS, WIDTH, PENALTY = 0, 1, 1, 2  # columns of `Models.tuned`; LOF and LSA share one
SHIFT_HOURS, LOSS, ZERO_HOURS, TRAINING_SHARE = 4, (0.8, 0.9), 3, 0.7
FEWEST_DAYS = 5  # leaves a fold three days to train on and two to validate
SAME_CLUSTER = 2 / 3  # of its days were in it before
HIGHEST_FACTOR = 1000.0  # after identical days the factor says only how low the floor is


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    variant: Variant
    slots: int
    band_hours: float
    min_observed: float  # the share of its slots that a day needs
    clusters: int
    assign: Assignment
    folds: int
    tuning_days: int  # the most days of a cluster that are validated on
    min_neighbours: int
    floor: float  # as a share of a day's mean absolute sum
    least_floor: float  # as a distance
    seed: int = 0

    @property
    def band(self) -> int:
        return round(self.band_hours * self.slots / 24)

    @property
    def most_missing(self) -> int:
        return int((1 - self.min_observed) * self.slots + 1e-9)

    @property
    def uses_lsa(self) -> bool:
        return self.variant.startswith("lsa")

    @property
    def codebook_size(self) -> int:
        return CODEBOOK_SIZE if self.variant.endswith("box") else 0


@dataclass(frozen=True, kw_only=True)
class Models:
    """Arrays with a row for each history."""

    curves: Floats  # slots x days
    # What a fit decides.
    labels: Labels  # days
    tuned: Floats  # clusters x 3
    floors: Floats
    codebooks: Floats
    # What follows from the above.
    pairs: Triangles
    known: NDArray[np.int8]  # days
    profile: Floats  # 2 x days: radius and reach for LOF, weight for LSA

    @classmethod
    def blank(cls, curves: Floats, settings: FitSettings) -> "Models":
        count, _, days = curves.shape
        return cls(
            curves=np.ascontiguousarray(curves, np.float32),
            labels=np.full((count, days), NO_CLUSTER, np.int8),
            tuned=np.zeros((count, MOST_CLUSTERS, 3), np.float32),
            floors=np.zeros(count, np.float32),
            codebooks=np.zeros((count, settings.codebook_size), np.float32),
            pairs=np.zeros((count, *triangle_shape(days)), np.uint8),
            known=np.zeros((count, days), np.int8),
            profile=np.zeros((count, 2, days), np.float32),
        )

    def update(self, rows: Indices, settings: FitSettings) -> None:
        """Bring the distances of stale days up to date."""
        update_distances(
            self.curves, self.codebooks, self.pairs, self.known, rows, settings.band, settings.most_missing
        )


def emulate(days: Floats, draws: NDArray[np.float64]) -> Floats:
    """The paper's three replicas of ... x days x slots: shifted, scaled down, and with three hours zeroed.

    `draws` is days x 26 uniform numbers. Returns ... x days x 3 x slots.
    """
    count, slots = days.shape[-2:]
    farthest = SHIFT_HOURS * slots // 24
    shifts = (draws[:, 0] * (2 * farthest + 1)).astype(np.intp) - farthest
    zero_hours = np.argsort(np.argsort(draws[:, 2:26], axis=1), axis=1) < ZERO_HOURS
    out = np.empty((*days.shape[:-1], 3, slots), np.float32)
    out[..., 0, :] = days[..., np.arange(count)[:, None], (np.arange(slots) - shifts[:, None]) % slots]
    out[..., 1, :] = days * (LOSS[0] + (LOSS[1] - LOSS[0]) * draws[:, 1:2]).astype(np.float32)
    out[..., 2, :] = np.where(zero_hours[:, np.arange(slots) * 24 // slots], 0, days)
    return out


@lru_cache(maxsize=8)
def random_draws(seed: int, days: int, folds: int) -> NDArray[np.float64]:
    """For each day, 26 numbers for `emulate` and one for each fold. More days only add lines."""
    return np.random.RandomState(seed).random_sample((days, 26 + folds))  # the stream numpy never changes


@lru_cache(maxsize=512)
def training_days(seed: int, days: int, folds: int) -> NDArray[np.bool_]:
    """Folds x days: a random 70% in each."""
    keys = random_draws(seed, padded(days), folds)[:days, 26:].T
    return np.argsort(np.argsort(keys, axis=1), axis=1) < int(TRAINING_SHARE * days)


def _listed(chosen: NDArray[np.bool_], order: Indices) -> tuple[Indices, Indices]:
    """The chosen days of each line, first and in `order`, and how many they are."""
    return np.ascontiguousarray(order[np.argsort(~chosen[:, order], axis=1, kind="stable")]), chosen.sum(
        axis=1
    )


def _jobs(labels: Labels, order: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """For each cluster in use: its line of `labels`, its label, its members and their number."""
    belongs = labels[:, None, :] == np.arange(MOST_CLUSTERS)[:, None]
    lines, clusters = np.divmod(np.flatnonzero(belongs.any(axis=2)), MOST_CLUSTERS)
    return lines, clusters, *_listed(belongs[lines, clusters], order)


def _square(table: Floats, size: int) -> Floats:
    return np.where(np.eye(size, dtype=bool), 0, table[:size, :size])


def fit(
    models: Models,
    rows: Indices,
    normal: NDArray[np.bool_],
    order: Indices,
    settings: FitSettings,
    retune: NDArray[np.bool_] | bool = True,
) -> None:
    """Cluster and tune on the `normal` days (rows x days): usable ones, at least `FEWEST_DAYS` in each row.

    `order` lists the days from the oldest. Distances must be up to date. In a row without `retune`, a cluster
    that has mostly stayed the same keeps its parameters.
    """
    days = bridged(models.curves[rows])
    mean_sums = np.where(normal, abs(days).sum(axis=1), 0).sum(axis=1, dtype=np.float64) / normal.sum(axis=1)
    models.floors[rows] = np.maximum(settings.floor * mean_sums, settings.least_floor)
    if settings.codebook_size:
        models.codebooks[rows] = [codebook(own[:, chosen]) for own, chosen in zip(days, normal, strict=True)]
        models.known[rows] = STALE
        models.update(rows, settings)
    labels = cluster_days(models.pairs, rows, *_listed(normal, order), settings.clusters)
    belongs = labels[:, None, :] == np.arange(MOST_CLUSTERS)[:, None]
    stayed = (belongs & (labels == models.labels[rows])[:, None]).sum(axis=2)
    kept = (stayed >= np.maximum(SAME_CLUSTER * belongs.sum(axis=2), 1)) & ~np.reshape(retune, (-1, 1))
    models.labels[rows], models.tuned[rows] = labels, np.where(kept[:, :, None], models.tuned[rows], 0)
    untuned = np.where((belongs & ~kept[:, :, None]).any(axis=1), labels, np.int8(NO_CLUSTER))
    if (untuned != NO_CLUSTER).any():
        _tune(models, rows, days, untuned, order, settings)


def _tune(
    models: Models, rows: Indices, days: Floats, labels: Labels, order: Indices, settings: FitSettings
) -> None:
    """The clusters in `labels`. `days` holds the rows' curves without gaps."""
    lines, clusters, members, sizes = _jobs(labels, order)
    owners, width = rows[lines], int(sizes.max())
    sampled = np.minimum(sizes, settings.tuning_days)
    steps = np.arange(sampled.max())
    sources = np.minimum((2 * steps + 1) * sizes[:, None] // (2 * sampled[:, None]), sizes[:, None] - 1)
    originals = days[lines[:, None], :, np.take_along_axis(members, sources, axis=1)]
    draws = random_draws(settings.seed, padded(len(steps)), settings.folds)[: len(steps)]
    probes = encode(
        emulate(originals, draws).reshape(len(lines), -1, settings.slots), models.codebooks[owners]
    )
    emulated = distances_to_members(
        probes, 3 * sampled, encode(days, models.codebooks[rows]), lines, members, sizes, settings.band
    )
    tables = member_distances(models.pairs, owners, members, sizes)
    tables = np.concatenate([tables, emulated[:, :, : tables.shape[2]]], axis=1)

    # Each sampled day is validated four times: as it is, shifted, scaled down and with zeros.
    validations = np.empty((len(lines), len(steps), 4, 3), np.intp)
    validations[..., 0, 0] = sources
    validations[..., 1:, 0] = width + 3 * steps[:, None] + np.arange(3)
    validations[..., 1] = sources[..., None]
    validations[..., 2] = (0, 0, 1, 1)
    trains = np.zeros((len(lines), settings.folds, width), np.bool_)
    for size in np.unique(sizes).tolist():
        trains[sizes == size, :, :size] = training_days(settings.seed, size, settings.folds)
    tuner = _tune_lsa if settings.uses_lsa else _tune_lof
    models.tuned[owners, clusters] = tuner(
        tables,
        sizes,
        validations.reshape(len(lines), -1, 3),
        4 * sampled,
        trains,
        models.floors[owners],
        settings,
    )


def _tune_lof(
    tables: Floats,
    sizes: Indices,
    validations: Indices,
    counts: Indices,
    trains: NDArray[np.bool_],
    floors: Floats,
    settings: FitSettings,
) -> NDArray[np.float64]:
    """The best min(TPR, TNR); of equals, the most neighbours and then the highest threshold."""
    passed = count_flags(tables, sizes, validations, counts, trains, floors).cumsum(axis=3)
    tried = np.maximum(passed[..., -1:], 1)
    merit = np.minimum(passed[:, 0, :, :-1] / tried[:, 0], (tried - passed)[:, 1, :, :-1] / tried[:, 1])
    k, most = np.arange(1, merit.shape[1] + 1), trains[:, :1].sum(axis=2) - 1
    merit[(k > most) | (k < np.minimum(settings.min_neighbours, most))] = -1
    merit = merit.reshape(len(merit), -1)
    lane, threshold = np.divmod(merit.shape[1] - 1 - merit[:, ::-1].argmax(axis=1), len(THRESHOLDS))
    return np.column_stack([THRESHOLDS[threshold], k[lane], np.zeros(len(lane))])


def _tune_lsa(
    tables: Floats,
    sizes: Indices,
    validations: Indices,
    counts: Indices,
    trains: NDArray[np.bool_],
    floors: Floats,
    settings: FitSettings,
) -> NDArray[np.float64]:
    tuned = np.full((len(tables), 3), least_squares.THRESHOLD)
    for job, size in enumerate(sizes.tolist()):
        line, source, tampered = validations[job, : counts[job]].T
        square, probes = _square(tables[job], size), tables[job, line, :size]
        tuned[job, WIDTH:] = least_squares.tune(
            square, probes, source, tampered == 1, trains[job, :, :size], float(floors[job])
        )
    return tuned


def calibrate(models: Models, rows: Indices, labels: Labels, order: Indices, settings: FitSettings) -> None:
    """Fill `profile` for the days in `labels` (rows x days), whose clusters hold two days or more."""
    lines, clusters, members, sizes = _jobs(labels, order)
    if not len(lines):
        return
    owners = rows[lines]
    tables, tuned = member_distances(models.pairs, owners, members, sizes), models.tuned[owners, clusters]
    if settings.uses_lsa:
        profile = np.zeros((2, *tables.shape[:2]), np.float32)
        for job, size in enumerate(sizes.tolist()):
            profile[0, job, :size] = least_squares.day_weights(
                _square(tables[job], size), *tuned[job, WIDTH:]
            )
    else:
        profile = radii_and_reaches(
            tables, sizes, tuned[:, NEIGHBOURS].astype(np.intp), models.floors[owners]
        )
    jobs, places = np.nonzero(np.arange(tables.shape[1]) < sizes[:, None])
    models.profile[owners[jobs], :, members[jobs, places]] = profile[:, jobs, places].T


def score(
    models: Models, rows: Indices, distances: Floats, labels: Labels, order: Indices, settings: FitSettings
) -> tuple[Floats, Floats]:
    """The score and threshold of one new day for each of `rows`; NaN for one without clusters.

    `distances` and `labels` have a line for each of `rows`, and a column for each known day.
    """
    out = np.full((2, len(rows)), np.nan, np.float32)
    widths, gathered, ranks = np.zeros((3, padded(len(order))), np.float32)
    members, nearest = np.zeros((2, len(order)), np.intp)
    _score(
        rows,
        np.ascontiguousarray(distances),
        labels,
        order,
        models.tuned,
        models.floors,
        models.profile,
        settings.uses_lsa,
        settings.assign == "nearest",
        widths[:MOST_CLUSTERS],
        gathered,
        ranks,
        members,
        nearest,
        out,
    )
    return np.where(abs(out[0] - out[1]) <= ROUNDING, out[1], out[0]), out[1]


@njit(cache=True, nogil=True, error_model="numpy")
def _score(
    rows: Indices,
    distances: Floats,
    labels: Labels,
    order: Indices,
    tuned: Floats,
    floors: Floats,
    profile: Floats,
    uses_lsa: bool,
    by_nearest_day: bool,
    widths: Floats,
    gathered: Floats,
    ranks: Floats,
    members: Indices,
    nearest: Indices,
    out: Floats,
) -> None:
    for line in range(len(rows)):
        row = rows[line]
        for cluster in range(MOST_CLUSTERS):
            widths[cluster] = -1
        for day in order:
            label, distance = labels[line, day], distances[line, day]
            if label != NO_CLUSTER and (widths[label] < 0 or (distance < widths[label]) == by_nearest_day):
                widths[label] = distance
        cluster = least_wide(widths)
        if cluster == NO_CLUSTER:
            continue
        size = 0
        for day in order:
            members[size], gathered[size] = day, distances[line, day]
            size += labels[line, day] == cluster
        total = 0.0
        if uses_lsa:
            for index in range(size):
                spread = gathered[index] / np.float64(tuned[row, cluster, WIDTH])
                total += profile[row, 0, members[index]] * np.exp(-0.5 * spread * spread)
            out[0, line] = min(max(1 - total, 0.0), 1.0)
        else:
            k = max(1, min(int(tuned[row, cluster, NEIGHBOURS]), size - 1))
            sort_order(gathered, size, ranks, nearest)
            density = 0.0
            for rank in range(k):
                day = members[nearest[rank]]
                total += max(distances[line, day], profile[row, 0, day])
                density += 1.0 / profile[row, 1, day]
            out[0, line] = min(max(total / k, floors[row]) * density / k, HIGHEST_FACTOR)
        out[1, line] = tuned[row, cluster, THRESHOLD]
