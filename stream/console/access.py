"""Checks each request's token and origin, and sets headers that keep answers private.

There are no cookies: the page sends the token as a header, which another site cannot make it do.
"""

import hmac
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from stream.addresses import is_loopback
from stream.console.page import POLICY

HEADERS = {
    "Content-Security-Policy": f"{POLICY}; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Server": "ami-stream",
}


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def guard(token: str | None) -> Middleware:
    """Checks each request, and gives every refusal as `{"error": "..."}`."""

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            _check(request, token)
            return await handler(request)
        except web.HTTPError as error:
            kept = {
                name: error.headers[name] for name in ("WWW-Authenticate", "Allow") if name in error.headers
            }
            return web.json_response({"error": error.text}, status=error.status, headers=kept)

    return middleware


def _check(request: web.Request, token: str | None) -> None:
    # A site can point its own name at 127.0.0.1 and so become our origin; its name still gives it away.
    if token is None and not is_loopback(_host_name(request.host)):
        raise web.HTTPForbidden(text="without a token the console answers only as localhost: set AMI_TOKEN")
    if not request.path.startswith("/api/"):
        return  # the page's own files hold no data
    if _is_cross_site(request):
        raise web.HTTPForbidden(text="requests from other sites are refused")
    if token is not None:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not (given.isascii() and hmac.compare_digest(given, token)):
            raise web.HTTPUnauthorized(
                text="send the console's token as `Authorization: Bearer TOKEN`",
                headers={"WWW-Authenticate": "Bearer"},
            )
    # No form can send JSON, and a script elsewhere has to ask first and is never told yes.
    if request.method == "POST" and request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send `Content-Type: application/json`")


def _host_name(host_header: str) -> str:
    try:
        return urlsplit(f"//{host_header}").hostname or ""
    except ValueError:
        return ""


def _is_cross_site(request: web.Request) -> bool:
    if (site := request.headers.get("Sec-Fetch-Site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.host
