import json
import math
import signal
import subprocess
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete
from msgspec import structs

from stream.demo.fleet import make_fleet
from stream.detectors.registry import BUILT_IN
from stream.kafka import topics
from stream.messages.internal import Reading, Tick
from stream.messages.readings import encode_reading, encode_tick
from stream.pipeline.time_order import in_time_order
from tests.broker import COMMAND, ROOT, Deployment, environment, free_port, wait_for
from tests.kafka import fleet
from tests.kafka.worker.faulty_worker import faulty

DAY = 86_400
LIGHT = ("--detectors", "quality")


def scanned_ids(*arguments):
    command = [*COMMAND, "scan", "--json", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=True, cwd=ROOT, env=environment())
    return {json.loads(line)["id"] for line in done.stdout.splitlines()}


async def has_readings_topic(admin, name):
    return name(topics.READINGS) in await admin.list_topics()


def tick(deployment, seconds):
    message = encode_tick(Tick(seconds, time.time_ns()))
    deployment.send(topics.READINGS, [(None, message, n) for n in range(deployment.settings.partitions or 4)])


def day_of(meter, day, value=1.0):
    return meter.encode(), encode_reading(Reading(meter, day * DAY, 60, [value] * 24))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return make_fleet(seed=2, feeders=2, homes=10, inverters=8, days=58).write(
        tmp_path_factory.mktemp("fleet")
    )


def test_replay_into_one_worker_and_into_two_gives_the_alert_ids_of_scan(broker, files, tmp_path):
    readings, meters = files
    expected = scanned_ids(readings, "--meters", meters)
    assert len(expected) >= 5
    with Deployment(broker, tmp_path / "one", partitions=1) as one:
        one.worker("--meters", meters, env={})
        one.run("replay", readings, "--wait")
        assert sorted(alert.id for alert in one.alerts()) == sorted(expected)
    with Deployment(broker, tmp_path / "two") as two:
        two.send(topics.METERS, [])
        two.manage(lambda admin, name: admin.create_partitions({name(topics.METERS): NewPartitions(3)}))
        workers = [two.worker(wait=False, data_dir=tmp_path / "shared") for _ in range(2)]
        wait_for(lambda: all(w.wait_ready().metric("ami_partitions") == 2 for w in workers), "an even split")
        two.run("replay", readings, "--meters", meters, "--wait")
        assert sorted(alert.id for alert in two.alerts()) == sorted(expected)
        assert all(worker.metric("ami_days_closed_total") for worker in workers)
        assert [worker.stop() for worker in workers] == [0, 0]
        assert not any("ERROR" in worker.log or "Traceback" in worker.log for worker in workers)


def test_real_homes_give_the_alert_ids_of_scan(broker, shared, tmp_path):
    homes = shared / "data" / "lcl.csv.gz"
    expected = scanned_ids(homes)
    assert expected
    for count in (1, 2):
        with Deployment(broker, tmp_path / str(count)) as deployment:
            for worker in [deployment.worker(wait=False) for _ in range(count)]:
                worker.wait_ready()
            deployment.run("replay", homes, "--wait")
            assert fleet.ids(deployment.alerts()) == expected


def test_each_detectors_findings_arrive_in_alerts(deployment, tmp_path):
    planted = make_fleet(seed=3, feeders=1, homes=12, inverters=12, days=58)
    noon = np.arange(len(planted.values["inverter-01"])) > 40 * 48
    planted.values["inverter-02"][noon] = np.roll(planted.values["inverter-02"], 3)[
        noon
    ]  # its clock is wrong
    readings, meters = planted.write(tmp_path)
    deployment.worker("--detectors", "all", "--meters", meters)
    deployment.run("replay", readings, "--wait")
    arrived = {finding.detector for alert in deployment.alerts() for finding in alert.findings}
    assert set(BUILT_IN) - arrived == set()


def test_metrics_feedback_and_a_file_of_corrections(deployment, tmp_path):
    settings = fleet.write_settings(tmp_path)
    worker = deployment.worker(*settings)
    deployment.run("replay", fleet.write_readings(tmp_path / "a.jsonl", fleet.readings()), "--wait")
    alerts = deployment.alerts()
    still_open = [alert for alert in {alert.case: alert for alert in alerts}.values() if alert.is_open]
    values = sum(np.isfinite(reading.values).sum() for reading in fleet.readings())
    series = len({reading.meter for reading in fleet.readings()})
    end = max(reading.start + 1800 * len(reading.values) for reading in fleet.readings())
    assert worker.metric("ami_readings_total", outcome="accepted") == values
    assert worker.metric("ami_alerts_total") == len(alerts)
    assert worker.metric("ami_open_cases", severity="inspect") == sum(
        a.severity == "inspect" for a in still_open
    )
    assert worker.metric("ami_series") == series
    assert 55 * series < worker.metric("ami_days_closed_total") <= 60 * series
    assert worker.metric("ami_detector_seconds_total", detector="peers") > 0
    assert worker.metric("ami_baseline_age_seconds") == pytest.approx(time.time() - end, abs=300)
    behind = worker.metric("ami_clock_lag_seconds", stage="group")
    assert behind == pytest.approx(time.time() - end - 6 * 3600, abs=300)
    assert math.isnan(worker.metric("ami_hit_rate"))
    text = worker.get("/metrics")[1]
    assert all(line.startswith(("ami_", "#")) for line in text.splitlines())
    assert "home-" not in text and "feeder-" not in text
    assert [worker.get(route)[0] for route in ("/healthz", "/readyz", "/table/state")] == [200, 200, 404]

    assert "has no case 'nonsense'" in deployment.run("feedback", "nonsense", "confirmed", status=2).stderr
    first, second = sorted(still_open, key=lambda a: (a.meter == "home-103", a.severity != "inspect"))[:2]
    deployment.run("feedback", first.case, "confirmed", "--note", "seal broken")
    deployment.run("feedback", second.case, "false-alarm")
    wait_for(lambda: worker.metric("ami_inspected_cases") == 2, "the feedback")
    assert worker.metric("ami_hit_rate") == (hit_rate := 0.5 if second.severity == "inspect" else 1)
    closing = next(alert for alert in deployment.alerts() if alert.case == first.case and alert.outcome)
    assert (closing.status, closing.outcome) == ("resolved", "confirmed") and "seal broken" in closing.summary
    assert worker.metric("ami_open_cases") == len(still_open) - 2

    theft = [reading for reading in fleet.readings() if reading.meter == "home-103"][40:]
    mended = [structs.replace(r, values=[round(value / 0.4, 3) for value in r.values]) for r in theft]
    deployment.run("replay", fleet.write_readings(tmp_path / "b.jsonl", mended), "--wait")
    assert any(alert.meter == "home-103" and alert.status == "withdrawn" for alert in deployment.alerts())
    assert worker.metric("ami_days_revised_total") >= len(mended) - 1

    # SIGTERM left nothing to do again: the next worker reads no message twice, and has the same cases.
    open_cases = worker.metric("ami_open_cases")
    assert worker.stop() == 0
    again = deployment.worker(*settings, data_dir=worker.data_dir)
    deployment.settle()
    assert (again.metric("ami_messages_total"), again.metric("ami_hit_rate")) == (0, hit_rate)
    assert again.metric("ami_open_cases") == open_cases


def test_a_live_worker_takes_yesterday_and_then_history_from_a_head_end_and_from_replay(deployment, tmp_path):
    settings, sent = (
        structs.replace(fleet.QUICK, grace_hours=0, window_days=90),
        fleet.readings(days=110, feeders=2),
    )
    midnight = int(time.time()) // DAY * DAY
    shift = midnight - 110 * DAY - sent[0].start
    moved = (
        structs.replace(r, start=r.start + shift, timezone=None) for r in sent if r.group.startswith("feeder")
    )
    readings = [reading for reading in moved if reading.start < midnight]
    expected = fleet.open_cases(
        fleet.scan(in_time_order(readings, settings, time.time()), settings), "inspect"
    )
    assert {group for group, *_ in expected} == {"feeder-1", "feeder-2"}

    def send(some):
        deployment.send(topics.READINGS, [(None, encode_reading(reading)) for reading in some])

    worker = deployment.worker(*fleet.write_settings(tmp_path, settings), "--tick-seconds", 0.5, clock="live")
    first = [reading for reading in readings if reading.group == "feeder-1"]
    send(reading for reading in first if reading.start == midnight - DAY)
    wait_for(lambda: worker.metric("ami_group_days_closed_total"), "yesterday to be judged")
    for meter in sorted({reading.meter for reading in first}):
        send(reading for reading in first if reading.meter == meter)
    second = [
        Reading("M1", midnight - 500 * DAY, 60, [1.0] * 24),
        *(r for r in readings if r.group == "feeder-2"),
    ]
    said = deployment.run("replay", fleet.write_readings(tmp_path / "a.jsonl", second), "--wait").stderr
    assert "are older than the window of 90 days" in said and "24 are older than the window and than" in said
    assert fleet.open_cases(deployment.alerts(), "inspect") == expected
    assert {alert.status for alert in deployment.alerts()} == {"open"} and not deployment.rejected()
    assert (
        worker.metric("ami_readings_total", outcome="too-old") == 24 and "older than the window" in worker.log
    )


NEM12 = (
    "100,NEM12,202403020000,MDP,RETAILER\n200,NMI0000001,E1,1,E1,N1,SERIAL,kWh,30,\n"
    f"300,20240301,{'0.5,' * 48}A,,,20240302000000,\n900\n"
).encode()
GREEN_BUTTON = b"""<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">
<entry><link rel="self" href="UsagePoint/7"/><link rel="related" href="UsagePoint/7/MeterReading"/>
<content><espi:UsagePoint/></content></entry>
<entry><link rel="self" href="UsagePoint/7/MeterReading/1"/><link rel="up" href="UsagePoint/7/MeterReading"/>
<link rel="related" href="ReadingType/1"/>
<link rel="related" href="UsagePoint/7/MeterReading/1/IntervalBlock"/>
<content><espi:MeterReading/></content></entry>
<entry><link rel="self" href="ReadingType/1"/><content><espi:ReadingType><espi:uom>72</espi:uom>
<espi:flowDirection>1</espi:flowDirection></espi:ReadingType></content></entry>
<entry><link rel="up" href="UsagePoint/7/MeterReading/1/IntervalBlock"/><content><espi:IntervalBlock>
<espi:IntervalReading><espi:timePeriod><espi:duration>3600</espi:duration><espi:start>1709251200</espi:start>
</espi:timePeriod><espi:value>250</espi:value></espi:IntervalReading></espi:IntervalBlock></content></entry></feed>"""


def test_documents_rejections_and_a_readings_topic_that_loses_data_or_is_created_again(broker, tmp_path):
    first = int(datetime(2024, 3, 1, tzinfo=UTC).timestamp()) // DAY
    with Deployment(broker, tmp_path, partitions=1) as deployment:

        def accepted(worker, day):
            tick(deployment, day * DAY)
            deployment.settle()
            return worker.metric("ami_readings_total", outcome="accepted")

        worker = deployment.worker(*LIGHT)
        deployment.send(
            topics.READINGS, [(None, NEM12), (None, GREEN_BUTTON), (b"k", b"\xffjunk"), (b"k", None)]
        )
        assert accepted(worker, first + 2) == 49
        deployment.send(topics.READINGS, [early := day_of("M1", first + 40)])
        assert accepted(worker, first + 2) == 49
        rejected = {(message.cause, message.meter) for message in deployment.rejected()}
        assert rejected == {("not-json", None), ("future", "M1")}
        assert sorted(deployment.rejected_originals()) == sorted([b"\xffjunk", b"", early[1]])
        assert worker.metric("ami_rejected_total") == 3
        assert worker.stop() == 0

        deployment.send(topics.READINGS, [day_of(f"M{n}", first) for n in range(3)])  # offsets 7 to 9
        expired = {TopicPartition(deployment.settings.topic(topics.READINGS), 0): RecordsToDelete(9)}
        deployment.manage(lambda admin, _: admin.delete_records(expired))
        worker = deployment.worker(*LIGHT)
        assert accepted(worker, first + 2) == 24
        assert worker.metric("ami_messages_lost_total") == 2 and "retention.ms" in worker.log
        assert worker.stop() == 0

        for count in (30, 2):  # longer than the topic before it, then shorter
            deployment.manage(lambda admin, name: admin.delete_topics([name(topics.READINGS)]))
            wait_for(lambda: not deployment.manage(has_readings_topic), "the topic to go")
            deployment.send(topics.READINGS, [day_of(f"new-{count}-{n}", first) for n in range(count)])
            worker = deployment.worker(*LIGHT)
            wait_for(lambda worker=worker: "deleted and created again" in worker.log, "the warning")
            assert accepted(worker, first + 2) == 24 * count
            assert worker.stop() == 0


def test_an_error_stops_the_worker_without_a_commit_and_so_does_a_stall_its_readiness(deployment, tmp_path):
    settings = (*fleet.write_settings(tmp_path), "--session-seconds", 4, "--commit-seconds", 0.1)
    deployment.run("replay", fleet.write_readings(tmp_path / "a.jsonl", fleet.readings()))
    crashed = deployment.worker(*settings, program=faulty("crash"), wait=False)
    assert crashed.process.wait(120) == 1 and "a planted crash" in crashed.log
    buggy = deployment.worker(*settings, program=faulty("error"), wait=False)
    assert buggy.process.wait(300) == 1 and "a planted bug" in buggy.log
    assert not deployment.alerts()

    stalled = deployment.worker(*settings, "--stall-seconds", 1, program=faulty("stall"), wait=False)
    wait_for(lambda: "recovery has stalled" in stalled.get("/readyz")[1], "the stall to show")
    assert (stalled.get("/readyz")[0], stalled.get("/healthz")[0], stalled.metric("ami_ready")) == (
        503,
        200,
        0,
    )
    assert stalled.stop() == 0

    for damaged in buggy.data_dir.glob("**/state-0.db/CURRENT"):
        damaged.write_text("not a manifest")
    mended = deployment.worker(*settings, data_dir=buggy.data_dir)
    deployment.settle()
    assert fleet.ids(deployment.alerts()) == fleet.ids(fleet.scan(fleet.inputs()))
    assert "reading it again from Kafka" in mended.log


def test_a_worker_that_is_stopped_during_a_rebalance_leaves_at_once_and_without_an_error(deployment):
    flags = (*LIGHT, "--session-seconds", 300)  # a worker that failed to leave would hold the other up
    first = deployment.worker(*flags, program=faulty("stop-in-rebalance"))
    second = deployment.worker(*flags, wait=False)
    assert first.process.wait(120) == 0
    wait_for(lambda: second.metric("ami_partitions") == 4, "the other to take over")
    assert second.stop() == 0
    assert [worker.log.splitlines()[-1].split(": ")[-1] for worker in (first, second)] == ["stopped"] * 2
    assert "ERROR" not in deployment.logs()


def test_what_does_not_fit_is_refused_with_what_to_do(deployment, tmp_path):
    def refusal(*flags):
        done = deployment.run("worker", "--data-dir", tmp_path / "data", *LIGHT, *flags, status=2)
        assert "Traceback" not in done.stderr
        return done.stderr

    worker = deployment.worker(*LIGHT)
    deployment.send(topics.READINGS, [day_of("M1", 20_000)])
    deployment.settle()
    assert "built with window_days = 90, not 60: set it back" in refusal("--window-days", 60)
    assert "has 4 partitions, not 8: leave out --partitions" in refusal("--partitions", 8)
    assert "choose another --metrics-port" in refusal("--metrics-port", worker.port, "--clock", "replay")
    assert worker.metric("ami_rebalances_total") == 1
    assert worker.stop(signal.SIGINT) == 0
    deployment.manage(lambda admin, name: admin.create_partitions({name(topics.READINGS): NewPartitions(6)}))
    assert "has 6 partitions, but the stored state is divided into 4: create" in refusal()


@pytest.mark.parametrize("command", ["worker", "replay", "feedback"])
def test_an_unreachable_broker_is_named(command, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    words = {
        "worker": ["--data-dir", tmp_path, *LIGHT],
        "replay": [fleet.write_readings(tmp_path / "a.jsonl", [Reading("M1", 0, 30, [1.0])])],
        "feedback": ["case", "confirmed"],
    }[command]
    words = [*COMMAND, command, *map(str, words), "--broker", address, "--connect-seconds", "0.2"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=ROOT, env=environment())
    assert done.returncode == 2
    assert done.stderr.splitlines() == [
        f"ami-stream: cannot reach Kafka at {address} (connection refused): "
        "check --broker, or start a local one with scripts/kafka"
    ]
