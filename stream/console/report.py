"""The console's views in one HTML file that needs no server and no network."""

import base64
import hashlib
import re
import zlib
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import msgspec

from stream.console.case_index import Case, CaseIndex, Filter
from stream.console.page import POLICY, STATIC
from stream.console.spreadsheet import HEADER, csv_lines
from stream.errors import InputError
from stream.messages.alerts import Alert

CHARTED_CASES = 2000  # the most urgent get charts; more would make the file too big to mail
PLAIN_CASES = 200  # listed as a plain table too, since a mail program's preview runs no script

_IMPORT = re.compile(r'^import [^;]* from "\./([\w.-]+)";\n', re.MULTILINE)


def write_report(alerts: Iterable[Alert], path: str | Path) -> None:
    """Write the cases of `alerts`, given in any order, to `path`."""
    case_index = CaseIndex(alerts, keep_closed=None)
    cases = case_index.select(Filter(state="all"))
    style = "".join(_read(name) for name in ("page.css", "charts.css"))
    script = _join_modules("report.js", set())
    policy = f"{POLICY}; script-src '{_digest(script)}'; style-src '{_digest(style)}'"
    head = f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n<style>{style}</style>'
    body = (
        f"<noscript>{_plain_table(cases)}</noscript>\n"
        f'<script type="text/plain" id="report">{_data(case_index, cases)}</script>\n'
        f'<script type="module">{script}</script>'
    )
    before, between, after = re.split(
        r"<!-- served -->.*?<!-- /served -->", _read("index.html"), flags=re.DOTALL
    )
    try:
        Path(path).write_bytes((before + head + between + body + after).encode())
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {error.strerror}") from None


def _read(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}"


def _join_modules(name: str, joined: set[str]) -> str:
    """A module after those that it imports, as one module. So top-level names must differ between files."""
    if name in joined:
        return ""
    joined.add(name)
    source = _read(name)
    return "".join(_join_modules(needed, joined) for needed in _IMPORT.findall(source)) + _IMPORT.sub(
        "", source
    )


def _data(case_index: CaseIndex, cases: Sequence[Case]) -> str:
    """Compressed JSON in base64: small, and nothing in it can end the element that holds it."""
    abridged = {"evidence": None, "abridged": CHARTED_CASES}
    entries = [
        case.detail()
        | {"text": case.text, "csv": csv_lines([case.latest])}
        | ({} if place < CHARTED_CASES else abridged)
        for place, case in enumerate(cases)
    ]
    data = {"summary": case_index.summary(), "header": HEADER, "cases": entries}
    return base64.encodebytes(zlib.compress(msgspec.json.encode(data))).decode()


def _plain_table(cases: Sequence[Case]) -> str:
    columns = ("meter", "group", "status", "severity", "kind", "since", "summary")
    rows = ["".join(f"<th>{column}</th>" for column in columns)]
    for case in cases[:PLAIN_CASES]:
        rows.append("".join(f"<td>{escape(str(getattr(case.latest, c) or ''))}</td>" for c in columns))
    caption = f"The first {len(rows) - 1} of {len(cases)} cases. Open this file in a browser for the charts."
    return f"<p>{caption}</p><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
