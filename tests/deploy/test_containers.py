"""The compose file and the Dockerfile, held against the real command line. No container is run."""

import json
import os
import re
import shlex
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
import yaml

from stream.cli.kafka_options import kafka_settings
from stream.cli.main import build_parser
from stream.configuration import resolve
from stream.console.api import build_app
from stream.console.settings import ConsoleSettings
from stream.kafka.settings import KafkaSettings
from stream.settings import Settings
from tests.broker import ROOT, environment
from tests.tools import tool

DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", "")
WORKERS = ("worker-1", "worker-2")


def instructions(name):
    return re.findall(rf"^{name} (.*)$", DOCKERFILE, re.MULTILINE)


IMAGE_VARIABLES = dict(word.split("=") for word in instructions("ENV")[0].split())


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    (empty := tmp_path_factory.mktemp("compose") / "env").touch()  # not the developer's own .env
    command = [tool("docker-compose"), "--env-file", empty, "config"]
    done = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


@pytest.fixture
def parse(monkeypatch):
    """Reads a command as the program would in a service's container."""

    def parse(service, words):
        monkeypatch.setattr(os, "environ", IMAGE_VARIABLES | service["environment"])
        return build_parser(only=words[0]).parse_args(words)

    return parse


def published(service):
    """(host address, container's port) pairs; the two major versions of Compose print them differently."""
    return [
        (port.get("host_ip"), port["target"])
        if isinstance(port, dict)
        else (port.split(":")[0], int(re.findall(r"\d+", port)[-1]))
        for port in service.get("ports", [])
    ]


def probed(service):
    return urlsplit(re.search(r"http://[^']+", service["healthcheck"]["test"][-1])[0])


def test_images_are_pinned_ports_are_on_loopback_and_servers_are_checked_and_keep_their_data(services):
    assert set(services) == {"kafka", *WORKERS, "console", "feeder", "prometheus", "grafana"}
    for image in [*instructions("FROM"), *(s["image"] for s in services.values() if "build" not in s)]:
        assert re.search(r":v?\d+\.\d+\.\d+", image)
    for name, service in services.items():
        assert {address for address, _ in published(service)} <= {"127.0.0.1"}
        assert name == "feeder" or (service["healthcheck"]["test"] and service["volumes"])
    for mounted in re.findall(r"\./(deploy/[\w/]+):", (ROOT / "docker-compose.yml").read_text()):
        assert (ROOT / mounted).is_dir()


def test_every_variable_is_a_setting(services):
    fields = {field for cls in (Settings, KafkaSettings, ConsoleSettings) for field in cls.__struct_fields__}
    names = {
        *IMAGE_VARIABLES,
        *(name for service in services.values() for name in service.get("environment", ())),
    }
    assert {name for name in names if name.startswith("AMI_")} <= {f"AMI_{field.upper()}" for field in fields}


@pytest.mark.parametrize("name", WORKERS)
def test_a_worker_is_where_kafka_prometheus_and_its_health_check_expect(services, parse, name):
    settings = kafka_settings(parse(services[name], services[name]["command"]))
    assert f"INTERNAL://{settings.broker}," in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert (settings.clock, settings.metrics_host) == ("replay", "0.0.0.0")
    assert settings.data_dir in str(services[name]["volumes"])
    assert (probed(services[name]).port, probed(services[name]).path) == (settings.metrics_port, "/readyz")
    [job] = yaml.safe_load((ROOT / "deploy" / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    assert f"{name}:{settings.metrics_port}" in job["static_configs"][0]["targets"]


def test_the_console_starts_without_a_given_token_and_still_asks_for_one(services, parse):
    service = services["console"]
    args = parse(service, service["command"])
    settings = resolve(ConsoleSettings, vars(args), "console")
    assert (settings.token, settings.token_file) == (None, "/data/token")
    assert kafka_settings(args).broker == services["worker-1"]["environment"]["AMI_BROKER"]
    assert published(service)[0][1] == probed(service).port == settings.port
    assert probed(service).path in [
        resource.canonical for resource in build_app(None, None).router.resources()
    ]


def test_the_feeder_replays_the_files_that_it_writes(services, parse, tmp_path):
    write, replay = map(shlex.split, services["feeder"]["command"][0].splitlines())
    subprocess.run([sys.executable, *write[1:]], cwd=tmp_path, check=True, capture_output=True)
    assert replay[0] == json.loads(instructions("ENTRYPOINT")[0])[0] == "ami-stream"
    args = parse(services["feeder"], replay[1:])
    assert [(tmp_path / name).is_file() for name in (*args.files, args.meters)] == [True] * 3
    assert kafka_settings(args).broker == services["worker-1"]["environment"]["AMI_BROKER"]


def test_grafana_finds_prometheus_and_the_dashboards(services):
    provisioning = ROOT / "deploy" / "grafana" / "provisioning"
    [source] = yaml.safe_load((provisioning / "datasources" / "prometheus.yml").read_text())["datasources"]
    assert source["url"] == f"http://prometheus:{published(services['prometheus'])[0][1]}"
    [provider] = yaml.safe_load((provisioning / "dashboards" / "ami-stream.yml").read_text())["providers"]
    assert provider["options"]["path"] in str(services["grafana"]["volumes"])
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert (ROOT / home.replace("/etc/", "deploy/")).is_file()


def test_the_image_is_not_root_copies_what_exists_and_can_compile_its_kernels():
    assert instructions("USER") == ["10001"]
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = [source for line in instructions("COPY") for source in line.split()[:-1]]
    assert [source for source in copied if source not in allowed or not (ROOT / source).exists()] == []
    python, *words = shlex.split(instructions("RUN")[-1])
    assert python == "python"
    subprocess.run([sys.executable, *words], cwd=ROOT, check=True)
