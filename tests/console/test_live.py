"""From readings on a real broker, through a worker and the console, to the browser and back."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from playwright.sync_api import expect

from stream.messages.readings import encode_reading
from tests.console.browsing import console_command
from tests.console.samples import MARKUP, small_fleet

pytestmark = pytest.mark.browser


def test_an_alert_appears_its_charts_draw_and_feedback_closes_it(page, deployment, tmp_path):
    readings = small_fleet({"home-103": MARKUP, "home-203": "=1+1"})
    (tmp_path / "readings.jsonl").write_bytes(b"\n".join(map(encode_reading, readings)))
    worker = deployment.worker()
    with console_command(deployment) as (console, url):
        page.goto(url)
        expect(page.locator("#list")).to_have_text("No open cases.")

        deployment.run("replay", tmp_path / "readings.jsonl", "--wait")
        names = page.locator("#list .name")
        for meter in ("=1+1", MARKUP):
            names.get_by_text(meter, exact=True).first.click()
            expect(page.locator("#case h2")).to_have_text(meter)
        for chart in ("daily", "depth", "recent"):
            line = page.locator(f"[data-chart={chart}] .frame path.observed")
            assert line.evaluate("path => path.getTotalLength()") > 300
        expect(page.locator("#verdicts .verdict").first).to_contain_text("Outlier")
        assert page.locator("img, #app script").count() == 0
        assert page.evaluate("window.ran") is None

        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        rows = csv.DictReader(Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines())
        assert {"'=1+1", MARKUP} <= {row["meter"] for row in rows}

        page.get_by_role("button", name="Confirmed").click()
        page.get_by_label("Note").fill("seal broken")
        page.get_by_role("button", name="Close as confirmed").click()
        expect(page.locator("#case .badge")).to_have_text("Confirmed", timeout=120_000)
        expect(page.locator("#summary")).to_contain_text("seal broken")
        expect(page.locator(".frame path.observed")).to_have_count(3)
        case = page.locator("#case code").inner_text()
        expect(page.locator(f"#list [data-case='{case}']")).to_have_count(0)
        with ThreadPoolExecutor(1) as pool:  # Playwright holds this thread's event loop
            [closed] = [alert for alert in pool.submit(deployment.alerts).result() if alert.outcome]
            pool.submit(deployment.send, "outliers", [(b"M", b"not an alert")]).result()
        assert (closed.case, closed.meter, closed.status) == (case, MARKUP, "resolved")

        expect(page.locator("#trouble")).to_contain_text("Skipped 1 message")
        console.terminate()
        assert console.wait(60) == 0
    assert worker.process.poll() is None
