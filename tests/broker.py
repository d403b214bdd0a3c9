"""A real Apache Kafka, and real worker processes on it."""

import asyncio
import itertools
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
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
from tests import token_endpoint
from tests.fork_server import Forked

ROOT = Path(__file__).parents[1]
USER, PASSWORD = "analyst", "correct-horse-battery"
LIMITED = "limited"  # a user with the same password, who may do only what a test allows
COMMAND = (sys.executable, "-m", "stream")
SECURED = ("SSL", "SASL_SSL", "SASL_PLAINTEXT")


# Below the ports that the system hands out, or a client's connection could take one before its server does.
_PORTS = itertools.count(os.getpid() * 500)


def free_port():
    while True:
        port = 10_000 + next(_PORTS) % 22_000
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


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
    """Listens in plain text, with TLS and a client certificate, and with SASL with and without TLS.

    With `options` for scripts/kafka it has those instead, and listens in plain text only.
    """

    def __init__(self, folder, options=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.ports = {protocol: free_port() for protocol in ("PLAINTEXT", *SECURED)}
        self.address = f"127.0.0.1:{self.ports['PLAINTEXT']}"
        self.ca, self.client_cert = self.folder / "ca.pem", self.folder / "client.pem"
        self.process = None
        self._keys = self.folder / "token-keys.json"
        self.options = self._secure() if options is None else options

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
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:ANONYMOUS;User:{USER}",
            "ssl.principal.mapping.rules": f"RULE:^.*$/{USER}/",
            "log.cleaner.backoff.ms": 500,
            **self._oauth(),
        }
        users = " ".join(f'user_{user}="{PASSWORD}"' for user in (USER, LIMITED))
        plain = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        for listener in ("sasl_ssl", "sasl_plaintext"):
            for mechanism, module in (("plain", plain), ("scram-sha-256", scram), ("scram-sha-512", scram)):
                settings[f"listener.name.{listener}.{mechanism}.sasl.jaas.config"] = module
        return [
            *(f"--listen={protocol}={self.ports[protocol]}" for protocol in SECURED),
            *(f"--set={name}={value}" for name, value in settings.items()),
            *(f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)),
        ]

    def _oauth(self):
        self._keys.write_text(token_endpoint.public_keys())
        package, own = "org.apache.kafka.common.security.oauthbearer", "listener.name.sasl_ssl.oauthbearer"
        return {
            "listener.name.sasl_ssl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            f"{own}.sasl.jaas.config": f"{package}.OAuthBearerLoginModule required;",
            f"{own}.sasl.server.callback.handler.class": f"{package}.OAuthBearerValidatorCallbackHandler",
            f"{own}.connections.max.reauth.ms": 3_600_000,  # so a connection ends when its token expires
            "sasl.oauthbearer.jwks.endpoint.url": self._keys.as_uri(),
            "sasl.oauthbearer.expected.audience": token_endpoint.AUDIENCE,
            "sasl.oauthbearer.allow.unverified.issuer": "true",
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }

    def launch(self):
        script = [sys.executable, ROOT / "scripts" / "kafka", "--dir", self.folder]
        java = {"JDK_JAVA_OPTIONS": f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self._keys.as_uri()}"}
        with (self.folder / "broker.log").open("w") as output:
            command = [*script, "--port", str(self.ports["PLAINTEXT"]), *self.options]
            self.process = subprocess.Popen(command, stdout=output, stderr=output, env=environment(java))

    def wait_started(self):
        log = self.folder / "broker.log"

        def started():
            assert self.process.poll() is None, log.read_text()
            return "Kafka Server started" in log.read_text()

        wait_for(started, "the broker", seconds=540)
        asyncio.run(check_connection(KafkaSettings(broker=self.address)))

    def start(self):
        self.launch()
        self.wait_started()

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


class Cluster:
    """Three brokers, each also a controller, that notice a failure within seconds."""

    def __init__(self, folder):
        self.brokers = {node: Broker(Path(folder, f"broker{node}"), []) for node in (1, 2, 3)}
        self.address = ",".join(broker.address for broker in self.brokers.values())
        controllers = {node: f"127.0.0.1:{free_port()}" for node in self.brokers}
        for node, broker in self.brokers.items():
            settings = {
                "node.id": node,
                "listeners": f"PLAINTEXT://{broker.address},CONTROLLER://{controllers[node]}",
                "controller.quorum.voters": ",".join(f"{n}@{at}" for n, at in controllers.items()),
                "offsets.topic.replication.factor": 3,
                "transaction.state.log.replication.factor": 3,
                "transaction.state.log.min.isr": 2,
                "transaction.max.timeout.ms": 100_000,  # less than a worker asks for at first
                "broker.heartbeat.interval.ms": 500,
                "broker.session.timeout.ms": 3000,
            }
            broker.options += ["--cluster-id=YW1pLXN0cmVhbS10ZXN0cw"]
            broker.options += [f"--set={name}={value}" for name, value in settings.items()]

    @contextmanager
    def running(self):
        try:
            for broker in self.brokers.values():
                broker.launch()
            for broker in self.brokers.values():
                broker.wait_started()
            yield self
        finally:
            for broker in self.brokers.values():
                if broker.process:
                    broker.stop(signal.SIGKILL)


class Worker:
    """An `ami-stream worker` process, of the release in `root`.

    It is forked, unless `env` is given: imports may depend on that. So `env={}` starts it as a user does.
    """

    def __init__(self, command, data_dir, env=None, root=ROOT):
        self.port, self.data_dir = free_port(), data_dir
        self.url = f"http://127.0.0.1:{self.port}"
        self._log = data_dir.with_name(f"{data_dir.name}-{self.port}.log")
        command = [*command, "--data-dir", str(data_dir), "--metrics-port", str(self.port)]
        if env is None and command[1] == "-m":
            self.process = Forked(command[2:], root, environment(), self._log)
            return
        with self._log.open("w") as output:
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, env=environment(env), cwd=root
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

    def worker(self, *flags, clock="replay", data_dir=None, env=None, program=COMMAND, root=ROOT, wait=True):
        command = [*program, "worker", *self.flags, "--clock", clock, *map(str, flags)]
        self.workers.append(
            Worker(command, data_dir or self.folder / f"worker{len(self.workers)}", env, root)
        )
        return self.workers[-1].wait_ready() if wait else self.workers[-1]

    def run(self, command, *arguments, env=None, status=0):
        """Run an `ami-stream` command on these topics, and check its exit status. See `Worker` for `env`."""
        words = [*COMMAND, command, *self.flags, *map(str, arguments)]
        if env is None:
            log, output = (self.folder / f"{command}-{uuid.uuid4().hex[:8]}.{end}" for end in ("log", "out"))
            exited = Forked(words[2:], ROOT, environment(), log, output).wait(540)
            done = subprocess.CompletedProcess(words, exited, output.read_text(), log.read_text())
        else:
            options = {"capture_output": True, "text": True, "cwd": ROOT, "timeout": 540}
            done = subprocess.run(words, env=environment(env), **options)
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

    def manage(self, action):
        """The result of `action(admin, full_name_of_topic)`."""

        async def run():
            async with factory.admin(self.settings) as admin:
                return await action(admin, self.settings.topic)

        return asyncio.run(run())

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
