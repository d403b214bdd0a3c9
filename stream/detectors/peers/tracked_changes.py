"""What `peers` remembers of a fault while its case is open, also once the normal has left the window."""

import numpy as np
from numpy.typing import NDArray

from stream.detectors.peers.history import HISTORY_DAYS, History
from stream.detectors.peers.wording import Symptom, symptom_of
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.tampering.contrasts import FEWEST_BEFORE, SPANS, TEACHES
from stream.methods.tampering.day_features import ENERGY, NOTHING, Floats
from stream.methods.tampering.signature import RECENT_DAYS, Signatures, learn_fault, learn_normal, onset_of

NORMAL_DAYS = 42
ONSET_SLACK = 5  # days before the best span in which the onset may lie
STILL_SUSPECT = 3  # days; a confirmed case is closed, but its days are marked until the meter is repaired

OWN_SYMPTOMS = (Symptom.ZERO_SPELLS, Symptom.FLAT, Symptom.CAPPED, Symptom.COPIED)  # no factor causes these
SHARED_FALL, SHARED_RISE = 0.7, 3.0  # of the peers' energy: beyond these, a multiplier or a unit has changed
SHARED_MARGIN = 0.65  # a meter that keeps this share of what its peers keep went with them


class TrackedChanges:
    """Views of the window's arrays, by member: use one for a single call."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self.since = window.memory("peers.since", dtype=np.int32, fill=0)  # 0: no fault
        self.found_on = window.memory("peers.found_on", dtype=np.int32, fill=0)
        self.symptom = window.memory("peers.symptom", dtype=np.uint8, fill=0)
        self.opened_at = window.memory("peers.opened_at", (2,), fill=0)  # the score and the threshold
        self._signatures = window.memory("peers.signature", (Signatures.SIZE,), np.float16, 0)
        self._departed = window.memory("peers.departed", (2,), np.float64, 0)  # expected and observed energy

    def held(self, rows: Rows) -> NDArray[np.bool_]:
        """By row: its fault has become a case, which has not ended and has not been explained."""
        window = self._window
        marked = window.suspect[rows[:, None], (window.today - np.arange(STILL_SUSPECT)) % window.days]
        taken_up = (window.case_since[rows] > 0) | marked.any(axis=1)
        return taken_up & (self.since[rows] > window.learn_from[rows])

    def open(self, row: int, threshold: float) -> bool:
        """Freeze the member's normal and its fault as of today. False if it has none of its own after all."""
        history = History(self._window, np.array([row]), self._window.today, HISTORY_DAYS)
        scores = history.scores()[0]
        if scores.max() <= threshold:  # late data has overturned the score that today came with
            return False
        usable = np.flatnonzero(history.roles[0])
        span = SPANS[scores.argmax()]
        signature, _ = _learn(history, usable[-span])
        earliest = max(
            usable[-min(span + ONSET_SLACK, len(usable))], _teaching(history)[FEWEST_BEFORE - 1] + 1
        )
        candidates = (history.roles[0] > 0) & (np.arange(len(history.days)) >= earliest)
        onset = min(onset_of(signature.presence(history.traits, history.index)[0], candidates), usable[-2])
        signature, shift = _learn(history, onset)
        if symptom_of(shift) not in OWN_SYMPTOMS and _went_with_peers(history, signature, onset):
            return False
        self._signatures[row], self._departed[row] = signature.packed[0], 0
        self.since[row], self.found_on[row] = history.days[onset], history.day
        self.symptom[row], self.opened_at[row] = symptom_of(shift), (scores.max(), threshold)
        return True

    def follow(self, arrival: Arrival) -> None:
        """Forget the changes that have ended, and keep the others' normal and energy up to date."""
        window = self._window
        rows = arrival.rows[self.since[arrival.rows] > 0]
        if not len(rows):
            return
        held = self.held(rows)
        self.since[rows[~held]] = 0
        rows = rows[held]
        if arrival.revision:
            for row in rows[self.since[rows] > arrival.day].tolist():
                self._correct_normal(row)
            return
        oldest = window.today - window.days + 1
        rows = rows[self.since[rows] <= oldest]
        if len(rows):
            self._departed[rows] += self._energy(History(window, rows, oldest, 1), oldest)

    def persist(self, rows: Rows) -> NDArray[np.bool_]:
        """By row: the last days still show its fault."""
        history = History(self._window, rows, self._window.today, 2 * RECENT_DAYS)
        usable = history.read & (history.days >= self.since[rows, None])
        signatures = self._signatures_of(rows)
        return signatures.persists(signatures.presence(history.traits, history.index), usable)

    def energy(self, rows: Rows) -> NDArray[np.float64]:
        """Rows x 2: the energy expected and observed since the onset, over the days with readings."""
        window = self._window
        length = min(window.today - self.since[rows].min() + 1, window.days - 1)
        history = History(window, rows, window.today, length)
        return self._departed[rows] + self._energy(history, self.since[rows, None])

    def expected(self, row: int) -> Floats:
        """The member's daily energy without its fault, or if it has none, going by all but the last week."""
        history = self._history(row)
        if self.since[row]:
            return self._expected(history, self._signatures_of(history.rows))[0]
        days = _teaching(history)[:-RECENT_DAYS]
        if len(days) < RECENT_DAYS:
            return np.full(len(history.days), np.nan, np.float32)
        return self._expected(history, _normal(history, days))[0]

    def _correct_normal(self, row: int) -> None:
        history = self._history(row)
        days = _teaching(history)
        days = days[history.days[days] < self.since[row]]
        if len(days) >= FEWEST_BEFORE:
            signature, old = _normal(history, days), self._signatures_of(history.rows)
            signature.weights[:], signature.noise[:] = old.weights, old.noise
            self._signatures[row] = signature.packed[0]

    def _history(self, row: int) -> History:
        return History(self._window, np.array([row]), self._window.today, self._window.days)

    def _signatures_of(self, rows: Rows) -> Signatures:
        return Signatures(self._signatures[rows].astype(np.float32))

    def _expected(self, history: History, signatures: Signatures) -> Floats:
        return signatures.expected(history.index, history.weekdays) * self._window.slots

    def _energy(self, history: History, since: int | NDArray[np.int32]) -> NDArray[np.float64]:
        both = np.stack([self._expected(history, self._signatures_of(history.rows)), history.levels], axis=1)
        counted = history.read & (history.days >= since)
        return np.where(counted[:, None], both, 0).sum(axis=2, dtype=np.float64)


def _learn(history: History, onset: int) -> tuple[Signatures, Floats]:
    """One member's signature, given the place of the onset, and how each trait moved."""
    teaching, usable = _teaching(history), np.flatnonzero(history.roles[0])
    before, during = teaching[teaching < onset][-NORMAL_DAYS:], usable[usable >= onset]
    signature = _normal(history, before)
    return signature, learn_fault(signature, history.traits[0], history.index[0], before, during)


def _went_with_peers(history: History, signature: Signatures, onset: int) -> bool:
    """The whole group made a large step since the onset, and this member fell no further than the rest."""
    days = np.flatnonzero(history.roles[0] * np.isfinite(history.index[0, :, ENERGY]))
    days = days[days >= onset]
    peers = history.index[0, days, ENERGY] - signature.usual_index[0, ENERGY]
    own = history.features[0, days, ENERGY] - signature.normal[0, ENERGY]
    stepped = (peers < np.log(SHARED_FALL)) | (peers > np.log(SHARED_RISE))
    return bool(stepped.any() and (own - peers).mean() > np.log(SHARED_MARGIN))


def _normal(history: History, days: Rows) -> Signatures:
    days = days[-NORMAL_DAYS:]
    return learn_normal(history.traits[0, days], history.index[0, days], history.weekdays[days])


def _teaching(history: History) -> Rows:
    """The places of the days that make one member's normal."""
    return np.flatnonzero((history.roles[0] == TEACHES) & (history.features[0, :, ENERGY] > NOTHING))
