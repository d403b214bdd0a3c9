"""Finds tampering that began before the meter's first readings, by the marks that it leaves."""

from collections.abc import Iterator

import numpy as np

from stream.detectors.base import Abstention, Finding
from stream.detectors.peers.history import WHOLE_DAY, History
from stream.detectors.peers.wording import Symptom, describe_standing
from stream.detectors.stack import Stack
from stream.detectors.window import Rows, Window
from stream.methods.tampering import marks
from stream.methods.tampering.day_features import (
    CEILING,
    ENERGY,
    HOURS,
    NOTHING,
    PEAK,
    SPREAD,
    ZERO_RUN,
    Floats,
)

LOOKED_AT, FEWEST_DAYS = 28, 18  # days, and the complete ones among them
TO_OPEN, TO_HOLD = 0.85, 0.5  # the share of the days that must show the mark
SHARED_CUTS = 0.75  # of two members' zeros: if they have this many in common, those are power cuts
ODDS = 0.5  # a judgement: honest meters showed no such mark, so there is no rate to fit
MOST_NEIGHBOURS = 200

_TESTS = {
    Symptom.ZERO_SPELLS: marks.daily_zeros,
    Symptom.FLAT: marks.flat_line,
    Symptom.CAPPED: marks.ceiling,
}


def standing_marks(window: Stack, rows: Rows, unchanged: np.ndarray) -> Iterator[Finding | Abstention]:
    """`unchanged` marks the rows whose case, if they have one, can only rest on a standing mark."""
    history = History(window, rows, window.today, LOOKED_AT)
    usable = history.usable & (history.forms == WHOLE_DAY) & (history.features[:, :, ENERGY] > NOTHING)
    usable &= history.of(window.known) == window.slots
    unseen = unchanged & (window.case_since[rows] > 0) & (usable.sum(axis=1) < FEWEST_DAYS)
    if unseen.any():
        yield Abstention(rows[unseen], "too many gaps")
    for line in np.flatnonzero(_worth_a_look(history.features, usable)).tolist():
        row, positions = int(rows[line]), history.positions[usable[line]]
        days, needed = window.curves[row][:, positions].T, TO_HOLD if window.case_since[row] else TO_OPEN
        for symptom, test in _TESTS.items():
            shown = test(days)
            if min(shown.mean(), shown[-7:].mean() + 0.15) < needed:
                continue
            if symptom == Symptom.ZERO_SPELLS and _are_power_cuts(*window.locate(row), positions):
                continue
            kind, summary = describe_standing(symptom, int(shown.sum()), len(days))
            since = int(window.case_since[row] or history.days[usable[line]][shown.argmax()])
            yield Finding(
                row=row,
                kind=kind,
                score=float(shown.mean()),
                threshold=TO_OPEN,
                since=since,
                summary=summary,
                severity="inspect",
                confidence=0.8,
                odds=ODDS,
                details={"symptom": symptom.label, "standing": True},
            )
            break


def _worth_a_look(features: Floats, usable: np.ndarray) -> np.ndarray:
    """By row, from the stored features alone."""
    peaks = np.where(usable, features[:, :, PEAK], np.nan)
    signs = (
        features[:, :, ZERO_RUN] ** 2 * HOURS > 1.5,
        features[:, :, SPREAD] < -2.3,
        (peaks > np.fmax.reduce(peaks, axis=1, keepdims=True) - 0.02) & (features[:, :, CEILING] > 0),
    )
    days = usable.sum(axis=1)
    return (days >= FEWEST_DAYS) & ((np.array(signs) & usable).sum(axis=2).max(axis=0) >= 0.4 * days)


def _are_power_cuts(window: Window, row: int, positions: Rows) -> bool:
    others = window.members[window.members != row]
    others = others[np.argsort(np.abs(others - row), kind="stable")[:MOST_NEIGHBOURS]]
    own, theirs = window.curves[row][:, positions] == 0, window.curves[others][:, :, positions] == 0
    both, either = (theirs & own).sum(axis=(1, 2)), (theirs | own).sum(axis=(1, 2))
    return bool((both > SHARED_CUTS * either).any())
