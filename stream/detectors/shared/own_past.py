"""What `fpca`, `loci` and `saec` share: a member's last days are judged against its own earlier ones.

Nothing is carried from one day to the next, so a second opinion can be asked for on any day.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta, Struct

from stream.detectors.base import Abstention, Finding, StackDetector
from stream.detectors.shared.calendar import Calendar
from stream.detectors.shared.dated_days import DatedDays, Floats, Mask
from stream.detectors.shared.daylight import on_one_clock, solar_sign
from stream.detectors.shared.kind_by_level import PRODUCING, kind_of_level
from stream.detectors.shared.parallel import parts_of
from stream.detectors.shared.size_of_change import RecentDeviation, SizeOfChange, may_differ
from stream.detectors.stack import Stack
from stream.detectors.window import Rows, Window
from stream.methods.shared.order_statistics import median
from stream.settings import Settings

LEAST_PAST_DAYS = 14
_FULL_PAST_DAYS = 56  # a shorter past has seen less weather, and asks for a larger change
_LEAST_READ = 0.75  # of a day's slots
_SCREENED_AT_ONCE = 128
_HIGHEST_SCORE = 1000.0  # in thresholds; a past with no spread makes any change infinitely odd


class Persistence(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    recent_days: Annotated[int, Meta(ge=1, le=14)] = 10
    persist: Annotated[int, Meta(ge=1, le=14)] = 5
    recover: Annotated[int, Meta(ge=1, le=14)] = 3
    min_change: Annotated[float, Meta(ge=0)] | None = None

    def __post_init__(self) -> None:
        if self.persist > self.recent_days:
            raise ValueError(f"persist ({self.persist}) cannot be more than recent_days ({self.recent_days})")


@dataclass(slots=True)
class RecentScores:
    """A method's score for each recent day. The score of a day that it cannot judge is NaN."""

    scores: Floats
    threshold: float
    marks: Mask | None = None  # too high, too low and repeated, each days x slots

    @classmethod
    def blank(cls, recent: DatedDays, threshold: float) -> "RecentScores":
        return cls(np.full(len(recent), np.nan), threshold)


class AgainstOwnPast(StackDetector):
    """A finding needs `persist` odd days, and ends with `recover` ordinary days in a row."""

    judges_solar_homes = False
    complaint: ClassVar[str]  # completes "5 of the last 6 days ..."

    def __init__(self, parameters: Any, settings: Settings) -> None:
        super().__init__(parameters, settings)
        self.calendar = Calendar(settings.country)

    def assess(self, past: DatedDays, recent: DatedDays, window: Window, row: int) -> RecentScores:
        raise NotImplementedError

    def describe(self, assessed: RecentScores, odd: Rows) -> tuple[str, dict[str, Any]]:
        """A clause to end the summary with, and details."""
        return "", {}

    def judge_stack(self, window: Stack, rows: Rows) -> Iterator[Finding | Abstention]:
        given, order, first_day = self.parameters, window.order(), window.today - window.days + 1
        days, working = first_day + np.arange(window.days), self.calendar.working(first_day, window.days)
        read = ((window.known[rows] >= _LEAST_READ * window.slots) & window.has_shape(rows))[:, order]
        is_recent = days > window.today - given.recent_days
        # A case can open before the pipeline has marked its days as suspect.
        case_since = window.case_since[rows, None]
        teaching = (
            read & window.teaches(rows)[:, order] & ~is_recent & ((days < case_since) | (case_since == 0))
        )
        judging = read & is_recent & ~window.event_days(rows)[:, order]
        short = teaching.sum(axis=1) < LEAST_PAST_DAYS
        unread = ~short & (judging.sum(axis=1) < given.persist)
        is_total = np.diff(window.starts)[window.owner[rows]] == 1
        min_change = _default_change(window, is_total) if given.min_change is None else given.min_change
        leasts = min_change * np.maximum(1.0, _FULL_PAST_DAYS / np.maximum(teaching.sum(axis=1), 1)) ** 0.5
        changed = np.zeros(len(rows), np.bool_)
        for part in parts_of(np.flatnonzero(~short & ~unread), _SCREENED_AT_ONCE):
            ordered = window.curves[rows[part]].take(order, axis=2)
            differing = may_differ(ordered, teaching[part], judging[part], working, leasts[part, None])
            changed[part] = differing.sum(axis=1) >= given.persist
        for i in np.flatnonzero(changed).tolist():
            row = int(rows[i])
            curves = window.history(row).astype(np.float64)
            solar = solar_sign(curves[teaching[i]]) if window.summed else 0.0
            history = DatedDays(on_one_clock(curves) if solar else curves, days, working)
            past, recent = history[teaching[i]], history[judging[i]]
            deviation, least = RecentDeviation(past, recent), float(leasts[i])
            material = deviation.by_day(least)
            if np.count_nonzero(material) < given.persist:
                continue  # whatever the method says, so it need not be fitted
            assessed = self.assess(past, recent, window, row)
            judged = np.flatnonzero(~np.isnan(assessed.scores))
            short[i] = len(judged) < given.persist
            fired = material & (assessed.scores > assessed.threshold)
            odd = judged[lasting_spell(fired[judged], given.persist, given.recover)]
            if len(odd) and deviation.stands_out(odd, least, window.locate(row)[0]):
                since, change = int(recent.days[odd[0]]), deviation.change(odd)
                output = solar or float(window.channel in PRODUCING)  # its sign, or 0 for a consumer
                if not (change.of_level and change.net * output > 0 and not change.flat):  # fine weather
                    yield self._finding(window, row, since, odd, assessed, change)
        for abstained, reason in ((short, "too little history"), (unread, "too few readings")):
            if abstained.any():
                yield Abstention(rows[abstained], reason)

    def _finding(
        self, window: Window, row: int, since: int, odd: Rows, assessed: RecentScores, change: SizeOfChange
    ) -> Finding:
        span = window.today - since + 1
        days = f"{len(odd)} of the last {span} days" if span > 1 else "The last day"
        clause, details = self.describe(assessed, odd)
        if span > self.parameters.recent_days - self.parameters.recover:  # it may have begun earlier still
            since = min(since, int(window.case_since[row]) or since)
        return Finding(
            row=row,
            kind=_kind(window, change),
            score=min(float(median(assessed.scores[odd])), _HIGHEST_SCORE * assessed.threshold),
            threshold=assessed.threshold,
            since=since,
            summary=f"{days} {self.complaint}{clause}.",
            details={"odd_days": len(odd), **details},
        )


def lasting_spell(odd: Mask, persist: int, recover: int) -> list[int]:
    """The odd days of the spell that still lasts, if one has begun.

    It begins with `persist` odd days that at most one ordinary day interrupts, and ends with `recover`
    ordinary days in a row.

    >>> lasting_spell(np.array([1, 0, 0, 1, 1, 0, 1, 0], bool), persist=3, recover=2)
    [3, 4, 6]
    """
    spell: list[int] = []
    for day in np.flatnonzero(odd).tolist():
        if spell and day - spell[-1] > recover:
            spell = []
        spell.append(day)
        if len(spell) == persist and day - spell[0] > persist:
            del spell[0]
    return spell if len(spell) >= persist and len(odd) - spell[-1] <= recover else []


def _default_change(window: Window, is_total: Mask) -> Floats:
    """A group's total is steadier than its members."""
    return np.where(is_total, 0.2, 0.25) if window.summed else np.full(len(is_total), 0.02)


def _kind(window: Window, change: SizeOfChange) -> str:
    if change.of_level:
        return kind_of_level(window, change.net > 0)
    return "flat" if change.flat else "shape-change"
