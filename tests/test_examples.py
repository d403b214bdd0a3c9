import subprocess
import sys

from stream.messages.alerts import encode_alert
from stream.messages.readings import parse_message
from tests.broker import ROOT
from tests.console.samples import alert


def example(name, deployment, topic):
    return [
        sys.executable,
        ROOT / "examples" / name,
        deployment.settings.broker,
        deployment.settings.topic(topic),
    ]


def test_the_producer_publishes_a_usable_day(deployment):
    assert deployment.records("readings") == []
    subprocess.run(example("produce.py", deployment, "readings"), check=True, timeout=120)
    [record] = deployment.records("readings")
    reading = parse_message(record.value)
    assert (record.key.decode(), len(reading.values) * reading.minutes) == (reading.meter, 24 * 60)


def test_the_subscriber_prints_an_alert(deployment):
    deployment.send("outliers", [(b"M-c1", encode_alert(alert()))])
    command = example("subscribe.py", deployment, "outliers")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "'c1-1', 'open', 'under-registration', 'M-c1'" in process.stdout.readline()
        finally:
            process.kill()
