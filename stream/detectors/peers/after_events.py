"""A loss that begins at a suspicious event needs less proof than one that begins on any other day."""

from datetime import date
from typing import NamedTuple

import numpy as np

from stream.detectors.peers.history import History
from stream.detectors.shared.event_evidence import EXCHANGED, suspicious_events
from stream.detectors.shared.reported import FROM_THE_METER, Reported
from stream.detectors.stack import Stack
from stream.detectors.window import Rows
from stream.methods.tampering.day_features import ENERGY, NOTHING, Floats
from stream.methods.tampering.model import SCORE_PER_E_FOLD
from stream.methods.tampering.onsets import FEWEST_BEFORE, LONGEST_AGO, TEACHES

# What each event adds to the score of a change that begins there. docs/events.md says how they were chosen.
PRIORS = dict.fromkeys(FROM_THE_METER, 5.0) | {"power-off": 4.0, EXCHANGED: 3.0}
FEWEST_DAYS_AFTER = 5
MOST_TRIED = 3  # of a member's latest events
NEAR_DAYS = 4  # an onset this near to an event is put down to it

_ANY = sum(FROM_THE_METER.values()) | Reported.EXCHANGED
_WORDING = {
    "cover-open": "Its cover was opened on {}, with no work order.",
    "magnetic": "It reported a magnetic field on {}.",
    "reverse-flow": "It reported reverse flow on {}.",
    "load-side-voltage": "It reported voltage on its load side on {}.",
    "meter-fault": "It reported a fault on {}.",
    "power-off": "It lost power on {}, while its neighbours did not.",
    EXCHANGED: "This began with the exchange on {}: check the new meter's multiplier and wiring.",
}


class EventOnsets(NamedTuple):
    lines: Rows  # among the rows of a `History`
    onsets: Rows  # places among its days
    days: Rows  # of the events
    priors: Floats


def event_onsets(history: History) -> EventOnsets:
    """The first usable day after each event that has enough days on either side."""
    window, found = history.window, []
    for line in np.flatnonzero(window.reports(_ANY, history.rows).any(axis=1)).tolist():
        by_day: dict[int, float] = {}
        for day, name in suspicious_events(*window.locate(history.rows[line])):
            by_day[day] = max(by_day.get(day, 0), PRIORS[name])
        teaching = (history.roles[line] == TEACHES) & (history.features[line, :, ENERGY] > NOTHING)
        usable = []
        for day, prior in by_day.items():
            after = np.flatnonzero((history.roles[line] > 0) & (history.days > day))
            known = teaching[history.days < day].sum() >= FEWEST_BEFORE and len(after) >= FEWEST_DAYS_AFTER
            if known and day >= history.day - LONGEST_AGO:
                # Each further event is one more chance of a coincidence.
                usable.append((line, after[0], day, max(prior - SCORE_PER_E_FOLD * np.log(len(by_day)), 0)))
        found += usable[-MOST_TRIED:]
    columns = np.array(found, np.float64).reshape(-1, 4).T
    lines, onsets, days = (column.astype(np.intp) for column in columns[:3])
    return EventOnsets(lines, onsets, days, columns[3].astype(np.float32))


def is_still_suspicious(window: Stack, row: int, day: int) -> bool:
    """False once a late work order, or the neighbours' late events, have explained that day's event."""
    return day <= window.today - window.days or any(
        d == day for d, _ in suspicious_events(*window.locate(row))
    )


def describe_event(window: Stack, row: int, since: int) -> str:
    """A sentence on the event at the onset `since`, if there is one."""
    if not window.has("reported"):
        return ""
    near = [(abs(since - 1 - day), day, name) for day, name in suspicious_events(*window.locate(row))]
    distance, day, name = min(near, default=(NEAR_DAYS + 1, 0, ""))
    return _WORDING[name].format(date.fromordinal(day)) if distance <= NEAR_DAYS else ""
