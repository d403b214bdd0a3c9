"""SAEC: says which intervals of the recent days were too high or too low for the weekday and the season."""

from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from stream.detectors.shared.dated_days import DatedDays, Floats
from stream.detectors.shared.own_past import AgainstOwnPast, Persistence, RecentScores
from stream.detectors.stack import Stack
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.saec.outliers import (
    LIMIT,
    MINUTES,
    day_scores,
    intervals,
    leave_pattern,
    pattern,
    repeated_values,
)
from stream.methods.saec.seasonal import CENTRED_FOUR_WEEKS, Treatment, fit_season, week_of

_YEAR = 52  # weeks
_KEPT_WEEKS = 68
_SETTLED_DAYS = 28  # a week is noted this much later, when it is known whether it lay in a case
_MOST_GROWTH = 2.0  # a larger step a year ago was a fault, not a season
_INTERVALS_IN_SUMMARY = 3


class SaecParameters(Persistence, frozen=True, kw_only=True, forbid_unknown_fields=True):
    treatment: Treatment = "saec"
    limit: Annotated[float, Meta(gt=0)] = LIMIT
    minutes: Annotated[int, Meta(ge=1, le=1440)] = MINUTES
    last_year: bool = True


class Saec(AgainstOwnPast):
    name = "saec"
    Parameters = SaecParameters
    complaint = "differed from the usual pattern for that day of the week"

    def observe_stack(self, window: Stack, arrival: Arrival) -> None:
        """Keep each week's mean load on working days, since the window does not reach back a year."""
        is_sunday = arrival.day % 7 == 0
        if not (self._uses_last_year and (is_sunday or arrival.revision)):
            return
        week = int(week_of(window.today - _SETTLED_DAYS + 1)) - 1
        days = 7 * week + 1 + np.flatnonzero(self.calendar.working(7 * week + 1, 7))
        if arrival.revision and arrival.day not in days:
            return
        positions = days[days > window.today - window.days] % window.days
        teaching = window.teaches(arrival.rows)[:, positions]
        sums, counts = np.zeros((2, len(arrival.rows)))
        for position, teaches in zip(positions, teaching.T, strict=True):
            loads = window.curves[arrival.rows, :, position]
            known = ~np.isnan(loads) & teaches[:, None]
            sums += loads.sum(axis=1, where=known, dtype=np.float64)
            counts += known.sum(axis=1)
        levels, weeks = _weekly_memory(window)
        levels[arrival.rows, week % _KEPT_WEEKS] = sums / np.where(counts, counts, np.nan)
        weeks[arrival.rows, week % _KEPT_WEEKS] = week

    def assess(self, past: DatedDays, recent: DatedDays, window: Window, row: int) -> RecentScores:
        given = self.parameters
        season = fit_season(past.curves, past.days, past.working, given.treatment)
        treated = season.remove(past.curves, past.days, season.index_on(past.days, past.working))
        largest = float(np.fmax.reduce(np.abs(past.curves), axis=None))
        centre, spread = pattern(treated, past.days, past.working, recent.days, recent.working, largest)
        index = season.index_on(recent.days, recent.working)  # that of the trailing weeks
        if self._uses_last_year and window.has("saec_levels"):
            growth = _growth_last_year(window, row, season.first_week + len(season.index) - 1, recent)
            if growth is not None:
                index = season.rescale(index, growth)
        z = (season.remove(recent.curves, recent.days, index) - centre) / spread
        scores, too_high, too_low = leave_pattern(z, given.limit, given.minutes)
        repeated = repeated_values(recent.curves, recent.working, (past.curves, past.working))
        scores = day_scores(scores, repeated, given.limit)
        scores[np.isnan(z).all(axis=1)] = np.nan
        return RecentScores(scores, given.limit, np.array([too_high, too_low, repeated]))

    def describe(self, assessed: RecentScores, odd: Rows) -> tuple[str, dict[str, Any]]:
        """The intervals that were wrong on most of the odd days or, if they all differ, on the last."""
        assert assessed.marks is not None
        marks, when = 2 * assessed.marks[:, odd].sum(axis=1) > len(odd), ""
        if not marks.any():
            marks, when = assessed.marks[:, odd[-1]], "most recently "
        found = intervals(*marks)
        details: dict[str, Any] = {"too_high": [], "too_low": [], "repeated": []}
        for start, end, verdict in found:
            details[verdict.replace(" ", "_")].append(f"{start}-{end}")
        named = [
            f"{'one value repeated' if verdict == 'repeated' else verdict} {start}-{end}"
            for start, end, verdict in found[:_INTERVALS_IN_SUMMARY]
        ]
        more = f" and {len(found) - len(named)} more" if len(found) > len(named) else ""
        return f": {when}{', '.join(named)}{more}", details

    @property
    def _uses_last_year(self) -> bool:
        return bool(self.parameters.last_year and self.parameters.treatment == "saec")


def _weekly_memory(window: Window) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """A ring of mean loads for each member, and the week that each entry describes."""
    levels = window.memory("saec_levels", (_KEPT_WEEKS,), lasting=True)
    return levels, window.memory("saec_weeks", (_KEPT_WEEKS,), np.int32, 0, lasting=True)


def _growth_last_year(window: Window, row: int, last_week: int, recent: DatedDays) -> Floats | None:
    """By recent day: its week's centred average a year ago, over that year's average up to `last_week`.

    As a ratio, so that last year supplies the season and this year's trailing weeks the level.
    """
    levels, weeks = _weekly_memory(window)
    ahead = week_of(recent.days) - last_week
    wanted = last_week - _YEAR + np.arange(-2, ahead[-1] + 3)
    ring = wanted % _KEPT_WEEKS
    then = levels[row, ring]
    if 7 * wanted[0] + 1 < window.learn_from[row] or not ((weeks[row, ring] == wanted) & (then > 0)).all():
        return None
    centred = np.convolve(then, CENTRED_FOUR_WEEKS / CENTRED_FOUR_WEEKS.sum(), "valid")
    trailing = then[:3] @ CENTRED_FOUR_WEEKS[:3] / CENTRED_FOUR_WEEKS[:3].sum()
    growth = np.where(recent.working, centred[ahead] / trailing, 1.0)
    return growth if growth.min() >= 1 / _MOST_GROWTH and growth.max() <= _MOST_GROWTH else None
