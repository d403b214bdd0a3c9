"""Tokens for SASL OAUTHBEARER: from an OAuth 2.0 token endpoint, or from a file that something renews."""

import asyncio
import base64
import json
import logging
import re
import ssl
import threading
import time
from functools import cache
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib import request
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit

from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

from stream.addresses import is_loopback
from stream.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

ANSWER_SECONDS, RETRY_SECONDS = 10, 1
ASSUMED_LIFE_SECONDS = 60  # of a token that comes without `expires_in`
RENEW_AT = 0.75  # of a token's life

_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)


class NoToken(errors.KafkaConnectionError):
    """To aiokafka it is a failed connection, so that it tries again. The message holds no secret."""

    def __init__(self, problem: str, may_pass: bool = False) -> None:
        super().__init__(problem)
        self.problem, self.may_pass = problem, may_pass


class _NoRedirects(request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        """A redirect would take the client's secret somewhere else."""


class TokenProvider(AbstractTokenProvider):
    """Shared by all clients of a process, on any thread."""

    def __init__(self, settings: KafkaSettings, secret: str | None) -> None:
        self._settings, self._secret = settings, secret or ""
        self._lock = threading.Lock()
        self._token, self._failure = "", NoToken("no token yet")
        self._ask_at = self._expires_at = 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._from_file if self._settings.oauth_token_file else self._current)

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._settings.oauth_extensions)

    def _from_file(self) -> str:
        try:
            token = Path(self._settings.oauth_token_file or "").read_text(encoding="ascii").strip()
        except (OSError, UnicodeDecodeError):  # the name is not echoed: it may be the token itself
            token = ""
        if not _TOKEN.fullmatch(token):
            raise NoToken("cannot read --oauth-token-file: it takes the name of a file that holds one token")
        return token

    def _current(self) -> str:
        """While the endpoint fails, the last token serves until it expires."""
        with self._lock:
            now = time.time()
            if now >= self._ask_at:
                try:
                    self._token, life = self._ask()
                    self._ask_at, self._expires_at = now + RENEW_AT * life, now + life
                    self._failure = NoToken("the token endpoint's token has already expired", may_pass=True)
                except NoToken as failure:
                    if self._token and failure.problem != self._failure.problem:
                        log.warning("cannot renew the OAuth token: %s", failure.problem)
                    self._ask_at, self._failure = time.time() + RETRY_SECONDS, failure
            if now >= self._expires_at:
                raise NoToken(self._failure.problem, self._failure.may_pass)
            return self._token

    def _ask(self) -> tuple[str, float]:
        """A token by the client credentials grant, and its life in seconds."""
        settings, url = self._settings, self._settings.oauth_token_url or ""
        host = urlsplit(url).hostname or ""
        wanted = {"scope": settings.oauth_scope, "audience": settings.oauth_audience}
        form = {"grant_type": "client_credentials"} | {name: value for name, value in wanted.items() if value}
        client = f"{quote_plus(settings.sasl_username or '')}:{quote_plus(self._secret)}"
        headers = {"Authorization": f"Basic {base64.b64encode(client.encode()).decode()}"}
        trusted = ssl.create_default_context()
        if settings.tls_ca:
            trusted.load_verify_locations(settings.tls_ca)
        proxies = request.ProxyHandler({} if is_loopback(host) else None)
        opener = request.build_opener(proxies, _NoRedirects(), request.HTTPSHandler(context=trusted))
        where = f"the token endpoint at {host}"
        try:
            with opener.open(
                request.Request(url, urlencode(form).encode(), headers), None, ANSWER_SECONDS
            ) as got:
                body = got.read(1 << 20)
        except HTTPError as error:
            error.close()
            if error.code >= 500 or error.code == 429:
                raise NoToken(f"{where} answered with status {error.code}", may_pass=True) from None
            raise NoToken(
                f"{where} refused the client {settings.sasl_username!r} (status {error.code}): check its "
                "secret, --oauth-token-url and --oauth-scope"
            ) from None
        except (OSError, HTTPException) as error:
            reason = getattr(error, "reason", None) or type(error).__name__
            raise NoToken(f"cannot reach {where} ({reason})", may_pass=True) from None
        try:
            answer = json.loads(body)
            if _TOKEN.fullmatch(answer["access_token"]):
                return answer["access_token"], float(answer.get("expires_in") or ASSUMED_LIFE_SECONDS)
        except (ValueError, TypeError, KeyError):
            pass
        raise NoToken(f"{where} answered without a usable access_token: check --oauth-token-url")


token_provider = cache(TokenProvider)
