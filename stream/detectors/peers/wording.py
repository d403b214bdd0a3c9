"""Puts a change that `peers` has found into words. Nothing here decides whether there is one."""

from enum import IntEnum

import numpy as np

from stream.methods.tampering.day_features import (
    BASE,
    CEILING,
    ENERGY,
    MIDNIGHT_STEP,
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
    IDLE_DAYS = 10
    LOWER_TOTALS = 11

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


MARKS = (Symptom.ZERO_SPELLS, Symptom.FLAT, Symptom.CAPPED, Symptom.COPIED)  # no change of habit causes these


_WORDING = {
    Symptom.STOPPED: (
        "stopped",
        "The meter has stopped recording. Before a visit, check whether the supply was disconnected or the "
        "premises are empty",
    ),
    Symptom.LOWER_TOTALS: ("under-registration", "The daily totals have fallen and stayed low"),
    Symptom.IDLE_DAYS: ("bypass", "The meter records almost no energy on some or all days"),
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


_STANDING = {
    Symptom.ZERO_SPELLS: "The meter read zero for hours, while its neighbours had power,",
    Symptom.FLAT: "The meter showed one value all day, and another value the next day,",
    Symptom.CAPPED: "Readings were cut off at the same highest value",
}


def symptom_of(shift: Floats, totals_only: bool) -> Symptom:
    """The plainest sign in `shift`, the change in each feature."""
    if totals_only:
        return Symptom.LOWER_TOTALS
    lower = shift[ENERGY] < np.log(0.85)
    signs = {
        Symptom.IDLE_DAYS: shift[ENERGY] < -2.5,
        Symptom.FLAT: (shift[SPREAD] < -1.2 and shift[ROUGHNESS] < -1 and shift[MIDNIGHT_STEP] > -0.3)
        or shift[CEILING] > 0.7,
        Symptom.ZERO_SPELLS: shift[ZEROS] > 0.2,
        Symptom.CAPPED: shift[CEILING] > 0.25,
        Symptom.COPIED: shift[NOVELTY] < -0.8,
        Symptom.ERRATIC: lower and shift[ROUGHNESS] > 0.4,
        Symptom.ALL_LOWER: lower and shift[BASE] < 0.5 * shift[ENERGY],
        Symptom.PARTLY_LOWER: lower,
    }
    return next((symptom for symptom, shown in signs.items() if shown), Symptom.RESHAPED)


def describe(symptom: Symptom, share: float, produces: bool) -> tuple[str, str]:
    """The kind and the summary. `share` is the observed energy over the expected.

    >>> describe(Symptom.FLAT, 0.98, produces=False)
    ('flat', 'Readings barely change through the day.')
    """
    kind, sign = _WORDING[symptom]
    if kind == "under-registration" and share > 0.9:  # the first days' impression has not held
        kind, sign = _WORDING[Symptom.RESHAPED]
    elif symptom == Symptom.RESHAPED and share < 0.7:
        kind, sign = _WORDING[Symptom.PARTLY_LOWER]
    if produces and kind == "under-registration":
        kind, sign = "underperformance", "Output has fallen"
    if share < 0:
        kind, sign = "bypass", "The meter runs backwards"
    return kind, f"{sign}."


def describe_standing(symptom: Symptom, shown: int, days: int) -> tuple[str, str]:
    summary = f"{_STANDING[symptom]} on {shown} of its last {days} days. This may have begun much earlier."
    return _WORDING[symptom][0], summary


def describe_new_normal(days: int, visit_was_due: bool) -> str:
    why = "and no visit was recorded" if visit_was_due else "without enough signs of tampering for a visit"
    return f"The change has lasted {days} days, {why}. It has not gone away, and now counts as normal."
