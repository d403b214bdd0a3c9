"""What a worker meets on a cluster that has run for a while, and that other programs write to."""

import asyncio
import signal
import time
from datetime import datetime

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from msgspec import structs
from rocksdict import Options, Rdict

from stream.kafka import factory, topics
from stream.kafka.aiokafka_fixes import SetTopicConfigRequest
from stream.kafka.clients.progress import read_progress
from stream.messages.internal import Reading, Tick
from stream.messages.readings import encode_reading, encode_tick
from stream.pipeline.time_order import in_time_order
from tests.broker import Deployment, wait_for
from tests.kafka import fleet
from tests.kafka.worker.fault_injection import POISON
from tests.kafka.worker.faulty_worker import faulty

DAY, FIRST = 86_400, 19_800
LIGHT = ("--detectors", "quality")


def day_of(meter):
    return encode_reading(Reading(meter, FIRST * DAY, 60, [1.0] * 24))


def tick(deployment, days=2):
    deployment.send(topics.READINGS, [(None, encode_tick(Tick((FIRST + days) * DAY, time.time_ns())), 0)])
    deployment.settle()


def is_committed(deployment, name):
    progress = deployment.manage(lambda admin, _: read_progress(admin, deployment.settings))
    partition = TopicPartition(deployment.settings.topic(name), 0)
    return progress and progress.offsets.get(partition, 0) > deployment.records(name)[-1].offset


class NotUtf8(str):
    def encode(self, *_):
        return b"\xff\xfe"


def send_odd_records(deployment, name, values, codec):
    """One batch without timestamps, in which every other record has a header name that is not UTF-8."""

    async def send():
        async with factory.producer(deployment.settings, enable_idempotence=False) as producer:
            batch = producer.create_batch()
            batch._builder = _DefaultRecordBatchBuilderPy(2, codec, 0, -1, -1, 0, 1 << 22)
            for offset, value in enumerate(values):
                batch._builder.append(offset, -1, b"key", value, [(NotUtf8(), None)] * (offset % 2))
            batch._relative_offset = len(values)
            await (await producer.send_batch(batch, deployment.settings.topic(name), partition=0))

    asyncio.run(send())


def test_no_record_stops_a_worker_or_a_subscriber(broker, tmp_path):
    with Deployment(broker, tmp_path, partitions=1) as deployment:
        worker = deployment.worker(*LIGHT)
        for codec in range(5):  # none, gzip, snappy, lz4, zstd
            send_odd_records(deployment, topics.READINGS, [day_of(f"M{codec}{n}") for n in range(3)], codec)
        for name in (topics.METERS, topics.FEEDBACK, topics.OUTLIERS, topics.BY_METER, topics.BY_GROUP):
            send_odd_records(deployment, name, POISON, 0)
        for count in (1, 2):
            send_odd_records(
                deployment, topics.FEEDBACK, [b'{"case": "c", "outcome": "confirmed"}'] * count, 0
            )
        wait_for(
            lambda: worker.wait_ready().metric("ami_messages_total", stage="group") == len(POISON) + 3,
            "the feedback",
        )
        tick(deployment)
        assert worker.metric("ami_readings_total", outcome="accepted") == 15 * 24
        sources = [message.source.split(":")[0].split(".")[-1] for message in deployment.rejected()]
        assert [sources.count(name) for name in ("feedback", "by-meter", "by-group")] == [len(POISON)] * 3
        assert "meters" in sources and "readings" not in sources
        said = deployment.run("alerts", "--from-beginning", "--exit-at-end").stderr
        assert said.count("which is not an alert") == len(POISON)
        assert worker.metric("ami_rebalances_total") == 1 and worker.stop() == 0


def test_processed_internal_messages_are_deleted_and_a_deleted_public_topic_comes_back(broker, tmp_path):
    with Deployment(broker, tmp_path, partitions=1) as deployment:
        worker = deployment.worker(*LIGHT, program=faulty("hasty"))
        deployment.manage(lambda admin, name: admin.delete_topics([name(topics.REJECTED)]))
        deployment.send(topics.READINGS, [(None, day_of("M1")), (None, b"junk")])
        for days in (2, 3, 4):
            tick(deployment, days)
        for name in (topics.BY_METER, topics.BY_GROUP):
            wait_for(lambda name=name: len(deployment.records(name)) == 1, "all but the last to be deleted")
        assert len(deployment.records(topics.READINGS)) == 5 and deployment.rejected_originals() == [b"junk"]
        assert worker.stop() == 0
        again = deployment.worker(*LIGHT)
        tick(deployment, 5)
        assert again.metric("ami_messages_lost_total") == 0 and "WARNING" not in again.log


def test_days_that_were_lost_between_the_stages_count_when_they_are_sent_again(broker, tmp_path):
    settings = structs.replace(fleet.QUICK, window_days=90)
    readings = [reading for reading in fleet.readings() if reading.group == "feeder-1"]
    inputs = list(in_time_order(readings, settings, time.time()))
    days, flags = fleet.by_day(inputs), (*fleet.write_settings(tmp_path, settings), "--session-seconds", 2)
    with Deployment(broker, tmp_path, partitions=1) as deployment:

        def send(some_days):
            items = [item for day in some_days for item in day]
            encoded = [encode_tick(i) if isinstance(i, Tick) else encode_reading(i) for i in items]
            deployment.send(topics.READINGS, [(None, message) for message in encoded])

        worker = deployment.worker(*flags)
        send(days[:20])
        deployment.settle()
        assert worker.stop() == 0
        send(days[20:55])
        stuck = deployment.worker(*flags, program=faulty("stuck"))
        for name in (topics.READINGS, topics.BY_METER):
            wait_for(lambda name=name: is_committed(deployment, name), f"{name} to be passed on")
        stuck.stop(signal.SIGKILL)
        unread = {TopicPartition(deployment.settings.topic(topics.BY_GROUP), 0): RecordsToDelete(-1)}
        deployment.manage(lambda admin, _: admin.delete_records(unread))
        send(days[55:])
        worker = deployment.worker(*flags)
        deployment.settle()
        expected = fleet.open_cases(fleet.scan(inputs, settings))
        assert worker.metric("ami_messages_lost_total") >= 35 and "readings again" in worker.log
        assert fleet.open_cases(deployment.alerts()) != expected

        lost = [item for day in days[20:55] for item in day if isinstance(item, Reading)]
        deployment.run("replay", fleet.write_readings(tmp_path / "lost.jsonl", lost), "--wait")
        assert fleet.open_cases(deployment.alerts()) == expected


def test_a_worker_that_was_cut_off_for_longer_than_tombstones_last_revives_nothing(broker, tmp_path):
    with Deployment(broker, tmp_path, partitions=1) as deployment:

        def stored():
            return {record.key: record.value for record in deployment.records(topics.STATE)}

        sleeper = deployment.worker(*LIGHT, "--session-seconds", 2, program=faulty("hasty"))
        deployment.send(topics.READINGS, [(None, day_of("M1"))])  # it is stored until a tick follows
        deployment.settle()
        before, stale_at = stored(), time.time() + 6
        sleeper.process.send_signal(signal.SIGSTOP)
        other = deployment.worker(*LIGHT)
        tick(deployment)
        deleted = {key for key, value in stored().items() if value is None and before.get(key)}
        assert deleted
        for setting in ("delete.retention.ms=0", "segment.ms=1", "min.cleanable.dirty.ratio=0"):
            request = SetTopicConfigRequest(deployment.settings.topic(topics.STATE), *setting.split("="))
            deployment.manage(lambda admin, _, request=request: admin._send_request(request))
        wait_for(
            lambda: tick(deployment) or (not deleted & stored().keys() and time.time() > stale_at),
            "Kafka to forget the deletions",
        )
        assert other.stop() == 0
        sleeper.process.send_signal(signal.SIGCONT)
        wait_for(lambda: sleeper.log.count("ready, with partitions 0") > 1, "it to take over again")
        assert sleeper.stop() == 0
        [path] = sleeper.data_dir.glob("**/state-0.db")
        with Rdict(str(path), Options(raw_mode=True)) as local:
            kept = set(local.keys())
        assert kept >= {key for key, value in stored().items() if value} and not kept & deleted


def test_trouble_that_keeps_coming_back_is_retried_ever_more_slowly(deployment):
    worker = deployment.worker(*LIGHT, program=faulty("refused"), wait=False)
    wait_for(lambda: worker.log.count("going back") >= 5, "five attempts")
    times = [
        datetime.fromisoformat(line.split()[0]) for line in worker.log.splitlines() if "going back" in line
    ]
    assert (times[4] - times[0]).total_seconds() >= 3  # pauses of 0, 0.5, 1 and 2 seconds
    assert worker.get("/readyz")[0] == 503 and worker.stop() == 0
