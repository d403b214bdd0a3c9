from datetime import date

import pytest
from msgspec import structs

from stream.console.terminal import describe_status
from stream.kafka.clients.status import problems_of
from stream.messages.views import PipelineStatus, Rejects

YESTERDAY, TODAY, OLD = date(2024, 3, 9), date(2024, 3, 10), date(2024, 3, 1)
WELL = PipelineStatus(
    series=1,
    last_day=YESTERDAY,
    slowest_day=YESTERDAY,
    meters={},
    reasons=[],
    workers=1,
    backlog=0,
    rejects=9,
)


@pytest.mark.parametrize(
    ("changes", "problems"),
    [
        ({"backlog": 5}, []),
        ({"workers": 0, "backlog": 1200}, ["No worker is running, and 1,200 messages are waiting."]),
        ({"last_day": OLD}, ["The last judged day is 2024-03-01, 9 days ago."]),
        ({"slowest_day": OLD}, ["Some groups are judged only up to 2024-03-01."]),
        (
            {"recent_rejects": Rejects(last_24_hours=9, share=0.4, causes={"bad-time": 9})},
            ["40% of the last 24 hours' messages were rejected."],
        ),
    ],
)
def test_what_counts_as_a_problem(changes, problems):
    status = structs.replace(WELL, **changes)
    status.problems = problems_of(status, TODAY)
    assert status.problems == problems
    assert all(problem in describe_status(status) for problem in problems)
