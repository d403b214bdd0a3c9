"""Every release must go on from the state that an earlier one left. Never remake a released fixture."""

import json

import pytest
from msgspec import msgpack

from stream.kafka import topics
from stream.kafka.deployment import Deployment
from stream.kafka.worker.steps.stages import GroupStep, check_shape
from stream.messages.readings import parse_message
from stream.pipeline.storage.store import unpack
from tests.kafka import stored_state

FIXTURES = sorted(stored_state.FOLDER.glob("*.xz"))


def test_each_release_has_a_fixture():
    assert [path.name for path in FIXTURES][:2] == ["0.1.0.msgpack.xz", "0.2.0.msgpack.xz"]
    assert all(stored_state.load(FIXTURES[1]).lasting[kind] for kind in ("events", "history", "exchanges"))


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
def test_this_release_goes_on_from_it(path):
    frozen = stored_state.load(path)
    check_shape(unpack(frozen.deployment, msgpack.Decoder(Deployment)).shape, stored_state.SETTINGS)
    pipeline = stored_state.thaw(frozen)
    summaries = [pipeline.step((GroupStep, number)).summary for number in range(pipeline.partitions)]
    assert sum(summary.series for summary in summaries) == frozen.series
    assert sum(summary.open_cases.total() for summary in summaries) == len(frozen.open_cases) > 0
    assert sum(summary.inspected["explained"] for summary in summaries) == 1
    assert frozen.lasting.items() <= stored_state.lasting_facts(pipeline).items()

    for case in frozen.open_cases:
        pipeline.append(topics.FEEDBACK, json.dumps({"case": case, "outcome": "confirmed"}).encode())
    closed = {alert.case: alert.revision for alert in pipeline.drain().alerts() if alert.outcome}
    assert closed.keys() == frozen.open_cases.keys()
    assert all(closed[case] > revision for case, revision in frozen.open_cases.items())

    # Too few days to learn from: only the stored history can show the new fault, and its group.
    pipeline.publish(map(parse_message, frozen.later))
    found = [alert for alert in pipeline.drain().alerts() if alert.meter == stored_state.TAMPERED_LATER]
    assert any(alert.severity == "inspect" and alert.group == "feeder-2" for alert in found)
    assert not pipeline.logs[topics.REJECTED, 0]
