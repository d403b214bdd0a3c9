"""The daily arrays of `peers`: written as days arrive, and read back oldest day first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stream.detectors.shared.parallel import parts_of
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.tampering.contrasts import EVIDENCE, TEACHES, contrasts, day_shapes
from stream.methods.tampering.day_features import (
    ENERGY,
    FEATURES,
    LEAST_KNOWN,
    LOOK_BACK,
    NOTHING,
    Floats,
    day_features,
)
from stream.methods.tampering.peer_index import (
    FEWEST_PEERS,
    INDEXED,
    MATCH_DAYS,
    choose_candidates,
    peer_index,
)
from stream.methods.tampering.score import fitted_model
from stream.methods.tampering.signature import traits_of

HISTORY_DAYS = 90  # as in fitting; a longer window adds nothing to the score
REVERSED = 0.9  # of the slots negative: no roof exports at night, so the meter runs backwards
BATCH = 256  # members at a time, to keep the working arrays small


def stored_features(window: Window) -> NDArray[np.float16]:
    return window.daily("peers.features", len(FEATURES), np.float16)


def stored_index(window: Window) -> NDArray[np.float16]:
    return window.daily("peers.index", INDEXED, np.float16)


def exported(window: Window) -> NDArray[np.bool_]:
    """Members x days: the load was negative for over an hour, so the meter shows a net figure."""
    return window.daily("peers.exported", dtype=np.bool_, fill=False)


def record_day(window: Window, arrival: Arrival) -> None:
    """Describe the arriving day, and what each member's peers did on it. Reads no later day."""
    position, features = window.position(arrival.day), stored_features(window)
    earlier = _positions_before(window, arrival.day, LOOK_BACK)
    for rows in parts_of(arrival.rows, BATCH):
        curves = window.curves[rows]
        today = curves[:, :, position]
        past = curves.take(earlier, axis=2) if len(earlier) else np.full_like(curves[:, :, :1], np.nan)
        found = day_features(today, window.minutes[rows, position] > 30, past)
        measured = window.known[rows, position].astype(int) - window.filled[rows, position]
        negative = (today < 0).sum(axis=1)
        exports = (negative > window.slots // 24) & (negative < REVERSED * window.known[rows, position])
        found[exports | (measured < LEAST_KNOWN * window.slots)] = np.nan
        features[rows, position], exported(window)[rows, position] = found, exports

    members, index = window.members, stored_index(window)
    fit = (features[members, position, ENERGY] > NOTHING) & (window.case_since[members] == 0)
    candidates = choose_candidates(members[fit])
    if len(candidates) < FEWEST_PEERS:
        index[arrival.rows, position] = np.nan
        return
    earlier = earlier[-MATCH_DAYS:]
    theirs = _levels(window, candidates, np.append(earlier, position))
    for rows in parts_of(arrival.rows, BATCH):
        places = np.searchsorted(candidates, rows) % len(candidates)
        own_places = np.where(candidates[places] == rows, places, -1)
        own_index = index[rows].take(earlier, axis=1).astype(np.float32)
        index[rows, position] = peer_index(_levels(window, rows, earlier), own_index, theirs, own_places)


def _positions_before(window: Window, day: int, count: int) -> Rows:
    return np.arange(max(day - count, window.today - window.days + 1), day) % window.days


def _levels(window: Window, rows: Rows, positions: Rows) -> Floats:
    """Rows x positions x `INDEXED`; NaN on the days that say nothing about the weather or the calendar."""
    levels = stored_features(window)[rows, :, :INDEXED].take(positions, axis=1).astype(np.float32)
    odd = (window.suspect[rows] | window.group_event).take(positions, axis=1)
    levels[odd | (levels[:, :, ENERGY] == NOTHING)] = np.nan
    return levels


@dataclass
class History:
    """Some members' last `length` days up to `day`, oldest first."""

    window: Window
    rows: Rows
    day: int
    length: int

    def __post_init__(self) -> None:
        window, rows = self.window, self.rows
        self.days = np.arange(max(self.day - self.length, window.today - window.days) + 1, self.day + 1)
        self.weekdays = self.days % 7
        self._positions = self.days % window.days
        self.features = self._of(stored_features(window)).astype(np.float32)
        self.index = self._of(stored_index(window)).astype(np.float32)
        self.read = np.isfinite(self.features[:, :, ENERGY]) & ~window.group_event[self._positions]
        self.read &= self.days >= window.learn_from[rows, None]

    @cached_property
    def levels(self) -> Floats:
        return self._of(self.window.level)

    @cached_property
    def _hourly_days(self) -> NDArray[np.bool_]:
        return (self._of(self.window.minutes) > 30) | (self.window.slots == 24)

    @cached_property
    def hourly(self) -> NDArray[np.bool_]:
        """By row, on its latest day with readings."""
        return self._hourly_days[np.arange(len(self.rows)), -1 - self.read[:, ::-1].argmax(axis=1)]

    @cached_property
    def roles(self) -> NDArray[np.uint8]:
        """A closed case's days are neither normal nor news. Nor do days at another interval compare."""
        usable = self.read & (self._hourly_days == self.hourly[:, None])
        since, suspect = self.window.case_since[self.rows, None], self._of(self.window.suspect)
        in_open_case = (since > 0) & (self.days >= since)
        return (usable * np.where(suspect, in_open_case * EVIDENCE, TEACHES)).astype(np.uint8)

    @cached_property
    def shapes(self) -> Floats:
        return day_shapes(self.window.curves[self.rows].take(self._positions, axis=2))

    @cached_property
    def traits(self) -> Floats:
        return traits_of(self.features, self.shapes)

    def scores(self) -> Floats:
        """Rows x `SPANS`: the log-odds of tampering since each onset; -inf where it cannot be judged."""
        found = contrasts(self.features, self.shapes, self.index, self.roles, self.hourly)
        return fitted_model().scores(*found)

    def _of(self, daily: NDArray[np.generic]) -> NDArray:
        return daily[self.rows].take(self._positions, axis=1)
