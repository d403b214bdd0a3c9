"""TLS and SASL options for every client, and a first contact that says why it failed."""

import asyncio
import logging
import ssl
import time
from pathlib import Path
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from stream.errors import InputError
from stream.kafka import aiokafka_fixes
from stream.kafka.oauth import NoToken, token_provider
from stream.kafka.settings import KafkaSettings

# aiokafka logs every retry as an error; a command says once what went wrong.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())
aiokafka_fixes.install()


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for any aiokafka client."""
    return {"bootstrap_servers": settings.servers, "client_id": "ami-stream", **_security(settings)}


def _security(settings: KafkaSettings) -> dict[str, Any]:
    protocol = "SSL" if settings.uses_tls else "PLAINTEXT"
    options = {"security_protocol": protocol, "ssl_context": _tls(settings) if settings.uses_tls else None}
    if settings.sasl_mechanism:
        options |= {"security_protocol": f"SASL_{protocol}", "sasl_mechanism": settings.sasl_mechanism}
    if settings.sasl_mechanism == "OAUTHBEARER":
        return options | {"sasl_oauth_token_provider": token_provider(settings, _password(settings))}
    if settings.sasl_mechanism:
        options |= {"sasl_plain_username": settings.sasl_username, "sasl_plain_password": _password(settings)}
    return options


def _tls(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca)
    except OSError as error:
        raise InputError(f"cannot read --tls-ca {settings.tls_ca} as PEM: {error.strerror}") from None
    if settings.tls_cert:
        try:
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise InputError(
                f"cannot read --tls-cert {settings.tls_cert} and its unencrypted key as PEM: {error.strerror}"
            ) from None
    return context


def _password(settings: KafkaSettings) -> str | None:
    if not settings.sasl_password_file:
        return settings.sasl_password
    try:
        return Path(settings.sasl_password_file).read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError):  # the name is not echoed: it may be the password itself
        raise InputError("cannot read --sasl-password-file: it takes a text file's name") from None


async def check_connection(settings: KafkaSettings) -> None:
    """Return once a broker answers. One that is still starting gets `connect_seconds`."""
    deadline = time.monotonic() + settings.connect_seconds
    while True:
        for host, port, _ in collect_hosts(settings.servers, randomize=False):
            problem = await _contact(settings, host, port)
            if problem is None:
                return
        if time.monotonic() > deadline:
            raise InputError(problem)
        await asyncio.sleep(0.25)


async def _contact(settings: KafkaSettings, host: str, port: int, follow: bool = True) -> str | None:
    """What is wrong, if it may pass; raises what will not."""
    where = f"Kafka at {host}:{port}"
    timeout_ms = int(1000 * min(settings.connect_seconds, 10))
    try:
        connection = await create_conn(host, port, request_timeout_ms=timeout_ms, **_security(settings))
        try:
            brokers = [broker[1:3] for broker in (await connection.send(MetadataRequest([]))).brokers]
        finally:
            connection.close()
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"the certificate of {where} is not trusted ({error.verify_message}): "
            "name its authority with --tls-ca, and use a host name that it lists"
        ) from None
    except NoToken as error:
        if error.may_pass:
            return error.problem
        raise InputError(error.problem) from None
    except errors.SaslAuthenticationFailed:
        if settings.sasl_mechanism == "OAUTHBEARER":
            raise InputError(
                f"{where} refused the OAuth token: check its expiry, issuer, audience and scope"
            ) from None
        raise InputError(f"{where} refused the user {settings.sasl_username!r} or its password") from None
    except (errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError):
        raise InputError(
            f"{where} does not offer SASL {settings.sasl_mechanism}: check the port and --sasl-mechanism"
        ) from None
    except (ssl.SSLError, ConnectionResetError, errors.KafkaError, TimeoutError):
        return (
            f"{where} hung up or did not answer: check that it runs, and that --tls, --tls-cert and "
            "--sasl-mechanism match what this port expects"
        )
    except OSError as error:
        reason = "connection refused" if isinstance(error, ConnectionRefusedError) else error
        return f"cannot reach {where} ({reason}): check --broker, or start a local one with scripts/kafka"
    if not brokers:
        return f"{where} is still starting: try again, or raise --connect-seconds"
    if not follow or (host, port) in brokers:
        return None
    for other_host, other_port in brokers:
        if await _contact(settings, other_host, other_port, follow=False) is None:
            return None
    return (
        f"{where} sends clients on to {brokers[0][0]}:{brokers[0][1]}, which cannot be reached from here: "
        "correct the broker's advertised.listeners"
    )
