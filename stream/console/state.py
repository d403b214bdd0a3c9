"""What a running console knows: its cases and the pipeline's status, and where it sends what people do."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal

from stream.console.addresses import Addresses, Ask
from stream.console.case_index import CaseIndex
from stream.errors import InputError
from stream.messages.actions import Action
from stream.messages.alerts import Alert
from stream.messages.internal import Feedback
from stream.messages.views import Answer, PipelineStatus, Question

Feed = Literal["loading", "live", "offline"]
SendFeedback = Callable[[Feedback], Awaitable[None]]  # each raises InputError where it cannot
SendActions = Callable[[Sequence[Action]], Awaitable[None]]

_WORST_FIRST: tuple[Feed, ...] = ("offline", "loading", "live")


async def _keep_in_memory(actions: Sequence[Action]) -> None:
    """Without Kafka, actions last as long as the console."""


async def _know_no_meter(question: Question) -> Answer:
    return Answer()


class ConsoleState:
    """The case index, with a way for requests to wait until it changes."""

    def __init__(
        self,
        send_feedback: SendFeedback,
        feed: Feed = "loading",
        send_actions: SendActions = _keep_in_memory,
        ask: Ask = _know_no_meter,
    ) -> None:
        self.case_index = CaseIndex()
        self.addresses = Addresses(self.case_index, self.ask, self.announce)
        self.feeds = {"alerts": feed}  # by source
        self.status: PipelineStatus | None = None
        self.status_problem: str | None = None  # why there is no status
        self._send_feedback, self._send_actions, self._ask = send_feedback, send_actions, ask
        self._unreadable = 0
        self._version = secrets.token_hex(8)
        self._changed = asyncio.Event()

    @property
    def feed(self) -> Feed:
        return min(self.feeds.values(), key=_WORST_FIRST.index)

    def add(self, alerts: Iterable[Alert]) -> None:
        if sum(self.case_index.add(alert) for alert in alerts):
            self.announce()

    def add_current(self, cases: Iterable[Alert]) -> None:
        if sum(self.case_index.add_current(case) for case in cases):
            self.announce()

    def add_actions(self, actions: Iterable[Action]) -> None:
        if sum(self.case_index.add_action(action) for action in actions):
            self.announce()

    def erase_action(self, key: str) -> None:
        self.case_index.erase_action(key)
        self.announce()

    def note_unreadable(self) -> None:
        self._unreadable += 1
        self.announce()

    def set_feed(self, feed: Feed, source: str = "alerts") -> None:
        before, self.feeds[source] = self.feed, feed
        if self.feed != before:
            self.announce()

    def set_status(self, status: PipelineStatus | None, problem: str | None = None) -> None:
        before = self._pipeline()
        self.status, self.status_problem = status, problem
        if self._pipeline() != before:
            self.announce()

    async def ask(self, question: Question) -> Answer:
        self._check_online()
        return await self._ask(question)

    async def record(self, feedback: Feedback) -> None:
        """Send feedback on. The case closes only when the pipeline's alert says so."""
        self._check_online()
        await self._send_feedback(feedback)
        case = self.case_index.cases.get(feedback.case)
        if case is not None and case.latest.outcome != feedback.outcome:  # or the answer was quicker
            case.pending = feedback.outcome
            self.announce()

    async def act(self, actions: Sequence[Action]) -> None:
        """Keep the actions. One that closes a case sends its feedback first."""
        self._check_online()
        await asyncio.gather(
            *(self.record(Feedback(a.case, a.outcome, a.note)) for a in actions if a.outcome)
        )
        await self._send_actions(actions)
        self.add_actions(actions)

    def summary(self) -> dict[str, Any]:
        own = {"version": self._version, "feed": self.feed, "unreadable": self._unreadable}
        return own | self.case_index.summary() | self._pipeline()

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

    def _pipeline(self) -> dict[str, Any]:
        """The part of the status that every page shows. The backlog is left out: it changes all the time."""
        if (status := self.status) is None:
            unknown = (
                [f"The pipeline's status is unknown: {self.status_problem}"] if self.status_problem else []
            )
            return {"last_day": None, "workers": None, "problems": unknown}
        return {"last_day": status.last_day, "workers": status.workers, "problems": status.problems}

    def _check_online(self) -> None:
        if self.feed == "offline":
            raise InputError("the console cannot reach Kafka: try again when it is live")
