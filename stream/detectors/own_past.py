"""What `fpca`, `loci` and `saec` share: a member's last days are judged against its own earlier ones.

Nothing is carried from one day to the next, so a second opinion can be asked for on any day.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import Abstention, Detector, Finding
from stream.detectors.calendar import Calendar
from stream.detectors.window import Rows, Window
from stream.methods.order_statistics import median
from stream.settings import Settings

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

LEAST_PAST_DAYS = 14
_LEAST_READ = 0.75  # of a day's slots
_LEVEL_SHARE = 0.6  # a deviation is a change of level if this much of it points one way
_HIGHEST_SCORE = 1000.0  # in thresholds; a past with no spread makes any change infinitely odd


class Persistence(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    recent_days: Annotated[int, Meta(ge=1, le=14)] = 10
    persist: Annotated[int, Meta(ge=1, le=14)] = 5
    recover: Annotated[int, Meta(ge=1, le=14)] = 3
    min_change: Annotated[float, Meta(ge=0)] | None = None

    def __post_init__(self) -> None:
        if self.persist > self.recent_days:
            raise ValueError(f"persist ({self.persist}) cannot be more than recent_days ({self.recent_days})")


@dataclass(frozen=True, slots=True)
class Stretch:
    """Some of one member's days, oldest first."""

    curves: Floats
    days: NDArray[np.int64]
    working: Mask

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, chosen: Mask | slice) -> "Stretch":
        return Stretch(self.curves[chosen], self.days[chosen], self.working[chosen])


@dataclass(slots=True)
class Verdicts:
    """A method's word on each recent day. The score of a day that it cannot judge is NaN."""

    scores: Floats
    thresholds: Floats
    expected: Floats  # days x slots
    marks: Mask | None = None  # too high, too low and repeated, each days x slots

    @classmethod
    def blank(cls, recent: Stretch) -> "Verdicts":
        return cls(np.full(len(recent), np.nan), np.ones(len(recent)), recent.curves.copy())


class AgainstOwnPast(Detector):
    """A finding needs `persist` odd days, and ends with `recover` ordinary days in a row."""

    complaint: ClassVar[str]  # completes "5 of the last 6 days ..."
    hourly: ClassVar[bool] = True  # the method sees hours, as in its paper, with gaps filled

    def __init__(self, parameters: Any, settings: Settings) -> None:
        super().__init__(parameters, settings)
        self.calendar = Calendar(settings.country)

    def assess(self, past: Stretch, recent: Stretch, window: Window, row: int) -> Verdicts:
        raise NotImplementedError

    def describe(self, verdicts: Verdicts, odd: Rows) -> tuple[str, dict[str, Any]]:
        """A clause to end the summary with, and details."""
        return "", {}

    def judge(self, window: Window, rows: Rows) -> Iterator[Finding | Abstention]:
        order, first_day = window.order(), window.today - window.days + 1
        days, working = first_day + np.arange(window.days), self.calendar.working(first_day, window.days)
        cut = window.days - self.parameters.recent_days
        ordinary = ~window.group_event[order]
        curves, learn_from, case_since = window.curves, window.learn_from, window.case_since
        short, unread = [], []
        for row in rows.tolist():
            history = Stretch(curves[row].T[order].astype(np.float64), days, working)
            unknown = np.isnan(history.curves).sum(axis=1)
            usable = ordinary & (unknown <= (1 - _LEAST_READ) * window.slots) & (days >= learn_from[row])
            teaching = usable & window.teaches(row)[order]
            if case_since[row]:
                teaching &= days < case_since[row]
            teaching[cut:] = usable[:cut] = False
            past, recent = history[teaching], history[usable]
            if len(past) < LEAST_PAST_DAYS:
                short.append(row)
                continue
            if len(recent) < self.parameters.persist:
                unread.append(row)
                continue
            if self.hourly:
                past, recent = _in_hours(past, recent)
            verdicts = self.assess(past, recent, window, row)
            if np.count_nonzero(~np.isnan(verdicts.scores)) < self.parameters.persist:
                short.append(row)
            elif finding := self._finding(window, row, recent, verdicts):
                yield finding
        for abstained, reason in ((short, "too little history"), (unread, "too few readings")):
            if abstained:
                yield Abstention(np.array(abstained, np.intp), reason)

    def _finding(self, window: Window, row: int, recent: Stretch, verdicts: Verdicts) -> Finding | None:
        fired = verdicts.scores > verdicts.thresholds
        repeats = np.zeros(len(recent), bool) if verdicts.marks is None else verdicts.marks[2].any(axis=1)
        if np.count_nonzero(fired | repeats) < self.parameters.persist:
            return None
        deviations = np.nan_to_num(recent.curves - verdicts.expected)
        usual = np.abs(verdicts.expected, where=~np.isnan(recent.curves), out=np.zeros_like(deviations))
        least = self.parameters.min_change
        if least is None:
            least = 0.3 if window.summed else 0.02
        fired &= np.abs(deviations).sum(axis=1) > least * np.nansum(usual, axis=1)
        judged = np.flatnonzero(~np.isnan(verdicts.scores))
        spell = lasting_spell((fired | repeats)[judged], self.parameters.persist, self.parameters.recover)
        if not spell:
            return None
        odd = judged[spell]
        net, gross, whole = deviations[odd].sum(), np.abs(deviations[odd]).sum(), np.nansum(usual[odd])
        kind, size = "shape-change", ""
        if gross and abs(net) >= _LEVEL_SHARE * gross:
            kind = _level_kind(window, net)
            if abs(net) < 10 * whole:
                size = f", about {abs(net) / whole:.0%} {'below' if net < 0 else 'above'} the expected level"
        if not fired[odd].any():
            kind, size = "flat", ""
        clause, details = self.describe(verdicts, odd)
        since = int(recent.days[odd[0]])
        span = window.today - since + 1
        if odd[0] == judged[0]:  # it may have begun before the days that are judged
            since = min(since, int(window.case_since[row]) or since)
        threshold = float(verdicts.thresholds[odd[-1]])
        ratio = float(median(verdicts.scores[odd] / verdicts.thresholds[odd]))
        days = f"{len(odd)} of the last {span} days" if span > 1 else "The last day"
        return Finding(
            row=row,
            kind=kind,
            score=min(ratio, _HIGHEST_SCORE) * threshold,
            threshold=threshold,
            since=since,
            summary=f"{days} {self.complaint}{size}{clause}.",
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


def _level_kind(window: Window, net: float) -> str:
    if not window.summed:
        return "shape-change"
    if window.channel in ("generation", "export"):
        return "underperformance" if net < 0 else "shape-change"
    return "under-registration" if net < 0 else "high-consumption"


def _in_hours(past: Stretch, recent: Stretch) -> tuple[Stretch, Stretch]:
    """Unknown slots take the mean of the past days of their kind, so that a gap accuses nobody."""
    curves = np.concatenate([past.curves, recent.curves])
    unknown = np.isnan(curves)
    if unknown.any():
        known, working = ~unknown[: len(past)], np.concatenate([past.working, recent.working])
        curves[:, ~known.any(axis=0)] = 0  # slots that the past never saw can tell nothing
        alike = (working[:, None] == past.working) + 1e-9
        means = alike @ np.where(known, past.curves, 0) / np.maximum(alike @ known, 1e-12)
        curves[unknown] = means[unknown]
    per_hour = curves.shape[1] // 24
    hours = (curves.reshape(-1, per_hour) @ np.ones(per_hour)).reshape(-1, 24)
    return (
        Stretch(hours[: len(past)], past.days, past.working),
        Stretch(hours[len(past) :], recent.days, recent.working),
    )
