"""A deployment frozen mid-stream: its state, and the messages between its stages."""

import lzma
from pathlib import Path
from unittest.mock import patch

from msgspec import Struct, msgpack, structs

from stream.kafka import topics
from stream.kafka.deployment import Deployment
from stream.kafka.worker.steps.intake import IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep
from stream.messages.internal import MeterEvent, Reading, Tick
from stream.messages.readings import encode_event, encode_reading, encode_tick
from stream.pipeline.group_stage.stage import shape_of
from stream.pipeline.meter_stage import sections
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
    later: list[bytes]  # readings, events and ticks; TAMPERED_LATER has a new fault in them
    lasting: dict[str, list[str]] = {}  # what `lasting_facts` gave


@patch.object(sections, "SECTION_METERS", 4)
def freeze():
    days, pipeline = fleet.by_day(fleet.inputs_with_events(days=66)), Pipeline(SETTINGS, 2)
    readings = [item for day in days[:51] for item in day if isinstance(item, Reading)]
    days[50][:0] = [structs.replace(r, meter="late") for r in readings if r.meter == "home-101"]  # history
    for day in days[47:]:
        copied = [item for item in day if isinstance(item, Reading) and item.meter == "home-101"]
        day[:0] = [structs.replace(r, meter=f"loose-{n}", group=None) for r in copied for n in range(9)]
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
        lasting_facts(pipeline),
    )


def lasting_facts(pipeline):
    """What has no place in a case or a count of series."""
    numbers = range(pipeline.partitions)
    cohorts = [cohort for n in numbers for cohort in pipeline.step((GroupStep, n)).groups.cohorts()]
    stages = [pipeline.step((MeterStep, n)).meters for n in numbers]
    logs = [log for cohort in cohorts for log in cohort.window.event_logs.values()]
    return {
        "events": sorted(f"{log.meter} {log.channel} {e.time} {e.event}" for log in logs for e in log.events),
        "history": sorted(meter for cohort in cohorts for meter in cohort.history.meters),
        "exchanges": sorted(
            f"{m} {s.successor(m)}" for s in stages for m in s.known_meters() if s.successor(m)
        ),
        "members": sorted(f"{meter} {tuple(c.key)}" for c in cohorts for meter in c.membership.rows),
    }


def _tampered(event):
    if isinstance(event, Tick):
        return encode_tick(event)
    if isinstance(event, MeterEvent):
        return encode_event(event)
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
