"""How to reach Kafka, and how a worker runs. None of this changes an alert."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from stream.addresses import is_loopback
from stream.errors import InputError

Seconds = Annotated[float, Meta(gt=0, le=3600)]

_ADDRESS = re.compile(r"([\w.-]+|\[[0-9a-fA-F:.]+\])(?::([0-9]{1,5}))?")


class KafkaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/kafka.md describes each field."""

    broker: str = "localhost:9092"
    topic_prefix: str = "ami"
    partitions: Annotated[int, Meta(ge=1, le=1024)] | None = None
    replication: Annotated[int, Meta(ge=1, le=16)] | None = None
    connect_seconds: Seconds = 15.0

    tls: bool = False
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    sasl_username: str | None = None
    sasl_password: str | None = None
    sasl_password_file: str | None = None
    oauth_token_url: str | None = None
    oauth_token_file: str | None = None
    oauth_scope: str | None = None
    oauth_audience: str | None = None
    oauth_extensions: tuple[str, ...] = ()

    clock: Literal["live", "replay"] = "live"
    data_dir: str = "ami-data"
    keep_topic_settings: bool = False
    metrics_host: str = "127.0.0.1"
    metrics_port: Annotated[int, Meta(ge=0, le=65535)] | None = None
    tick_seconds: Seconds = 5.0
    commit_seconds: Seconds = 5.0
    session_seconds: Annotated[float, Meta(ge=1, le=300)] = 10.0
    stall_seconds: Seconds = 120.0
    threads: Annotated[int, Meta(ge=0, le=256)] = 1
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def __post_init__(self) -> None:
        for address in self.broker.split(","):
            match = _ADDRESS.fullmatch(address.strip())
            if not match or not 0 < int(match[2] or 9092) < 65536:  # not echoed: it may hold a password
                raise InputError("--broker takes HOST:PORT, or several with commas, with no scheme or user")
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", self.topic_prefix):
            raise InputError("--topic-prefix takes up to 100 letters, digits, dots, dashes and underscores")
        has_password = bool(self.sasl_password or self.sasl_password_file)
        sasl = (bool(self.sasl_mechanism), bool(self.sasl_username), has_password)
        self._check_oauth()
        if any(sasl) and not all(sasl) and not self.oauth_token_file:
            raise InputError(
                "SASL needs all of --sasl-mechanism, --sasl-username and a password "
                "(AMI_SASL_PASSWORD or --sasl-password-file)"
            )
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")

    def _check_oauth(self) -> None:
        sources = bool(self.oauth_token_url) + bool(self.oauth_token_file)
        if self.sasl_mechanism != "OAUTHBEARER":
            if sources or self.oauth_scope or self.oauth_audience or self.oauth_extensions:
                raise InputError("the --oauth options need --sasl-mechanism OAUTHBEARER")
        elif sources != 1:
            raise InputError("OAUTHBEARER needs either --oauth-token-url or --oauth-token-file")
        if self.oauth_token_url and not _keeps_secrets(self.oauth_token_url):
            raise InputError("--oauth-token-url takes an https:// address without a user or spaces")
        if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", pair) for pair in self.oauth_extensions):
            raise InputError("--oauth-extensions takes NAME=VALUE, or several with commas")

    def __repr__(self) -> str:
        return f"KafkaSettings(broker={self.broker!r}, topic_prefix={self.topic_prefix!r}, ...)"

    @property
    def servers(self) -> list[str]:
        addresses = [address.strip() for address in self.broker.split(",")]
        return [address if re.search(r":\d+$", address) else f"{address}:9092" for address in addresses]

    @property
    def uses_tls(self) -> bool:
        return self.tls or bool(self.tls_ca or self.tls_cert)

    @property
    def worker_group(self) -> str:
        return f"{self.topic_prefix}.worker"

    def topic(self, name: str) -> str:
        """
        >>> KafkaSettings().topic("outliers")
        'ami.outliers'
        """
        return f"{self.topic_prefix}.{name}"


def _keeps_secrets(address: str) -> bool:
    try:
        url = urlsplit(address)
        usable = re.fullmatch("[!-~]+", address) and url.hostname and url.port != 0 and "@" not in url.netloc
    except ValueError:
        return False
    return bool(usable) and url.scheme in (
        ("http", "https") if is_loopback(url.hostname or "") else ("https",)
    )
