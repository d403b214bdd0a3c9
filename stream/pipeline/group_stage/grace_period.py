"""How long a cohort waits for a day. A head-end that is always late is waited for, not reported every day."""

import numpy as np
from numpy.typing import NDArray

from stream.detectors.window import Window

LONGEST = 3 * 86_400
MARGIN = 2 * 3600
HABIT_DAYS = 7  # two backlogs this close together make a habit, and one that is not seen for this long ends

_WAIT, _LAST_BACKLOG, _UNTIL = range(3)


class GracePeriod:
    def __init__(self, window: Window, grace: int) -> None:
        self._window, self.grace = window, grace

    def seconds(self, day: int) -> int:
        """From the end of an incomplete `day` until it is judged."""
        state = self._state()
        return max(self.grace, int(state[_WAIT])) if day <= state[_UNTIL] else self.grace

    def backlog(self, delay: int) -> None:
        """Most of the cohort has delivered a day that was judged already, `delay` seconds after its end."""
        state, today = self._state(), self._window.today
        if 0 < today - state[_LAST_BACKLOG] <= HABIT_DAYS and delay <= LONGEST:
            state[_WAIT], state[_UNTIL] = delay + MARGIN, today + HABIT_DAYS
        state[_LAST_BACKLOG] = today

    def still_late(self, day: int) -> None:
        """The grace period of `day` is over, and most of the cohort has not delivered it."""
        state = self._state()
        if day <= state[_UNTIL]:
            state[_UNTIL] = max(state[_UNTIL], day + HABIT_DAYS)

    def _state(self) -> NDArray[np.int64]:
        return self._window.common("patience", (3,), np.int64, 0)  # a stored name: never rename it
