"""Complete-linkage clusters of a meter's days (Villar-Rodriguez et al. 2017, section 3.3).

The tree is undone from the top, for as long as the merges of two large groups (`SMALLEST_CLUSTER` days
each) are significant: `SEPARATION` times as wide as either group alone. Smaller groups are too few to tune
a model on, so their days go to the nearest cluster by complete linkage.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from stream.methods.dtw_lof.packed_distances import Triangles, distance_between
from stream.methods.dtw_lof.warping import Floats, Indices

MOST_CLUSTERS = 4
SMALLEST_CLUSTER = 10
SEPARATION = 1.25
NO_CLUSTER = -1


def cluster_days(
    pairs: Triangles, rows: Indices, members: Indices, sizes: Indices, most: int
) -> NDArray[np.int8]:
    """Label the first `sizes` of each history's `members`, largest cluster first. Returns rows x days."""
    count, days = members.shape
    roots = np.full((count, days), days, np.intp)
    scratch = (
        np.empty((days, days), np.float32),
        np.empty((3, days), np.float32),
        np.empty((4, days), np.intp),
    )
    _cut_trees(pairs, rows, members, sizes, *scratch, roots)

    # A root's label is its rank by size, if it is large enough to have one.
    bins = (roots + (days + 1) * np.arange(count)[:, None]).ravel()
    weights = np.bincount(bins, minlength=count * (days + 1)).reshape(count, days + 1)
    weights[:, days] = 0
    ranks = np.argsort(np.argsort(-weights, axis=1, kind="stable"), axis=1)
    kept = (ranks == 0) | ((ranks < most) & (weights >= SMALLEST_CLUSTER))
    seeds = np.take_along_axis(np.where(kept, ranks, NO_CLUSTER), roots, axis=1)
    labels = np.full((count, days), NO_CLUSTER, np.int8)
    _adopt_strays(pairs, rows, members, sizes, seeds, np.empty(MOST_CLUSTERS, np.float32), labels)
    return labels


@register_jitable
def least_wide(widths: Floats) -> int:
    """The cluster at the least linkage distance. A negative one marks an empty cluster."""
    best = NO_CLUSTER
    for cluster in range(len(widths)):
        if widths[cluster] >= 0 and (best == NO_CLUSTER or widths[cluster] < widths[best]):
            best = cluster
    return best


@njit(cache=True, nogil=True)
def _cut_trees(
    pairs: Triangles,
    rows: Indices,
    members: Indices,
    sizes: Indices,
    linkage: Floats,
    lengths: Floats,
    counters: Indices,
    roots: Indices,
) -> None:
    """Merge mutual nearest neighbours along a chain, in quadratic time. A cluster goes by its first day."""
    width, joined_at, significant = lengths[0], lengths[1], lengths[2]
    weight, parent, chain, alive = counters[0], counters[1], counters[2], counters[3]
    for job in range(len(rows)):
        size = sizes[job]
        for a in range(size):
            for b in range(a):
                linkage[a, b] = linkage[b, a] = distance_between(
                    pairs, rows[job], members[job, a], members[job, b]
                )
            linkage[a, a] = joined_at[a] = significant[a] = np.inf
            width[a], weight[a], alive[a] = 0, 1, a
        plateau, depth, remaining = 0.0, 0, size
        while remaining > 1:
            if depth == 0:
                chain[0], depth = 0, 1
            a = chain[depth - 1]
            b = previous = chain[depth - 2] if depth > 1 else a
            height = linkage[a, b]
            for index in range(remaining):
                if linkage[a, alive[index]] < height:
                    b = alive[index]
                    height = linkage[a, b]
            if b != previous:
                chain[depth] = b
                depth += 1
                continue
            a, b, depth = min(a, b), max(a, b), depth - 2
            if min(weight[a], weight[b]) >= SMALLEST_CLUSTER:
                if height > SEPARATION * max(width[a], width[b]):
                    significant[b] = height
                else:
                    plateau = max(plateau, height)
            parent[b], joined_at[b], width[a] = a, height, height
            weight[a] += weight[b]
            kept = 0
            for index in range(remaining):
                other = alive[kept] = alive[index]
                kept += other != b
                linkage[a, other] = linkage[other, a] = max(linkage[a, other], linkage[b, other])
            remaining = kept
        cut = np.inf
        for a in range(size):
            if plateau < significant[a] < cut:
                cut = significant[a]
        for a in range(size):
            roots[job, a] = roots[job, parent[a]] if joined_at[a] < cut else a


@njit(cache=True, nogil=True)
def _adopt_strays(
    pairs: Triangles,
    rows: Indices,
    members: Indices,
    sizes: Indices,
    seeds: Indices,
    widths: Floats,
    labels: NDArray[np.int8],
) -> None:
    for job in range(len(rows)):
        for a in range(sizes[job]):
            label = seeds[job, a]
            if label == NO_CLUSTER:
                for cluster in range(MOST_CLUSTERS):
                    widths[cluster] = -1
                for b in range(sizes[job]):
                    if seeds[job, b] != NO_CLUSTER:
                        distance = distance_between(pairs, rows[job], members[job, a], members[job, b])
                        widths[seeds[job, b]] = max(widths[seeds[job, b]], distance)
                label = least_wide(widths)
            labels[job, members[job, a]] = label
