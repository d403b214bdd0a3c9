"""Where the console listens, and who may use it."""

import os
import secrets
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from stream.addresses import is_loopback
from stream.errors import InputError

SHORTEST_TOKEN = 16


class ConsoleSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/console.md describes each field."""

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8080
    token: str | None = None
    token_file: str | None = None
    user_header: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]+$")] | None = None

    def __post_init__(self) -> None:
        if self.token is not None:
            _check_token(self.token)
        elif self.token_file is None and not is_loopback(self.host):
            raise InputError(
                f"meter data is personal data: to listen on {self.host!r} the console needs a token. "
                "Set AMI_TOKEN, or give --token-file FILE, which makes one"
            )

    def __repr__(self) -> str:
        return f"ConsoleSettings(host={self.host!r}, port={self.port})"

    def load_token(self) -> str | None:
        """The token, or else that in `token_file`. A missing file is made, for its owner's eyes only."""
        if self.token is not None or self.token_file is None:
            return self.token
        path = Path(self.token_file)
        try:
            if not path.exists():
                with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                    print(secrets.token_urlsafe(), file=file)
            return _check_token(path.read_text(encoding="utf-8-sig", errors="replace").strip())
        except OSError as error:
            raise InputError(f"cannot use the token file {path}: {error.strerror}") from None


def _check_token(token: str) -> str:
    if len(token) < SHORTEST_TOKEN or not all("!" <= character <= "~" for character in token):
        raise InputError(
            f"the console's token needs at least {SHORTEST_TOKEN} ASCII characters and no spaces"
        )
    return token
