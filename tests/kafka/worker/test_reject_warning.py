from collections import Counter

import pytest

from stream.kafka.worker.reject_warning import RejectWarning
from stream.kafka.worker.steps.base import WorkerCounters


@pytest.mark.parametrize(
    ("messages", "rejected", "accepted_readings", "rejected_readings", "warnings"),
    [
        (1000, 20, 47_000, 20, 0),
        (100, 50, 2400, 50, 3),  # unreadable messages, each of which counts as one reading
        (1000, 20, 980, 9000, 3),  # a few large messages
    ],
)
def test_it_warns_once_a_minute_while_much_is_rejected(
    caplog, messages, rejected, accepted_readings, rejected_readings, warnings
):
    counts, read = WorkerCounters(), Counter(intake=10**6)
    counts.readings["accepted"] = 10**8  # a long good past must not hide it
    warning = RejectWarning(counts, read, "ami.rejected")
    warning.check(100)
    for second in range(101, 251):
        read["intake"] += messages
        counts.rejected["bad-time"] += rejected
        counts.readings.update(accepted=accepted_readings, rejected=rejected_readings)
        warning.check(second)
    assert caplog.text.count("bad-time") == warnings
