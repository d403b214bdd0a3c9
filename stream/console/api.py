"""The console's routes."""

from typing import Annotated, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from stream.console.access import add_headers, guard
from stream.console.case_index import Case, Filter
from stream.console.page import STATIC
from stream.console.spreadsheet import HEADER, csv_lines
from stream.console.state import ConsoleState
from stream.errors import InputError
from stream.messages.internal import Feedback, Outcome

LONGEST_WAIT = 25.0  # seconds; under the idle limit of common proxies

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {path.name: path for path in STATIC.iterdir() if path.suffix in _MEDIA_TYPES}
_STATE = web.AppKey("state", ConsoleState)
_routes = web.RouteTableDef()

F = TypeVar("F", bound=Filter)


class _Page(Filter, frozen=True, kw_only=True):
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0
    limit: Annotated[int, Meta(ge=1, le=1000)] = 50


class _Inspection(Struct, forbid_unknown_fields=True):
    outcome: Outcome
    note: Annotated[str, Meta(max_length=1000)] = ""


def build_app(state: ConsoleState, token: str | None) -> web.Application:
    app = web.Application(middlewares=[guard(token)], client_max_size=16_384)
    app[_STATE] = state
    app.add_routes(_routes)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(_end_waiting)
    return app


async def _end_waiting(app: web.Application) -> None:
    app[_STATE].announce()


@_routes.get("/")
@_routes.get("/static/{name}")
async def _file(request: web.Request) -> web.Response:
    path = _FILES.get(request.match_info.get("name", "index.html"))
    if path is None:
        raise web.HTTPNotFound
    return web.Response(body=path.read_bytes(), content_type=_MEDIA_TYPES[path.suffix], charset="utf-8")


@_routes.get("/ready")
async def _ready(request: web.Request) -> web.Response:
    feed = request.app[_STATE].feed
    return _json({"feed": feed}, status=200 if feed == "live" else 503)


@_routes.get("/api/summary")
async def _summary(request: web.Request) -> web.Response:
    state = request.app[_STATE]
    await state.wait_past(request.query.get("after"), LONGEST_WAIT)
    return _json(state.summary())


@_routes.get("/api/cases")
async def _cases(request: web.Request) -> web.Response:
    page = _query(request, _Page)
    cases = request.app[_STATE].case_index.select(page)
    rows = [case.row() for case in cases[page.offset : page.offset + page.limit]]
    return _json({"total": len(cases), "offset": page.offset, "cases": rows})


@_routes.get("/api/cases.csv")
async def _inspection_list(request: web.Request) -> web.Response:
    cases = request.app[_STATE].case_index.select(_query(request, Filter))
    return web.Response(
        text=HEADER + csv_lines(case.latest for case in cases),
        content_type="text/csv",
        headers={"Content-Disposition": 'attachment; filename="inspection-list.csv"'},
    )


@_routes.get("/api/cases/{case}")
async def _case(request: web.Request) -> web.Response:
    return _json(_named_case(request).detail())


@_routes.post("/api/cases/{case}/feedback")
async def _feedback(request: web.Request) -> web.Response:
    try:
        inspection = msgspec.json.decode(await request.read(), type=_Inspection)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        form = '{"outcome": "confirmed" | "false-alarm" | "explained", "note": "..."}'
        raise web.HTTPBadRequest(text=f"{error}; send {form}") from None
    alert = _named_case(request).latest
    if alert.status == "withdrawn":
        raise web.HTTPConflict(text="the case was withdrawn, and takes no feedback")
    try:
        await request.app[_STATE].record(Feedback(alert.case, inspection.outcome, inspection.note))
    except InputError as error:
        raise web.HTTPServiceUnavailable(text=str(error)) from None
    return _json({"case": alert.case, "pending": inspection.outcome}, status=202)


def _named_case(request: web.Request) -> Case:
    case = request.app[_STATE].case_index.cases.get(request.match_info["case"])
    if case is None:
        raise web.HTTPNotFound(text="no such case")
    return case


def _query(request: web.Request, form: type[F]) -> F:
    try:
        return msgspec.convert(
            {name: given for name, given in request.query.items() if given}, form, strict=False
        )
    except msgspec.ValidationError as error:
        raise web.HTTPBadRequest(text=str(error).replace("$.", "")) from None


def _json(value: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")
