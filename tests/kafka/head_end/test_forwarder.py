"""A worker that reads a head-end's own topics, on a real broker."""

import asyncio
import json
import time

from aiokafka.admin import NewTopic
from msgspec import structs

from stream.kafka import factory
from stream.local_time import DAY
from stream.messages.internal import MeterEvent, Reading, Tick
from stream.messages.readings import encode_reading, encode_tick, parse_message
from stream.pipeline.time_order import in_time_order
from tests.broker import Deployment, wait_for
from tests.kafka import fleet
from tests.kafka.head_end import head_end
from tests.kafka.head_end.head_end import AVRO_PROFILE, BLOCK, LATER_BLOCK, framed

JSON_PROFILE = """
[columns]
meter = "device.serial"
group = "device.feeder"
channel = "channels[].obis"
unit = "channels[].uom"
minutes = "channels[].period"
time = "channels[].samples[].ts"
value = "channels[].samples[].val"
quality = "channels[].samples[].status"
[channels]
"1.29.0" = "import"
"PV" = "generation"
[qualities]
VALID = "actual"
ESTIMATED = "estimated"
"""
EVENT_PROFILE = '[columns]\nmeter = "$key"\ntime = "raised"\nevent = "code"\n[events]\n81 = "cover-open"'


def recent_readings():
    """They end at the last midnight, as in a live topic. One meter has a week of estimates."""
    readings = fleet.readings(feeders=2)
    shift = (int(time.time()) - readings[-1].start) // DAY * DAY - DAY
    guessed = range(readings[0].start + 50 * DAY, readings[0].start + 57 * DAY)
    return [
        structs.replace(
            r,
            start=(r.start + shift) // DAY * DAY,
            timezone=None,
            quality="estimated" if r.meter == readings[0].meter and r.start in guessed else "actual",
        )
        for r in readings
    ]


def as_json(reading):
    status = "VALID" if reading.quality == "actual" else "ESTIMATED"
    samples = [
        {"ts": reading.start + 1800 * n, "val": str(value) if value == value else None, "status": status}
        for n, value in enumerate(reading.values)
    ]
    channel = {"obis": "1.29.0" if reading.channel == "import" else "PV", "uom": "KWH", "period": 1800}
    device = {"serial": reading.meter, "feeder": reading.group}
    return json.dumps({"device": device, "channels": [channel | {"samples": samples}]}).encode()


def as_avro(reading, ids):
    flag = "GOOD" if reading.quality == "actual" else "GUESS"
    reads = [
        {"end": 1000 * (reading.start + 1800 * n), "wh": round(1000 * v) if v == v else None, "flag": flag}
        for n, v in enumerate(reading.values, 1)
    ]
    flow = "FWD" if reading.channel == "import" else "GEN"
    version = reading.start // DAY % 2
    record = {"serial": reading.meter, "feeder": reading.group, "flow": flow, "reads": reads}
    return framed(ids[version], (BLOCK, LATER_BLOCK)[version], record)


async def fill(settings, topic, partitions, messages):
    """In a transaction, which leaves a marker behind the last message."""
    async with factory.admin(settings) as admin:
        await admin.create_topics([NewTopic(topic, partitions, 1)])
    async with factory.producer(settings, transactional_id=topic) as producer, producer.transaction():
        for key, value in messages:
            await producer.send(topic, value, key)


def profiles_for(deployment, folder, topics):
    """Fills each topic, given as (profile, partitions, messages). Returns the worker's flags."""
    flags = []
    for name, (profile, partitions, messages) in topics.items():
        topic = f"hes.{deployment.settings.topic_prefix}.{name}"
        (path := folder / f"{name}.toml").write_text(f'topic = "{topic}"\n{profile}')
        asyncio.run(fill(deployment.settings, topic, partitions, messages))
        flags += ["--profile", path]
    return flags


def test_foreign_json_and_avro_give_the_alerts_of_scan(broker, tmp_path):
    readings = recent_readings()
    event = MeterEvent(readings[1].meter, readings[0].start + 40 * DAY, "cover-open")
    ordered = list(in_time_order([*readings, event], fleet.QUICK, time.time()))
    expected = fleet.ids(fleet.scan(ordered))
    assert len(expected) >= 5
    in_avro = set(sorted({reading.meter for reading in readings})[::2])
    with head_end.any_registry() as registry, Deployment(broker, tmp_path, partitions=2) as deployment:
        ids = registry.register_blocks()
        as_text = [(None, as_json(r)) for r in readings if r.meter not in in_avro]
        as_binary = [(r.meter.encode(), as_avro(r, ids)) for r in readings if r.meter in in_avro]
        theirs = {
            "json": (JSON_PROFILE, 3, [(None, b"{}"), *as_text]),
            "avro": (f'{AVRO_PROFILE}[avro]\nregistry = "{registry.url}"', 5, as_binary),
            "events": (
                EVENT_PROFILE,
                1,
                [(event.meter.encode(), b'{"code": 81, "raised": %d}' % event.time)],
            ),
        }
        worker = deployment.worker(
            *profiles_for(deployment, tmp_path, theirs), *fleet.write_settings(tmp_path)
        )
        wait_for(lambda: len(deployment.records("readings")) >= len(readings) + 1, "all to be passed on")
        deployment.send("readings", [(None, encode_tick(ordered[-1]), partition) for partition in (0, 1)])
        deployment.settle()
        assert fleet.ids(deployment.alerts()) == expected
        [rejected] = deployment.rejected()
        assert rejected.original == "{}"
        assert rejected.source.startswith(f"hes.{deployment.settings.topic_prefix}.json:")
        assert worker.stop() == 0


def test_the_live_clock_waits_for_a_topic_that_is_held_up(broker, tmp_path):
    first, second = recent_readings()[-2:]
    with head_end.mock_registry() as registry, Deployment(broker, tmp_path, partitions=1) as deployment:
        theirs = [(None, as_avro(second, registry.register_blocks()))]
        flags = profiles_for(
            deployment, tmp_path, {"avro": (f'{AVRO_PROFILE}[avro]\nregistry = "{registry.url}"', 1, theirs)}
        )
        deployment.send("readings", [(None, encode_reading(first))])  # this alone would start the clock
        registry.statuses += [503] * 100
        deployment.worker(*flags, "--detectors", "quality", "--tick-seconds", 0.1, clock="live")
        asked = len(registry.credentials)
        wait_for(lambda: len(registry.credentials) > asked, "the registry to be asked again")
        registry.statuses.clear()
        wait_for(lambda: len(deployment.records("readings")) > 2, "the clock")
        found = [parse_message(record.value) for record in deployment.records("readings")[:3]]
    assert [type(item) for item in found] == [Reading, Reading, Tick]


def test_a_head_end_s_topic_is_never_created(broker, tmp_path):
    (path := tmp_path / "hes.toml").write_text(f'topic = "hes.mistyped"\n{JSON_PROFILE}')
    done = Deployment(broker, tmp_path).run("worker", "--profile", path, "--data-dir", tmp_path, status=2)
    assert "the profile's topic hes.mistyped does not exist" in done.stderr
