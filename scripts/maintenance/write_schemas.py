"""Writes docs/schemas from the classes that read and write the messages."""

import json
from pathlib import Path
from typing import Any

import msgspec

from stream.messages.actions import Action
from stream.messages.alerts import Alert
from stream.messages.feedback import FeedbackMessage
from stream.messages.internal import WHOLE_DAY
from stream.messages.limits import MAX_MINUTES, MAX_NAME_LENGTH, MAX_VALUES
from stream.messages.readings import ClockMessage, EventMessage, ReadingMessage
from stream.messages.registry import EntryMessage
from stream.messages.rejected import RejectedMessage

FOLDER = Path(__file__).parents[2] / "docs" / "schemas"
MESSAGES = {
    "reading": ReadingMessage,
    "event": EventMessage,
    "clock": ClockMessage,
    "registry-entry": EntryMessage,
    "alert": Alert,
    "feedback": FeedbackMessage,
    "action": Action,
    "rejected": RejectedMessage,
}
# Rules that the parser applies after decoding, so that the classes do not state them.
FURTHER_RULES: dict[str, dict[str, Any]] = {
    "reading": {
        "properties": {
            "meter": {"minLength": 1, "maxLength": MAX_NAME_LENGTH},
            "minutes": {"anyOf": [{"maximum": MAX_MINUTES}, {"const": WHOLE_DAY}]},
            "values": {"minItems": 1, "maxItems": MAX_VALUES},
        },
        "oneOf": [
            {"required": ["value"], "not": {"required": ["values"]}},
            {"required": ["values"], "properties": {"value": {"type": "null"}}},
        ],
    }
}


def schema_text(name: str) -> str:
    [_], parts = msgspec.json.schema_components([MESSAGES[name]], ref_template="#/$defs/{name}")
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | parts.pop(MESSAGES[name].__name__)
    if name in FURTHER_RULES:
        schema["allOf"] = [FURTHER_RULES[name]]
    if parts:
        schema["$defs"] = parts
    return json.dumps(schema, indent=2) + "\n"


if __name__ == "__main__":
    for name in MESSAGES:
        (FOLDER / f"{name}.json").write_text(schema_text(name), encoding="utf-8")
