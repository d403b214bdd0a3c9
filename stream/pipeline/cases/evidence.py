"""The numbers behind a case: energy expected and observed, and the series for its charts."""

from collections.abc import Mapping
from datetime import date

import numpy as np
from numpy.typing import NDArray

from stream.detectors.window import Window
from stream.messages.alerts import Evidence, Series, Verdict

Floats = NDArray[np.floating]

RECENT_DAYS = 7
USUAL_DAYS = 28


def energy(
    window: Window, row: int, since: int, until: int, explained: Mapping[str, Floats]
) -> tuple[float | None, float | None]:
    """Expected and observed, over the days that have readings."""
    order = window.order()
    days, observed = window.ordinals()[order], window.level[row, order].astype(np.float64)
    during = (days >= since) & (days <= until) & np.isfinite(observed)
    if not during.any():
        return None, None
    count = int(during.sum()) if window.summed else 1
    expected = float(_expected(window, row, since, explained)[during].mean()) * count
    return expected if np.isfinite(expected) else None, float(observed[during].mean()) * count


def gather(
    window: Window, row: int, since: int, explained: Mapping[str, Floats], verdicts: list[Verdict]
) -> Evidence:
    order = window.order()
    observed = window.level[row, order]
    reported = np.flatnonzero(np.isfinite(observed))
    shown = window.days - int(reported[0]) if len(reported) else 1
    expected = _expected(window, row, since, explained)
    low, median, high = _band(window.curves[row][:, _usual_days(window, row, since)])
    nothing = np.empty(0)
    return Evidence(
        first_day=date.fromordinal(window.today - shown + 1),
        observed=_listed(observed[-shown:]),
        expected=_listed(expected[-shown:]),
        depth=_listed(explained.get("depth", nothing)[-shown:]),
        baseline=_listed(explained.get("baseline", nothing)[-shown:]),
        recent=[_listed(window.curves[row, :, position]) for position in order[-min(RECENT_DAYS, shown) :]],
        usual_low=_listed(low),
        usual_median=_listed(median),
        usual_high=_listed(high),
        verdicts=verdicts,
    )


def _usual_days(window: Window, row: int, since: int) -> NDArray[np.intp]:
    usable = window.teaches(row) & (window.ordinals() < since) & (window.known[row] > 0)
    order = window.order()
    return order[usable[order]][-USUAL_DAYS:]


def _expected(window: Window, row: int, since: int, explained: Mapping[str, Floats]) -> Floats:
    """By day, oldest first: what a detector expected, or else the mean of the weeks before the onset."""
    levels = window.level[row, _usual_days(window, row, since)]
    usual = np.full(window.days, levels.mean(dtype=np.float64) if len(levels) else np.nan)
    given = explained.get("expected", usual)
    gaps = np.isnan(given) & ((window.ordinals()[window.order()] >= since) | np.isnan(given).all())
    return np.where(gaps, usual, given)


def _band(by_slot: Floats) -> Floats:
    """The 10th, 50th and 90th percentile of each slot. `np.nanpercentile` takes a hundred times as long."""
    if not by_slot.shape[1]:
        return np.full((3, len(by_slot)), np.nan)
    last = np.maximum(np.isfinite(by_slot).sum(axis=1) - 1, 0)
    ranks = np.rint(np.array([[0.1], [0.5], [0.9]]) * last).astype(np.intp)
    return np.sort(by_slot, axis=1)[np.arange(len(by_slot)), ranks]


def _listed(values: Floats) -> Series:
    rounded = np.round(values.astype(np.float64), 4)
    return np.where(np.isfinite(rounded), rounded.astype(object), None).tolist()  # type: ignore[call-overload]
