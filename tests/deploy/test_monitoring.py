"""The Prometheus configuration, rules and Grafana dashboards, against a real Prometheus and worker."""

import json
import math
import re
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import yaml

from stream.messages.readings import encode_reading
from tests.broker import ROOT, free_port, wait_for
from tests.console.samples import small_fleet
from tests.tools import tool

PROMETHEUS, GRAFANA = ROOT / "deploy" / "prometheus", ROOT / "deploy" / "grafana"
RULES = yaml.safe_load((PROMETHEUS / "rules.yml").read_text())["groups"][0]["rules"]
DASHBOARDS = [json.loads(path.read_text("utf-8")) for path in sorted(GRAFANA.glob("dashboards/*.json"))]


def test_promtool_passes_the_configuration_the_rules_and_their_tests():
    for words in (["check", "config", "prometheus.yml"], ["test", "rules", "rules.test.yml"]):
        done = subprocess.run([tool("promtool"), *words], cwd=PROMETHEUS, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_every_rule_is_tested_and_documented():
    for path in (PROMETHEUS / "rules.test.yml", ROOT / "docs" / "deployment.md"):
        assert set(re.findall(r"\bAmi[A-Z]\w+", path.read_text("utf-8"))) == {rule["alert"] for rule in RULES}


def test_panels_fit_the_grid_and_do_not_overlap():
    assert len({dashboard["uid"] for dashboard in DASHBOARDS}) == 2
    for dashboard in DASHBOARDS:
        places = [panel["gridPos"] for panel in dashboard["panels"]]
        cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
        assert len(cells) == len(set(cells))
        assert max(x for x, _ in cells) < 24


@contextmanager
def prometheus(worker, folder):
    """Runs the committed configuration, but for its targets and pace. Gives a function that calls its API."""
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(PROMETHEUS / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{worker.port}"]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address, log = f"127.0.0.1:{free_port()}", folder / "prometheus.log"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]

    def api(path, **query):
        with build_opener(ProxyHandler({})).open(
            f"http://{address}/api/v1/{path}?{urlencode(query)}"
        ) as answer:
            return json.load(answer)["data"]

    with (
        log.open("w") as output,
        subprocess.Popen([tool("prometheus"), *flags], cwd=folder, stderr=output) as process,
    ):
        try:
            wait_for(
                lambda: process.poll() is not None or "ready to receive" in log.read_text(), "Prometheus"
            )
            assert process.poll() is None, log.read_text()
            yield api
        finally:
            process.kill()


def test_every_dashboard_query_and_every_rule_gets_data_from_a_real_worker(deployment, tmp_path):
    tool("prometheus")
    (tmp_path / "readings.jsonl").write_bytes(b"\n".join(map(encode_reading, small_fleet())))
    with prometheus(deployment.worker("--false-alarm-budget", 2, "--price", 0.3), tmp_path) as api:

        def values(query):
            result = api("query", query=re.sub(r"\$__(rate_interval|interval|range)", "10m", query))["result"]
            return [value for sample in result if math.isfinite(value := float(sample["value"][1]))]

        wait_for(lambda: values("ami_ready == 1"), "the first scrape")
        deployment.send("readings", [(b"M", b"not json")])
        deployment.run("replay", tmp_path / "readings.jsonl", "--wait")
        visited = next(alert for alert in deployment.alerts() if alert.severity == "inspect")
        deployment.run("feedback", visited.case, "confirmed")
        wait_for(lambda: values("min_over_time(ami_hit_rate[5s]) == 1"), "the feedback to be scraped")

        panels = {panel["title"]: panel for dashboard in DASHBOARDS for panel in dashboard["panels"]}
        queries = [t["expr"] for dashboard in DASHBOARDS for p in dashboard["panels"] for t in p["targets"]]
        assert [query for query in queries if not values(query)] == []
        shown = {title: sum(values(panel["targets"][0]["expr"])) for title, panel in panels.items()}
        assert (shown["Workers ready"], shown["Series"], shown["Hit rate"]) == (1, 20, 1)
        assert (
            min(
                shown["Readings per second"],
                shown["Rejected messages per second"],
                shown["Alerts, by status"],
            )
            > 0
        )

        selectors = {s for rule in RULES for s in re.findall(r"\b(?:ami_\w+|up)(?:\{.*?\})?", rule["expr"])}
        assert [selector for selector in selectors if not values(selector)] == []
        assert [rule["health"] for rule in api("rules")["groups"][0]["rules"]] == ["ok"] * len(RULES)
