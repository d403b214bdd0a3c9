"""Readings that contradict the utility's own records: use on a disconnected supply, or a new meter that
reads several times as much as the old one. Always runs. `peers` finds a new meter that reads low.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np
from numpy.typing import NDArray

from stream.detectors.base import Abstention, Detector, Finding, NewNormal
from stream.detectors.shared.reported import DRAWING_CHANNELS, Reported
from stream.detectors.window import Rows, Window
from stream.methods.shared.samples import median_of_known

DISCONNECTED_USE = "disconnected-use"
LEAST_USE = 0.25  # kWh a day: less is the meter's own creep
DAYS_FOR_A_VISIT = 3  # of use, which leaves time for a late `reconnected`
RECENT_DAYS = 7

WATCHED_RISE, VISITED_RISE = 2.0, 4.0  # beyond the group's
DAYS_BEFORE, FEWEST_BEFORE, FEWEST_AFTER = 21, 7, 5


class Supply(Detector):
    name = "supply"
    judges_daily_totals = judges_explained_days = True

    def judge(self, window: Window, rows: Rows) -> Iterator[Finding | Abstention | NewNormal]:
        if not window.has("reported") or window.channel not in DRAWING_CHANNELS:
            return
        for row in rows[
            window.reports(Reported.DISCONNECTED | Reported.EXCHANGED, rows).any(axis=1)
        ].tolist():
            cut_off = _cut_off(window, row)
            if cut_off[-1]:
                yield from _use_while_disconnected(window, row)
                continue
            rise = list(_rise_after_exchange(window, row))
            yield from rise
            used = (window.level[row, window.order()][cut_off] > LEAST_USE).any()
            if used and not any(isinstance(verdict, Finding) for verdict in rise):
                yield NewNormal(row, "The supply has been reconnected, so its use is no longer a case.")

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating]]:
        if row < 0 or not window.has("reported") or not (cut_off := _cut_off(window, row))[-1]:
            return {}
        return {"expected": np.where(cut_off, 0.0, np.nan)}


def _cut_off(window: Window, row: int) -> NDArray[np.bool_]:
    """Oldest first: the days without a supply from start to end."""
    flags = window.reported[row, window.order()]
    return flags & (Reported.DISCONNECTED | Reported.SWITCHED) == Reported.DISCONNECTED


def _use_while_disconnected(window: Window, row: int) -> Iterator[Finding]:
    cut_off, levels = _cut_off(window, row), window.level[row, window.order()]
    used = np.logical_and.accumulate(cut_off[::-1])[::-1] & (levels > LEAST_USE)
    if not used[-RECENT_DAYS:].any():
        return
    days, first = int(used.sum()), int(used.argmax())
    live = bool(window.reports(Reported.LOAD_SIDE_VOLTAGE, row)[window.order()][cut_off].any())
    visit, since = days >= DAYS_FOR_A_VISIT or live, window.today - window.days + 1 + first
    yield Finding(
        row=row,
        kind=DISCONNECTED_USE,
        score=days,
        threshold=DAYS_FOR_A_VISIT,
        since=min(since, int(window.case_since[row]) or since) if first < RECENT_DAYS else since,
        summary=f"The supply is disconnected, but the meter recorded use on {days} day{'s' * (days > 1)}"
        f"{', and reported voltage on its load side' * live}.",
        severity="inspect" if visit else "watch",
        confidence=0.99 if visit else 0.6,
        odds=1.0 if visit else None,
        expected=0.0,
        observed=float(np.nansum(levels[first:])),
    )


def _rise_after_exchange(window: Window, row: int) -> Iterator[Finding | Abstention]:
    day, order = (
        int(window.ordinals()[window.reports(Reported.EXCHANGED, row)].max(initial=0)),
        window.order(),
    )
    if not day:
        return
    days, read = window.ordinals()[order], window.level[row, order] > 0
    before = order[read & window.teaches(row)[order] & (days < day)][-DAYS_BEFORE:]
    after = order[read & ~window.explained(row)[order] & (days > day)]
    if len(before) < FEWEST_BEFORE:
        yield Abstention(np.array([row]), "too few days before the exchange")
    if len(before) < FEWEST_BEFORE or len(after) < FEWEST_AFTER:
        return
    own = window.level[row].astype(np.float64)
    usual = float(np.median(own[before]))
    # A wrong multiplier shows from the first day and stays, and it lifts the quiet days too.
    rise = min(float(own[some].min()) for some in (after[:FEWEST_AFTER], after[-FEWEST_AFTER:])) / usual
    if rise < WATCHED_RISE:
        return
    levels = window.level[window.members[window.members != row]].astype(np.float64)
    then, now = (median_of_known(levels[:, some]) for some in (before, after))
    common = float(np.fmax(median_of_known(now[then > 0] / then[then > 0]), 1)) if (then > 0).any() else 1.0
    if rise / common >= WATCHED_RISE:
        visit = rise / common >= VISITED_RISE
        yield Finding(
            row=row,
            kind="high-consumption",
            score=rise / common,
            threshold=VISITED_RISE if visit else WATCHED_RISE,
            since=day + 1,
            summary=f"Since the exchange on {date.fromordinal(day)}, the new meter has read "
            f"{np.median(own[after]) / usual:.1f} times as much as the old one. Check its multiplier.",
            severity="inspect" if visit else "watch",
            confidence=0.9 if visit else 0.6,
            odds=0.0,  # it loses the utility nothing
        )
