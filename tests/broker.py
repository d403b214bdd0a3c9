"""A real Apache Kafka, and real worker processes on it."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import msgspec
import trustme
from prometheus_client.parser import text_string_to_metric_families

from stream.kafka import factory, topics
from stream.kafka.clients.progress import wait_until_done
from stream.kafka.connection import check_connection
from stream.kafka.settings import KafkaSettings
from stream.messages.alerts import decode_alert
from stream.messages.rejected import RejectedMessage

ROOT = Path(__file__).parents[1]
USER, PASSWORD = "analyst", "correct-horse-battery"
COMMAND = (sys.executable, "-m", "stream")
SECURED = ("SSL", "SASL_SSL", "SASL_PLAINTEXT")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=240):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


def environment(extra=None):
    return {name: value for name, value in os.environ.items() if not name.startswith("AMI_")} | (extra or {})


class Broker:
    """Listens in plain text, with TLS and a client certificate, and with SASL with and without TLS."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.ports = {protocol: free_port() for protocol in ("PLAINTEXT", *SECURED)}
        self.address = f"127.0.0.1:{self.ports['PLAINTEXT']}"
        self.ca, self.client_cert = self.folder / "ca.pem", self.folder / "client.pem"
        self.process = None
        self._options = self._secure()

    def _secure(self):
        from cryptography.hazmat.primitives import serialization as pem

        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca)
        authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(self.client_cert)
        server = authority.issue_cert("127.0.0.1")
        key = pem.load_pem_private_key(server.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
        (self.folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())
        settings = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "server.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        }
        plain = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        for listener in ("sasl_ssl", "sasl_plaintext"):
            for mechanism, module in (("plain", plain), ("scram-sha-256", scram), ("scram-sha-512", scram)):
                settings[f"listener.name.{listener}.{mechanism}.sasl.jaas.config"] = module
        return [
            *(f"--listen={protocol}={self.ports[protocol]}" for protocol in SECURED),
            *(f"--set={name}={value}" for name, value in settings.items()),
            *(f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)),
        ]

    def start(self):
        log = self.folder / "broker.log"
        script = [sys.executable, ROOT / "scripts" / "kafka", "--dir", self.folder]
        with log.open("w") as output:
            command = [*script, "--port", str(self.ports["PLAINTEXT"]), *self._options]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

        def started():
            assert self.process.poll() is None, log.read_text()
            return "Kafka Server started" in log.read_text()

        wait_for(started, "the broker", seconds=540)
        asyncio.run(check_connection(KafkaSettings(broker=self.address)))

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(120)

    @contextmanager
    def running(self):
        try:
            self.start()
            yield self
        finally:
            self.stop(signal.SIGKILL)


class Worker:
    """An `ami-stream worker` process."""

    def __init__(self, command, data_dir, env=None):
        self.port, self.data_dir = free_port(), data_dir
        self.url = f"http://127.0.0.1:{self.port}"
        self._log = data_dir.with_name(f"{data_dir.name}-{self.port}.log")
        with self._log.open("w") as output:
            command = [*command, "--data-dir", str(data_dir), "--metrics-port", str(self.port)]
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, env=environment(env), cwd=ROOT
            )

    @property
    def log(self):
        return self._log.read_text()

    def get(self, route):
        """Status and body; status 0 while nothing listens."""
        try:
            with build_opener(ProxyHandler({})).open(self.url + route, timeout=30) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def wait_ready(self):
        def ready():
            assert self.process.poll() is None, self.log
            return self.get("/readyz")[0] == 200

        wait_for(ready, f"the worker of {self._log}", seconds=480)
        return self

    def stop(self, how=signal.SIGTERM):
        """Its exit status."""
        self.process.send_signal(how)
        return self.process.wait(120)


class Deployment:
    """Topics of its own on a broker, and the workers started on them."""

    def __init__(self, broker, folder, **settings):
        self.broker, self.folder, self.workers = broker, Path(folder), []
        self.folder.mkdir(parents=True, exist_ok=True)
        prefix = f"t{uuid.uuid4().hex[:8]}"
        self.settings = KafkaSettings(broker=broker.address, topic_prefix=prefix, **settings)
        self.flags = ["--broker", broker.address, "--topic-prefix", prefix]
        if self.settings.partitions:
            self.flags += ["--partitions", str(self.settings.partitions)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.stop(signal.SIGKILL)

    def worker(self, *flags, clock="replay", data_dir=None, env=None, program=COMMAND, wait=True):
        command = [*program, "worker", *self.flags, "--clock", clock, *map(str, flags)]
        self.workers.append(Worker(command, data_dir or self.folder / f"worker{len(self.workers)}", env))
        return self.workers[-1].wait_ready() if wait else self.workers[-1]

    def run(self, command, *arguments, env=None, status=0):
        """Run an `ami-stream` command on these topics, and check its exit status."""
        words = [*COMMAND, command, *self.flags, *map(str, arguments)]
        done = subprocess.run(
            words, capture_output=True, text=True, env=environment(env), cwd=ROOT, timeout=540
        )
        assert done.returncode == status, done.stderr + self.logs()
        return done

    def send(self, name, messages):
        """Publish (key, value) or (key, value, partition) to a topic such as "readings"."""

        async def send():
            async with factory.admin(self.settings) as admin:
                await topics.ensure_topics(admin, self.settings, name)
            async with factory.producer(self.settings) as producer:
                topic = self.settings.topic(name)
                sent = [await producer.send(topic, value, key, *rest) for key, value, *rest in messages]
                await asyncio.gather(*sent)

        asyncio.run(send())

    def settle(self, unless=lambda: False):
        """Wait until all input so far has led to its alerts, or until `unless()`."""

        async def settle():
            done, deadline = asyncio.create_task(wait_until_done(self.settings)), time.monotonic() + 480
            while not done.done() and not unless():
                running = any(worker.process.poll() is None for worker in self.workers)
                assert unless() or (running and time.monotonic() < deadline), self.logs()
                await asyncio.wait([done], timeout=0.1)
            if done.done():
                done.result()

        asyncio.run(settle())

    def logs(self):
        return "\n".join(worker.log for worker in self.workers)

    def records(self, name):
        """All that a topic such as "outliers" holds."""

        async def read():
            topic = self.settings.topic(name)
            async with factory.consumer(self.settings, topic, from_beginning=True) as consumer:
                return [record async for record in factory.read_to_end(consumer)]

        return asyncio.run(read())

    def alerts(self):
        return [decode_alert(record.value) for record in self.records("outliers")]

    def rejected(self):
        return [msgspec.json.decode(r.value, type=RejectedMessage) for r in self.records("rejected")]

    def rejected_originals(self):
        return [m.original_base64 if m.original is None else m.original.encode() for m in self.rejected()]
