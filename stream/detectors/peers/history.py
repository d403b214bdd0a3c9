"""The daily arrays of `peers`: written as days arrive, and read back oldest day first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stream.detectors.peers.solar_homes import dark_hours, note_exports
from stream.detectors.shared.parallel import parts_of
from stream.detectors.shared.reported import Reported
from stream.detectors.window import DAILY_ONLY, Rows, Window
from stream.methods.shared.samples import mean_of_known
from stream.methods.tampering.contrasts import HISTORY_DAYS, SEASON_LEVELS, SEASON_WEEKS, Histories
from stream.methods.tampering.day_features import (
    ENERGY,
    FEWEST_HOURS,
    HOURS,
    LOOK_BACK,
    NOTHING,
    WIDTH,
    ZEROS,
    Floats,
    day_features,
    hourly_means,
)
from stream.methods.tampering.onsets import EVIDENCE, TEACHES
from stream.methods.tampering.peer_index import (
    FEWEST_PEERS,
    INDEXED,
    MATCH_DAYS,
    choose_candidates,
    peer_index,
)

# How a day was described. Only days of the same form are compared.
UNDESCRIBED, WHOLE_DAY, DARK_HOURS, TOTAL_ONLY = range(4)
BATCH = 256  # members at a time, to keep the working arrays small
_WEEKS_KEPT = (
    SEASON_WEEKS + 2
)  # a week is written before it is read, and a late day looks a week further back


def stored_features(window: Window) -> NDArray[np.float16]:
    return window.daily("peers.days", WIDTH, np.float16)


def stored_index(window: Window) -> NDArray[np.float16]:
    return window.daily("peers.index", INDEXED, np.float16)


def stored_forms(window: Window) -> NDArray[np.uint8]:
    return window.daily("peers.form", dtype=np.uint8, fill=UNDESCRIBED)


def stored_weeks(window: Window) -> NDArray[np.float16]:
    """Members x a ring of weeks x `SEASON_LEVELS`, for the year before the days that are compared."""
    return window.memory("peers.weeks", (_WEEKS_KEPT, len(SEASON_LEVELS)), np.float16, lasting=True)


def record_day(window: Window, day: int, members: Rows) -> None:
    """Describe `day`, and what each member's peers did on it. Reads no later day."""
    position, features = window.position(day), stored_features(window)
    earlier = np.arange(max(day - LOOK_BACK, window.today - window.days + 1), day) % window.days
    for rows in parts_of(members, BATCH):
        _describe(window, rows, earlier, position)

    everyone, index = window.members, stored_index(window)
    fit = np.isfinite(features[everyone, position, INDEXED - 1]) & (window.case_since[everyone] == 0)
    candidates = choose_candidates(everyone[fit])
    if len(candidates) < FEWEST_PEERS:
        index[members, position] = np.nan
        return
    earlier = earlier[-MATCH_DAYS:]
    theirs = _levels(window, candidates, np.append(earlier, position))
    for rows in parts_of(members, BATCH):
        places = np.searchsorted(candidates, rows) % len(candidates)
        own_places = np.where(candidates[places] == rows, places, -1)
        own_index = index[rows].take(earlier, axis=1).astype(np.float32)
        index[rows, position] = peer_index(_levels(window, rows, earlier), own_index, theirs, own_places)


def record_week(window: Window) -> None:
    """Keep the mean levels of the week that is about to leave the days that are compared."""
    first = window.today - min(HISTORY_DAYS, window.days) + 1
    if first % 7 == 0:
        rows, positions = np.flatnonzero(window.active), np.arange(first, first + 7) % window.days
        levels, forms = _levels(window, rows, positions)[:, :, SEASON_LEVELS], stored_forms(window)[rows]
        levels[forms[:, positions] != forms[:, [window.position(window.today)]]] = np.nan
        stored_weeks(window)[rows, first // 7 % _WEEKS_KEPT] = mean_of_known(levels.swapaxes(1, 2))


def _describe(window: Window, rows: Rows, earlier: Rows, position: int) -> None:
    today = window.curves[rows, :, position]
    unclear, newly_solar = note_exports(window, rows, position, today)
    stored_weeks(window)[rows[newly_solar]] = np.nan
    dark, totals = dark_hours(window, rows), window.minutes[rows, position] == DAILY_ONLY
    dark[totals] = True
    hours = hourly_means(window.curves, rows, np.append(earlier, position))
    if not dark.all():
        hours = np.where(dark[:, None], hours, np.float32(np.nan))
        today = np.where(dark.repeat(window.slots // HOURS, axis=1), today, np.float32(np.nan))
    found = day_features(hours, np.ascontiguousarray(today[:, None]))[:, 0]
    measured = window.known[rows, position].astype(int) - window.filled[rows, position]
    unclear |= totals & window.reports(Reported.SOLAR, rows)[:, position]  # no hours are dark
    found[unclear | (measured * HOURS < FEWEST_HOURS * window.slots)] = np.nan
    stored_features(window)[rows, position] = found
    stored_forms(window)[rows, position] = np.where(
        totals, TOTAL_ONLY, np.where(dark.all(axis=1), WHOLE_DAY, DARK_HOURS)
    )


def _levels(window: Window, rows: Rows, positions: Rows) -> Floats:
    """Rows x positions x `INDEXED`; NaN on the days that say nothing about the weather or the calendar."""
    levels = stored_features(window)[rows, :, :INDEXED].take(positions, axis=1).astype(np.float32)
    odd = (window.suspect[rows] | window.group_event | window.explained(rows)).take(positions, axis=1)
    levels[odd | np.isnan(levels[:, :, -1])] = np.nan
    return levels


@dataclass
class History:
    """Some members' last `length` days up to `day`, oldest first."""

    window: Window
    rows: Rows
    day: int
    length: int = HISTORY_DAYS

    def __post_init__(self) -> None:
        window, rows = self.window, self.rows
        self.days = np.arange(max(self.day - self.length, window.today - window.days) + 1, self.day + 1)
        self.weekdays = self.days % 7
        self.positions = self.days % window.days
        self.features = self.of(stored_features(window)).astype(np.float32)
        self.index = self.of(stored_index(window)).astype(np.float32)
        self.read = np.isfinite(self.features[:, :, ENERGY]) & ~window.group_event[self.positions]
        self.read &= self.days >= window.learn_from[rows, None]
        self.read &= ~window.explained(rows)[:, self.positions]

    @cached_property
    def forms(self) -> NDArray[np.uint8]:
        return self.of(stored_forms(self.window))

    @cached_property
    def form(self) -> NDArray[np.uint8]:
        """By row, on its latest day with readings."""
        return self.forms[np.arange(len(self.rows)), -1 - self.read[:, ::-1].argmax(axis=1)]

    @cached_property
    def usable(self) -> NDArray[np.bool_]:
        return self.read & (self.forms == self.form[:, None])

    @cached_property
    def roles(self) -> NDArray[np.uint8]:
        """A closed case's days are neither normal nor news."""
        since, suspect = self.window.case_since[self.rows, None], self.of(self.window.suspect)
        in_open_case = (since > 0) & (self.days >= since)
        return (self.usable * np.where(suspect, in_open_case * EVIDENCE, TEACHES)).astype(np.uint8)

    @cached_property
    def zero_shares(self) -> Floats:
        """Rows x days: the share of the hours that read zero."""
        return np.where(self.features[:, :, ENERGY] == NOTHING, 1, self.features[:, :, ZEROS] ** 2)

    def latest(self, count: int) -> NDArray[np.bool_]:
        """Rows x days: each member's last `count` usable days."""
        return self.usable & (self.usable[:, ::-1].cumsum(axis=1)[:, ::-1] <= count)

    def for_model(self) -> Histories:
        window, rows = self.window, self.rows
        hours, solar = hourly_means(window.curves, rows, self.positions), self.form == DARK_HOURS
        if solar.any():
            hours[solar] = np.where(dark_hours(window, rows[solar])[:, None], hours[solar], np.nan)
        weeks = np.arange(-SEASON_WEEKS, 0) + self.days[0] // 7
        levels = stored_weeks(window)[rows].take(weeks % _WEEKS_KEPT, axis=1).astype(np.float32)
        levels[7 * weeks < window.learn_from[rows, None]] = np.nan
        return Histories(hours, self.features, self.index, self.roles, levels)

    def of(self, daily: NDArray[np.generic]) -> NDArray:
        return daily[self.rows].take(self.positions, axis=1)
