"""Money, steps, the visit list, and the pages of a meter, a group and the pipeline, in a real browser."""

import re
from datetime import datetime
from pathlib import Path

import pytest
from msgspec import structs
from playwright.sync_api import expect

from stream.console.report import write_report
from stream.messages.alerts import CaseEvent
from stream.messages.internal import MeterEntry
from stream.messages.views import Answer, PipelineStatus
from stream.pipeline.views.final import final_view
from tests.console.samples import DAY, MARKUP, about, alert, stage

pytestmark = pytest.mark.browser

EVENTS = [
    CaseEvent(datetime.fromisoformat("2024-03-23T23:30+09:00"), "cover-open"),
    CaseEvent(datetime.fromisoformat("2024-03-28T06:00+09:00"), "exchanged", MARKUP),
]
CASES = [
    alert("a", probability=0.1, price=1.0),
    alert("b", probability=0.5, price=0.5),
    alert("c", severity="watch", kind="high-consumption", observed=999, priority=99),
]


@pytest.mark.parametrize("where", ["console", "report"])
def test_it_opens_on_losses_sorts_by_any_column_and_lists_visits(page, serve, tmp_path, where):
    details = {"address": MARKUP, "account": "007"}
    write_report(CASES, tmp_path / "r.html", registry={"M-a": MeterEntry("M-a", details=details)})
    console = serve(CASES, answer=Answer(registry={"M-a": details}))
    page.goto(console.url if where == "console" else (tmp_path / "r.html").as_uri())
    names = page.locator("#list .name")
    expect(names).to_have_text(["M-b", "M-a"])
    expect(page.locator("#figures")).to_contain_text("Value so far20.40Loss a day2.91Chance50%")
    page.keyboard.press("t")
    for heading, order in [("Value", "ab"), ("Value ↓", "ba"), ("Address", "ab"), ("Chance", "ba")]:
        page.get_by_role("button", name=heading, exact=True).click()
        expect(names).to_have_text([f"M-{case}" for case in order])
    page.get_by_label("Tick M-a").check()
    page.keyboard.press("v")
    expect(page.locator("#visits h3")).to_have_text([MARKUP])
    with page.expect_download() as download:
        page.locator("#page").get_by_role("button", name="Download CSV").click()
    assert f'"M-a","{MARKUP}","\'007"' in Path(download.value.path()).read_text("utf-8")
    page.emulate_media(media="print")
    expect(page.locator(".on-paper")).to_be_visible()
    expect(page.locator("#top")).to_be_hidden()


def test_a_half_written_note_is_never_sent_for_another_case(page, serve):
    page.goto(serve(CASES).url)
    page.get_by_role("button", name="Add note").click()
    page.keyboard.type("about b")
    page.locator("#list .name", has_text="M-a").click()
    expect(page.locator("#case h2")).to_have_text("M-a")
    page.keyboard.press("n")
    expect(page.get_by_label("Note")).to_have_value("")


def test_events_show_in_the_story_and_on_the_charts_at_the_meters_own_hour(page, serve):
    answer = about("meter", "M-c1")
    answer.channels[0].events = EVENTS
    page.goto(serve([alert(events=EVENTS)], answer=answer).url)
    expect(page.locator("#history td")).to_contain_text(["Cover open", f"in place of {MARKUP}", "Opened as"])
    expect(page.locator("[data-chart=daily] path.event")).to_have_count(2)
    expect(page.locator("[data-chart=recent] path.event")).to_have_count(1)
    page.keyboard.press("o")
    expect(page.locator("#page #history th")).to_have_text(["23 Mar 2024, 23:30", "28 Mar 2024, 06:00"])
    heat_map = page.locator("#page .map")
    assert heat_map.locator("i.event").last.evaluate("mark => mark.style.top") == "25%"
    for key in ["ArrowLeft"] * 2 + ["ArrowDown"] * 12:
        heat_map.press(key)
    expect(heat_map.locator(".read-out")).to_have_text(
        f"Thu 28 Mar, 18:000 kWh06:00 Exchanged, in place of {MARKUP}"
    )
    zeros = """canvas => [22, 23].flatMap((day) => [35, 36].map((slot) => {
        const [red, , blue] = canvas.getContext("2d").getImageData(day, slot, 1, 1).data;
        return red > blue;
    }))"""
    assert heat_map.locator("canvas").evaluate(zeros) == [False, False, False, True]
    assert page.locator("img").count() == 0


def test_a_report_has_pages_for_its_cases_and_says_so_of_other_meters(page, tmp_path):
    final = final_view(stage(), pages=False)
    final.meters = [("M-c1", about("meter", "M-c1").channels[0])]
    final.groups = [("feeder-1", about("group", "feeder-1").cohorts[0])]
    write_report([alert()], tmp_path / "r.html", [final])
    page.goto((tmp_path / "r.html").as_uri())
    page.locator("#case").get_by_role("link", name="feeder-1").click()
    expect(page.locator("#page .figures")).to_contain_text("Gap to the feeder meter4.8%")
    expect(page.locator("#members a")).to_have_text(["head", "M-c1", "M2", "M3"])
    page.locator("#members").get_by_role("link", name="M-c1").click()
    expect(page.locator("#peers a")).to_have_text(["M2", "M3"])
    assert not re.search("NaN|undefined|null", page.locator("#page").inner_html())
    page.locator("#peers").get_by_role("link", name="M2").click()
    expect(page.locator("#page")).to_contain_text("this report has pages only for")
    page.keyboard.press("3")
    expect(page.locator("#status")).to_have_text("Last judged day30 Mar 2024Series4")


def test_the_light_is_green_only_while_nothing_is_wrong(page, serve):
    console = serve()
    well = PipelineStatus(series=0, last_day=DAY, slowest_day=DAY, meters={}, reasons=[], workers=2)
    page.goto(console.url)
    for changes, light in [({}, "live"), ({"problems": ["Old."]}, "behind"), ({"workers": 0}, "stopped")]:
        console.call(console.state.set_status, structs.replace(well, **changes))
        expect(page.locator("#feed")).to_have_class(light)
    expect(page.locator("#feed")).to_have_text("Judged up to 30 Mar 2024 · 0 workers")
