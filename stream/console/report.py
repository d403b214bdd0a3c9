"""The console's views in one HTML file that needs no server and no network."""

import base64
import hashlib
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import msgspec

from stream.console.case import Case
from stream.console.case_index import CaseIndex, Filter
from stream.console.page import POLICY, joined_script, joined_styles, read
from stream.console.spreadsheet import CASE_LIST, VISIT_LIST
from stream.errors import InputError
from stream.messages.alerts import Alert
from stream.messages.internal import MeterEntry
from stream.messages.views import Answer
from stream.pipeline.views.current import whole_status
from stream.pipeline.views.final import FinalView
from stream.pipeline.views.group import group_view
from stream.pipeline.views.meter import meter_view
from stream.pipeline.views.questions import registered

CHARTED_CASES = 2000  # the most urgent get charts; more would make the file too big to mail
PLAIN_CASES = 200  # listed as a plain table too, since a mail program's preview runs no script


def write_report(
    alerts: Iterable[Alert],
    path: str | Path,
    final: Sequence[FinalView] = (),
    registry: Mapping[str, MeterEntry] | None = None,
) -> None:
    """Write the cases of `alerts`, given in any order, to `path`. `final` is how the run's stages ended."""
    case_index = CaseIndex(alerts, keep_closed=None)
    for current in (case for view in final for case in view.cases):
        case_index.add_current(current)
    cases = case_index.select(Filter(state="all"))
    for meter in {meter for case in cases for meter in case.meters}:
        if entry := (registry or {}).get(meter):
            case_index.registry[meter] = registered(entry)
    style, script = joined_styles(), joined_script("report.js")
    policy = f"{POLICY}; script-src '{_digest(script)}'; style-src '{_digest(style)}'"
    head = f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n<style>{style}</style>'
    body = (
        f"<noscript>{_plain_table(cases)}</noscript>\n"
        f'<script type="text/plain" id="report">{_data(case_index, cases, final)}</script>\n'
        f'<script type="module">{script}</script>'
    )
    before, between, after = re.split(
        r"<!-- served -->.*?<!-- /served -->", read("index.html"), flags=re.DOTALL
    )
    try:
        Path(path).write_bytes((before + head + between + body + after).encode())
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {error.strerror}") from None


def _digest(text: str) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}"


def _data(case_index: CaseIndex, cases: Sequence[Case], final: Sequence[FinalView]) -> str:
    """Compressed JSON in base64: small, and nothing in it can end the element that holds it."""
    abridged = {"evidence": None, "abridged": CHARTED_CASES}
    price = case_index.usual_price()
    entries = [
        case.detail()
        | {"text": case.text, "is_loss": case.is_loss, "worth": case.worth(price)}
        | {"csv": {"cases": CASE_LIST.lines([case]), "visits": VISIT_LIST.lines([case])}}
        | ({} if place < CHARTED_CASES else abridged)
        for place, case in enumerate(cases)
    ]
    status = whole_status([view.status for view in final]) if final else None
    data = {
        "summary": case_index.summary(),
        "status": status,
        "headers": {"cases": CASE_LIST.header, "visits": VISIT_LIST.header},
        "cases": entries,
        **_pages(case_index, final),
    }
    return base64.encodebytes(zlib.compress(msgspec.json.encode(data))).decode()


def _pages(case_index: CaseIndex, final: Sequence[FinalView]) -> dict[str, Any]:
    meters: dict[str, Answer] = {}
    groups: dict[str, Answer] = {}
    for view in final:
        for meter, channel in view.meters:
            meters.setdefault(meter, Answer(registry=case_index.registry)).channels.append(channel)
        for group, cohort in view.groups:
            groups.setdefault(group, Answer()).cohorts.append(cohort)
    return {
        "meters": [meter_view(meter, answer) for meter, answer in meters.items()],
        "groups": [group_view(group, answer) for group, answer in groups.items()],
    }


def _plain_table(cases: Sequence[Case]) -> str:
    columns = ("meter", "group", "status", "severity", "kind", "since", "value", "reason")
    rows = ["".join(f"<th>{column}</th>" for column in columns)]
    for case in cases[:PLAIN_CASES]:
        row = case.row()
        rows.append("".join(f"<td>{escape(str(row[column] or ''))}</td>" for column in columns))
    caption = f"The first {len(rows) - 1} of {len(cases)} cases. Open this file in a browser for the charts."
    return f"<p>{caption}</p><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
