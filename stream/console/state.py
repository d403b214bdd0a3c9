"""What a running console knows: its cases, how fresh they are, and where feedback goes."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any, Literal

from stream.console.case_index import CaseIndex
from stream.errors import InputError
from stream.messages.alerts import Alert
from stream.messages.internal import Feedback

Feed = Literal["loading", "live", "offline"]
SendFeedback = Callable[[Feedback], Awaitable[None]]  # raises InputError where it cannot


class ConsoleState:
    """The case index, with a way for requests to wait until it changes."""

    def __init__(self, send_feedback: SendFeedback, feed: Feed = "loading") -> None:
        self.case_index = CaseIndex()
        self.feed = feed
        self._send_feedback = send_feedback
        self._unreadable = 0
        self._version = secrets.token_hex(8)
        self._changed = asyncio.Event()

    def add(self, alerts: Iterable[Alert]) -> None:
        if sum(self.case_index.add(alert) for alert in alerts):
            self.announce()

    def note_unreadable(self) -> None:
        self._unreadable += 1
        self.announce()

    def set_feed(self, feed: Feed) -> None:
        if feed != self.feed:
            self.feed = feed
            self.announce()

    async def record(self, feedback: Feedback) -> None:
        """Send feedback on. The case closes only when the pipeline's alert says so."""
        if self.feed == "offline":
            raise InputError("the console cannot reach Kafka: try again when it is live")
        await self._send_feedback(feedback)
        case = self.case_index.cases.get(feedback.case)
        if case is not None and case.latest.outcome != feedback.outcome:  # or the answer was quicker
            case.pending = feedback.outcome
            self.announce()

    def summary(self) -> dict[str, Any]:
        own = {"version": self._version, "feed": self.feed, "unreadable": self._unreadable}
        return own | self.case_index.summary()

    async def wait_past(self, version: str | None, seconds: float) -> None:
        """Return once the state is no longer `version`, or after `seconds`."""
        if version == self._version:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), seconds)

    def announce(self) -> None:
        """Wake all who wait. Versions are random, so that none from before a restart can match."""
        self._version = secrets.token_hex(8)
        self._changed.set()
        self._changed = asyncio.Event()
