from array import array

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.pipeline.meter_stage.days.interval_runs import lay, runs_of

BLOCKS = st.tuples(
    st.integers(0, 60),
    st.sampled_from([1, 5, 7, 15]),
    st.lists(st.sampled_from([float("nan"), 0.0, 1.0, 3.0]), min_size=1, max_size=8),
    st.booleans(),
)


@given(st.lists(BLOCKS, max_size=8))
def test_runs_agree_with_painting_minute_by_minute(blocks):
    runs, painted = [], {}
    for start, minutes, values, estimated in blocks:
        for run in runs_of(start, minutes, values, estimated):
            lay(runs, run, summed=True)
        for minute in range(minutes * len(values)):
            value, (_, was_estimated) = values[minute // minutes], painted.get(start + minute, (0, True))
            if value == value and (was_estimated or not estimated):
                painted[start + minute] = value / minutes, estimated
    held = [
        (minute, array("f", run.values)[(minute - run.start) // run.minutes] / run.minutes, run.estimated)
        for run in runs
        for minute in range(run.start, run.end)
    ]
    assert held == [(minute, pytest.approx(rate), flag) for minute, (rate, flag) in sorted(painted.items())]
