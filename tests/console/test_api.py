import json
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from stream.console.settings import ConsoleSettings
from stream.errors import InputError
from stream.messages.internal import Feedback
from stream.messages.views import Answer
from tests.console.samples import about, alert, closing

TOKEN = "a-token-for-this-test"
JSON = {"Content-Type": "application/json"}
FEEDBACK, CONFIRMED = "/api/cases/c1/feedback", b'{"outcome": "confirmed"}'
DATA = ["/api/summary", "/api/cases", "/api/cases.csv", "/api/cases/c1", "/%61pi/cases"]
DATA += ["/api/visits", "/api/visits.csv", "/api/results", "/api/search?q=M"]
FROM_WORKERS = ["/api/meters/M-c1", "/api/groups/feeder-1", "/api/status"]
ACTIONS = "/api/actions"


def ask(console, path, body=None, headers=None):
    connection = HTTPConnection(urlsplit(console.url).netloc, timeout=60)
    connection.request("GET" if body is None else "POST", path, body, headers or {})
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def get(console, path):
    return json.loads(ask(console, path).body)


def test_the_list_is_ranked_paged_and_carries_no_evidence(serve):
    console = serve([alert(f"c{n}", priority=n) for n in range(60)])
    assert len(get(console, "/api/cases")["cases"]) == 50
    page = get(console, "/api/cases?offset=1&limit=2&kind=")
    assert (page["total"], [row["case"] for row in page["cases"]]) == (60, ["c58", "c57"])
    assert "evidence" not in page["cases"][0]
    assert len(get(console, "/api/cases/c58")["evidence"]["recent"]) == 7
    assert len(ask(console, "/api/cases.csv").body.splitlines()) == 61
    assert len(ask(console, "/api/cases.csv?q=M-c59").body.splitlines()) == 2


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/api/cases?limit=0", None, 400, "limit"),
        ("/api/cases?offset=x", None, 400, "offset"),
        ("/api/cases?severity=high", None, 400, "severity"),
        ("/api/cases?knd=flat", None, 400, "knd"),
        ("/api/cases?sort=size", None, 400, "worth"),
        ("/api/meters/other", None, 404, "no such meter"),
        ("/api/groups/other", None, 404, "no such group"),
        ("/api/search", None, 400, "`q`"),
        (ACTIONS, b'{"cases": ["c1"], "action": "note", "note": "n"}', 400, "`by`"),
        (ACTIONS, b'{"cases": ["c1"], "action": "close", "by": "A"}', 400, "`outcome`"),
        (ACTIONS, b'{"cases": ["c1"], "action": "assign", "outcome": "confirmed", "by": "A"}', 400, "close"),
        (ACTIONS, b'{"cases": ["c1"], "action": "plan", "date": "Monday", "by": "A"}', 400, "date"),
        (
            ACTIONS,
            b'{"cases": ["c1", "x"], "action": "close", "outcome": "confirmed", "by": "A"}',
            404,
            ": x",
        ),
        ("/api/cases/other", None, 404, "no such case"),
        ("/static/..%2Fapi.py", None, 404, "Not Found"),
        (FEEDBACK, None, 405, "Not Allowed"),
        (FEEDBACK, b'{"outcome": "maybe"}', 400, "false-alarm"),
        (FEEDBACK, b"{", 400, "truncated"),
        (FEEDBACK, b'{"outcome": "confirmed", "note": "\xff"}', 400, "UTF-8"),
        pytest.param(FEEDBACK, b" " * 20_000, 413, "size", id="too large"),
        ("/api/cases/done/feedback", CONFIRMED, 409, "withdrawn"),
    ],
)
def test_a_bad_request_is_told_the_cause(serve, path, body, status, cause):
    console = serve([alert(), closing("done", status="withdrawn")])
    response = ask(console, path, body, JSON)
    assert response.status == status
    assert cause in json.loads(response.body)["error"]
    assert console.sent == []


def test_feedback_is_pending_until_an_alert_closes_the_case(serve):
    console = serve([alert()])
    assert ask(console, FEEDBACK, b'{"outcome": "explained", "note": "moved"}', JSON).status == 202
    assert console.sent == [Feedback("c1", "explained", "moved")]
    assert get(console, "/api/cases")["cases"][0]["pending"] == "explained"
    console.publish(closing(outcome="explained"))
    case = get(console, "/api/cases/c1")
    assert (case["status"], case["outcome"], case["pending"]) == ("resolved", "explained", None)
    assert ask(console, FEEDBACK, CONFIRMED, JSON).status == 202, "an outcome can be corrected"
    assert get(console, "/api/cases/c1")["pending"] == "confirmed"


def test_the_proxys_name_is_recorded_and_cannot_be_overridden(serve):
    console = serve([alert(), alert("c2")], user_header="X-User")
    body = b'{"cases": ["c1", "c2"], "action": "assign", "assignee": " Crew 1 ", "by": "someone else"}'
    assert ask(console, ACTIONS, body, JSON).status == 403
    assert ask(console, ACTIONS, body, JSON | {"X-User": "Zoë".encode()}).status == 202
    assert get(console, "/api/cases?assignee=Crew+1")["total"] == 2
    [step] = get(console, "/api/cases/c2")["actions"]
    assert (step["by"], step["action"], console.sent) == ("Zoë", "assign", [])


def test_any_id_names_a_meter_and_absent_workers_are_not_taken_for_an_absent_meter(serve):
    meter = "a/b {c}?"
    console = serve([alert(meter=meter)], answer=about("meter", "M2"))
    shown = get(console, "/api/meters/a%2Fb%20%7Bc%7D%3F")
    assert (shown["meter"], shown["last_day"], shown["cases"][0]["case"]) == (meter, "2024-03-30", "c1")
    console.refusal = InputError("no worker is running")
    assert ask(console, "/api/meters/M2").status == 503


def test_a_visit_list_is_never_given_without_its_addresses(serve, monkeypatch):
    monkeypatch.setattr("stream.console.addresses.RETRY_SECONDS", 0)
    console = serve([alert()], answer=Answer(registry={"M-c1": {"address": "7 Mill Lane", "price": 0.5}}))
    console.refusal = InputError("no worker is running")
    assert "no worker" in get(console, "/api/visits.csv")["error"]
    assert get(console, "/api/cases")["total"] == 1
    console.refusal = None
    assert b"7 Mill Lane" in ask(console, "/api/visits.csv").body
    [case] = get(console, "/api/cases?q=mill")["cases"]
    assert (case["value"], case["value_per_day"], case["as_of"]) == (20.4, 2.91, "2024-03-30")


def test_feedback_that_cannot_be_sent_is_not_shown_as_sent(serve):
    console = serve([alert()])
    console.refusal = InputError("no broker")
    assert ask(console, FEEDBACK, CONFIRMED, JSON).status == 503
    console.refusal = None
    console.call(console.state.set_feed, "offline")
    assert ask(console, FEEDBACK, CONFIRMED, JSON).status == 503
    assert get(console, "/api/cases/c1")["pending"] is None


def test_a_waiting_summary_answers_with_the_next_change_and_not_with_a_redelivery(serve):
    console = serve([alert()])
    version = get(console, "/api/summary")["version"]
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(get, console, f"/api/summary?after={version}")
        console.publish(alert())
        assert get(console, "/api/summary")["version"] == version
        assert not waiting.done()
        console.publish(alert("c2", severity="watch", group="north"))
        summary = waiting.result()
    assert (summary["inspect"], summary["watch"], summary["groups"]) == (1, 1, ["feeder-1", "north"])


@pytest.mark.parametrize("given", [None, "Bearer wrong", f"Basic {TOKEN}", "Bearer é", f"Bearer {TOKEN}x"])
def test_no_data_without_the_token(serve, given):
    console = serve([alert()], token=TOKEN)
    headers = JSON | ({"Authorization": given} if given else {})
    assert {ask(console, path, None, headers).status for path in DATA + FROM_WORKERS} == {401}
    assert ask(console, FEEDBACK, CONFIRMED, headers).status == 401


def test_with_the_token_any_host_name_will_do(serve):
    console = serve([alert()], token=TOKEN)
    headers = {"Authorization": f"Bearer {TOKEN}", "Host": "console.example"}
    assert {ask(console, path, None, headers).status for path in DATA} == {200}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *[(host, 200) for host in ("localhost:9000", "[::1]:80", "127.0.0.1")],
        *[(host, 403) for host in ("rebound.example", "localhost.example", "127.0.0.1.example", "[")],
    ],
)
def test_without_a_token_only_loopback_names_are_served(serve, host, status):
    assert ask(serve([alert()]), "/api/cases", None, {"Host": host}).status == status


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (JSON | {"Origin": "http://other.example"}, 403),
        (JSON | {"Origin": "http://127.0.0.1:1"}, 403),
        (JSON | {"Origin": "null"}, 403),
        (JSON | {"Sec-Fetch-Site": "cross-site"}, 403),
        (JSON | {"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_another_site_cannot_write(serve, headers, status):
    console = serve([alert()])
    assert ask(console, FEEDBACK, CONFIRMED, headers).status == status
    assert console.sent == []


def test_no_answer_is_cached_framed_or_shared(serve):
    console = serve([alert()])
    for path in ["/", "/static/console.js", "/missing", *DATA]:
        headers = ask(console, path).headers
        assert headers["Cache-Control"] == "no-store"
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        assert "unsafe" not in headers["Content-Security-Policy"]
        assert "Access-Control-Allow-Origin" not in headers


def test_it_is_ready_only_while_it_follows_the_topic(serve):
    console = serve(token=TOKEN)
    assert ask(console, "/ready").status == 200
    console.call(console.state.set_feed, "offline")
    assert ask(console, "/ready").status == 503


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "console.example"])
def test_off_loopback_a_token_is_needed(host):
    with pytest.raises(InputError, match="AMI_TOKEN"):
        ConsoleSettings(host=host)
    assert TOKEN not in repr(ConsoleSettings(host=host, token=TOKEN))


@pytest.mark.parametrize("token", ["", "short", "long enough but with spaces"])
def test_a_weak_or_unsendable_token_is_refused(token):
    with pytest.raises(InputError, match="at least 16"):
        ConsoleSettings(token=token)


def test_a_port_in_use_is_named(serve):
    port = urlsplit(serve().url).port
    with pytest.raises(InputError, match=f"{port} .*in use.*--port"):
        serve(port=port)


def test_a_missing_token_file_is_made_private_and_then_kept(tmp_path):
    settings = ConsoleSettings(host="0.0.0.0", token_file=str(tmp_path / "token"))
    assert settings.load_token() == settings.load_token() == (tmp_path / "token").read_text().strip()
    assert (tmp_path / "token").stat().st_mode & 0o777 == 0o600
    (tmp_path / "token").write_text("")
    with pytest.raises(InputError, match="at least 16"):
        settings.load_token()
