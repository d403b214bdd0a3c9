import subprocess
import sys

from stream.kafka import topics
from stream.messages.readings import parse_message
from tests.broker import ROOT
from tests.kafka import fleet

# `pip install aiokafka` brings no library for lz4, snappy or zstd.
PLAIN_INSTALL = (
    "import runpy, sys; sys.modules['cramjam'] = None; del sys.argv[0]; runpy.run_path(sys.argv[0])"
)


def example(name, deployment, topic):
    settings = deployment.settings
    return [
        sys.executable,
        "-c",
        PLAIN_INSTALL,
        ROOT / "examples" / name,
        settings.broker,
        settings.topic(topic),
    ]


def existing_topics(deployment):
    return deployment.manage(lambda admin, _: topics.ensure_topics(admin, deployment.settings))


def test_the_producer_publishes_a_usable_day_and_creates_no_topic(deployment):
    command = example("produce.py", deployment, "readings")
    assert "start a worker first" in subprocess.run(command, capture_output=True, text=True).stderr
    assert not existing_topics(deployment)
    assert deployment.records("readings") == []
    subprocess.run(command, check=True, timeout=120)
    [record] = deployment.records("readings")
    reading = parse_message(record.value)
    assert (record.key.decode(), len(reading.values) * reading.minutes) == (reading.meter, 24 * 60)


def test_the_subscriber_waits_for_the_topic_and_prints_a_workers_alert(deployment, tmp_path):
    readings = fleet.one_falls_silent()
    command = example("subscribe.py", deployment, "outliers")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "waiting for a worker" in process.stderr.readline() and not existing_topics(deployment)
            deployment.worker("--detectors", "quality")
            deployment.run("replay", fleet.write_readings(tmp_path / "a.jsonl", readings), "--wait")
            assert f"'{deployment.alerts()[0].id}', 'open', 'data-quality', 'M0'" in process.stdout.readline()
        finally:
            process.kill()
