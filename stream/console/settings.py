"""Where the console listens, and who may use it."""

from ipaddress import ip_address
from typing import Annotated

from msgspec import Meta, Struct

from stream.errors import InputError

SHORTEST_TOKEN = 16
_MAKE_ONE = 'make one with: python3 -c "import secrets; print(secrets.token_urlsafe())"'


class ConsoleSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/console.md describes each field."""

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8080
    token: str | None = None

    def __post_init__(self) -> None:
        if self.token is None:
            if not is_loopback(self.host):
                raise InputError(
                    f"meter data is personal data: to listen on {self.host!r} the console needs a token in "
                    f"AMI_TOKEN; {_MAKE_ONE}"
                )
        elif len(self.token) < SHORTEST_TOKEN or not all("!" <= c <= "~" for c in self.token):
            raise InputError(
                f"the token needs at least {SHORTEST_TOKEN} ASCII characters and no spaces; {_MAKE_ONE}"
            )

    def __repr__(self) -> str:
        return f"ConsoleSettings(host={self.host!r}, port={self.port})"


def is_loopback(host: str) -> bool:
    """No other name is looked up: whoever owns it can point it anywhere.

    >>> is_loopback("::1"), is_loopback("localhost"), is_loopback("0.0.0.0")
    (True, True, False)
    """
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
