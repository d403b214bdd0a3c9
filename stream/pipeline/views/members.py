"""Members of a cohort as lines of a list, and the ones most like a given member."""

import numpy as np

from stream.detectors.window import Rows, Window
from stream.messages.views import Band, Member
from stream.methods.shared.samples import mean_of_known
from stream.pipeline.cases.evidence import RECENT_DAYS, USUAL_DAYS, Floats, band, listed
from stream.pipeline.views.states import MemberStates


def recent_and_usual(window: Window, rows: Rows) -> tuple[Floats, Floats]:
    order, levels = window.order(), window.level[rows].astype(np.float64)
    recent, usual = order[-RECENT_DAYS:], order[-RECENT_DAYS - USUAL_DAYS : -RECENT_DAYS]
    return mean_of_known(levels[:, recent]), mean_of_known(levels[:, usual])


def list_members(window: Window, rows: Rows, states: MemberStates) -> list[Member]:
    return [
        Member(
            meter=str(window.meters[row]),
            state=states[row][0],
            balance=bool(window.is_balance[row]),
            recent=recent,
            usual=usual,
        )
        for row, recent, usual in zip(
            rows.tolist(), *map(listed, recent_and_usual(window, rows)), strict=True
        )
    ]


def most_similar(window: Window, row: int, before: int, count: int) -> Rows:
    """The members whose days before the day `before` were closest to this member's, the closest first."""
    others = window.members[window.members != row]
    days = np.isfinite(window.level[row]) & window.teaches(row) & (window.ordinals() < before)
    if window.is_balance[row] or not days.any():
        return others[:0]
    theirs, own = window.level[others][:, days], window.level[row, days]
    gaps = np.abs(theirs - own) / (
        np.abs(theirs) + np.abs(own) + 1e-6
    )  # so that half is as far off as double
    comparable = 2 * np.isfinite(gaps).sum(axis=1) >= days.sum()
    distances = np.nanmean(gaps[comparable], axis=1)
    return others[comparable][np.argsort(distances, kind="stable")[:count]]


def band_of(values: Floats) -> Band:
    """Over each row of `values`."""
    return Band(*map(listed, band(values)))
