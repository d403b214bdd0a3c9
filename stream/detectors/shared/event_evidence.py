"""Which of the meters' own events point at one meter, and which at the whole group."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream.detectors.shared.reported import CREW_WORK, FROM_THE_METER, Reported
from stream.detectors.window import Window
from stream.messages.internal import LocalEvent

STORM_SHARE, FEWEST_IN_STORM = 0.25, 5  # of the members, with the same event on one day
SAME_POWER_CUT = 900  # seconds between two meters' `power-off`
EXCHANGED = "exchanged"


class Storm(NamedTuple):
    meters: int
    typical: LocalEvent  # the middle one in time
    timezone: str


def storms(window: Window, days: int) -> Iterator[Storm]:
    """Those of the last `days`, oldest first. A meter counts only on its main channel."""
    if not window.event_logs or not window.has("reported"):
        return
    enough = storm_size(window)
    for day in range(window.today - days + 1, window.today + 1):
        flags = window.reported[:, window.position(day)]
        flags = np.where(flags & CREW_WORK, 0, flags)
        for name, flag in FROM_THE_METER.items() if np.count_nonzero(flags) >= enough else ():
            logs = (window.event_logs.get(str(window.meters[row])) for row in np.flatnonzero(flags & flag))
            firsts = [
                (events[0].time, log.timezone)
                for log in logs
                if log and log.is_main and (events := _named(log.events, name, day))
            ]
            if len(firsts) >= enough:
                time, zone = sorted(firsts)[len(firsts) // 2]
                yield Storm(len(firsts), LocalEvent(time, day, name), zone)


def storm_size(window: Window) -> float:
    return max(FEWEST_IN_STORM, STORM_SHARE * len(window.members))


def suspicious_events(window: Window, row: int) -> list[tuple[int, str]]:
    """Days and names, oldest first: exchanges, and the meter's events that no crew or neighbour explains."""
    found = []
    for position in window.order()[window.reported[row, window.order()] > 0].tolist():
        flags, day = (
            int(window.reported[row, position]),
            window.today - (window.today - position) % window.days,
        )
        if flags & Reported.EXCHANGED:
            found.append((day, EXCHANGED))
        elif not flags & CREW_WORK:
            found += [
                (day, name)
                for name, flag in FROM_THE_METER.items()
                if flags & flag and _is_alone(window, row, day, name)
            ]
    return found


def _is_alone(window: Window, row: int, day: int, name: str) -> bool:
    others = np.flatnonzero(window.reported[:, window.position(day)] & FROM_THE_METER[name])
    if len(others) >= storm_size(window):
        return False
    if name != "power-off":
        return True

    def times(member: int) -> list[int]:
        log = window.event_logs.get(str(window.meters[member]))
        return [event.time for event in _named(log.events, name, day)] if log else []

    theirs = np.array([time for other in others[others != row].tolist() for time in times(other)])
    return any(not (np.abs(theirs - time) <= SAME_POWER_CUT).any() for time in times(row))


def _named(events: list[LocalEvent], name: str, day: int) -> list[LocalEvent]:
    return [event for event in events if event.day == day and event.event == name]
