"""The page in a real browser. Tests that take `show` run on both the console and the report."""

import re
from datetime import timedelta
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from stream.console import report
from stream.console.case_index import CaseIndex
from stream.console.spreadsheet import CASE_LIST
from stream.errors import InputError
from stream.messages.internal import Feedback
from tests.console.samples import DAY, MARKUP, alert, closing, evidence, finding

pytestmark = pytest.mark.browser


@pytest.fixture(params=["console", "report"])
def show(request, page, serve, tmp_path):
    def show(*alerts):
        if request.param == "console":
            return page.goto(serve(alerts).url)
        report.write_report(alerts, tmp_path / "report.html")
        return page.goto((tmp_path / "report.html").as_uri())

    return show


def names(page):
    return page.locator("#list .name")


def title(page):
    return page.locator("#case h2")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_a_case_shows_why(page, show):
    show(alert(evidence=evidence(observed=[10.0] * 40 + [None] + [10.0] * 42 + [4.0] * 7)))
    expect(page.locator("#figures")).to_contain_text(re.compile("24 Mar 2024.*7 days.*71 kWh.*30.2 kWh.*57%"))
    expect(page.locator("#verdicts .verdict")).to_have_text(["Outlier", "Normal", "Cannot judge"])
    expect(page.locator(".frame path.observed")).to_have_count(3)
    daily = page.locator("[data-chart=daily] .frame")
    line = daily.locator("path.observed").get_attribute("d")
    assert line.count("M") == 2, "the missing day is a gap"
    points = re.findall(r"([\d.]+),([\d.]+)", line)
    first_low = next(x for x, y in points if y != points[0][1])
    onset = re.match(r"M([\d.]+)", daily.locator("path.onset").get_attribute("d"))[1]
    assert float(onset) == pytest.approx(float(first_low), abs=0.1)
    daily.press("ArrowLeft")
    expect(daily.locator(".read-out")).to_contain_text("Fri 29 Mar 2024Observed4")
    page.get_by_label("Overlay the days").check()
    expect(page.locator(".frame path.earlier")).to_have_count(6)


def test_search_filters_and_the_csv_agree(page, show):
    flat = alert("b", kind="flat", group="north", severity="watch")
    show(alert("a"), flat, alert("c", group="north", severity="watch"), closing("d"))
    expect(names(page)).to_have_text(["M-a", "M-b", "M-c"])
    for label, value, left in [
        ("Severity", "inspect", "a"),
        ("Group", "north", "bc"),
        ("State", "closed", "d"),
    ]:
        page.get_by_label(label, exact=True).select_option(value)
        expect(names(page)).to_have_text([f"M-{case}" for case in left])
        page.get_by_label(label, exact=True).select_option("")
    page.get_by_label("Search").fill("nobody")
    expect(page.locator("#list")).to_contain_text("No case matches")
    page.get_by_label("Search").fill("NORTH less")
    page.get_by_label("Kind").select_option("flat")
    expect(names(page)).to_have_text(["M-b"])
    page.reload()
    expect(page.get_by_label("Kind")).to_have_value("flat")
    with page.expect_download() as download:
        button(page, "Download CSV").click()
    assert Path(download.value.path()).read_bytes().decode() == CASE_LIST.header + CASE_LIST.lines(
        CaseIndex([flat]).cases.values()
    )


def test_markup_stays_text(page, show):
    details = {MARKUP: [MARKUP], "suspects": [{"meter": MARKUP, "share": 0.5}]}
    texts = dict.fromkeys(("meter", "group", "channel", "kind", "unit", "summary"), f"<!--{MARKUP}")
    show(alert(MARKUP, **texts, findings=[finding(detector=MARKUP, summary=MARKUP, details=details)]))
    expect(title(page)).to_have_text(f"<!--{MARKUP}")
    expect(page.locator("#suspects td a")).to_have_text(MARKUP)
    assert page.locator("img, #app script").count() == 0
    assert page.evaluate("window.ran") is None


def test_thin_evidence_draws_what_there_is(page, show):
    nothing = {name: [None] * 48 for name in ("usual_low", "usual_median", "usual_high")}
    one_day = {"first_day": DAY, "expected": [None], "depth": [], "baseline": [], **nothing}
    show(
        alert(
            "a",
            unit="V",
            expected=None,
            evidence=evidence(**one_day, observed=[230.0], recent=[[230.0] * 48]),
        ),
        alert(
            "b", expected=0, observed=0, evidence=evidence(**one_day, observed=[0.0], recent=[[-0.0] * 48])
        ),
        alert("c", observed=None, evidence=evidence(**one_day, observed=[None], recent=[[None] * 48])),
        alert("d", meter=None, evidence=None, findings=[]),
        alert("e"),
        closing("e", status="withdrawn", day=DAY + timedelta(3)),
    )
    page.get_by_label("State").select_option("all")
    expect(names(page)).to_have_count(5)
    for name, words, lines in [
        ("M-a", "Daily mean", 2),
        ("M-b", "has not judged this meter", 2),
        ("M-c", "no readings", 0),
        ("feeder-1", "No alert of this case carried data", 0),
        ("M-e", "as of 30 Mar 2024", 3),
    ]:
        names(page).get_by_text(name).click()
        expect(title(page)).to_have_text(name)
        expect(page.locator("#case")).to_contain_text(words)
        expect(page.locator(".frame path.observed")).to_have_count(lines)
        assert not re.search("NaN|Infinity|undefined|null", page.locator("#app").inner_html())


def test_the_keyboard_walks_the_list_across_pages(page, serve):
    page.goto(serve([alert(f"{n:02}") for n in range(52)]).url + "#case=49")
    expect(title(page)).to_have_text("M-49")
    page.keyboard.press("j")
    expect(title(page)).to_have_text("M-50")
    expect(page.locator("#range")).to_have_text("51\u201352 of 52")
    page.keyboard.press("ArrowUp")
    expect(title(page)).to_have_text("M-49")
    page.keyboard.press("/")
    page.keyboard.type("m-07")
    expect(title(page)).to_have_text("M-07")


def test_a_phone_shows_the_list_then_the_case(page, serve):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(serve([alert(meter="M" * 200)]).url)
    names(page).click()
    expect(page.locator(".frame path.observed")).to_have_count(3)
    expect(names(page)).to_be_hidden()
    assert page.locator("#case").evaluate("pane => pane.scrollWidth") <= 360
    page.locator("#back").click()
    expect(names(page)).to_be_visible()


def test_new_alerts_disturb_neither_the_selected_case_nor_a_half_written_note(page, serve):
    console = serve()
    page.goto(console.url)
    expect(page.locator("#list")).to_have_text("No open cases.")
    console.publish(alert("a"), alert("b"))
    button(page, "False alarm").click()
    assert page.locator("#case").evaluate("pane => pane.scrollTop") == 0, "the charts stay in sight"
    page.get_by_label("Your name").fill("Analyst")
    page.get_by_label("Note").press_sequentially("seals ")
    console.publish(alert("urgent", observed=1), alert("a", 2, summary="Worse now."))
    expect(page.locator("#summary")).to_have_text("Worse now.")
    expect(names(page)).to_have_text(["M-urgent", "M-a", "M-b"])
    page.keyboard.type("ok")
    console.refusal = InputError("no broker")
    page.keyboard.press("Enter")
    expect(page.locator("#outcome .error")).to_have_text("Not recorded: no broker")
    console.refusal = None
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text("Sent as")
    assert console.sent == [Feedback("a", "false-alarm", "seals ok")]
    console.publish(closing("a", 3, outcome="false-alarm"))
    expect(page.locator("#notice")).to_have_text("While it was open: Worse now.")
    page.keyboard.press("j")
    expect(title(page)).to_have_text("M-b")


def test_the_page_asks_for_the_token_once(page, serve):
    token = "a-token-for-this-test"
    page.goto(serve([alert()], token=token).url)
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("#sign-in .error")).to_have_text("That token was refused.")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(title(page)).to_have_text("M-c1")
    page.reload()
    expect(title(page)).to_have_text("M-c1")
    assert page.context.cookies() == []


def test_a_page_from_another_origin_can_neither_read_nor_write(browser, serve):
    console, other = serve([alert()]), serve()
    context = browser.new_context(bypass_csp=True)
    page = context.new_page()
    page.goto(other.url)
    attempts = """async (url) => (await Promise.allSettled([
        fetch(url),
        ...["cors", "no-cors"].map((mode) => fetch(`${url}/c1/feedback`, {
            method: "POST", mode, headers: {"Content-Type": "application/json"},
            body: '{"outcome": "confirmed"}',
        })),
    ])).map(({status}) => status)"""
    assert page.evaluate(attempts, f"{other.url}api/cases") == ["fulfilled"] * 3
    assert page.evaluate(attempts, f"{console.url}api/cases") == ["rejected"] * 3
    assert console.sent == []
    context.close()


def test_the_page_says_when_it_is_stale_and_recovers(page, serve):
    console = serve([alert()])
    page.goto(console.url)
    console.call(console.state.set_feed, "offline")
    expect(page.locator("#trouble")).to_contain_text("cannot reach Kafka")
    console.stop()
    expect(page.locator("#feed")).to_have_text("Disconnected")
    serve([alert(), alert("c2")], port=urlsplit(console.url).port)
    expect(names(page)).to_have_count(2)
    expect(page.locator("#trouble")).to_be_hidden()


def test_a_large_report_lists_every_case_and_says_which_have_no_charts(page, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "CHARTED_CASES", 1)
    report.write_report([alert("a"), alert("b")], tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri() + "#case=b")
    expect(page.locator("#case")).to_contain_text("small enough to mail")
    expect(page.locator("#outcome")).to_be_hidden()


def test_a_report_is_a_plain_table_where_scripts_do_not_run(browser, tmp_path):
    report.write_report([alert(meter=MARKUP)], tmp_path / "report.html")
    page = browser.new_page(java_script_enabled=False)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("td").first.inner_text() == MARKUP
    page.close()


def test_a_report_that_cannot_be_written_says_why(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        report.write_report([], tmp_path / "missing" / "report.html")
