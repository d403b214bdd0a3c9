import numpy as np
import pytest

from stream.detectors.shared.episodes import EpisodeRule, episodes, recent_scores
from stream.detectors.window import Window

SCORES = {"#": 2.0, "+": 0.9, ".": 0.0, " ": np.nan}


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("....##", None),
        ("...###", (3, 3, 3)),
        ("#..#.##", (3, 3, 4)),
        ("#.#.#.#.#", None),
        ("#  #   #", (0, 3, 3)),
        ("###....", (0, 3, 7)),
        ("###.....", None),
        ("###+++++++", (0, 3, 10)),
        ("###.....##", None),
        ("###.....###", (8, 3, 3)),
    ],
)
def test_three_of_four_start_an_episode_and_five_calm_days_end_it(days, expected):
    window = Window(len(days))
    window.today = len(days) - 1
    found = episodes(window, np.array([7]), np.array([[SCORES[day] for day in days]]), EpisodeRule(3, 4))
    assert list(found) == ([(7, *expected, 2.0)] if expected else [])


def test_group_events_and_days_before_a_legitimate_change_do_not_count():
    window = Window(4)
    rows, window.today = window.join(["M"]), 9
    window.learn_from[0], window.group_event[window.position(8)] = 7, True
    scores = recent_scores(window, rows, window.ordinals()[None])
    np.testing.assert_array_equal(scores, [[np.nan, 7, np.nan, 9]])
