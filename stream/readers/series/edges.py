"""What the first and last times of a series show: whether a time is its interval's start or end."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stream.local_time import DAY, wall_time

Verdict = Literal["start", "end", "perhaps end", "no sign"]


@dataclass
class Edges:
    """The two earliest times and the latest, as they are written."""

    times: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    in_utc: bool = True

    def add(self, written: NDArray[np.int64], in_utc: bool) -> "Edges":
        if len(written := np.concatenate((self.times, written))):
            first, last = written.min(), written.max()
            self.times = np.array([first, written[written > first].min(initial=last), last])
            self.in_utc &= in_utc
        return self

    def verdict(self, zone: str) -> Verdict:
        """Whole days that run from one interval after midnight up to midnight are stamped at the end.

        >>> Edges().add(np.arange(1, 25) * 3600, False).verdict("UTC")
        'end'
        """
        if not len(self.times):
            return "no sign"
        found = [_verdict(*self.times.tolist())]
        if self.in_utc and DAY < self.times[0] <= self.times[2] < 2**37:
            found.append(_verdict(*(wall_time(time, zone) for time in self.times.tolist())))
        return next((verdict for verdict in found if verdict in ("start", "end")), found[-1])


def _verdict(first: int, second: int, last: int) -> Verdict:
    step = second - first
    if not 0 < step <= 3600:
        return "no sign"
    if first % DAY == 0:
        return "no sign" if (last + step) % DAY else "start"
    signs = (first % DAY == step) + (last % DAY == 0)
    return "end" if signs == 2 else "perhaps end" if signs else "no sign"
