import json
import re
from datetime import UTC, datetime

import msgspec
import pytest
from jsonschema import Draft202012Validator

from scripts.maintenance.write_schemas import FOLDER, MESSAGES, schema_text
from stream.counters import Counters
from stream.messages.actions import Action
from stream.messages.alerts import encode_alert
from stream.messages.feedback import FeedbackMessage
from stream.messages.internal import MeterEntry, MeterEvent, Rejection, Tick
from stream.messages.readings import Unusable, encode_event, encode_reading, encode_tick, parse_message
from stream.messages.rejected import encode_rejection
from stream.pipeline import in_process
from stream.pipeline.time_order import in_time_order
from stream.settings import Settings
from tests.console.samples import small_fleet

READING = {"meter": "M1", "time": "2024-03-01T00:00:00Z", "minutes": 30}


def problems(name, message):
    validator = Draft202012Validator(json.loads((FOLDER / f"{name}.json").read_text()))
    return [error.message for error in validator.iter_errors(json.loads(message))]


@pytest.mark.parametrize("name", MESSAGES)
def test_the_committed_schema_is_current(name):
    text = (FOLDER / f"{name}.json").read_text()
    assert text == schema_text(name), "run: python scripts/maintenance/write_schemas.py"
    Draft202012Validator.check_schema(json.loads(text))


def test_what_the_pipeline_reads_and_publishes_validates():
    settings = Settings()
    inputs = list(in_time_order(small_fleet(), settings, 2e9))
    ticks = [item for item in inputs if isinstance(item, Tick)]
    readings = [item for item in inputs if not isinstance(item, Tick)]
    messages = {
        "reading": [encode_reading(reading) for reading in readings[::50]],
        "event": [encode_event(MeterEvent("M9", 0, "exchanged", old)) for old in ("M1", None)],
        "clock": [encode_tick(tick) for tick in ticks[:3]],
        "alert": [encode_alert(alert) for alert in in_process.run(inputs, settings, Counters(), pytest.fail)],
        "registry-entry": [json.dumps(msgspec.structs.asdict(MeterEntry("M1", "feeder-1")))],
        "feedback": [msgspec.json.encode(FeedbackMessage(case="c1", outcome="explained"))],
        "rejected": [
            encode_rejection(Rejection("not-json", "why", original), "ami.readings:0:1", 2000)
            for original in (b"text", b"\xff", b"x" * 5000)
        ],
        "action": [
            msgspec.json.encode(Action(id="1", case="c", action="note", by="", time=datetime.now(UTC)))
        ],
    }
    for name in MESSAGES:
        assert messages[name]
        assert [problem for message in messages[name] for problem in problems(name, message)] == []


def test_the_examples_in_the_manual_validate():
    shown = re.findall(r"```json\n(.*?)```", (FOLDER.parent / "alerts.md").read_text("utf-8"), re.DOTALL)
    for name, message in zip(("alert", "feedback", "action", "rejected"), shown, strict=True):
        assert problems(name, message) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"value": 0.2},
        {"value": None},
        {"values": [0.2, None], "unit": "Wh", "meter": 7},
        {"value": None, "values": [0.2]},
        {},
        {"values": []},
        {"value": 0.2, "values": [0.2]},
        {"value": 0.2, "minutes": 61},
        {"value": 0.2, "minutes": 1440},
        {"value": 0.2, "meter": ""},
        {"value": [0.2]},
    ],
)
def test_the_reading_schema_agrees_with_the_parser(changes):
    message = json.dumps(READING | changes).encode()
    try:
        usable = bool(parse_message(message))
    except Unusable:
        usable = False
    assert usable == (problems("reading", message) == [])
