"""The members that a detector is not asked about, because it would misread them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stream.detectors.base import Detector
from stream.detectors.peers.solar_homes import known_solar_homes
from stream.detectors.shared.reported import Reported
from stream.detectors.window import DAILY_ONLY, Rows, Window

Flags = NDArray[np.bool_]

RECENT_DAYS = 7
LEAST_DRAW = 0.05  # of its export: a meter that draws less belongs to a plant, not to a home
_STATES = {
    Reported.DISCONNECTED: "the supply is disconnected",
    Reported.EMPTY: "the home is empty",
    Reported.NO_POWER: "the power is off",
}


class PassedOver:
    """For one day's judging of some `rows`. Each mask has an entry for each of them."""

    def __init__(self, window: Window, rows: Rows) -> None:
        self._window, self._rows = window, rows

    def by(self, detector: Detector) -> Iterator[tuple[str, Flags]]:
        if not detector.judges_explained_days:
            yield from self._explained
        if not detector.judges_daily_totals:
            yield "only daily totals", self._daily_totals
        if not detector.judges_solar_homes:
            yield "a solar home", self._solar_homes

    @cached_property
    def _explained(self) -> list[tuple[str, Flags]]:
        window, today = self._window, self._window.position(self._window.today)
        if not window.has("reported"):
            return []
        flags = window.reported[self._rows, today] * window.explained(self._rows)[:, today]
        return [(reason, flags & flag > 0) for flag, reason in _STATES.items()]

    @cached_property
    def _daily_totals(self) -> Flags:
        minutes = self._window.minutes[self._rows[:, None], self._window.order()[-RECENT_DAYS:]]
        return 2 * (minutes == DAILY_ONLY).sum(axis=1) > (minutes > 0).sum(axis=1)

    @cached_property
    def _solar_homes(self) -> Flags:
        window, solar = self._window, known_solar_homes(self._window, self._rows)
        curves = np.nan_to_num(window.curves[self._rows[solar]][:, :, window.order()[-RECENT_DAYS:]])
        drawn, exported = (np.maximum(sign * curves, 0).sum(axis=(1, 2)) for sign in (1, -1))
        solar[solar] = drawn >= LEAST_DRAW * exported
        return solar
