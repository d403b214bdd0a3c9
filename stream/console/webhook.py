"""Posts alerts to a web address until it takes them."""

import asyncio
import random
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from hashlib import sha256
from itertools import count
from urllib.parse import quote

import aiohttp
from msgspec import Struct
from yarl import URL

from stream.addresses import is_loopback
from stream.errors import InputError
from stream.messages.alerts import Alert

ANSWER_SECONDS = 30.0
FIRST_PAUSE, LONGEST_PAUSE, LONGEST_ASKED_PAUSE = 0.5, 60.0, 600.0


class WebhookSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/alerts.md describes each field. An address often holds a secret, so no message repeats it."""

    webhook: str | None = None
    webhook_token: str | None = None
    subscription: str | None = None

    def __post_init__(self) -> None:
        if self.webhook is None:
            return
        try:
            url = URL(self.webhook)
        except ValueError:
            url = URL()
        if url.scheme not in ("http", "https") or not url.host:
            raise InputError("--webhook takes an address that starts with https:// or http://")
        if self.webhook_token and (url.user or url.password):
            raise InputError("give the webhook either AMI_WEBHOOK_TOKEN or a user in its address, not both")
        if not all("!" <= c <= "~" for c in self.webhook_token or ""):
            raise InputError("AMI_WEBHOOK_TOKEN takes ASCII characters and no spaces")

    def __repr__(self) -> str:
        return "WebhookSettings(...)"

    @property
    def subscription_name(self) -> str:
        """Unless it is given it follows from the address, so that each receiver has its own position."""
        return (
            self.subscription
            or sha256(str(URL(self.webhook or "").with_user(None)).encode()).hexdigest()[:12]
        )


class Webhook:
    """Only a 2xx answer counts. A refusal is retried too: it is more often a wrong token than a bad alert."""

    def __init__(
        self, session: aiohttp.ClientSession, url: URL, attempts: int | None, warn: Callable[[str], None]
    ) -> None:
        self._session, self._url, self._attempts, self._warn = session, url, attempts, warn

    async def deliver(self, alert: Alert, message: bytes) -> None:
        pause = FIRST_PAUSE
        for attempt in count(1):
            problem, asked_pause = await self._post(alert, message)
            if problem is None:
                return
            failure = f"the webhook at {self._url.host} did not take alert {alert.id} ({problem})"
            if attempt == self._attempts:
                raise InputError(f"{failure} in {attempt} attempts: the next run starts with this alert")
            seconds = max(pause * random.uniform(0.75, 1), min(asked_pause, LONGEST_ASKED_PAUSE))
            self._warn(f"{failure}; trying again in {seconds:.1f} s")
            await asyncio.sleep(seconds)
            pause = min(2 * pause, LONGEST_PAUSE)

    async def _post(self, alert: Alert, message: bytes) -> tuple[str | None, float]:
        """What went wrong, and the seconds that the receiver asked us to wait."""
        headers = {"Content-Type": "application/json", "Idempotency-Key": quote(alert.id)}
        try:
            # A redirect would turn the POST into a GET, or send personal data somewhere else.
            async with self._session.post(
                self._url, data=message, headers=headers, allow_redirects=False
            ) as answer:
                if 200 <= answer.status < 300:
                    return None, 0
                asked = answer.headers.get("Retry-After", "")
                return f"status {answer.status}", float(asked) if asked.isdecimal() else 0
        except TimeoutError:
            return f"no answer in {ANSWER_SECONDS:g} s", 0
        except aiohttp.ClientConnectorError as error:
            return str(error), 0  # names only the host and port
        except aiohttp.ClientError as error:
            return type(error).__name__, 0
        except ValueError:  # its message may hold the password
            raise InputError(
                "the webhook's login, from its address or from .netrc, cannot be sent: it takes Latin-1 "
                "characters, and no colon in the user"
            ) from None


@asynccontextmanager
async def open_webhook(
    settings: WebhookSettings, attempts: int | None, warn: Callable[[str], None]
) -> AsyncIterator[Webhook]:
    """With `attempts` None, it never gives up."""
    url = URL(settings.webhook or "")

    async def with_token(
        request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        """Set last, so that it replaces a login from .netrc: aiohttp refuses to be given both."""
        request.headers["Authorization"] = f"Bearer {settings.webhook_token}"
        return await send(request)

    async with aiohttp.ClientSession(
        headers={"User-Agent": "ami-stream"},
        middlewares=[with_token] if settings.webhook_token else [],
        timeout=aiohttp.ClientTimeout(total=ANSWER_SECONDS),
        trust_env=not is_loopback(url.host or ""),  # HTTPS_PROXY and its kin
    ) as session:
        yield Webhook(session, url, attempts, warn)
