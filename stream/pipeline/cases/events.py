"""Events in a case: those that are shown with it, and those that explain it."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from stream.detectors.base import WHOLE_GROUP
from stream.detectors.shared.event_evidence import storms
from stream.detectors.shared.reported import Reported
from stream.detectors.supply import DISCONNECTED_USE
from stream.detectors.window import Window
from stream.messages.alerts import CaseEvent
from stream.messages.internal import LocalEvent

# People leave some days before or after the date in the contract, and an onset is only an estimate.
DAYS_BEFORE_ONSET, DAYS_AFTER_ONSET = 13, 7
_CHANGES = {Reported.MOVED: "A move", Reported.NEW_ROOF: "The start of solar generation"}
_STATES = {
    Reported.DISCONNECTED: "The supply was disconnected",
    Reported.EMPTY: "The home was empty",
    Reported.NO_POWER: "The power was off",
}
_BEGINS = {"move-out": Reported.EMPTY, "disconnected": Reported.DISCONNECTED}


def events_of(window: Window, row: int) -> list[CaseEvent]:
    """Oldest first: a member's events in the window and those still in force, or the group's storms.

    Each `time` has the meter's own UTC offset: the page marks an event at the day and hour as written.
    """
    if row == WHOLE_GROUP:
        return [_shown(storm.typical, storm.timezone) for storm in storms(window, window.days)]
    if (log := window.event_logs.get(str(window.meters[row]))) is None:
        return []
    today = window.reported[row, window.position(window.today)] if window.has("reported") else 0
    in_force = {e.event: e for e in log.events if today & _BEGINS.get(e.event, 0)}.values()
    events = [e for e in log.events if e.day > window.today - window.days or e in in_force]
    return [_shown(event, log.timezone) for event in events]


def explanation(window: Window, row: int, kind: str, since: int, until: int) -> str:
    """Why events account for what was found on these days, if they do."""
    if row == WHOLE_GROUP or not window.has("reported") or not window.reported[row].any():
        return ""
    days, flags = window.ordinals(), window.reported[row]
    during, at_onset = (days >= since) & (days <= until), (days >= since) & (days <= since + DAYS_AFTER_ONSET)
    if kind == DISCONNECTED_USE:
        cut_off = flags[during] & (Reported.DISCONNECTED | Reported.SWITCHED) == Reported.DISCONNECTED
        return "" if cut_off.any() or not during.any() else "The supply had been reconnected."
    near = (days >= since - DAYS_BEFORE_ONSET) & (days <= since + DAYS_AFTER_ONSET)
    for flag, change in _CHANGES.items() if kind != "data-quality" else ():
        if len(changed := days[near & (flags & flag > 0)]):
            return f"{change} on {date.fromordinal(int(changed.min()))} explains this case."
    explained = window.explained(row)
    if (explained & at_onset).any() and 2 * (explained & during).sum() >= during.sum():
        seen = np.bitwise_or.reduce(flags[explained & at_onset])
        return next(f"{state}, which explains this case." for flag, state in _STATES.items() if seen & flag)
    return ""


def last_repair(window: Window, row: int, since: int) -> int:
    """The last day after `since` on which a crew repaired or exchanged the meter, or 0."""
    if row == WHOLE_GROUP:
        return 0
    days = window.ordinals()[window.reports(Reported.REPAIRED | Reported.EXCHANGED, row)]
    return int(days[days > since + 1].max(initial=0))


def _shown(event: LocalEvent, zone: str) -> CaseEvent:
    time = datetime.fromtimestamp(event.time, ZoneInfo(zone))
    return CaseEvent(datetime.fromisoformat(time.isoformat()), event.event, event.replaces)
