"""The daily arrays of `peers`: written as days arrive, and read back oldest day first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stream.detectors.peers.solar_homes import dark_hours, note_exports
from stream.detectors.shared.parallel import parts_of
from stream.detectors.shared.reported import Reported
from stream.detectors.stack import Stack
from stream.detectors.window import DAILY_ONLY, Rows, Window
from stream.methods.shared.lanes import LANES
from stream.methods.shared.samples import gather_singles, mean_of_known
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


def record_day(window: Stack, day: int, members: Rows) -> None:
    """Describe `day`, and what each member's peers did on it. Reads no later day."""
    position, features = window.position(day), stored_features(window)
    earlier = np.arange(max(day - LOOK_BACK, window.today - window.days + 1), day) % window.days
    for rows in parts_of(members, BATCH):
        _describe(window, rows, earlier, position)

    everyone, index, positions = (
        window.members,
        stored_index(window),
        np.append(earlier[-MATCH_DAYS:], position),
    )
    everyone = everyone[
        np.isfinite(features[everyone, position, INDEXED - 1]) & (window.case_since[everyone] == 0)
    ]
    chosen = [choose_candidates(everyone[part]) for _, part in window.split(everyone)]
    candidates, found = np.concatenate(chosen), np.full((len(members), INDEXED), np.nan, np.float32)
    firsts, places = window.bounds(candidates).tolist(), np.full(len(window.meters), -1)
    places[candidates] = np.arange(len(candidates)) - np.take(firsts, window.owner[candidates])
    theirs = _levels(window, candidates, positions)
    for lines in parts_of(np.flatnonzero(np.diff(firsts)[window.owner[members]] >= FEWEST_PEERS), BATCH):
        rows = members[lines]
        levels, own_index = (
            _levels(window, rows, positions[:-1]),
            gather_singles(index, rows, positions[:-1], INDEXED),
        )
        for place, part in window.split(rows):
            if part.stop > part.start:
                beside = theirs[firsts[place] : firsts[place + 1]]
                found[lines[part]] = peer_index(levels[part], own_index[part], beside, places[rows[part]])
    index[members, position] = found


def record_week(window: Window) -> None:
    """Keep the mean levels of the week that is about to leave the days that are compared."""
    first = window.today - min(HISTORY_DAYS, window.days) + 1
    if first % 7 == 0:
        rows, positions = np.flatnonzero(window.active), np.arange(first, first + 7) % window.days
        levels, forms = _levels(window, rows, positions)[:, :, SEASON_LEVELS], stored_forms(window)[rows]
        levels[forms[:, positions] != forms[:, [window.position(window.today)]]] = np.nan
        stored_weeks(window)[rows, first // 7 % _WEEKS_KEPT] = mean_of_known(levels.swapaxes(1, 2))


def _describe(window: Stack, rows: Rows, earlier: Rows, position: int) -> None:
    today = window.curves_on(rows, position)
    unclear, newly_solar = note_exports(window, rows, position, today)
    stored_weeks(window)[rows[newly_solar]] = np.nan
    dark, totals = dark_hours(window, rows), window.minutes[rows, position] == DAILY_ONLY
    dark[totals] = True
    hours = hourly_means(window.curves, rows, (position - len(earlier)) % window.days, len(earlier) + 1)
    if not dark.all():
        hours = np.where(dark[:, :, None], hours, np.float32(np.nan))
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
    levels = gather_singles(stored_features(window), rows, positions, INDEXED)
    odd = (window.suspect[rows] | window.event_days(rows) | window.explained(rows)).take(positions, axis=1)
    levels[(odd | np.isnan(levels[:, :, -1])) & ~np.isnan(levels[:, :, ENERGY])] = np.nan
    return levels


@dataclass
class History:
    """Some members' last `length` days up to `day`, oldest first."""

    window: Stack
    rows: Rows
    day: int
    length: int = HISTORY_DAYS

    def __post_init__(self) -> None:
        window, rows = self.window, self.rows
        self.days = np.arange(max(self.day - self.length, window.today - window.days) + 1, self.day + 1)
        self.weekdays = self.days % 7
        self.positions = self.days % window.days
        self._in_lanes = gather_singles(stored_features(window), rows, self.positions, LANES)
        self.features = self._in_lanes[:, :, :WIDTH]
        self.read = np.isfinite(self.features[:, :, ENERGY]) & (self.days >= window.learn_from[rows, None])
        self.read &= ~(window.event_days(rows) | window.explained(rows)).take(self.positions, axis=1)

    @cached_property
    def index(self) -> Floats:
        return gather_singles(stored_index(self.window), self.rows, self.positions, INDEXED)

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

    def zero_shares(self, lines: Rows | int, places: Rows) -> Floats:
        """For some of the rows' days: the share of the hours that read zero."""
        energy, zeros = self.features[lines, places, ENERGY], self.features[lines, places, ZEROS]
        return np.where(energy == NOTHING, 1, zeros**2)

    def latest(self, count: int) -> NDArray[np.bool_]:
        """Rows x days: each member's last `count` usable days."""
        return self.usable & (self.usable[:, ::-1].cumsum(axis=1)[:, ::-1] <= count)

    def for_model(self) -> Histories:
        window, rows = self.window, self.rows
        hours = hourly_means(window.curves, rows, int(self.positions[0]), len(self.positions))
        if (solar := self.form == DARK_HOURS).any():
            hours[solar] = np.where(dark_hours(window, rows[solar])[:, :, None], hours[solar], np.nan)
        weeks = np.arange(-SEASON_WEEKS, 0) + self.days[0] // 7
        levels = gather_singles(stored_weeks(window), rows, weeks % _WEEKS_KEPT, len(SEASON_LEVELS))
        levels[7 * weeks < window.learn_from[rows, None]] = np.nan
        return Histories(hours, self._in_lanes, self.index, self.roles, levels)

    def of(self, daily: NDArray[np.generic]) -> NDArray:
        return daily[self.rows].take(self.positions, axis=1)
