import base64
import json
import random

import pytest
from msgspec import structs

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.worker.steps.intake import FeedbackStep
from stream.kafka.worker.steps.stages import GroupStep
from stream.messages.internal import Rejection
from stream.messages.rejected import encode_rejection
from tests.kafka import fleet
from tests.kafka.worker.steps.logs_in_memory import Pipeline


@pytest.fixture(scope="module")
def expected():
    return fleet.scan(fleet.inputs_with_events())


@pytest.fixture(scope="module")
def finished():
    pipeline = Pipeline(fleet.QUICK, 2)
    pipeline.publish(fleet.inputs_with_events())
    return pipeline.drain()


@pytest.mark.parametrize("partitions", [1, 2, 5])
def test_alerts_are_those_of_scan_under_random_schedules_and_crashes(partitions, expected, finished):
    chance, pipeline = random.Random(partitions), Pipeline(fleet.QUICK, partitions)
    pipeline.publish(fleet.inputs_with_events(), choose=lambda: chance.randrange(partitions))
    for _ in range(400 * partitions):
        runner, draw = chance.choice(pipeline.runners), chance.random()
        pipeline.run(runner, chance.randint(1, 30), delivered=chance.randrange(4) if draw < 0.1 else None)
        if draw > 0.6:
            pipeline.commit(runner)
    assert {"disconnected-use", "group-event"} <= {alert.kind for alert in expected}
    assert {"spare-home-103", "home-503-new"} <= {alert.meter for alert in expected}
    assert "default" not in {alert.group for alert in expected}
    assert fleet.ids(pipeline.drain().alerts()) == fleet.ids(expected)
    if partitions == finished.partitions:
        assert pipeline.facts() == finished.facts()


def test_a_registry_entry_applies_from_its_place_among_the_readings_however_late_it_is_read():
    days, pipeline = fleet.by_day(fleet.inputs_with_events()), Pipeline(fleet.QUICK, 2)
    pipeline.publish(days[0] + days[1] + days[2])
    pipeline.append(topics.METERS, None, b"home-101")
    pipeline.append(topics.METERS, b'{"multiplier": -1}', b"home-102")
    pipeline.publish(days[3] + days[4] + days[5])
    rejected = [json.loads(record.value) for record in pipeline.drain().logs[topics.REJECTED, 0]]
    assert [(m["cause"], m["source"]) for m in rejected if m["source"]] == [("bad-field", "ami.meters:0:1")]
    refused = {json.loads(m["original"])["time"][:10] for m in rejected if m["cause"] == "meter-left"}
    assert refused == {"2024-09-05", "2024-09-06"}  # the days after the tick that applied it


def test_feedback_that_is_read_twice_counts_once(expected):
    pipeline = Pipeline(fleet.QUICK, 2)
    pipeline.publish(fleet.inputs_with_events())
    case = next(alert.case for alert in pipeline.drain().alerts() if alert.severity == "inspect")
    for outcome in ("false-alarm", "confirmed"):
        pipeline.append(topics.FEEDBACK, json.dumps({"case": case, "outcome": outcome}).encode())
    pipeline.append(topics.FEEDBACK, b'{"case": "x", "outcome": "maybe"}')
    pipeline.run((FeedbackStep, 0), delivered=4)
    assert [alert.outcome for alert in pipeline.drain().alerts()[len(expected) :]] == [
        "false-alarm",
        "confirmed",
    ]
    assert json.loads(pipeline.logs[topics.REJECTED, 0][0].value)["source"] == "ami.feedback:0:2"
    for partition in range(2):
        pipeline.crash((GroupStep, partition))
    inspected = [pipeline.step((GroupStep, partition)).summary.inspected for partition in range(2)]
    assert inspected[0] + inspected[1] == {"confirmed": 1}


def test_a_message_that_breaks_a_parser_is_rejected_whole(monkeypatch):
    monkeypatch.setattr("stream.kafka.worker.steps.intake.read_document", lambda *_: [][0])
    pipeline = Pipeline(fleet.QUICK, 1)
    pipeline.append(topics.READINGS, b"<feed/>")
    [record] = pipeline.drain().logs[topics.REJECTED, 0]
    assert json.loads(record.value).items() >= {"cause": "parser-error", "original": "<feed/>"}.items()


def test_settings_that_do_not_fit_the_state_are_refused(finished):
    other = Pipeline(structs.replace(fleet.QUICK, slots=24), 2)
    other.committed = finished.committed
    with pytest.raises(InputError, match="built with slots = 48, not 24: set it back"):
        other.drain()


@pytest.mark.parametrize("original", [b"\x00" * 3000, b"\xff" * 9000, "é".encode() * 4000])
def test_a_rejection_always_fits_its_topic(original):
    encoded = encode_rejection(Rejection("not-json", "why", original), None, limit=5000)
    message = json.loads(encoded)
    kept = base64.b64decode(message["original_base64"])
    assert len(encoded) <= 5000
    assert original.startswith(kept) and len(kept) >= 3000
    assert message["truncated"] == (kept != original)
