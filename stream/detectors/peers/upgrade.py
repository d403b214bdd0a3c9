"""Carries over what the first release stored for `peers`, which described a day by other features."""

import numpy as np

from stream.detectors.peers.history import History
from stream.detectors.peers.tracked_changes import TrackedChanges
from stream.detectors.peers.wording import Symptom
from stream.detectors.stack import Stack
from stream.detectors.window import Window
from stream.methods.tampering.day_features import ENERGY, LEVELS, NOTHING
from stream.methods.tampering.signature import RECENT_DAYS, Signatures, learn_normal

OLD_ARRAYS = ("peers.features", "peers.signature")
# Places in an old signature: the normal energy, and the mean load on each weekday.
_NORMAL_ENERGY, _WEEKDAYS = 0, slice(100, 107)


def carry_over_changes(window: Window) -> None:
    """Call once the days have been described again. Open cases keep their onset, symptom and energy."""
    stack = Stack([window])
    changes, old = TrackedChanges(stack), window.columns.get("peers.signature")
    changes.forget(np.flatnonzero(changes.since == 0))
    for row in np.flatnonzero(changes.since).tolist() if old else ():
        since, symptom = int(changes.since[row]), Symptom(changes.symptom[row])
        changes.upgraded_on[row] = window.today
        if symptom == Symptom.STOPPED:  # it then also meant a meter that reads little, or zero on some days
            symptom = changes.symptom[row] = Symptom.IDLE_DAYS
        if old and not changes.track(row, window.today, since, symptom):
            changes.signatures[row] = _from_old_energy(stack, row, old.values[row].astype(np.float32)).packed[
                0
            ]
    for name in OLD_ARRAYS:
        window.columns.pop(name, None)


def _from_old_energy(window: Stack, row: int, old: np.ndarray) -> Signatures:
    """The normal days have left the window, so only the energy can show a recovery."""
    history = History(window, np.array([row]), window.today, 4 * RECENT_DAYS)
    days = np.flatnonzero(history.usable[0] & (history.features[0, :, ENERGY] > NOTHING))
    found = Signatures(np.zeros((1, Signatures.SIZE), np.float32))
    if len(days):
        found = learn_normal(history.features[0, days], history.index[0, days], history.weekdays[days])
    fall = found.normal[0, ENERGY] - old[_NORMAL_ENERGY] if len(days) else -3.0
    found.normal[0, ENERGY], found.weekdays[0] = old[_NORMAL_ENERGY], old[_WEEKDAYS]
    found.normal[0, 1 : len(LEVELS)] -= fall
    if fall < np.log(0.85):
        found.weights[0, ENERGY] = 1 / max(fall, -3.0)
    else:  # nothing can show a recovery, so the case stays until feedback or `hold_days` ends it
        found.noise[0] = np.nan
    return found
