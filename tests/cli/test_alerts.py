"""`ami-stream alerts` on a real broker, posting to a real receiver."""

import asyncio
import json
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiokafka.admin import NewPartitions
from msgspec import structs

from stream.console import webhook
from stream.console.webhook import WebhookSettings, open_webhook
from stream.errors import InputError
from stream.kafka import factory
from stream.kafka.clients.alert_subscriber import AlertSubscriber
from stream.messages.alerts import encode_alert
from tests.broker import COMMAND, environment, free_port, wait_for
from tests.console.samples import alert, closing


class Receiver(ThreadingHTTPServer):
    """Answers with the statuses in `answers`, and then with `usual`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Answer)
        self.answers, self.usual, self.posts, self.taken = [], 204, [], []
        self.url = f"http://127.0.0.1:{self.server_port}/hook?key=secret"


class Answer(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answers.pop(0) if self.server.answers else self.server.usual
        if status == 204:
            self.server.taken.append(body["id"])
        self.server.posts.append(self.headers)
        if status != "hang up":
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            if status == 429:
                self.send_header("Retry-After", "1")
            self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def following(deployment, tmp_path):
    """Starts the command. Its standard error is in the file `log`."""
    processes = []

    def start(*flags):
        with (tmp_path / "log").open("w") as log:
            command = [*COMMAND, "alerts", *deployment.flags, *flags]
            processes.append(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log, env=environment())
            )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def publish(deployment, *alerts):
    deployment.send("outliers", [(one.key.encode(), encode_alert(one)) for one in alerts])


def deliver(settings, attempts, warnings):
    async def deliver():
        async with open_webhook(settings, attempts, warnings.append) as hook:
            await hook.deliver(alert(), encode_alert(alert()))

    asyncio.run(deliver())


def test_it_prints_the_topic_and_warns_of_what_is_no_alert(deployment):
    assert deployment.run("alerts", "--from-beginning", "--exit-at-end").stdout == ""
    later = json.loads(encode_alert(alert("b"))) | {"new_field": 1}
    deployment.send(
        "outliers", [(b"M", b"not json"), (b"M", None), (b"M", json.dumps(later, indent=1).encode())]
    )
    publish(deployment, alert(meter="M\x1b[2J\n1"), closing(meter="M\x1b[2J\n1", outcome="confirmed"))
    done = deployment.run("alerts", "--from-beginning", "--exit-at-end", "--json")
    printed = [json.loads(line) for line in done.stdout.splitlines()]
    assert later in printed
    assert [one["id"] for one in printed if one["case"] == "c1"] == ["c1-1", "c1-2"]
    assert done.stderr.count("not an alert") == 2
    lines = deployment.run("alerts", "--from-beginning", "--exit-at-end").stdout.splitlines()
    assert len(lines) == 3
    assert any("confirmed" in line and r"M\x1b[2J\n1" in line for line in lines)


def test_no_alert_is_lost_to_a_failing_receiver_a_kill_or_a_pause(deployment, receiver, following, tmp_path):
    publish(deployment, alert("before"))
    deployment.run("alerts", "--webhook", receiver.url, "--exit-at-end")  # subscribes, from now on
    publish(deployment, *(alert("a", revision) for revision in range(1, 6)))
    receiver.answers, receiver.usual = [204, 204], 503
    process = following("--webhook", receiver.url)
    wait_for(lambda: len(receiver.posts) >= 4, "a retry")
    process.kill()
    process.wait()
    assert "status 503" in (tmp_path / "log").read_text()
    assert "secret" not in (tmp_path / "log").read_text()

    receiver.usual = 204
    process = following("--webhook", receiver.url)
    wait_for(lambda: len(receiver.taken) >= 5, "the rest")
    publish(deployment, alert("live"))
    wait_for(lambda: "live-1" in receiver.taken, "a live alert")
    process.terminate()
    assert process.wait(60) == 0
    assert receiver.taken == ["a-1", "a-2", "a-3", "a-4", "a-5", "live-1"]


def test_it_follows_through_an_outage_and_onto_new_partitions(deployment, monkeypatch):
    monkeypatch.setattr("stream.kafka.clients.alert_subscriber.CHECK_SECONDS", 0.2)
    monkeypatch.setattr("stream.kafka.clients.alert_subscriber.METADATA_SECONDS", 0.5)
    settings = structs.replace(deployment.settings, connect_seconds=3)
    publish(deployment, alert("before"))
    states, taken = [], []

    async def take(one, message):
        taken.append(one.case)

    async def scenario():
        subscriber = AlertSubscriber(settings, take, from_beginning=False, on_state=states.append)
        task = asyncio.create_task(subscriber.follow())

        async def until(condition):
            await asyncio.to_thread(wait_for, lambda: task.done() or condition(), "the subscriber")
            assert not task.done(), task.exception()

        await until(lambda: "live" in states)
        deployment.broker.process.send_signal(signal.SIGSTOP)
        try:
            await until(lambda: states[-1] == "offline")
        finally:
            deployment.broker.process.send_signal(signal.SIGCONT)
        await asyncio.to_thread(publish, deployment, alert("after"))
        await until(lambda: taken)
        async with factory.admin(deployment.settings) as admin:
            await admin.create_partitions({settings.topic("outliers"): NewPartitions(5)})
        await until(lambda: states.count("live") >= 3)
        await asyncio.to_thread(deployment.send, "outliers", [(b"M", encode_alert(alert("new")), 4)])
        await until(lambda: "new" in taken)
        task.cancel()

    asyncio.run(scenario())
    assert taken == ["after", "new"]


def test_only_a_2xx_answer_counts(receiver, monkeypatch):
    monkeypatch.setattr(webhook, "FIRST_PAUSE", 0.001)
    receiver.answers, warnings = [500, 401, 307, "hang up", 429], []
    deliver(WebhookSettings(webhook=receiver.url, webhook_token="t0ken"), None, warnings)
    assert receiver.taken == ["c1-1"]
    assert len(warnings) == 5
    assert warnings[-1].endswith("(status 429); trying again in 1.0 s")
    assert {(post["Idempotency-Key"], post["Authorization"]) for post in receiver.posts} == {
        ("c1-1", "Bearer t0ken")
    }


def test_a_token_goes_before_a_login_in_netrc(receiver, monkeypatch, tmp_path):
    monkeypatch.setattr(webhook, "is_loopback", lambda host: False)  # .netrc is read for other hosts only
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password secret\n")
    for token in ("t0ken", None):
        deliver(WebhookSettings(webhook=receiver.url, webhook_token=token), 1, [])
    assert [post["Authorization"] for post in receiver.posts] == ["Bearer t0ken", "Basic bWU6c2VjcmV0"]
    with pytest.raises(InputError, match=r"login.*cannot be sent"):
        deliver(WebhookSettings(webhook=receiver.url.replace("//", "//me:€@")), 1, [])


def test_with_a_limit_it_gives_up_and_keeps_the_address_secret(monkeypatch):
    monkeypatch.setattr(webhook, "FIRST_PAUSE", 0.001)
    with pytest.raises(InputError, match=r"c1-1 .* in 3 attempts") as refusal:
        deliver(WebhookSettings(webhook=f"http://me:secret@127.0.0.1:{free_port()}/secret"), 3, [])
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    "address", ["", "hooks.example/x", "ftp://hooks.example", "http://", "http://a:port"]
)
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="https://"):
        WebhookSettings(webhook=address)


def test_each_receiver_has_its_own_position_which_outlives_its_password():
    addresses = ["https://me:old@a.example/x", "https://me:new@a.example/x", "https://a.example/y"]
    old, new, other = (WebhookSettings(webhook=address).subscription_name for address in addresses)
    assert old == new != other
