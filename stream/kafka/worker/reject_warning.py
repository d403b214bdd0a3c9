"""Says in the log when much of the input is being rejected."""

import logging
from collections import Counter

from stream.kafka.worker.steps.base import WorkerCounters

log = logging.getLogger(__name__)

SHARE, FEWEST = 0.1, 10  # of the messages or of the readings; and rejected messages
PAUSE_SECONDS = 60


class RejectWarning:
    """Looks at what has come in over the last minute or so, and warns at most once in that time."""

    def __init__(self, counts: WorkerCounters, messages: Counter[str], topic: str) -> None:
        self._counts, self._messages, self._topic = counts, messages, topic
        self._causes: Counter[str] = Counter()
        self._readings: Counter[str] = Counter()
        self._read, self._since, self._quiet_until = 0, 0.0, 0.0

    def check(self, now: float) -> None:
        if now < self._quiet_until:
            return
        # Copied first, since the steps count on another thread.
        causes, readings = Counter(dict(self._counts.rejected)), Counter(dict(self._counts.readings))
        read, new_causes, new_readings = (
            self._messages["intake"],
            causes - self._causes,
            readings - self._readings,
        )
        rejected = new_causes.total()
        # A message may hold one reading or thousands, and what cannot be parsed counts as one.
        much = rejected >= FEWEST and (
            rejected >= SHARE * (read - self._read)
            or new_readings["rejected"] >= SHARE * new_readings.total()
        )
        if much:
            log.warning(
                "much of the input is being rejected: %d messages (%s), while %d readings were accepted; "
                "%s says why for each",
                rejected,
                ", ".join(f"{count} {cause}" for cause, count in new_causes.most_common(3)),
                new_readings["accepted"],
                self._topic,
            )
            self._quiet_until = now + PAUSE_SECONDS
        if much or (now - self._since > PAUSE_SECONDS and not 0 < rejected < FEWEST):
            self._causes, self._readings, self._read, self._since = causes, readings, read, now
