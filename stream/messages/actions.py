"""The message of the actions topic: a step that someone took on a case. It changes no alert."""

import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream.messages.internal import Outcome

Step = Literal["assign", "plan", "note", "close"]
Person = Annotated[str, Meta(max_length=100)]


class Action(Struct, kw_only=True, frozen=True, omit_defaults=True):
    """A step on a case. The key is `CASE/ID`, and a null message with that key erases it."""

    id: Annotated[str, Meta(min_length=1, max_length=100, description="Unique among the case's actions")]
    case: Annotated[str, Meta(min_length=1, max_length=200)]
    action: Step
    by: Annotated[Person, Meta(description="Who took the step; empty if no name was given")]
    time: Annotated[datetime.datetime, Meta(tz=True)]
    assignee: Annotated[Person | None, Meta(description="With `assign`; left out, nobody has the case")] = (
        None
    )
    date: Annotated[datetime.date | None, Meta(description="With `plan`; left out, the visit is off")] = None
    outcome: Annotated[Outcome | None, Meta(description="With `close`, which records who sent feedback")] = (
        None
    )
    note: Annotated[str, Meta(max_length=2000)] = ""

    @property
    def key(self) -> str:
        return f"{self.case}/{self.id}"
