"""The gap between a feeder's supply and what its meters record: losses, and who explains the rest."""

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


def fit_losses(terms: Floats, gaps: Floats, doubts: Floats) -> tuple[Floats, float]:
    """Weights of days x 3 `terms` for daily `gaps`, and the spread about them beyond each day's known doubt.

    Only the share of the load may be negative: meters that read a little high look like that.
    """
    from scipy.optimize import nnls

    scale = np.maximum(terms.mean(axis=0), 1e-12)
    signed = np.column_stack([terms / scale, -terms[:, 1] / scale[1]])
    trust, surest = np.ones(len(gaps)), doubts <= np.median(doubts)
    for _ in range(3):  # each time with less trust in doubtful days, and in days that do not fit
        weights = nnls(signed * trust[:, None], gaps * trust)[0]
        left = np.abs(gaps - signed @ weights)
        spread = max(1.4826 * float(np.median(left[surest])), 1e-6 * scale[1])
        trust = spread / np.maximum(np.hypot(spread, doubts), left / 2)
    return (weights[:3] - [0, weights[3], 0]) / scale, spread


def name_suspects(
    gap: Floats, doubt: Floats, supply: Floats, members: Floats, usual: Floats | None = None
) -> list[Suspect]:
    """Rank members (members x days x slots) by how well they explain `gap` (days x slots), best first.

    A meter that under-records leaves a gap that rises with its own readings, or when it reads its lowest or
    its highest value. Given each member's `usual` day from before the gap, the one whose usual day comes back
    when the gap is added to it is suspected too. Each choice is taken out before the next, to find several.
    Slots count for less as their `doubt`, the standard error of the gap, grows.
    """
    known = np.isfinite(gap)
    surest = gap[known & (doubt <= np.quantile(doubt[known], 0.25))]
    spread = max(float(surest.std()), 1e-12)
    trust = np.where(known, spread / np.hypot(spread, doubt), 0)
    losses = _basis(_off_rhythm(np.moveaxis(loss_terms(np.nan_to_num(supply))[..., 1:], -1, 0), trust).T)
    left = _unexplained(np.nan_to_num(gap)[None], trust, losses)[0]
    total = max(float(left @ left), 1e-30)
    present = np.isfinite(members)
    mean_day = np.nansum(members, axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    filled = np.where(present, members, mean_day)
    lowest, highest = np.fmin.reduce(members, (1, 2)), np.fmax.reduce(members, (1, 2))
    signs = [filled, members <= lowest[:, None, None], members >= highest[:, None, None]]
    traces = np.stack([_unexplained(sign.astype(np.float64), trust, losses) for sign in signs], axis=1)
    power = np.einsum("mkn,mkn->mk", traces, traces)
    power[power <= 1e-12 * power.max(axis=0)] = np.inf  # a constant explains nothing
    restored = np.zeros(len(members)) if usual is None else _restoration(gap, trust**2, filled, usual)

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


def _off_rhythm(series: Floats, trust: Floats) -> Floats:
    """Each series in one line, weighted, and less the daily rhythm, which all homes share."""
    return ((series - _mean_day(series, trust**2)[:, None]) * trust).reshape(len(series), -1)


def _unexplained(series: Floats, trust: Floats, losses: Floats) -> Floats:
    flat = _off_rhythm(series, trust)
    return flat - (flat @ losses) @ losses.T


def _mean_day(series: Floats, weights: Floats) -> Floats:
    return (np.nan_to_num(series) * weights).sum(axis=-2) / np.maximum(weights.sum(axis=0), 1e-12)


def _restoration(gap: Floats, weights: Floats, members: Floats, usual: Floats) -> Floats:
    """By member, up to 2: how much nearer to its usual day it comes when the gap is added to its readings."""
    typical_gap, lately = _mean_day(gap, weights), _mean_day(members, weights)
    usual = np.where(np.isfinite(usual), usual, lately) * weights.any(axis=0)
    season = (lately.sum(axis=0) + typical_gap).sum() / max(usual.sum(), 1e-12)
    shortfall = usual * season - lately
    before = np.sqrt((shortfall**2).sum(axis=1))
    after = np.sqrt(((shortfall - typical_gap) ** 2).sum(axis=1))
    return np.maximum(before - after, 0) / np.maximum(before + after, 1e-12) * 2
