"""What each detector said of each member on the last judged day.

Judging may change what a detector remembers, so it cannot be repeated when someone looks at a meter. The
verdicts are kept with the window instead, as one flag a member for each thing that a detector has said.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stream.detectors.base import WHOLE_GROUP
from stream.detectors.window import Window
from stream.messages.alerts import Verdict
from stream.pipeline.detector_set import DetectorResults

Flags = NDArray[np.bool_]

_PREFIX, _JUDGED, _OUTLIER = "verdict\0", "verdict.judged", ""  # an abstention has a reason; an outlier none


def record_verdicts(window: Window, results: DetectorResults) -> None:
    for _, _, flags in _flags(window):
        flags[:] = False
    _column(window, _JUDGED)[:] = window.active
    for row, findings in results.findings.items():
        for name, _ in findings if row != WHOLE_GROUP else ():
            _column(window, f"{_PREFIX}{name}\0{_OUTLIER}")[row] = True
    for name, reason, mask in results.abstained:
        flags = _column(window, f"{_PREFIX}{name}\0{reason}")
        flags[: len(mask) - 1] |= mask[:-1]
        if mask[WHOLE_GROUP]:  # what is said of the group holds for its feeder meter
            flags |= window.is_balance


def has_verdicts(window: Window) -> Flags:
    """By member. False for one that has joined since, and in a window stored by a release without them."""
    return _column(window, _JUDGED) if window.has(_JUDGED) else np.zeros(len(window.meters), np.bool_)


def abstentions(window: Window) -> Iterator[tuple[str, str, Flags]]:
    """Each detector and reason, with the members that it applies to."""
    return ((name, reason, flags) for name, reason, flags in _flags(window) if reason != _OUTLIER)


def verdicts_of(window: Window, row: int, names: list[str]) -> list[Verdict]:
    if not has_verdicts(window)[row]:
        return []
    said = {name: Verdict(detector=name, verdict="normal") for name in names}
    for name, reason, flags in _flags(window):
        if flags[row] and name in said and said[name].verdict != "outlier":
            said[name] = Verdict(detector=name, verdict="abstained" if reason else "outlier", reason=reason)
    return list(said.values())


def _flags(window: Window) -> Iterator[tuple[str, str, Flags]]:
    for key in sorted(key for key in window.columns if key.startswith(_PREFIX)):
        _, name, reason = key.split("\0", 2)
        yield name, reason, _column(window, key)


def _column(window: Window, key: str) -> Flags:
    return window.memory(key, dtype=np.bool_, fill=False)
