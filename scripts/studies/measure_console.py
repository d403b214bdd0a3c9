"""Times the console and the report with many cases, or with --meters a meter's page in a large fleet.

python -m scripts.studies.measure_console [--cases N | --meters N]

It starts a real broker, the real command and Chromium, all on loopback.
"""

import argparse
import json
import random
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page

from stream.console.report import write_report
from stream.messages.alerts import Alert, encode_alert
from stream.messages.internal import Reading, Tick
from stream.messages.readings import encode_reading, encode_tick
from tests.broker import Broker, Deployment
from tests.console.browsing import CHROMIUM, console_command, launch
from tests.console.samples import alert, evidence

FIRST_MIDNIGHT, DAYS, DETECTORS = 1_704_067_200, 30, "quality,evolution"


def made_up(number: int) -> Alert:
    """90 days of evidence, of random digits so that it compresses no better than the real thing."""
    rng, drawn = random.Random(number), evidence()
    for series in (drawn.observed, drawn.expected, drawn.depth, drawn.baseline, *drawn.recent):
        series[:] = [round(value * rng.uniform(0.5, 1.5), 4) for value in series]
    group = f"feeder-{number % 500}"
    return alert(f"{number:06}", group=group, priority=rng.random(), evidence=drawn)


def show(what: str, action: Callable[[int], object], times: int = 9) -> None:
    taken = []
    for turn in range(times):
        start = time.perf_counter()
        action(turn)
        taken.append(time.perf_counter() - start)
    print(f"{what:42}{1000 * statistics.median(taken):8.0f} ms, slowest {1000 * max(taken):.0f}", flush=True)


def drawn(page: Page, meter: str = "") -> None:
    shown = "meter => document.querySelector('#case h2')?.innerText.includes(meter)"
    page.wait_for_function(shown, arg=meter)


def measure_page(page: Page, name: str, url: str) -> None:
    show(
        f"{name}: open, until a case shows",
        lambda _: (page.goto("about:blank"), page.goto(url), drawn(page)),
    )
    show(
        f"{name}: search, with 150 ms typing pause",
        lambda n: (page.fill("[name=q]", f"M-{n:06}"), drawn(page, f"{n:06}")),
    )


def load_fleet(deployment: Deployment, count: int) -> None:
    """Half of the meters in one group, and the rest in groups of 100, with an address each."""
    groups = ["large" if 2 * n < count else f"feeder-{n // 100}" for n in range(count)]
    entries = ({"group": group, "address": f"{n} Mill Lane"} for n, group in enumerate(groups))
    deployment.send("meters", [(b"M%d" % n, json.dumps(entry).encode()) for n, entry in enumerate(entries)])
    rng, day_shape = np.random.default_rng(0), 0.3 + 0.2 * np.sin(np.arange(24) / 4)
    for start in range(FIRST_MIDNIGHT, FIRST_MIDNIGHT + DAYS * 86_400, 86_400):
        values = (day_shape * rng.lognormal(0, 0.3, (count, 24))).round(3).tolist()
        readings = [
            (None, encode_reading(Reading(f"M{n}", start, 60, day)), n % 4) for n, day in enumerate(values)
        ]
        tick = encode_tick(Tick(start + 86_400 + 6 * 3600))
        deployment.send("readings", readings + [(None, tick, partition) for partition in range(4)])
    deployment.settle()


def measure_fleet(count: int) -> None:
    chromium = next(filter(None, map(shutil.which, CHROMIUM)))
    with (
        tempfile.TemporaryDirectory() as name,
        Broker(name).running() as broker,
        Deployment(broker, name) as deployment,
    ):
        for _ in range(2):
            deployment.worker("--detectors", DETECTORS)
        load_fleet(deployment, count)
        with console_command(deployment) as (process, url), launch(chromium) as browser:
            page = browser.new_page()
            print(page.request.get(f"{url}api/status").text())

            def open_page(address: str, shows: str) -> None:
                page.goto("about:blank")
                page.goto(f"{url}#{address}")
                page.wait_for_function("shows => document.querySelector(shows)", arg=shows)

            for size, first in (("large", 0), ("small", count - 9)):
                show(
                    f"meter page, {size} group",
                    lambda n, first=first: open_page(f"page=meter&id=M{first + n}", ".frame svg"),
                )
                show(
                    f"GET /api/meters, {size} group",
                    lambda n, first=first: page.request.get(f"{url}api/meters/M{first + n}").json()["state"],
                )

            def follow_link(meter: str) -> None:
                page.evaluate("meter => { location.hash = `page=meter&id=${meter}`; }", meter)
                shown = "meter => document.querySelector('#page:has(.frame svg) h2')?.innerText === meter"
                page.wait_for_function(shown, arg=meter)

            show("meter page, from a link in the console", lambda n: follow_link(f"M{100 + n}"))
            show("page of the large group", lambda _: open_page("page=group&id=large", ".frame svg"))
            show(
                "search by address, to the meter's page",
                lambda n: open_page(f"page=search&q={n}+mill", ".frame svg"),
            )
            print(f"console: {psutil.Process(process.pid).memory_info().rss / 1e6:.0f} MB resident")


def measure_cases(count: int) -> None:
    alerts = [made_up(number) for number in range(count)]
    chromium = next(filter(None, map(shutil.which, CHROMIUM)))
    with (
        tempfile.TemporaryDirectory() as name,
        Broker(name).running() as broker,
        Deployment(broker, name) as deployment,
    ):
        report = Path(name, "report.html")
        deployment.send("outliers", [(one.key.encode(), encode_alert(one)) for one in alerts])
        deployment.worker()  # the console asks it for addresses
        start = time.perf_counter()
        with console_command(deployment) as (process, url):
            print(f"console: start and read {count} cases in {time.perf_counter() - start:.1f} s")
            with launch(chromium) as browser:
                page = browser.new_page()
                for path in (
                    "summary",
                    "cases",
                    "cases?losses=true&sort=-worth",
                    "cases?q=feeder-7+less",
                    "cases/000000",
                    "cases.csv",
                ):
                    show(f"GET /api/{path}", lambda _, path=path: page.request.get(f"{url}api/{path}").body())
                measure_page(page, "console", url)
                print(f"console: {psutil.Process(process.pid).memory_info().rss / 1e6:.0f} MB resident")
                show("report: write", lambda _: write_report(alerts, report), times=1)
                print(f"report: {report.stat().st_size / 1e6:.1f} MB")
                measure_page(page, "report", report.as_uri())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--meters", type=int)
    args = parser.parse_args()
    measure_fleet(args.meters) if args.meters else measure_cases(args.cases)
