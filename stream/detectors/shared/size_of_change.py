"""How much a member's recent days differ from the two weeks before them, whatever a method makes of it.

A published rule says that a day is unusual. This says whether it is by enough to matter, and how.
"""

from dataclasses import dataclass

import numpy as np

from stream.detectors.shared.dated_days import DatedDays, Floats, Mask, in_hours, in_parts
from stream.detectors.shared.daylight import may_be_solar
from stream.detectors.window import Curves, Rows, Window
from stream.methods.shared.order_statistics import median, sorted_quantile
from stream.methods.shared.samples import mean_of_known, median_of_known

_USUAL_DAYS, _LONGER_DAYS = 14, 35
_PARTS = 8  # of three hours, within which a load may move about freely
_LEVEL_SHARE = 0.7  # a deviation is a change of level if this much of it points one way
_FLAT_SHARE = 0.05  # of the usual range of a day
_FEWEST_PEERS, _MOST_PEERS = 8, 256


@dataclass(frozen=True, slots=True)
class SizeOfChange:
    net: float
    of_level: bool
    flat: bool


class RecentDeviation:
    def __init__(self, past: DatedDays, recent: DatedDays) -> None:
        longer, self._recent = in_hours(past[-_LONGER_DAYS:], recent)
        self._before = longer[-_USUAL_DAYS:]
        self._seen = in_parts(self._recent.curves, _PARTS)
        self._usual, self._usual_longer = _typical(self._before, recent), _typical(longer, recent)

    def by_day(self, least: float) -> Mask:
        """The recent days that differ from a usual day by more than the share `least`.

        They must also differ from the last five weeks, or coming back from a holiday would count.
        """
        usual = np.array([self._usual, self._usual_longer])
        recently, for_longer = _differ(self._seen, usual, least)
        return recently & for_longer

    def stands_out(self, odd: Rows, least: float, window: Window) -> bool:
        """The `odd` days differ by that much on average too, beyond what weather did to the whole group."""
        seen, usual = self._seen[odd].sum(axis=0), self._usual[odd].sum(axis=0)
        if usual.sum() > 0:
            usual = usual * np.clip(seen.sum() / usual.sum(), *self._group_growth(odd, window))
        return not least or bool(_differ(seen, usual, least))

    def change(self, odd: Rows) -> SizeOfChange:
        differences = (self._seen - self._usual)[odd].sum(axis=0)
        net, gross = float(differences.sum()), float(np.abs(differences).sum())
        ranges = [
            median(np.ptp(curves, axis=1)) for curves in (self._recent.curves[odd], self._before.curves)
        ]
        return SizeOfChange(net, abs(net) > _LEVEL_SHARE * gross, ranges[0] < _FLAT_SHARE * ranges[1])

    def _group_growth(self, odd: Rows, window: Window) -> tuple[float, float]:
        """The factors that the group explains: the quartiles of its members' own, and no change.

        Members answer the same weather differently, so the quartile on the side to which the median moved
        is moved out by as much again.
        """
        members = window.members
        if len(members) < _FEWEST_PEERS:
            return 1.0, 1.0
        levels = window.level[members[:: -(-len(members) // _MOST_PEERS)]]
        before = mean_of_known(levels[:, self._before.days % window.days])
        after = mean_of_known(levels[:, self._recent.days[odd] % window.days])
        comparable = (before > 0) & (after >= 0)
        growth = np.sort(after[comparable] / before[comparable])
        if len(growth) < _FEWEST_PEERS:
            return 1.0, 1.0
        low, middle, high = (float(sorted_quantile(growth, share)) for share in (0.25, 0.5, 0.75))
        return min(1.0, low * min(1.0, middle)), max(1.0, high * max(1.0, middle))


def may_differ(curves: Curves, past: Mask, recent: Mask, working: Mask, least: Floats) -> Mask:
    """Members x days: a quick test for many members, which clears no day that `by_day` would not.

    `curves` is members x slots x days, oldest first. A member with gaps, or a solar one, is not cleared.
    """
    age = past[:, ::-1].cumsum(axis=1)[:, ::-1]
    longer = past & (age <= _LONGER_DAYS)
    first = int((longer | recent).any(axis=0).argmax())
    typical = np.where(past[:, None] & (curves == curves), curves, 0).sum(axis=2)
    parts = (
        curves[:, :, first:].reshape(len(curves), _PARTS, -1, len(working) - first).sum(axis=2, dtype=float)
    )
    unclear = (np.isnan(parts).any(axis=1) & (longer | recent)[:, first:]).any(axis=1) | may_be_solar(typical)
    differs, days = recent.copy(), np.flatnonzero(recent.any(axis=0))
    for span in (past & (age <= _USUAL_DAYS), longer):
        kinds = np.stack([span & ~working, span & working], axis=1)
        kinds = np.where(kinds.any(axis=2, keepdims=True), kinds, span[:, None])[:, :, None, first:]
        usual = median_of_known(np.where(kinds, parts[:, None], np.nan))[:, working[days].astype(np.intp)]
        differs[:, days] &= _differ(
            parts[:, :, days - first].swapaxes(1, 2), usual.astype(float), least - 1e-9
        )
    return np.where(unclear[:, None], recent, differs)


def _typical(past: DatedDays, recent: DatedDays) -> Floats:
    """For each recent day, the median of the past days of its kind."""
    parts = in_parts(past.curves, _PARTS)
    off, on = (median(parts[kind] if kind.any() else parts) for kind in (~past.working, past.working))
    return np.where(recent.working[:, None], on, off)


def _differ(seen: Floats, usual: Floats, least: float | Floats) -> Mask:
    """As a share of the larger of the two, so that doubling counts as much as halving."""
    size = np.maximum(np.abs(seen).sum(axis=-1), np.abs(usual).sum(axis=-1))
    return np.abs(seen - usual).sum(axis=-1) > least * size
