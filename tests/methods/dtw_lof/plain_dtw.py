"""Algorithm 1 written the slow and obvious way, on outside libraries: the twin of the DTW kernels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dtaidistance import dtw_cc
from scipy.cluster.hierarchy import linkage, to_tree

from stream.methods import boxplot_encode, least_squares_anomaly, local_outlier_factor
from stream.methods.dtw_lof.day_clusters import cluster_days
from stream.methods.dtw_lof.fitting import emulate, random_draws, training_days
from stream.methods.dtw_lof.packed_distances import put_distance, triangle_shape


def home(rng, days, slots=24, weekends=1.0):
    """Days x slots with an evening peak; Saturdays and Sundays are `weekends` times as high."""
    hours = np.arange(slots) * 24 / slots
    shape = 0.3 + np.exp(-((hours - 19) ** 2) / 8) + 0.5 * np.exp(-((hours - 8) ** 2) / 4)
    level = np.where(np.arange(days) % 7 >= 5, weekends, 1)[:, None]
    values = level * shape * rng.gamma(30, 1 / 30, (days, slots))
    return np.float32(np.round(4096 * values) / 4096)  # sums are exact, so ties are the same in any precision


def distances(new, known, band):
    both = np.ascontiguousarray(np.concatenate([new, known]), np.float64)
    block = ((0, len(new)), (len(new), len(both)))
    flat = dtw_cc.distance_matrix(both, block=block, window=band + 1, inner_dist="euclidean")
    return np.reshape(flat, (len(new), len(known)))


def bridge(day):
    known = np.flatnonzero(np.isfinite(day))
    return np.interp(np.arange(len(day)), known, day[known]).astype(np.float32)


def clusters(square, most=4):
    groups = undone = [to_tree(linkage(square[np.triu_indices(len(square), 1)], "complete"))]
    while not (top := max(undone, key=lambda node: node.dist)).is_leaf():
        undone = [node for node in undone if node is not top] + [top.left, top.right]
        if min(top.left.count, top.right.count) >= 10:
            if top.dist <= 1.25 * max(top.left.dist, top.right.dist):
                break
            groups = undone
    largest, *others = sorted((node.pre_order() for node in groups), key=lambda days: (-len(days), min(days)))
    kept = [largest, *(group for group in others if len(group) >= 10)][:most]
    labels = np.argmin([square[:, group].max(axis=1) for group in kept], axis=0)
    for label, group in enumerate(kept):
        labels[group] = label
    return labels


def kernel_clusters(square, most=4):
    pairs, days = np.zeros((1, *triangle_shape(len(square))), np.uint8), len(square)
    for later, earlier in zip(*np.tril_indices(days, -1), strict=True):
        put_distance(pairs, 0, later, earlier, square[later, earlier])
    return cluster_days(pairs, np.array([0]), np.arange(days)[None], np.array([days]), most)[0]


@dataclass
class PlainModel:
    variant: str = "lof"
    band: int = 4
    folds: int = 3
    tuning_days: int = 1000
    min_neighbours: int = 1
    floor_share: float = 0.01
    assign: str = "complete"
    cluster: Callable = clusters

    def fit(self, days):
        self.sample = days.copy()
        self.floor = self.floor_share * np.abs(days).sum(axis=1).mean()
        self.labels = self.cluster(self.between(days, days))
        self.tuned = [self.tune(days[self.labels == label]) for label in range(self.labels.max() + 1)]
        return self

    def between(self, new, known):
        if self.variant.endswith("box"):
            new, known = boxplot_encode(new, self.sample), boxplot_encode(known, self.sample)
        return distances(new, known, self.band)

    def scores(self, square, rows, setting):
        if self.variant.startswith("lsa"):
            return least_squares_anomaly(square, rows, **setting)
        return local_outlier_factor(square, rows, floor=self.floor, **setting)

    def tune(self, days):
        count, square = min(len(days), self.tuning_days), self.between(days, days)
        sampled = ((np.arange(count) + 0.5) * len(days) / count + 1e-9).astype(int)
        replicas = emulate(days[sampled], random_draws(0, count, self.folds)).swapaxes(0, 1)
        rows = np.array([self.between(kind, days) for kind in (days[sampled], *replicas)])
        folds = training_days(0, len(days), self.folds)
        if self.variant.startswith("lsa"):
            unit = max(np.median(square[np.triu_indices(len(days), 1)]), self.floor)
            grid = [{"width": unit * w / 10, "penalty": p / 10} for w in range(1, 11) for p in range(1, 11)]
            thresholds = [0.5]
        else:
            most = min(20, folds[0].sum() - 1)
            grid = [{"neighbours": k} for k in range(min(self.min_neighbours, most), most + 1)]
            thresholds = [tenths / 10 for tenths in range(21)]
        best = -1, None
        for setting in grid:
            scores = []
            for train in folds:
                held = rows[:, ~train[sampled]][..., train]
                if held.size:
                    found = self.scores(square[train][:, train], np.concatenate(held), setting)
                    scores.append(found.reshape(4, -1))
            scores = np.concatenate(scores, axis=1).round(5)
            for threshold in thresholds:
                merit = min((scores[:2] <= threshold).mean(), (scores[2:] > threshold).mean())
                if merit >= best[0]:
                    best = merit, setting | {"threshold": threshold}
        return best[1]

    def judge(self, day, known, labels):
        """The score and threshold of `day`, against days that carry this model's `labels`."""
        row, link = self.between(day[None], known)[0], np.max if self.assign == "complete" else np.min
        label = min(np.unique(labels), key=lambda label: link(row[labels == label]))
        own, setting = known[labels == label], dict(self.tuned[label])
        threshold = setting.pop("threshold")
        return self.scores(self.between(own, own), row[labels == label], setting)[0], threshold
