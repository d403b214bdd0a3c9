"""The gap between what a feeder supplies and what its meters record: what losses explain, and who the rest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_NAMED = 5


@dataclass(frozen=True)
class Suspect:
    member: int
    share: float  # of the gap's variation that this member explains, beyond those named before it
    energy: float  # per day, that its readings account for if the gap is proportional to them


def loss_terms(supply: Floats) -> Floats:
    """Technical loss is a constant (iron), a share of the load, and a share of its square (copper)."""
    return np.stack([np.ones_like(supply), np.abs(supply), supply**2], axis=-1)


def fit_losses(terms: Floats, gaps: Floats) -> tuple[Floats, float]:
    """Weights of days x 3 `terms` for daily `gaps`, and the robust spread of what they leave.

    Only the share of the load may be negative: meters that read a little high look like that.
    """
    from scipy.optimize import nnls

    scale = np.maximum(terms.mean(axis=0), 1e-12)
    signed = np.column_stack([terms / scale, -terms[:, 1] / scale[1]])
    left = gaps
    kept = np.ones(len(gaps), np.bool_)
    for _ in range(2):  # once more without the days that do not fit
        weights = nnls(signed[kept], gaps[kept])[0]
        left = gaps - signed @ weights
        spread = 1.4826 * float(np.median(np.abs(left)))
        kept = np.abs(left) <= 3 * spread + 1e-9
    return (weights[:3] - [0, weights[3], 0]) / scale, spread


def name_suspects(gap: Floats, supply: Floats, members: Floats, usual: Floats | None = None) -> list[Suspect]:
    """Rank members (members x days x slots) by how well they explain `gap` (days x slots), best first.

    A meter that under-records leaves a gap that rises with its own readings, or when it reads its lowest or
    its highest value. Given each member's `usual` day from before the gap, the one whose usual day comes back
    when the gap is added to it is suspected too. Each choice is taken out before the next, to find several.
    """
    known = np.isfinite(gap)
    losses = _basis(loss_terms(supply[known]))
    left = _unexplained(np.nan_to_num(gap)[None], known, losses)[0]
    total = max(float(left @ left), 1e-30)
    filled = np.nan_to_num(members)
    lowest, highest = np.fmin.reduce(members, (1, 2)), np.fmax.reduce(members, (1, 2))
    signs = [filled, members <= lowest[:, None, None], members >= highest[:, None, None]]
    traces = np.stack([_unexplained(sign.astype(np.float64), known, losses) for sign in signs], axis=1)
    power = np.einsum("mkn,mkn->mk", traces, traces)
    power[power <= 1e-12 * power.max(axis=0)] = np.inf  # a constant explains nothing
    restored = np.zeros(len(members)) if usual is None else _restoration(gap, members, usual)

    named: list[Suspect] = []
    for _ in range(min(MOST_NAMED, len(members))):
        overlap = np.maximum(traces @ left, 0)
        shares = overlap**2 / power / total
        merit = np.sqrt(shares.max(axis=1)) + restored / 2
        merit[[suspect.member for suspect in named]] = -np.inf
        member = int(merit.argmax())
        sign = int(shares[member].argmax())
        slope = overlap[member, sign] / power[member, sign]
        energy = slope * float(signs[sign][member][known].mean()) * gap.shape[1]
        named.append(Suspect(member, float(shares[member, sign]), float(energy)))
        left = left - slope * traces[member, sign]
    return named


def _basis(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns / np.maximum(np.abs(columns).max(axis=0), 1e-12), False)
    return vectors[:, sizes > 1e-9 * sizes[0]]


def _unexplained(series: Floats, known: NDArray[np.bool_], losses: Floats) -> Floats:
    """Less the daily rhythm, which all homes share, and whatever follows the feeder's load."""
    by_slot = (series * known).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=0), 1)
    flat = (series - by_slot)[:, known]
    return flat - (flat @ losses) @ losses.T


def _restoration(gap: Floats, members: Floats, usual: Floats) -> Floats:
    """By member, up to 1: how much nearer to its usual day it comes when the gap is added to its readings."""
    known = np.isfinite(gap)
    days = np.maximum(known.sum(axis=0), 1)
    typical_gap = np.nansum(gap, axis=0) / days
    lately = (np.nan_to_num(members) * known).sum(axis=1) / days
    usual = np.where(np.isfinite(usual), usual, lately) * known.any(axis=0)
    season = (lately.sum(axis=0) + typical_gap).sum() / max(usual.sum(), 1e-12)
    shortfall = usual * season - lately
    before = np.sqrt((shortfall**2).sum(axis=1))
    after = np.sqrt(((shortfall - typical_gap) ** 2).sum(axis=1))
    return np.maximum(before - after, 0) / np.maximum(before + after, 1e-12) * 2
