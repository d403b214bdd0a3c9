import asyncio
import json
import re
import subprocess
from urllib.request import ProxyHandler, build_opener

import pytest

from stream.cli.main import main
from stream.errors import InputError
from stream.kafka.connection import check_connection
from stream.kafka.settings import KafkaSettings
from tests.broker import COMMAND, PASSWORD, ROOT, USER, environment, free_port, wait_for
from tests.kafka import fleet


def secured(broker, protocol, mechanism=None):
    given = {"broker": f"127.0.0.1:{broker.ports[protocol]}"}
    if protocol.endswith("SSL"):
        given["tls_ca"] = str(broker.ca)
    if protocol == "SSL":
        given["tls_cert"] = str(broker.client_cert)
    if mechanism:
        given |= {"sasl_mechanism": mechanism, "sasl_username": USER, "sasl_password": PASSWORD}
    return given


@pytest.mark.parametrize(
    ("protocol", "mechanism"), [("SSL", None), ("SASL_SSL", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512")]
)
def test_every_command_connects_and_keeps_the_password_to_itself(protocol, mechanism, deployment, tmp_path):
    given = secured(deployment.broker, protocol, mechanism)
    env = {"AMI_SASL_PASSWORD": given.pop("sasl_password", "")}
    deployment.flags += [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    worker = deployment.worker("--detectors", "quality", "--log-level", "debug", env=env)
    readings = fleet.one_falls_silent()
    runs = [deployment.run("replay", fleet.write_readings(tmp_path / "a.jsonl", readings), "--wait", env=env)]
    runs.append(deployment.run("alerts", "--from-beginning", "--exit-at-end", "--json", env=env))
    case = json.loads(runs[-1].stdout.splitlines()[0])["case"]
    runs.append(deployment.run("feedback", case, "confirmed", env=env))
    wait_for(lambda: worker.metric("ami_feedback_total") == 1, "the feedback")

    port, log = free_port(), tmp_path / "console.log"
    with log.open("w") as output:
        command = [*COMMAND, "console", *deployment.flags, "--port", str(port)]
        console = subprocess.Popen(command, stdout=output, stderr=output, cwd=ROOT, env=environment(env))
    try:
        wait_for(lambda: case in fetch(console, f"http://127.0.0.1:{port}/api/cases/{case}"), "the console")
    finally:
        console.kill()
        console.wait()
    said = [worker.get("/metrics")[1], log.read_text(), *(run.stdout + run.stderr for run in runs)]
    assert worker.stop() == 0
    stored = b"".join(path.read_bytes() for path in worker.data_dir.rglob("*") if path.is_file())
    assert PASSWORD not in "".join([*said, worker.log]) and PASSWORD.encode() not in stored


def fetch(process, url):
    assert process.poll() is None
    try:
        return build_opener(ProxyHandler({})).open(url, timeout=10).read().decode()
    except OSError:
        return ""


def test_a_password_file_and_sasl_without_tls(broker, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    given = secured(broker, "SASL_PLAINTEXT", "SCRAM-SHA-256")
    settings = KafkaSettings(
        **given | {"sasl_password": None, "sasl_password_file": str(tmp_path / "password")}
    )
    asyncio.run(check_connection(settings))
    (tmp_path / "password").write_text("another")
    with pytest.raises(InputError, match="refused the user"):
        asyncio.run(check_connection(settings))


@pytest.mark.parametrize(
    ("protocol", "mechanism", "mistake", "message"),
    [
        (
            "SASL_SSL",
            "PLAIN",
            {"sasl_password": f"{PASSWORD}!"},
            "refused the user 'analyst' or its password",
        ),
        ("SASL_SSL", "SCRAM-SHA-256", {"sasl_username": "nobody"}, "refused the user 'nobody'"),
        ("SASL_SSL", "PLAIN", {"tls_ca": None, "tls": True}, "name its authority with --tls-ca"),
        ("SASL_SSL", "PLAIN", {"sasl_password_file": PASSWORD}, "cannot read --sasl-password-file"),
        ("SASL_SSL", None, {}, "--sasl-mechanism match what this port expects"),
        ("SSL", None, {"tls_cert": None}, "--tls-cert and"),
        ("SSL", None, {"tls_ca": "absent.pem"}, "cannot read --tls-ca absent.pem"),
        ("PLAINTEXT", None, {"tls": True}, "--tls, "),
        ("PLAINTEXT", "PLAIN", {}, "does not offer SASL PLAIN"),
    ],
)
def test_a_mistake_is_named_and_the_password_is_not(protocol, mechanism, mistake, message, broker):
    settings = KafkaSettings(**secured(broker, protocol, mechanism) | mistake, connect_seconds=2)
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        asyncio.run(check_connection(settings))
    assert PASSWORD not in f"{refusal.value} {settings!r}"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--broker", f"kafka://{USER}:{PASSWORD}@127.0.0.1:1"], "--broker takes HOST:PORT"),
        (["--broker", "127.0.0.1:70000"], "--broker takes HOST:PORT"),
        (["--topic-prefix", "a b"], "--topic-prefix takes"),
        (["--sasl-username", USER], "SASL needs all of"),
        (["--sasl-mechanism", "plain", "--sasl-username", USER, "--sasl-password", PASSWORD], "cannot read"),
    ],
)
def test_unusable_options(flags, message, capsys):
    assert main(["feedback", "case", "confirmed", "--broker", f"127.0.0.1:{free_port()}", *flags]) == 2
    said = capsys.readouterr().err
    assert message in said and PASSWORD not in said
