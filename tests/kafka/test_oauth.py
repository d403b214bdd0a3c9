import asyncio
import re
import time

import pytest

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.connection import check_connection
from stream.kafka.oauth import NoToken, TokenProvider
from stream.kafka.settings import KafkaSettings
from tests.broker import USER, free_port, wait_for
from tests.token_endpoint import SECRET, signed_token, token_endpoint


@pytest.fixture
def endpoint():
    with token_endpoint() as server:
        yield server


def login(broker, **more):
    address = f"127.0.0.1:{broker.ports['SASL_SSL']}"
    return {"broker": address, "tls_ca": str(broker.ca), "sasl_mechanism": "OAUTHBEARER"} | more


def client(endpoint):
    return {"oauth_token_url": endpoint.url, "sasl_username": USER, "sasl_password": SECRET}


def test_a_worker_outlives_its_tokens_and_shows_no_secret(deployment, endpoint):
    endpoint.seconds = 4
    given = login(deployment.broker, **client(endpoint), oauth_scope="a b", oauth_extensions="pool=p,zone=z")
    env = {f"AMI_{name.upper()}": value for name, value in given.items()}
    deployment.flags += ["--broker", given["broker"]]
    worker = deployment.worker("--detectors", "quality", "--log-level", "debug", env=env)
    expired = time.time() + endpoint.seconds + 1
    wait_for(lambda: time.time() > expired, "the tokens of its connections to expire")
    deployment.send(topics.READINGS, [(None, b"junk")])
    deployment.settle()
    assert deployment.rejected() and len(endpoint.tokens) > 1
    assert endpoint.forms[0] == {"grant_type": "client_credentials", "scope": "a b"}
    deployment.run("alerts", "--from-beginning", "--exit-at-end", env=env)
    assert worker.wait_ready().stop() == 0
    assert not any(secret in worker.log for secret in (SECRET, *endpoint.tokens))


def test_a_token_file_is_read_for_each_connection(broker, tmp_path):
    settings = KafkaSettings(**login(broker, oauth_token_file=str(tmp_path / "token")))
    with pytest.raises(InputError, match="cannot read --oauth-token-file"):
        asyncio.run(check_connection(settings))
    for token in (signed_token(USER, seconds=-60), signed_token(USER)[:-8]):
        (tmp_path / "token").write_text(token)
        with pytest.raises(InputError, match="refused the OAuth token"):
            asyncio.run(check_connection(settings))
    (tmp_path / "token").write_text(f"{signed_token(USER)}\n")
    asyncio.run(check_connection(settings))


@pytest.mark.parametrize(
    ("mistake", "answer", "message"),
    [
        ({"sasl_password": f"{SECRET}!"}, None, "refused the client 'analyst' (status 401)"),
        ({"oauth_audience": "another"}, None, "refused the OAuth token"),
        ({"oauth_token_url": f"http://127.0.0.1:{free_port()}"}, None, "cannot reach the token endpoint"),
        ({}, (503, {}), "answered with status 503"),
        ({}, (302, {}), "(status 302)"),
        ({}, (200, ["no token"]), "without a usable access_token"),
        ({}, (200, {"access_token": "a\x01b"}), "without a usable access_token"),
    ],
)
def test_a_mistake_is_named_and_the_secret_is_not(mistake, answer, message, broker, endpoint):
    endpoint.answer = answer
    settings = KafkaSettings(**login(broker, **client(endpoint)) | mistake, connect_seconds=1)
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        asyncio.run(check_connection(settings))
    assert SECRET not in str(refusal.value)


def test_a_token_is_shared_renewed_early_and_kept_while_the_endpoint_is_down(endpoint, monkeypatch):
    provider, start = (
        TokenProvider(KafkaSettings(sasl_mechanism="OAUTHBEARER", **client(endpoint)), SECRET),
        1e9,
    )

    def token_after(seconds):
        monkeypatch.setattr(time, "time", lambda: start + seconds)
        return asyncio.run(provider.token())

    first = token_after(0)
    assert token_after(2000) == first
    second, endpoint.answer = token_after(3000), (503, {})
    assert endpoint.tokens == [first, second] and token_after(6500) == second != first
    with pytest.raises(NoToken, match="503"):
        token_after(6700)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either --oauth-token-url or"),
        ({"oauth_token_url": "https://login.example/token"}, "SASL needs all of"),
        ({"oauth_token_url": "http://login.example/token"}, "takes an https:// address"),
        ({"oauth_token_url": "https://me:secret@login.example"}, "without a user"),
        ({"oauth_token_file": "t", "oauth_extensions": ("pool",)}, "NAME=VALUE"),
        ({"oauth_token_file": "t", "sasl_mechanism": None}, "need --sasl-mechanism OAUTHBEARER"),
    ],
)
def test_unusable_options(given, message):
    with pytest.raises(InputError, match=message):
        KafkaSettings(**{"sasl_mechanism": "OAUTHBEARER"} | given)
