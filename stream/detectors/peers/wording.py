"""Puts a fault that `peers` has found into words. Nothing here decides whether there is one."""

from enum import IntEnum

import numpy as np

from stream.methods.tampering.day_features import (
    BASE,
    CEILING,
    ENERGY,
    NOVELTY,
    ROUGHNESS,
    SPREAD,
    ZEROS,
    Floats,
)


class Symptom(IntEnum):
    """Stored by number."""

    STOPPED = 1
    ZERO_SPELLS = 2
    FLAT = 3
    CAPPED = 4
    COPIED = 5
    ERRATIC = 6
    ALL_LOWER = 7
    PARTLY_LOWER = 8
    RESHAPED = 9


_WORDING = {
    Symptom.STOPPED: ("bypass", "The meter records almost no energy on some or all days"),
    Symptom.ZERO_SPELLS: ("bypass", "The meter reads zero at times when it used to show a load"),
    Symptom.FLAT: ("flat", "Readings barely change through the day"),
    Symptom.CAPPED: ("flat", "Readings no longer rise above a fixed value, although they used to"),
    Symptom.COPIED: (
        "shape-change",
        "Recent days look like copies of earlier days, more alike than real use is",
    ),
    Symptom.ERRATIC: (
        "under-registration",
        "Readings vary from one interval to the next much more than before",
    ),
    Symptom.ALL_LOWER: (
        "under-registration",
        "Even the always-on load has fallen, which an empty home would normally keep",
    ),
    Symptom.PARTLY_LOWER: ("under-registration", "Part of the usual load is no longer recorded"),
    Symptom.RESHAPED: ("shape-change", "The daily pattern differs from this meter's earlier days"),
}


def symptom_of(shift: Floats) -> Symptom:
    """The plainest sign in `shift`, the change in each feature."""
    lower = shift[ENERGY] < np.log(0.85)
    signs = {
        Symptom.STOPPED: shift[ENERGY] < -2.5,
        Symptom.FLAT: shift[SPREAD] < -1 and shift[CEILING] > 0.85,
        Symptom.ZERO_SPELLS: shift[ZEROS] > 0.2,
        Symptom.CAPPED: shift[CEILING] > 0.25,
        Symptom.COPIED: shift[NOVELTY] < -0.8,
        Symptom.ERRATIC: lower and shift[ROUGHNESS] > 0.4,
        Symptom.ALL_LOWER: lower and shift[BASE] < 0.5 * shift[ENERGY],
        Symptom.PARTLY_LOWER: lower,
    }
    return next((symptom for symptom, shown in signs.items() if shown), Symptom.RESHAPED)


def describe(symptom: Symptom, share: float, has_peers: bool, produces: bool) -> tuple[str, str]:
    """The kind and the summary. `share` is the observed energy over the expected.

    >>> describe(Symptom.FLAT, 0.98, has_peers=False, produces=False)
    ('flat', 'Readings barely change through the day. Its energy is about what its own history predicts.')
    """
    kind, sign = _WORDING[symptom]
    if kind == "under-registration" and share > 0.9:  # the first days' impression has not held
        kind, sign = _WORDING[Symptom.RESHAPED]
    elif symptom == Symptom.RESHAPED and share < 0.7:
        kind, sign = _WORDING[Symptom.PARTLY_LOWER]
    if produces and kind == "under-registration":
        kind, sign = "underperformance", "Output has fallen"
    if share < 0:
        sign = "The meter runs backwards"
    amount = "about" if abs(share - 1) < 0.05 else f"{abs(share - 1):.0%} {'below' if share < 1 else 'above'}"
    source = "its own history and similar meters predict" if has_peers else "its own history predicts"
    return kind, f"{sign}. Its energy is {amount} what {source}."
