"""What a meter was like before a change and what the change did to it, kept to tell when it has recovered."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from stream.methods.shared.samples import mean_of_known, zero_for_nan
from stream.methods.tampering.day_features import ENERGY, LEVELS, WIDTH, Floats
from stream.methods.tampering.feature_contrasts import FARTHEST, loading
from stream.methods.tampering.onsets import INDEX_OF
from stream.methods.tampering.peer_index import INDEXED

Mask = NDArray[np.bool_]
Places = NDArray[np.intp]

RECENT_DAYS = 7
CLEARLY = 1.5  # standard deviations of a normal day
LASTING = 0.35  # of the change, on average over the recent days
RECURRING = 0.6  # of the change, on a recent day and on two more

_FIELDS = list(pairwise(accumulate((0, WIDTH, WIDTH, INDEXED, len(LEVELS), 7, 1))))


@dataclass
class Signatures:
    """Views into one array of meters x `SIZE`."""

    packed: NDArray[np.floating]

    SIZE = _FIELDS[-1][1]

    def __post_init__(self) -> None:
        (
            self.normal,  # each feature before the change
            self.weights,  # give 0 for a normal day and 1 for a day with the change
            self.usual_index,
            self.loadings,  # how far each level follows the peers
            self.weekdays,  # log of the usual mean load on each day of the week
            self.noise,  # of the weighted sum on normal days; NaN if no recovery can be told
        ) = (self.packed[:, first:end] for first, end in _FIELDS)

    def departures(self, features: Floats, index: Floats) -> Floats:
        """Meters x days x `WIDTH`: how far each feature is from what the normal and the peers predict."""
        found = features - self.normal[:, None]
        found[:, :, : len(LEVELS)] -= self._moves(index)
        return zero_for_nan(found).clip(-FARTHEST, FARTHEST)

    def presence(self, features: Floats, index: Floats) -> Floats:
        """Meters x days: about 1 on a day with the change and 0 on one without."""
        return (self.departures(features, index) * self.weights[:, None]).sum(axis=2)

    def expected(self, index: Floats, weekdays: NDArray[np.integer]) -> Floats:
        """Meters x days: the mean load that the meter would show without the change."""
        moves = zero_for_nan(index[:, :, ENERGY] - self.usual_index[:, [ENERGY]]) * self.loadings[:, [ENERGY]]
        return np.exp(self.weekdays[:, weekdays] + moves)

    def persists(self, presence: Floats, usable: Mask) -> Mask:
        """By meter: the last of the `usable` days show the change, steadily or now and then."""
        recent = usable & (usable[:, ::-1].cumsum(axis=1)[:, ::-1] <= RECENT_DAYS)
        mean = np.where(recent, presence, 0).sum(axis=1) / np.maximum(recent.sum(axis=1), 1)
        ranked = np.sort(np.where(usable, presence, np.inf), axis=1)
        drift = np.minimum(np.take_along_axis(ranked, usable.sum(axis=1, keepdims=True) // 2, axis=1), 0)
        clear = usable & (presence - drift > np.maximum(RECURRING, 2.5 * self.noise))
        recurs = (clear & recent).any(axis=1) & (clear.sum(axis=1) >= 3)
        return (mean > LASTING) | recurs | np.isnan(self.noise[:, 0])

    def _moves(self, index: Floats) -> Floats:
        return zero_for_nan(index - self.usual_index[:, None])[:, :, INDEX_OF] * self.loadings[:, None]


def learn_normal(features: Floats, index: Floats, weekdays: NDArray[np.integer]) -> Signatures:
    """One meter's normal, from days x features before its change. The change is still to be learnt."""
    found = Signatures(np.zeros((1, Signatures.SIZE), np.float32))
    found.normal[0] = mean_of_known(features.T)
    indexed = np.isfinite(index[:, ENERGY])
    if indexed.any():
        found.usual_index[0] = index[indexed].mean(axis=0)
        peers = (index[indexed] - found.usual_index)[:, INDEX_OF]
        own = zero_for_nan(features[indexed, : len(LEVELS)] - found.normal[:, : len(LEVELS)])
        found.loadings[0] = list(map(loading, (peers * own).sum(axis=0), (peers * peers).sum(axis=0)))
    loads = np.exp(features[:, ENERGY]) / found.expected(index[None], weekdays)[0]
    totals, counts = np.bincount(weekdays, loads, 7), np.bincount(weekdays, minlength=7)
    found.weekdays[0] = np.log((totals + loads.mean()) / (counts + 1))
    return found


def learn_change(
    found: Signatures, features: Floats, index: Floats, before: Places, during: Places
) -> Floats:
    """Set the weights to Fisher's discriminant over the features that moved most; return the clear moves.

    The change may show on only some of the days in `during`, so a second pass leaves out the others.
    """
    departures = found.departures(features[None], index[None])[0]
    normal, changed = departures[before], departures[during]
    noise = normal.std(axis=0) + 0.05
    for _ in range(2):
        shift = changed.mean(axis=0)
        z = shift / noise
        weights = np.sign(z) * np.maximum(np.abs(z) - 0.4 * np.abs(z).max(), 0) / noise
        found.weights[0] = weights / max(weights @ shift, 1e-2)
        presence = changed @ found.weights[0]
        changed = changed[presence >= min(0.5, presence.max())]
    found.noise[0] = 1.25 * np.abs(normal @ found.weights[0]).mean()
    return np.where(np.abs(z) > CLEARLY, shift, 0)
