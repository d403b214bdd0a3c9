"""The console's routes."""

import datetime
import secrets
from collections.abc import Awaitable
from typing import Annotated, Any, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta, Struct, structs

from stream.console.access import add_headers, guard
from stream.console.case import Case
from stream.console.case_index import Filter
from stream.console.page import joined_script, joined_styles, read
from stream.console.spreadsheet import CASE_LIST, VISIT_LIST
from stream.console.state import ConsoleState
from stream.errors import InputError
from stream.messages.actions import Action, Person, Step
from stream.messages.internal import Outcome
from stream.messages.limits import MAX_NAME_LENGTH
from stream.messages.views import Answer, Question
from stream.pipeline.views.group import group_view
from stream.pipeline.views.meter import meter_view
from stream.pipeline.views.questions import best_matches, searchable

LONGEST_WAIT = 25.0  # seconds; under the idle limit of common proxies
PAGE_WAIT, EXPORT_WAIT = 0.5, 25.0  # for addresses: a page is told when they come, and a file is not

_FILES = {
    "index.html": ("text/html", read("index.html")),
    "console.js": ("text/javascript", joined_script("console.js")),
    "console.css": ("text/css", joined_styles()),
    "icon.svg": ("image/svg+xml", read("icon.svg")),
}
_STATE = web.AppKey("state", ConsoleState)
_USER_HEADER = web.AppKey("user header", str)
_routes = web.RouteTableDef()

F = TypeVar("F", bound=Filter)
T = TypeVar("T")
Note = Annotated[str, Meta(max_length=1000)]


class _Page(Filter, frozen=True, kw_only=True):
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0
    limit: Annotated[int, Meta(ge=1, le=1000)] = 50


class _Inspection(Struct, forbid_unknown_fields=True):
    outcome: Outcome
    note: Note = ""
    by: Person = ""


class _Steps(Struct, forbid_unknown_fields=True):
    cases: Annotated[list[str], Meta(min_length=1, max_length=200)]
    action: Step
    by: Person = ""
    assignee: Person | None = None
    date: datetime.date | None = None
    outcome: Outcome | None = None
    note: Note = ""

    def __post_init__(self) -> None:
        for name, step in (("assignee", "assign"), ("date", "plan"), ("outcome", "close")):
            if getattr(self, name) is not None and self.action != step:
                raise ValueError(f"`{name}` goes with the action {step}")
        if self.action == "close" and not self.outcome:
            raise ValueError("the action close needs an `outcome`")
        if self.action == "note" and not self.note.strip():
            raise ValueError("the action note needs a `note`")


def build_app(state: ConsoleState, token: str | None, user_header: str | None = None) -> web.Application:
    app = web.Application(middlewares=[guard(token)], client_max_size=16_384)
    app[_STATE], app[_USER_HEADER] = state, user_header or ""
    app.add_routes(_routes)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(_end_waiting)
    return app


async def _end_waiting(app: web.Application) -> None:
    app[_STATE].announce()


@_routes.get("/")
@_routes.get("/static/{name}")
async def _file(request: web.Request) -> web.Response:
    file = _FILES.get(request.match_info.get("name", "index.html"))
    if file is None:
        raise web.HTTPNotFound
    return web.Response(content_type=file[0], text=file[1])


@_routes.get("/ready")
async def _ready(request: web.Request) -> web.Response:
    feed = request.app[_STATE].feed
    return _json({"feed": feed}, status=200 if feed == "live" else 503)


@_routes.get("/api/summary")
async def _summary(request: web.Request) -> web.Response:
    state = request.app[_STATE]
    await state.wait_past(request.query.get("after"), LONGEST_WAIT)
    return _json(state.summary() | {"user": _proxy_user(request)})


@_routes.get("/api/status")
async def _status(request: web.Request) -> web.Response:
    state = request.app[_STATE]
    if state.status is None:
        raise web.HTTPServiceUnavailable(text=state.status_problem or "the status has not been read yet")
    return _json(state.status)


@_routes.get("/api/results")
async def _results(request: web.Request) -> web.Response:
    return _json(request.app[_STATE].case_index.results())


@_routes.get("/api/cases")
async def _cases(request: web.Request) -> web.Response:
    page = _query(request, _Page)
    cases = await _select(request, page, PAGE_WAIT)
    rows = [case.row() for case in cases[page.offset : page.offset + page.limit]]
    return _json({"total": len(cases), "offset": page.offset, "cases": rows})


@_routes.get("/api/cases.csv")
async def _case_list(request: web.Request) -> web.Response:
    cases = await _select(request, _query(request, Filter), PAGE_WAIT)
    return _csv(CASE_LIST.header + CASE_LIST.lines(cases), "inspection-list.csv")


@_routes.get("/api/visits")
async def _visits(request: web.Request) -> web.Response:
    page = _for_visits(_query(request, _Page))
    cases = await _select(request, page, PAGE_WAIT)
    rows = [case.visit() for case in cases[page.offset : page.offset + page.limit]]
    problem = request.app[_STATE].addresses.problem
    return _json({"total": len(cases), "offset": page.offset, "cases": rows, "address_problem": problem})


@_routes.get("/api/visits.csv")
async def _visit_list(request: web.Request) -> web.Response:
    cases = await _select(request, _for_visits(_query(request, Filter)), EXPORT_WAIT)
    state = request.app[_STATE]
    if any(meter not in state.case_index.registry for case in cases for meter in case.meters):
        why = state.addresses.problem or "they are still being fetched; try again"
        raise web.HTTPServiceUnavailable(text=f"the list would lack addresses: {why}")
    return _csv(VISIT_LIST.header + VISIT_LIST.lines(cases), "visit-list.csv")


@_routes.get("/api/cases/{case}")
async def _case(request: web.Request) -> web.Response:
    case = _named_case(request, request.match_info["case"])
    if any(meter not in case.registry for meter in case.meters):
        await request.app[_STATE].addresses.update(PAGE_WAIT)
    return _json(case.detail())


@_routes.get("/api/meters/{meter:.+}")
async def _meter(request: web.Request) -> web.Response:
    meter = request.match_info["meter"]
    view = meter_view(meter, await _ask(request, Question(about="meter", names=[meter])))
    if view is None:
        raise web.HTTPNotFound(
            text="no such meter: it is not in the registry, and no readings of it are held"
        )
    cases = request.app[_STATE].case_index.select(Filter(state="all", meter=meter))
    return _json(structs.asdict(view) | {"cases": [case.row() for case in cases]})


@_routes.get("/api/groups/{group:.+}")
async def _group(request: web.Request) -> web.Response:
    group = request.match_info["group"]
    view = group_view(group, await _ask(request, Question(about="group", names=[group])))
    if view is None:
        raise web.HTTPNotFound(text="no such group, or none of its days has been judged yet")
    return _json(view)


@_routes.get("/api/search")
async def _search(request: web.Request) -> web.Response:
    words = request.query.get("q", "")[:MAX_NAME_LENGTH].split()
    if not words:
        raise web.HTTPBadRequest(
            text="give `q`: part of a meter's id, address or account, or of a group's name"
        )
    # A whole id is looked up at once; a search reads every entry of the fleet.
    found = await _ask(request, Question(about="registry", names=[" ".join(words)]))
    if not found.registry:
        found = await _ask(request, Question(about="search", names=words))
    meters = best_matches({meter: searchable(meter, entry) for meter, entry in found.registry.items()}, words)
    listed = [{"meter": meter, "registry": found.registry[meter]} for meter in meters]
    return _json({"meters": listed, "groups": best_matches({group: group for group in found.groups}, words)})


@_routes.post("/api/cases/{case}/feedback")
async def _feedback(request: web.Request) -> web.Response:
    form = '{"outcome": "confirmed" | "false-alarm" | "explained", "note": "..."}'
    given, case = await _body(request, _Inspection, form), request.match_info["case"]
    steps = _Steps([case], "close", outcome=given.outcome, note=given.note)
    await _act(request, steps, _proxy_user(request) or given.by.strip())
    return _json({"case": case, "pending": given.outcome}, status=202)


@_routes.post("/api/actions")
async def _actions(request: web.Request) -> web.Response:
    form = '{"cases": ["..."], "action": "assign" | "plan" | "note" | "close", "by": "..."}'
    steps, header = await _body(request, _Steps, form), request.app[_USER_HEADER]
    by = _proxy_user(request) if header else steps.by.strip()
    if not by and header:
        raise web.HTTPForbidden(text=f"the proxy did not say who you are in {header}")
    if not by:
        raise web.HTTPBadRequest(text="say who takes this step in `by`")
    return _json({"actions": await _act(request, steps, by)}, status=202)


async def _act(request: web.Request, steps: _Steps, by: str) -> list[Action]:
    """On all the cases, or on none if one of them cannot take it."""
    cases = [_named_case(request, case).latest for case in dict.fromkeys(steps.cases)]
    if steps.outcome and any(case.status == "withdrawn" for case in cases):
        raise web.HTTPConflict(text="the case was withdrawn, and takes no feedback")
    given: dict[str, Any] = structs.asdict(steps) | {"by": by, "time": datetime.datetime.now(datetime.UTC)}
    given["assignee"] = (steps.assignee or "").strip() or None
    del given["cases"]
    actions = [Action(id=secrets.token_hex(8), case=case.case, **given) for case in cases]
    await _unless_unavailable(request.app[_STATE].act(actions))
    return actions


def _proxy_user(request: web.Request) -> str | None:
    header = request.app[_USER_HEADER]
    name = request.headers.get(header, "") if header else ""
    return name.encode(errors="replace").decode().strip()[:100] or None


def _for_visits(wanted: F) -> F:
    """Unless the cases are named: those worth a visit or given to someone, the most promising first."""
    work = wanted.work or (None if wanted.cases else "visit")
    return structs.replace(wanted, work=work, sort=wanted.sort or "-worth")


async def _select(request: web.Request, wanted: Filter, seconds: float) -> list[Case]:
    state = request.app[_STATE]
    await state.addresses.update(0 if state.addresses.problem and seconds == PAGE_WAIT else seconds)
    return state.case_index.select(wanted)


async def _ask(request: web.Request, question: Question) -> Answer:
    return await _unless_unavailable(request.app[_STATE].ask(question))


async def _unless_unavailable(work: Awaitable[T]) -> T:
    try:
        return await work
    except InputError as error:
        raise web.HTTPServiceUnavailable(text=str(error)) from None


def _named_case(request: web.Request, name: str) -> Case:
    case = request.app[_STATE].case_index.cases.get(name)
    if case is None:
        raise web.HTTPNotFound(text=f"no such case: {name[:80]}")
    return case


async def _body(request: web.Request, kind: type[T], form: str) -> T:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise web.HTTPBadRequest(text=f"{error}; send {form}") from None


def _query(request: web.Request, form: type[F]) -> F:
    try:
        return msgspec.convert(
            {name: given for name, given in request.query.items() if given}, form, strict=False
        )
    except msgspec.ValidationError as error:
        raise web.HTTPBadRequest(text=str(error).replace("$.", "")) from None


def _csv(text: str, name: str) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(text=text, content_type="text/csv", headers=headers)


def _json(value: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")
