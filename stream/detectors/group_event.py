"""Outages and head-end failures: days on which much of a group reads zero, or most of it sends nothing.
Also storms of events.

Always runs, and first: it marks `window.group_event`, so that no other detector blames a meter for the day.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.detectors.base import WHOLE_GROUP, Finding, InGroup, StackDetector
from stream.detectors.shared.event_evidence import STORM_SHARE, storms
from stream.detectors.shared.reported import Reported
from stream.detectors.stack import Stack
from stream.detectors.window import Arrival, Rows, Window

MOST = 0.5  # of the members
FEWEST_MEMBERS = 3
PART, FEWEST_IN_PART = 0.25, 5  # enough to read zero together: the loss of one phase takes out a third
REFERENCE_DAYS = 14
FEWEST_REFERENCE_DAYS = 3
RECENT_DAYS = 7  # a member gone for longer has left, and no longer excuses the rest
DELIVERED = 0.75  # of the slots that the member sends on its best day
BUSY = 0.5  # of the group's mean: below it a slot is dusk or dawn on a solar fleet, where zero is no news
STORM_DAYS = 2  # meters report a power cut only once it is over
ROUNDING = 0.001  # of a share kept in 16 bits


class GroupEvent(StackDetector):
    name = "group-event"
    judges_daily_totals = judges_explained_days = True

    def observe_stack(self, stack: Stack, arrival: Arrival) -> None:
        position, members = stack.position(arrival.day), stack.members
        if stack.has("reported"):  # empty or disconnected homes are no outage, however many there are
            members = members[~stack.reports(Reported.EMPTY | Reported.DISCONNECTED, members)[:, position]]
        curves = stack.curves_on(members, position)
        finite = np.isfinite(curves)
        reporting = stack.reduce(np.add, members, finite)
        reporting = np.where(reporting >= FEWEST_MEMBERS, reporting, np.nan)
        zeros = stack.reduce(np.add, members, curves == 0) / reporting
        load = stack.reduce(np.add, members, np.where(finite, np.abs(curves), 0)) / reporting
        load = np.minimum(load, np.finfo(np.float16).max)
        for place, window in enumerate(stack.windows):
            stored_zeros, stored_load = _by_slot(window)
            stored_zeros[position], stored_load[position] = zeros[place], load[place]

        known, age = stack.known[members], arrival.day - stack.ordinals()
        lacking = known[:, position] < DELIVERED * (known * (age > 0)).max(axis=1)
        recent = known[:, (age > 0) & (age <= RECENT_DAYS)].any(axis=1)
        lacks, sizes = stack.count(members[lacking]), stack.count(members)
        events = _is_most(stack.count(members[lacking & recent]), stack.count(members[recent]))
        events |= (sizes >= FEWEST_MEMBERS) & (lacks == sizes)
        for place in np.flatnonzero(~events & _may_be_dark(stack, position)).tolist():
            events[place] = _dark_slots(stack.windows[place], arrival.day).any()
        _lacking(stack)[:, position], stack.group_events[:, position] = lacks, events

    def judge_stack(self, stack: Stack, rows: Rows) -> Iterator[InGroup]:
        position = stack.position(stack.today)
        lacking = _lacking(stack)[:, position]
        odd = (_is_most(lacking, stack.sizes) | _may_be_dark(stack, position)).tolist()
        for place, window in enumerate(stack.windows):
            for finding in self._findings(window, int(lacking[place])) if odd[place] else _storm(window):
                yield InGroup(place, finding)

    def _findings(self, window: Window, lacking: int) -> Iterable[Finding]:
        position, size = window.position(window.today), len(window.members)
        dark = _dark_slots(window, window.today)
        if _is_most(lacking, size):
            share = min(lacking / size, 1.0)
            summary = (
                f"Actual readings are missing for {lacking} of {size} meters, which suggests a "
                "head-end failure."
            )
        elif dark.any():
            share = float(_by_slot(window)[0][position, dark].max())
            hours = dark.sum() * 24 / window.slots
            summary = (
                f"{share:.0%} of the meters read zero at the same time for {hours:g} h, which "
                "suggests an outage."
            )
        else:
            yield from _storm(window)
            return
        yield Finding(
            row=WHOLE_GROUP,
            kind="group-event",
            score=share,
            threshold=MOST if _is_most(lacking, size) else float(_enough_zeros(size)),
            since=window.today,
            summary=summary,
            confidence=0.9,
        )


def _storm(window: Window) -> Iterable[Finding]:
    if storm := max(storms(window, STORM_DAYS), key=lambda storm: storm.meters, default=None):
        size, day = len(window.members), storm.typical.day
        yield Finding(
            row=WHOLE_GROUP,
            kind="group-event",
            score=min(storm.meters / max(size, 1), 1.0),
            threshold=STORM_SHARE,
            since=day,
            summary=f"{storm.meters} of {size} meters reported {storm.typical.event} on "
            f"{date.fromordinal(day)}, so the cause lies with the group and not with one meter.",
            confidence=0.9,
        )


def _is_most(count: Any, size: Any) -> Any:
    return count >= np.maximum(FEWEST_MEMBERS, MOST * size)


def _lacking(stack: Stack) -> NDArray[np.int32]:
    return stack.by_group("group-event.lacking", (stack.days,), np.int32, 0)


def _by_slot(window: Window) -> tuple[NDArray[np.float16], NDArray[np.float16]]:
    """Days x slots: the share of members that read zero, and their mean load."""
    shape = (window.days, window.slots)
    zeros = window.common("group-event.zeros", shape, np.float16)
    return zeros, window.common("group-event.load", shape, np.float16)


def _may_be_dark(stack: Stack, position: int) -> NDArray[np.bool_]:
    """By group: a quick test that clears nearly every day."""
    zeros = np.array([_by_slot(window)[0][position] for window in stack.windows], np.float32)
    return (zeros >= _enough_zeros(stack.sizes)[:, None] - 2 * ROUNDING).any(axis=1)


def _dark_slots(window: Window, day: int) -> NDArray[np.bool_]:
    """Where far more members read zero than ever do; nowhere, unless some of it is at a busy time."""
    zeros, load = _by_slot(window)
    age = day - window.ordinals()
    usual = (age > 0) & (age <= REFERENCE_DAYS) & ~window.group_event & np.isfinite(load).any(axis=1)
    if usual.sum() < FEWEST_REFERENCE_DAYS:
        return np.zeros(window.slots, np.bool_)
    usual_load = np.nan_to_num(load[usual].astype(np.float32)).mean(axis=0)
    # An hour either way counts as the same slot: a clock change moves sunrise and timed loads by that much.
    hour = window.slots // 24
    most = np.fmax.reduce(zeros[usual], axis=0)
    nearby = np.fmax.reduce([np.roll(most, shift) for shift in range(-hour, hour + 1)])
    dark = zeros[window.position(day)] - nearby >= float(_enough_zeros(len(window.members))) - ROUNDING
    return dark & (dark & (usual_load >= BUSY * usual_load.mean())).any()


def _enough_zeros(members: Any) -> Any:
    return np.minimum(MOST, np.maximum(PART, FEWEST_IN_PART / np.maximum(members, 1)))
