"""An analyst's week: from readings on a real broker, through two workers, to the browser and back."""

import csv
import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path

import pytest
from msgspec import structs
from playwright.sync_api import expect

from stream.demo.fleet import make_fleet
from stream.messages.readings import encode_reading
from tests.broker import wait_for
from tests.console.browsing import console_command
from tests.console.samples import MARKUP

pytestmark = pytest.mark.browser

DAYS, QUIET_METER = 70, "home-107"
RENAMED = {"home-103": MARKUP, "home-203": "=1+1"}
FLAGS = ("--false-alarm-budget", 2, "--price", 0.25, "--detectors", "quality,evolution,peers,balance")


def outside(work, *arguments):
    """Playwright holds this thread's event loop."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def write_fleet(folder):
    """The registry, the readings up to a week before the end, and that week's."""
    fleet = make_fleet(feeders=2, homes=10, inverters=0, days=DAYS)
    readings = [structs.replace(r, meter=RENAMED.get(r.meter, r.meter)) for r in fleet.readings()]
    monday = sorted({reading.start for reading in readings})[-7]
    for name, late in (("history", False), ("week", True)):
        part = [encode_reading(reading) for reading in readings if (reading.start >= monday) == late]
        (folder / f"{name}.jsonl").write_bytes(b"\n".join(part))
    with (folder / "meters.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["meter", "group", "timezone", "balance", "address", "account"])
        for n, e in enumerate(fleet.registry.values()):
            name = RENAMED.get(e.meter, e.meter)
            writer.writerow([name, e.group, e.timezone, e.balance, f"{n} Mill Lane", f"ACC-{e.meter}"])


def start_workers(deployment):
    workers = [deployment.worker(*FLAGS, wait=False) for _ in range(2)]
    wait_for(lambda: [w.metric("ami_partitions") * w.metric("ami_ready") for w in workers] == [2, 2], "both")
    return workers


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return list(csv.DictReader(Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines()))


def test_an_analysts_week(page, deployment, tmp_path):
    def api(path):
        return page.request.get(f"{url}api/{path}").json()

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    def command(*words, **options):
        return outside(lambda: deployment.run(*words, **options))

    write_fleet(tmp_path)
    workers = outside(start_workers, deployment)
    with console_command(deployment) as (console, url):
        page.goto(url)
        expect(page.locator("#list")).to_have_text("No open cases.")
        expect(page.locator("#feed")).to_have_text("Nothing judged · 2 workers")
        command("replay", tmp_path / "history.jsonl", "--meters", tmp_path / "meters.csv", "--wait")
        monday = json.loads(command("status", "--json").stdout)
        assert (monday["series"], sum(monday["meters"].values()), monday["backlog"]) == (21, 21, 0)

        # Why has this meter no case?
        press("f")
        page.keyboard.type(f"acc-{QUIET_METER}\n")
        expect(page.locator("#page header")).to_contain_text(f"{QUIET_METER}Normal")
        expect(page.locator("#reason")).to_contain_text("nothing has been unusual")
        expect(page.locator("#page .map canvas")).to_have_attribute("width", str(DAYS - 7))
        printed = json.loads(command("meter", QUIET_METER, "--json").stdout)
        assert printed == api(f"meters/{QUIET_METER}")
        assert printed["last_day"] == monday["last_day"]

        # Give three cases to a crew, and export its list.
        page.get_by_role("link", name="Cases", exact=True).click()
        page.get_by_role("link", name="to inspect").click()
        chosen = api("cases?severity=inspect&sort=-worth")["cases"][:3]
        assert len(chosen) == 3
        for place, case in enumerate(chosen):
            press(*"j" * bool(place))
            expect(page).to_have_url(re.compile(f"severity=inspect&case={case['case']}"))
            press("x")
        press("a")
        page.keyboard.type("Crew 1")
        press("Tab", "Tab")
        page.keyboard.type("Analyst\n")
        expect(page.locator("#list .work")).to_have_text(["Crew 1"] * 3)
        press("p")
        page.get_by_label("Day of the visit").fill("2030-01-08")
        page.get_by_label("Note").fill("ring first")
        press("Enter")
        expect(page.locator("#list .work")).to_have_text(["Crew 1, visit on 8 Jan"] * 3)
        press("2")
        page.get_by_label("Whose visits").select_option("Crew 1")
        expect(page.locator("#page h2")).to_have_text("Visit list for Crew 1")
        visits = downloaded(page, page.locator("#page").get_by_role("button", name="Download CSV"))
        assert [visit["case"] for visit in visits] == [case["case"] for case in chosen]
        for visit in visits:
            assert "Mill Lane" in (visit["address"] if visit["meter"] else visit["suspects"])
            assert (visit["planned"], visit["notes"]) == ("2030-01-08", "Analyst: ring first")
            assert float(visit["value"]) == pytest.approx(0.25 * float(visit["loss"]), abs=0.01)

        # A week passes. The cases grow, whether or not they raise an alert.
        press("1")
        command("replay", tmp_path / "week.jsonl", "--wait")
        sunday = str(date.fromisoformat(monday["last_day"]) + timedelta(7))
        wait_for(lambda: {case["as_of"] for case in api("cases")["cases"]} == {sunday}, "current figures")
        grown = [api(f"cases/{case['case']}") for case in chosen]
        assert all(now["value"] > then["value"] for now, then in zip(grown, chosen, strict=True))
        assert any(case["history"][-1]["day"] < sunday for case in grown)
        page.locator("#list .name").get_by_text(MARKUP, exact=True).click()
        expect(page.locator("#case .map canvas")).to_have_attribute("width", str(DAYS))
        expect(page.locator("#case .frame path.observed")).to_have_count(3)
        assert page.locator("img, #app script").count() == 0

        # Record what the crew found: two together, then one.
        page.locator("#list li", has=page.locator(f"[data-case='{chosen[2]['case']}']")).get_by_role(
            "checkbox"
        ).uncheck()
        page.get_by_role("button", name="Confirmed").click()
        page.keyboard.type("seal broken\n")
        expect(page.locator("#list .work")).to_have_count(1, timeout=120_000)
        page.locator("#list .work").click()
        expect(page.locator("#case code")).to_have_text(chosen[2]["case"])
        page.get_by_role("button", name="False alarm").click()
        press("Enter")
        expect(page.locator("#case .badge")).to_have_text("False alarm", timeout=120_000)

        outside(deployment.send, "readings", [(b"M", b"not json")] * 200)
        outside(deployment.send, "outliers", [(b"M", b"not an alert")])
        expect(page.locator("#trouble")).to_contain_text("Skipped 1 message")
        wait_for(lambda: "much of the input is being rejected" in deployment.logs(), "the warning")
        outside(deployment.settle)
        assert [worker.stop() for worker in workers] == [0, 0]
        expect(page.locator("#trouble")).to_contain_text("No worker is running")
        assert "no worker is running" in command("meter", QUIET_METER, status=2).stderr
        console.terminate()
        assert console.wait(60) == 0

    for topic in ("outliers", "internal.current", "actions"):
        assert not any(b"Mill Lane" in (r.value or b"") for r in outside(deployment.records, topic))
    deployment.broker.stop()
    outside(deployment.broker.start)
    stopped = json.loads(command("status", "--json").stdout)
    assert [stopped[name] for name in ("workers", "last_day", "series", "rejects")] == [0, sunday, 21, 200]
    workers = outside(start_workers, deployment)  # with empty data directories
    with console_command(deployment) as (console, url):
        page.goto(f"{url}#page=results")
        value = sum(case["value"] for case in grown[:2])
        expect(page.locator("#page .figures")).to_contain_text(f"67%2 of 3 visitsConfirmed value{value:,.2f}")
        assert sum(worker.metric("ami_confirmed_value") for worker in workers) == pytest.approx(value)
        page.goto(f"{url}#state=closed&case={chosen[0]['case']}")
        steps = ["Analyst assigned it to Crew 1", "planned a visit", "closed it as confirmedseal broken"]
        expect(page.locator("#history td")).to_contain_text(steps)
        rows = downloaded(page, page.locator("#download"))
        assert {row["case"]: row["summary"] for row in rows}[chosen[0]["case"]] == grown[0]["summary"]

        # A customer is erased from the registry.
        outside(deployment.send, "meters", [(QUIET_METER.encode(), None)])
        command("replay", tmp_path / "week.jsonl", "--wait")
        erased = api(f"meters/{QUIET_METER}")
        assert (erased["registry"], erased["channels"], erased["state"]) == ({"left": True}, [], "not-judged")
