"""The message of the feedback topic."""

from typing import Annotated

from msgspec import Meta, Struct

from stream.messages.internal import Outcome


class FeedbackMessage(Struct, kw_only=True):
    """What an inspection found. The key is the case."""

    case: Annotated[str, Meta(min_length=1, max_length=200)]
    outcome: Outcome
    note: Annotated[str, Meta(max_length=2000)] = ""
