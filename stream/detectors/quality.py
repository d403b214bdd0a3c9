"""Finds meters whose data is at fault, so that they are not mistaken for tampered ones."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import Finding, StackDetector
from stream.detectors.peers.tracked_changes import followed_by_peers
from stream.detectors.shared.data_faults import DataFault
from stream.detectors.stack import Stack
from stream.detectors.window import Arrival, Rows, Window

Days = Annotated[int, Meta(ge=1, le=30)]
Flags = NDArray[np.bool_]

_SPIKE_HISTORY = 7  # days that a spike must stand out from
_SPIKE_SLOTS = 1 / 12  # of a day: anything longer is a load
_HOME_POWER = 30.0  # kW that any home can draw, however little it has drawn before
_LEVEL_SPIKE = 1.5  # for volts and hertz, which hardly vary
_COMPLETE, _WHOLE = (
    0.75,
    0.9,
)  # of a day's slots: the other detectors pass over a day with less than the first
_WHOLE_DAYS = 7
_RESPITE = 3  # better days that do not end a spell of incomplete ones
_LOST_LOAD = 0.05  # of a usual day: an inverter that stops sending its nights has lost nothing
_UNUSED_CHANNELS = ("export", "reactive")  # zero for ever on most meters


class QualityParameters(Struct, frozen=True, forbid_unknown_fields=True):
    silent_days: Days = 3
    stuck_days: Days = 3  # longer than a weekend, which an empty building can spend at one value
    estimated_days: Days = 7
    zero_days: Days = 21
    balance_zero_days: Days = 2
    incomplete_days: Days = 7
    spike_ratio: Annotated[float, Meta(gt=1)] = 10.0
    hold_days: Days = 7  # how long a spike, an impossible value or a future time is reported for


class Quality(StackDetector):
    """Each member gets at most one finding: its first fault in `judge_stack`, naming any others."""

    name = "quality"
    Parameters = QualityParameters
    judges_balance_meters = judges_daily_totals = True

    def observe_stack(self, window: Stack, arrival: Arrival) -> None:
        rows, position = arrival.rows, window.position(arrival.day)
        curves = window.curves_on(rows, position)
        sizes = np.sort(np.fmax(np.abs(curves), np.float32(-1)), axis=1)
        measured = sizes[:, -1] >= 0
        brief = round(window.slots * _SPIKE_SLOTS)
        steps = np.diff(np.maximum(sizes, 0), axis=1)
        # A step under a thousandth of the value is rounding, not the meter's resolution.
        finest = np.where(steps > 1e-3 * sizes[:, 1:], steps, np.inf).min(axis=1)
        for name, values in (("peak", sizes[:, -1]), ("plateau", sizes[:, -1 - brief]), ("step", finest)):
            window.daily(f"quality.{name}")[rows, position] = np.where(measured, values, np.nan)

    def judge_stack(self, window: Stack, rows: Rows) -> Iterator[Finding]:
        rows = rows[self._may_be_at_fault(window)[rows]]
        if not len(rows):
            return
        days = _Days(window, rows)
        found: dict[int, list[Finding]] = {}
        spells = (self._silent, self._stuck, self._zero, self._estimated, self._incomplete)
        for check in (*spells, self._marked, self._spikes, self._poor_link):
            for finding in check(days):
                found.setdefault(finding.row, []).append(finding)
        for _, (first, *others) in sorted(found.items()):
            if others:
                first.details["also"] = [other.details["fault"] for other in others]
            yield first

    def _may_be_at_fault(self, window: Stack) -> Flags:
        """By row: a quick test that clears nearly all."""
        order, hold, peaks = window.order(), self.parameters.hold_days, window.daily("quality.peak")
        suspect = ~(peaks[:, order[-1]] > 0) | window.faults[:, order[-hold:]].any(axis=1)
        suspect |= np.fmax.reduce(peaks[:, order[-hold:]], axis=1) > _spike_floor(window)
        known = window.known[:, order[-1 - _RESPITE :]]
        suspect |= known.min(axis=1) < _COMPLETE * window.slots
        sent = window.minutes[:, order] > 0
        return suspect | (sent[:, :-1] > sent[:, 1:]).any(axis=1) | (_poor_link_since(window) > 0)

    def _silent(self, days: "_Days") -> Iterator[Finding]:
        if not (days.minutes[:, 0] == 0).any():
            return
        # A meter has not been silent when the whole group was.
        summary = "Has sent no readings for {} days."
        yield from days.spells("silent", days.silent, days.ordinary, self.parameters.silent_days, summary)

    def _poor_link(self, days: "_Days") -> Iterator[Finding]:
        """A meter that falls silent again and again has one fault, which lasts between the spells too."""
        window, needed = days.window, self.parameters.silent_days
        own = days.silent & days.ordinary & ~days.explained
        since, lossy = _poor_link_since(window), own.any(axis=1)
        since[days.rows[~lossy]] = 0  # mended: a whole window has passed without a silent day
        for place in np.flatnonzero(lossy):
            row, starts = days.rows[place], np.flatnonzero(np.diff(days.silent[place], prepend=False))[::2]
            lengths = [n for n in np.add.reduceat(own[place], starts, dtype=int).tolist() if n]
            if not since[row] and len(lengths) > 1 and max(lengths) >= needed:
                since[row] = window.today - np.flatnonzero(own[place])[-1]
            if since[row]:
                summary = f"Has a poor link: no readings on {sum(lengths)} of the last {window.days} days."
                yield days.finding(
                    place, "poor-link", sum(lengths), needed, window.today - since[row], summary
                )

    def _stuck(self, days: "_Days") -> Iterator[Finding]:
        stuck = (days.faults & DataFault.STUCK) > 0
        if not stuck.any():
            return
        # A small, steady load on a coarse meter repeats a value honestly.
        resolution = np.fmin.reduce(np.where(stuck, np.nan, days.step), axis=1, keepdims=True)
        stuck &= ~(np.isfinite(resolution) & (days.plateau <= 2.5 * resolution))
        summary = "Has repeated one value for 12 hours or more on each of {} days."
        yield from days.spells("stuck", stuck | ~days.measured, stuck, self.parameters.stuck_days, summary)

    def _zero(self, days: "_Days") -> Iterator[Finding]:
        zero = days.peak == 0
        if days.window.channel in _UNUSED_CHANNELS or not zero.any():
            return
        window, lasts = days.window, zero | ~days.measured
        counts, balance = zero & days.ordinary, window.is_balance[days.rows, None]
        followed = followed_by_peers(window)[days.rows, None]  # as a stopped meter, with a case of its own
        summary = "Has read nothing but zero for {} days."
        yield from days.spells(
            "zero", lasts & ~balance & ~followed, counts, self.parameters.zero_days, summary
        )
        if (zero & balance).any():
            drawing = window.reduce(np.add, window.members, np.abs(window.level[window.members]) > 0) > 0
            counts = counts & drawing[window.owner[days.rows]][:, days.positions]
            summary = "Has read nothing but zero for {} days, although the meters behind it have not."
            yield from days.spells(
                "zero", lasts & balance, counts, self.parameters.balance_zero_days, summary
            )

    def _incomplete(self, days: "_Days") -> Iterator[Finding]:
        """Most recent days lack hours which the meter used to send, and in which it had a load."""
        window, needed = days.window, self.parameters.incomplete_days
        known, counts = days.take(window.known), days.ordinary
        partial = days.measured & (known < _COMPLETE * window.slots) & counts
        for place in np.flatnonzero(partial[:, : needed + _RESPITE].sum(axis=1) >= needed):
            ages = np.flatnonzero(partial[place])
            breaks = np.flatnonzero(np.diff(ages) > _RESPITE + 1)
            ages = ages[: breaks[0] + 1] if len(breaks) else ages
            earlier = days.measured[place] & counts[place] & (np.arange(window.days) > ages[-1])
            whole = earlier & (known[place] >= _WHOLE * window.slots)
            if len(ages) < needed or whole.sum() < max(_WHOLE_DAYS, earlier.sum() / 2):
                continue
            curves = window.curves[days.rows[place]]
            usual = np.nansum(np.abs(curves[:, days.positions[whole]]), axis=1)
            if usual @ np.isnan(curves[:, days.positions[ages]]).mean(axis=1) > _LOST_LOAD * usual.sum():
                hours = float(known[place, ages].mean()) * 24 / window.slots
                summary = (
                    f"Has had readings for only {hours:.0f} of 24 hours on {len(ages)} days, "
                    "after sending whole days."
                )
                yield days.finding(place, "incomplete", len(ages), needed, ages[-1], summary)

    def _estimated(self, days: "_Days") -> Iterator[Finding]:
        counts = (days.take(days.window.estimated) > 0) & days.ordinary
        summary = "Has sent only estimates for {} days."
        yield from days.spells("estimated", ~days.measured, counts, self.parameters.estimated_days, summary)

    def _marked(self, days: "_Days") -> Iterator[Finding]:
        for fault, name, summary in (
            (
                DataFault.IMPOSSIBLE,
                "impossible",
                "Sent impossible values, or error codes such as -9999; they were left out.",
            ),
            (DataFault.FUTURE, "future", "Sent readings dated far in the future: its clock may be wrong."),
        ):
            marked = (days.faults[:, : self.parameters.hold_days] & fault) > 0
            for place in np.flatnonzero(marked.any(axis=1)):
                ages = np.flatnonzero(marked[place])
                yield days.finding(place, name, len(ages), 1, ages[-1], summary)

    def _spikes(self, days: "_Days") -> Iterator[Finding]:
        """A brief value far above all that the meter sustains, and above its peaks on nearly every day."""
        window, hold = days.window, self.parameters.hold_days
        ratio = _LEVEL_SPIKE if window.unit in ("V", "Hz") else self.parameters.spike_ratio
        floor = _spike_floor(window)
        recent = np.fmax.reduce(days.peak[:, :hold], axis=1)
        sustained = np.fmax.reduce(days.plateau, axis=1)
        for place in np.flatnonzero((recent > ratio * sustained) & (recent > floor)):
            peaks = np.sort(days.peak[place][days.measured[place]])
            usual = float(max(sustained[place], peaks[int(0.75 * (len(peaks) - 1))]))
            if len(peaks) > _SPIKE_HISTORY and recent[place] > ratio * usual > 0:
                ages = np.flatnonzero(days.peak[place, :hold] > max(ratio * usual, floor))
                score = float(recent[place]) / usual
                values = window.curves[days.rows[place]][:, days.positions[ages]].ravel()
                value = values[np.nanargmax(np.abs(values))]
                summary = f"Spiked to {value:,.1f} {window.unit}, {score:,.1f} times its usual peak."
                yield days.finding(place, "spike", score, ratio, ages[-1], summary)


def _spike_floor(window: Window) -> float:
    return _HOME_POWER * 24 / window.slots if window.summed else 0


def _poor_link_since(window: Window) -> NDArray[np.int32]:
    return window.memory("quality.poor_link", dtype=np.int32, fill=0, lasting=True)


class _Days:
    """The members' daily facts, as members x days with today first."""

    def __init__(self, window: Stack, rows: Rows) -> None:
        self.window, self.rows, self.positions = window, rows, window.order()[::-1]
        self.minutes, self.faults = self.take(window.minutes), self.take(window.faults)
        self.peak = self.take(window.daily("quality.peak"))
        self.plateau = self.take(window.daily("quality.plateau"))
        self.explained = window.explained(rows)[:, self.positions]
        self.ordinary = ~window.event_days(rows)[:, self.positions]  # no group event
        self.measured = ~np.isnan(self.peak)

    @cached_property
    def silent(self) -> Flags:
        """It sent nothing, although it had begun to send."""
        quiet = self.minutes == 0
        return quiet & np.logical_or.accumulate(~quiet[:, ::-1], axis=1)[:, ::-1]

    @property
    def step(self) -> NDArray[np.float32]:
        return self.take(self.window.daily("quality.step"))

    def take(self, daily: NDArray[Any]) -> NDArray[Any]:
        return daily[self.rows].take(self.positions, axis=1)

    def spells(self, fault: str, lasts: Flags, counts: Flags, needed: int, summary: str) -> Iterator[Finding]:
        """Members in a spell that `lasts` up to today, of which enough days count."""
        places = np.flatnonzero(lasts[:, 0])
        counted = np.logical_and.accumulate(lasts[places] & ~self.explained[places], axis=1)
        counted &= counts[places]
        for place, row in zip(places, counted, strict=True):
            if len(ages := np.flatnonzero(row)) >= needed:
                yield self.finding(place, fault, len(ages), needed, ages[-1], summary.format(len(ages)))

    def finding(
        self, place: np.intp, fault: str, score: float, threshold: float, age: int, summary: str
    ) -> Finding:
        return Finding(
            row=int(self.rows[place]),
            kind="data-quality",
            score=float(score),
            threshold=float(threshold),
            since=self.window.today - int(age),
            summary=summary,
            details={"fault": fault},
        )
