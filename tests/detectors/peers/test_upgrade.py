"""Stored state of the first release, and of a time when `peers` was switched off."""

import numpy as np
import pytest

from stream.detectors.peers.history import stored_features
from stream.detectors.peers.tracked_changes import TrackedChanges
from tests.detectors.peers.street import ONSET, attacked, street
from tests.driving import FIRST_DAY, drive


def test_days_that_were_not_described_are_caught_up_with():
    _, window, detector = drive("peers", street())
    described, scores = stored_features(window).copy(), window.daily("peers.score")[:, window.order()[-1]]
    assert not detector.catch_up(window)
    window.columns = {name: column for name, column in window.columns.items() if not name.startswith("peers")}
    assert detector.catch_up(window)
    np.testing.assert_array_equal(stored_features(window), described)
    np.testing.assert_array_equal(window.daily("peers.score")[:, window.order()[-1]], scores)


@pytest.mark.parametrize("days", [60, 240], ids=["normal in the window", "normal long gone"])
def test_an_open_case_of_the_first_release_goes_on_with_its_onset(days):
    true = street(2, days)
    _, window, detector = drive("peers", attacked(street(2, days), "scale"))
    window.columns = {name: column for name, column in window.columns.items() if not name.startswith("peers")}
    window.case_since[0], window.suspect[0] = FIRST_DAY + ONSET, window.ordinals() >= FIRST_DAY + ONSET
    window.daily("peers.features", 20, np.float16)
    old, changes = window.memory("peers.signature", (108,), np.float16, 0), TrackedChanges(window)
    old[0, 0] = old[0, 100:107] = np.log(true[0, :ONSET].mean())
    changes.since[0], changes.visit_from[0], changes.symptom[0] = FIRST_DAY + ONSET, FIRST_DAY + 48, 7
    assert detector.catch_up(window)
    assert not window.has("peers.features")
    [found] = detector.judge(window, np.array([0]))
    assert (found.severity, found.since) == ("inspect", FIRST_DAY + ONSET)
    assert found.observed < 0.7 * found.expected
