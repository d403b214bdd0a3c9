"""What meters like this one did today: an index that moves with weather, seasons and holidays."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream.methods.tampering.day_features import Floats

INDEXED = 4  # the first of `LEVELS`: energy, base, median and high
MOST_CANDIDATES = 96  # candidates to choose peers from; fixed, so that the work is linear in the group's size
PEERS = 15
FEWEST_PEERS = 5
MATCH_DAYS = 56


def choose_candidates(candidates: NDArray[np.intp]) -> NDArray[np.intp]:
    """At most `MOST_CANDIDATES` of `candidates`, evenly spaced."""
    if len(candidates) <= MOST_CANDIDATES:
        return candidates
    return candidates[np.arange(MOST_CANDIDATES) * len(candidates) // MOST_CANDIDATES]


def peer_index(levels: Floats, index: Floats, candidates: Floats, own_places: NDArray[np.intp]) -> Floats:
    """Each meter's index for a new day, meters x `INDEXED`; NaN where it has too few peers.

    `levels` and `index` are meters x earlier days x `INDEXED`, NaN where unknown. `candidates` holds
    their levels on the same days and on the new one. `own_places` is each meter's row there, or -1.

    A meter's peers are the candidates whose levels rose and fell most like its own. Its index moves away
    from its own mean as far as their median did from theirs, so a change of peers makes no step.

    >>> candidates = np.zeros((6, 8, 4), np.float32)
    >>> candidates[:, -1] = np.float32([0.5, 0.5, 0.5, 0.5, 0.5, -3])[:, None]  # a cold day, and a thief
    >>> peer_index(candidates[:1, :-1], candidates[:1, :-1], candidates, np.array([-1]))
    array([[0.5, 0.5, 0.5, 0.5]], dtype=float32)
    """
    coverage = np.isfinite(candidates[:, :-1, 0]).sum(axis=1)
    fit = (coverage >= 0.7 * coverage.max(initial=0)) & np.isfinite(candidates[:, -1, 0])
    candidates, own_places = candidates[fit], np.append(np.where(fit, np.cumsum(fit) - 1, -1), -1)[own_places]
    if len(candidates) < FEWEST_PEERS:
        return np.full((len(levels), INDEXED), np.nan, np.float32)
    theirs, usual = _centred(candidates[:, :-1])
    moved = candidates[:, -1] - usual
    anchor = _centred(index - theirs.mean(axis=0))[1]

    # The last days may be tampered with, and a thief must not be matched with other thieves.
    known = np.isfinite(levels[:, :, 0])
    known &= (np.arange(known.shape[1]) < known.shape[1] - 14) | (np.cumsum(known, axis=1) <= 21)
    own = _centred(np.where(known[:, :, None], levels[:, :, :2], np.float32(np.nan)))[0]
    own[~known] = np.nan
    steps = 2 * known.shape[1]
    paths = np.ascontiguousarray(theirs[:, :, :2].reshape(len(candidates), steps).T)
    own, moved = np.ascontiguousarray(own.reshape(len(own), steps)), np.ascontiguousarray(moved)
    return anchor + _median_of_nearest(own, paths, moved, own_places)


def _centred(series: Floats) -> tuple[Floats, Floats]:
    """Each series less its mean, with gaps at zero; and the means."""
    known = np.isfinite(series)
    filled = np.where(known, series, np.float32(0))
    means = np.einsum("mdf->mf", filled) / np.maximum(known[:, :, :1].sum(axis=1), 1).astype(np.float32)
    return (filled - means[:, None]) * known, means


@njit(cache=True, nogil=True, error_model="numpy")
def _median_of_nearest(own: Floats, paths: Floats, moved: Floats, own_places: NDArray[np.intp]) -> Floats:
    candidate_count = len(moved)
    medians = np.full((len(own), INDEXED), np.nan, np.float32)
    chosen = np.zeros((INDEXED, PEERS), np.float32)
    for meter in range(len(own)):
        others = candidate_count - (own_places[meter] >= 0)
        if others < FEWEST_PEERS:
            continue
        distances, means, known = (
            np.zeros(candidate_count, np.float32),
            np.zeros((2, candidate_count), np.float32),
            0,
        )
        for step in range(len(paths)):
            if own[meter, step] == own[meter, step]:
                known += 1
                for other in range(candidate_count):
                    means[step % 2, other] += paths[step, other]
        share = np.float32(2 / max(known, 1))
        for step in range(len(paths)):
            value = own[meter, step]
            if value == value:
                for other in range(candidate_count):
                    gap = paths[step, other] - share * means[step % 2, other] - value
                    distances[other] += min(abs(gap), np.float32(1))
        if own_places[meter] >= 0:
            distances[own_places[meter]] = np.inf
        count = min(PEERS, max(others * 2 // 3, FEWEST_PEERS))
        for taken in range(count):
            nearest = 0
            for other in range(candidate_count):
                if distances[other] < distances[nearest]:
                    nearest = other
            distances[nearest] = np.inf
            for level in range(INDEXED):
                place = taken
                while place and chosen[level, place - 1] > moved[nearest, level]:
                    chosen[level, place] = chosen[level, place - 1]
                    place -= 1
                chosen[level, place] = moved[nearest, level]
        for level in range(INDEXED):
            medians[meter, level] = (chosen[level, (count - 1) // 2] + chosen[level, count // 2]) / 2
    return medians
