"""A deployment frozen mid-stream: its state, and the messages between its stages."""

import lzma
from pathlib import Path

from msgspec import Struct, msgpack

from stream.kafka import topics
from stream.kafka.deployment import Deployment
from stream.kafka.worker.steps.intake import IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep
from stream.messages.internal import Reading, Tick
from stream.messages.readings import encode_reading, encode_tick
from stream.pipeline.group_stage.stage import shape_of
from stream.pipeline.storage.store import pack
from stream.settings import Settings
from tests.kafka import fleet
from tests.kafka.worker.steps.logs_in_memory import Pipeline, Record

FOLDER = Path(__file__).with_name("stored_states")
SETTINGS = Settings(window_days=45, false_alarm_budget=2)
TAMPERED_LATER = "home-208"


class Frozen(Struct):
    deployment: bytes
    state: list[dict[str, bytes]]  # by partition
    logs: list[tuple[str, int, int, list[Record]]]  # topic, partition, offset, and the records from there on
    open_cases: dict[str, int]  # their revisions
    series: int
    later: list[bytes]  # readings and ticks; TAMPERED_LATER has a new fault in them


def freeze():
    days, pipeline = fleet.by_day(fleet.inputs(feeders=2, days=66)), Pipeline(SETTINGS, 2)
    pipeline.append(topics.METERS, b'{"group": "feeder-1", "balance": true}', b"feeder-1-head")
    for day in days[:52]:
        pipeline.publish(day)
    case = pipeline.drain().alerts()[-1].case
    pipeline.append(topics.FEEDBACK, b'{"case": "%s", "outcome": "explained"}' % case.encode())
    pipeline.drain().publish(days[52] + days[53])
    for runner, records in [  # leaves something in each inbox, and in each topic
        *(((IntakeStep, 0), None), ((IntakeStep, 1), 14)),
        *(((MeterStep, 0), None), ((MeterStep, 1), 1), ((GroupStep, 0), None)),
    ]:
        pipeline.run(runner, records)
        pipeline.commit(runner)
    logs = []
    for runner in pipeline.runners:
        step = pipeline.step(runner)
        position = step.read_so_far.position
        logs.append(
            (step.topic, step.partition, position, pipeline.logs[step.topic, step.partition][position:])
        )
    latest = {alert.case: alert for alert in pipeline.alerts()}
    return Frozen(
        pack(Deployment("0123456789ab", shape_of(SETTINGS), "replay", 6.0, 30, "UTC")),
        [store.records for store in pipeline.committed],
        logs,
        {case: alert.revision for case, alert in latest.items() if alert.is_open},
        sum(pipeline.step((GroupStep, partition)).summary.series for partition in range(2)),
        [_tampered(event) for day in days[54:] for event in day],
    )


def _tampered(event):
    if isinstance(event, Tick):
        return encode_tick(event)
    share = 0.1 if event.meter == TAMPERED_LATER else 1
    values = [round(share * value, 3) for value in event.values]
    return encode_reading(Reading(event.meter, event.start, 30, values, event.channel))


def thaw(frozen):
    pipeline = Pipeline(SETTINGS, len(frozen.state))
    for store, records in zip(pipeline.committed, frozen.state, strict=True):
        store.records = dict(records)
    for topic, partition, offset, records in frozen.logs:
        pipeline.logs[topic, partition] = [None] * offset + records
    pipeline.time += 10**6
    return pipeline


def save(frozen, path):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(lzma.compress(msgpack.encode(frozen)))


def load(path):
    return msgpack.decode(lzma.decompress(path.read_bytes()), type=Frozen)
