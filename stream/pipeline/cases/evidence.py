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
    expected = float(expected_by_day(window, row, since, explained)[during].mean()) * count
    return expected if np.isfinite(expected) else None, float(observed[during].mean()) * count


def scaled_to(
    total: float, window: Window, row: int, since: int, until: int, explained: Mapping[str, Floats]
) -> Floats:
    """The expected series, with the days from `since` on scaled so that `energy` gives `total`."""
    series, (drawn, _) = (
        expected_by_day(window, row, since, explained),
        energy(window, row, since, until, explained),
    )
    if not drawn or since <= window.today - window.days:
        return series
    return np.where(window.ordinals()[window.order()] >= since, series * (total / drawn), series)


def gather(
    window: Window, row: int, since: int, explained: Mapping[str, Floats], verdicts: list[Verdict]
) -> Evidence:
    order = window.order()
    observed = window.level[row, order]
    shown = days_shown(observed)
    expected = expected_by_day(window, row, since, explained)
    low, median, high = band(window.curves[row][:, _usual_days(window, row, since)])
    nothing = np.empty(0)
    return Evidence(
        first_day=date.fromordinal(window.today - shown + 1),
        observed=listed(observed[-shown:]),
        expected=listed(expected[-shown:]),
        depth=listed(explained.get("depth", nothing)[-shown:]),
        baseline=listed(explained.get("baseline", nothing)[-shown:]),
        recent=[listed(window.curves[row, :, position]) for position in order[-min(RECENT_DAYS, shown) :]],
        usual_low=listed(low),
        usual_median=listed(median),
        usual_high=listed(high),
        verdicts=verdicts,
    )


def days_shown(observed: Floats) -> int:
    """How many days there are from the first with readings to today."""
    reported = np.flatnonzero(np.isfinite(observed))
    return len(observed) - int(reported[0]) if len(reported) else 1


def _usual_days(window: Window, row: int, since: int) -> NDArray[np.intp]:
    # Feedback may just have moved `learn_from` to the onset. The case keeps its earlier normal.
    taught = (
        window.teaches(row) if window.learn_from[row] < since else ~window.suspect[row] & ~window.group_event
    )
    usable = taught & (window.ordinals() < since) & (window.known[row] > 0)
    order = window.order()
    return order[usable[order]][-USUAL_DAYS:]


def expected_by_day(window: Window, row: int, since: int, explained: Mapping[str, Floats]) -> Floats:
    """By day, oldest first: what a detector expected, or else the mean of the weeks before the onset."""
    levels = window.level[row, _usual_days(window, row, since)]
    usual = np.full(window.days, levels.mean(dtype=np.float64) if len(levels) else np.nan)
    given = explained.get("expected", usual)
    gaps = np.isnan(given) & ((window.ordinals()[window.order()] >= since) | np.isnan(given).all())
    return np.where(gaps, usual, given)


def band(values: Floats) -> Floats:
    """The 10th, 50th and 90th percentile of each row. `np.nanpercentile` takes a hundred times as long."""
    if not values.shape[1]:
        return np.full((3, len(values)), np.nan)
    last = np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)
    ranks = np.rint(np.array([[0.1], [0.5], [0.9]]) * last).astype(np.intp)
    return np.sort(values, axis=1)[np.arange(len(values)), ranks]


def listed(values: Floats) -> Series:
    rounded = np.round(values.astype(np.float64), 4)
    return np.where(np.isfinite(rounded), rounded.astype(object), None).tolist()  # type: ignore[call-overload]
