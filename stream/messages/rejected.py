"""The message of the rejected topic."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from stream.messages.internal import Rejection


class RejectedMessage(Struct, kw_only=True):
    """A message that could not be used. The key is the meter, where that is known."""

    schema: int = 1
    cause: Annotated[str, Meta(description="A stable short name")]
    detail: Annotated[str, Meta(description="A sentence for the sender")]
    meter: str | None = None
    source: Annotated[str | None, Meta(description="topic:partition:offset, if refused on arrival")] = None
    original: Annotated[str | None, Meta(description="The message, if it is UTF-8 text")] = None
    original_base64: Annotated[bytes | None, Meta(description="The message otherwise")] = None
    truncated: Annotated[bool, Meta(description="The message was cut to fit the topic's limit")] = False


def encode_rejection(rejection: Rejection, source: str | None, limit: int) -> bytes:
    """At most `limit` bytes: a rejection that the broker refused would stop the worker for good."""
    detail, meter, original = rejection.detail[:1000], rejection.meter, rejection.original
    message = RejectedMessage(cause=rejection.cause, detail=detail, meter=meter, source=source)
    room = limit - len(msgspec.json.encode(message))
    try:
        text = original.decode()
    except UnicodeDecodeError:
        text = None
    if text is not None and len(msgspec.json.encode(text)) <= room:
        message.original = text
    else:
        message.original_base64 = original[: room // 4 * 3]
        message.truncated = len(message.original_base64) < len(original)
    return msgspec.json.encode(message)
