"""What `peers` remembers of a change while its case is open, also once the normal has left the window."""

import numpy as np
from numpy.typing import NDArray

from stream.detectors.peers.after_events import is_still_suspicious
from stream.detectors.peers.history import DARK_HOURS, TOTAL_ONLY, History
from stream.detectors.peers.wording import MARKS, Symptom, symptom_of
from stream.detectors.shared.reported import Reported
from stream.detectors.stack import Stack
from stream.detectors.window import Arrival, Rows
from stream.methods.shared.samples import zero_for_nan
from stream.methods.tampering.day_features import ENERGY, NOTHING, Floats
from stream.methods.tampering.onsets import LONGEST_AGO, TEACHES
from stream.methods.tampering.signature import RECENT_DAYS, Signatures, learn_change, learn_normal

NORMAL_DAYS, FEWEST_NORMAL_DAYS = 35, 7
STILL_SUSPECT = 3  # days; a confirmed case is closed, but its days are marked until the meter is repaired
STOPPED_DAYS = 5  # with next to nothing but zeros, that make a meter stopped
STOPPED_SHARE, STILL_STOPPED_SHARE = 0.9, 0.75  # of the hours

SHARED_FALL, SHARED_RISE = 0.7, 3.0  # of the peers' energy: beyond these, a multiplier or a unit has changed
SHARED_MARGIN = 0.75  # a meter that keeps this share of what its peers keep went with them


class TrackedChanges:
    """Views of the window's arrays, by member: use one for a single call."""

    def __init__(self, window: Stack) -> None:
        self._window = window
        self.since = window.memory("peers.since", dtype=np.int32, fill=0)  # 0: no change
        self.visit_from = window.memory("peers.found_on", dtype=np.int32, fill=0)  # 0: it is only watched
        self.symptom = window.memory("peers.symptom", dtype=np.uint8, fill=0)
        self.opened_at = window.memory("peers.opened_at", (2,), fill=0)  # the score and the threshold
        self.odds = window.memory("peers.odds")
        self.event_day = window.memory("peers.event_day", dtype=np.int32, fill=0)  # that the visit rests on
        self.upgraded_on = window.memory("peers.upgraded_on", dtype=np.int32, fill=0)  # its hold starts anew
        self._confirmed_on = window.confirmed_on
        self.signatures = window.memory("peers.normal", (Signatures.SIZE,), np.float16, 0)
        self._departed = window.memory("peers.departed", (2,), np.float64, 0)  # expected and observed energy

    def held(self, rows: Rows) -> NDArray[np.bool_]:
        """By row: it has a change that has not been explained, and whose case, if any, has not ended."""
        window = self._window
        marked = window.suspect[rows[:, None], (window.today - np.arange(STILL_SUSPECT)) % window.days]
        taken_up = (window.case_since[rows] > 0) | marked.any(axis=1)
        awaited = (self.visit_from[rows] == 0) | (self.visit_from[rows] >= window.today - 1)
        return (taken_up | awaited) & (self.since[rows] > window.learn_from[rows])

    def days_overdue(self, rows: Rows, hold_days: int) -> NDArray[np.int64]:
        """By row: above 0, its change is taken as the new normal. Marks and confirmed losses never are."""
        limit = np.where(
            (self.visit_from[rows] > 0) | (self.symptom[rows] == Symptom.STOPPED), hold_days, LONGEST_AGO + 5
        )
        marked = np.isin(self.symptom[rows], MARKS) & (
            (self.visit_from[rows] > 0) | (self.symptom[rows] == Symptom.FLAT)
        )
        marked &= np.isfinite(self._signatures_of(rows).noise[:, 0])  # else nothing could ever end it
        days = self._window.today - np.maximum(self.since[rows], self.upgraded_on[rows])
        return np.where(marked | self._is_confirmed(rows), 0, days - limit)

    def _is_confirmed(self, rows: Rows) -> NDArray[np.bool_]:
        return self._confirmed_on[rows] >= self.since[rows]

    def track(self, row: int, day: int, since: int, symptom: Symptom | None = None) -> bool:
        """Freeze the member's normal, and learn its change up to `day`. False if it has none of its own."""
        history = History(self._window, np.array([row]), day)
        before, during = (
            _teaching(history, since),
            np.flatnonzero(history.usable[0] & (history.days >= since)),
        )
        if len(before) < FEWEST_NORMAL_DAYS or not len(during):
            return False
        signature = _normal(history, before)
        shift = learn_change(signature, history.features[0], history.index[0], before, during)
        symptom = symptom or symptom_of(shift, totals_only=history.form[0] == TOTAL_ONLY)
        if symptom not in (*MARKS, Symptom.STOPPED) and _went_with_peers(history, signature, during):
            return False
        self.signatures[row], self._departed[row] = signature.packed[0], 0
        self.since[row], self.symptom[row] = since, symptom
        return True

    def forget(self, rows: Rows) -> None:
        self.since[rows] = self.visit_from[rows] = self.symptom[rows] = self.opened_at[rows] = 0
        self.odds[rows], self.event_day[rows] = np.nan, 0

    def follow(self, arrival: Arrival, hold_days: int) -> Rows:
        """Forget the changes that have ended, and keep the others' normal and energy up to date.

        Returns the members whose visit has proved needless: they recovered unaided, or were explained.
        """
        window = self._window
        rows = arrival.rows[self.since[arrival.rows] > 0]
        if not len(rows):
            return rows
        if arrival.revision:
            for row in rows[self.since[rows] > arrival.day].tolist():
                self._correct_normal(row)
            return rows[:0]
        held, visited = self.held(rows), self.visit_from[rows] > 0
        overdue = self.days_overdue(rows, hold_days)
        mended = window.reports(Reported.REPAIRED | Reported.EXCHANGED, rows)
        found = self._is_confirmed(rows) | (mended & (window.ordinals() > self.since[rows, None])).any(axis=1)
        needless = rows[~held & visited & ~found & (overdue <= 0) & (self.symptom[rows] != Symptom.STOPPED)]
        held &= (overdue <= 1) | (window.case_since[rows] > 0)
        if (held & ~visited).any():
            held[held & ~visited] = self.persist(rows[held & ~visited])
        for place in np.flatnonzero(held & (self.event_day[rows] > 0)).tolist():
            held[place] = is_still_suspicious(window, int(rows[place]), int(self.event_day[rows[place]]))
        self.forget(rows[~held])
        oldest = window.today - window.days + 1
        rows = rows[held & (self.since[rows] <= oldest)]
        if len(rows):
            self._departed[rows] += self._energy(History(window, rows, oldest, 1), oldest)
        return needless

    def persist(self, rows: Rows) -> NDArray[np.bool_]:
        """By row: the last days still show its change."""
        history = History(self._window, rows, self._window.today, 3 * RECENT_DAYS)
        usable = history.usable & (history.days >= self.since[rows, None])
        signatures = self._signatures_of(rows)
        shown = signatures.persists(signatures.presence(history.features, history.index), usable)
        stopped = zero_share(history, STOPPED_DAYS) >= STILL_STOPPED_SHARE
        return np.where(self.symptom[rows] == Symptom.STOPPED, stopped, shown) | ~usable.any(axis=1)

    def energy(self, rows: Rows) -> NDArray[np.float64]:
        """Rows x 2: the energy expected and observed since the onset, over the days with readings."""
        window = self._window
        length = min(window.today - self.since[rows].min() + 1, window.days - 1)
        history = History(window, rows, window.today, length)
        return self._departed[rows] + self._energy(history, self.since[rows, None])

    def expected(self, row: int) -> Floats:
        """The member's daily energy without its change, or if it has none, going by all but the last week."""
        history = self._history(row)
        if self.since[row]:
            return self._expected(history, self._signatures_of(history.rows))[0]
        days = _teaching(history, history.day - RECENT_DAYS + 1)
        if len(days) < FEWEST_NORMAL_DAYS:
            return np.full(len(history.days), np.nan, np.float32)
        return self._expected(history, _normal(history, days))[0]

    def _correct_normal(self, row: int) -> None:
        history = self._history(row)
        days = _teaching(history, self.since[row])
        if len(days) >= 2 * FEWEST_NORMAL_DAYS:
            signature, old = _normal(history, days), self._signatures_of(history.rows)
            signature.weights[:], signature.noise[:] = old.weights, old.noise
            self.signatures[row] = signature.packed[0]

    def _history(self, row: int) -> History:
        return History(self._window, np.array([row]), self._window.today, self._window.days)

    def _signatures_of(self, rows: Rows) -> Signatures:
        return Signatures(self.signatures[rows].astype(np.float32))

    def _expected(self, history: History, signatures: Signatures) -> Floats:
        """A solar home is taken to lack by day what it lacks in the dark."""
        slots, levels = self._window.slots, history.of(self._window.level)
        expected = signatures.expected(history.index, history.weekdays) * slots
        lacking = expected - np.exp(history.features[:, :, ENERGY]) * slots
        return np.where(history.form[:, None] == DARK_HOURS, levels + zero_for_nan(lacking), expected)

    def _energy(self, history: History, since: int | NDArray[np.int32]) -> NDArray[np.float64]:
        levels = history.of(self._window.level)
        both = np.stack([self._expected(history, self._signatures_of(history.rows)), levels], axis=1)
        counted = np.isfinite(levels) & (history.days >= since)
        # Day by day, so that the longer history of another member cannot change how the sums are rounded.
        return np.where(counted[:, None], both, 0).cumsum(axis=2, dtype=np.float64)[:, :, -1]


def followed_by_peers(window: Stack) -> NDArray[np.bool_]:
    """By member: `peers` is following a change of it."""
    return (
        TrackedChanges(window).since > 0
        if window.has("peers.since")
        else np.zeros(len(window.meters), np.bool_)
    )


def zero_share(history: History, days: int) -> Floats:
    """By row: the share of the hours of its last usable `days` that read zero."""
    lines, places = np.divmod(np.flatnonzero(history.latest(days)), len(history.days))
    totals = np.bincount(lines, history.zero_shares(lines, places), len(history.rows))
    return totals.astype(np.float32) / np.float32(days)


def stopped_since(history: History, line: int) -> int:
    """The first day of a stopped member's zeros; 0 if it seldom had a load before them either."""
    days = np.flatnonzero(history.usable[line])
    shares = history.zero_shares(line, days)
    onset = len(days) - 1 - int(np.cumsum((shares - STILL_STOPPED_SHARE)[::-1]).argmax())
    since = int(history.days[days[onset]])
    in_use = onset >= FEWEST_NORMAL_DAYS and shares[:onset][-NORMAL_DAYS:].mean() < STILL_STOPPED_SHARE
    return since if in_use and since > history.day - LONGEST_AGO else 0


def _went_with_peers(history: History, signature: Signatures, during: Rows) -> bool:
    """The whole group made a large step since the onset, and this member fell no further than the rest."""
    days = during[np.isfinite(history.index[0, during, ENERGY])]
    peers = history.index[0, days, ENERGY] - signature.usual_index[0, ENERGY]
    own = history.features[0, days, ENERGY] - signature.normal[0, ENERGY]
    stepped = (peers < np.log(SHARED_FALL)) | (peers > np.log(SHARED_RISE))
    return bool(stepped.any() and stepped.mean() > 0.5 and (own - peers).mean() > np.log(SHARED_MARGIN))


def _normal(history: History, days: Rows) -> Signatures:
    return learn_normal(history.features[0, days], history.index[0, days], history.weekdays[days])


def _teaching(history: History, before: int) -> Rows:
    """The places of the days before the day `before` that make one member's normal."""
    loaded = history.features[0, :, ENERGY] > NOTHING
    return np.flatnonzero((history.roles[0] == TEACHES) & loaded & (history.days < before))[-NORMAL_DAYS:]
