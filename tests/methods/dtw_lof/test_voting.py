import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.errors import InputError
from stream.methods import majority_vote
from stream.methods.dtw_lof.voting import lasting_votes


def alarm(text, votes=3, persistence=1, release=1):
    """`x` is a flagged day, `.` a normal one and a space one without a score."""
    scores = np.array([[{"x": 2, ".": 1, " ": np.nan}[day] for day in text]], np.float32)
    found = lasting_votes(scores, np.ones_like(scores), np.arange(len(text)), 0, votes, persistence, release)
    return int(found[0][0]), int(found[1][0])


@given(st.text("x.", min_size=1, max_size=40), st.integers(1, 5), st.integers(1, 4), st.integers(1, 4))
def test_the_alarm_follows_the_plain_vote(text, votes, persistence, release):
    held = majority_vote([day == "x" for day in text], votes)
    assert held.tolist() == [2 * text[: n + 1][-votes:].count("x") > votes for n in range(len(text))]
    onset = -1
    for end in range(1, len(text) + 1):
        if onset < 0 and held[:end][-persistence:].sum() == persistence:
            onset = text.index("x", max(0, end - persistence - votes + 1))
        elif not held[:end][-release:].any():
            onset = -1
    assert alarm(text, votes, persistence, release) == (onset, text.rindex("x") if onset >= 0 else -1)


def test_days_without_a_score_are_passed_over_for_a_week_at_most():
    assert alarm("..x" + " " * 7 + "x") == (2, 10)
    assert alarm("xxx" + " " * 8 + "x") == (-1, -1)


def test_the_vote_takes_flags_and_not_scores():
    with pytest.raises(InputError, match="true or false"):
        majority_vote([0.3, 1.7])
