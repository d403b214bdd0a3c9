"""Times the console and the report with many cases: python -m scripts.studies.measure_console [CASES]

It starts a real broker, the real command and Chromium, all on loopback.
"""

import random
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil
from playwright.sync_api import Page

from stream.console.report import write_report
from stream.messages.alerts import Alert, encode_alert
from tests.broker import Broker, Deployment
from tests.console.browsing import CHROMIUM, console_command, launch
from tests.console.samples import alert, evidence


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
    print(f"{what:42}{1000 * statistics.median(taken):8.0f} ms", flush=True)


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


def main(count: int) -> None:
    alerts = [made_up(number) for number in range(count)]
    chromium = next(filter(None, map(shutil.which, CHROMIUM)))
    with tempfile.TemporaryDirectory() as name, Broker(name).running() as broker:
        deployment, report = Deployment(broker, name), Path(name, "report.html")
        deployment.send("outliers", [(one.key.encode(), encode_alert(one)) for one in alerts])
        start = time.perf_counter()
        with console_command(deployment) as (process, url):
            print(f"console: start and read {count} cases in {time.perf_counter() - start:.1f} s")
            with launch(chromium) as browser:
                page = browser.new_page()
                for path in ("summary", "cases", "cases?q=feeder-7+less", "cases/000000", "cases.csv"):
                    show(f"GET /api/{path}", lambda _, path=path: page.request.get(f"{url}api/{path}").body())
                measure_page(page, "console", url)
                print(f"console: {psutil.Process(process.pid).memory_info().rss / 1e6:.0f} MB resident")
                show("report: write", lambda _: write_report(alerts, report), times=1)
                print(f"report: {report.stat().st_size / 1e6:.1f} MB")
                measure_page(page, "report", report.as_uri())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
