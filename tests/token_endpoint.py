"""An OAuth 2.0 token endpoint on loopback. The test broker verifies the signature of its tokens."""

import base64
import json
import threading
import time
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

AUDIENCE, SECRET = "kafka", "s3cret: +/%é"


@cache
def _key():
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def _text(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def public_keys():
    modulus = _text(_key().public_key().public_numbers().n.to_bytes(256))
    return json.dumps({"keys": [{"kty": "RSA", "kid": "1", "alg": "RS256", "e": "AQAB", "n": modulus}]})


def signed_token(user, seconds=3600, audience=AUDIENCE):
    claims = {"sub": user, "aud": audience, "iat": int(time.time()), "exp": int(time.time()) + seconds + 1}
    text = ".".join(_text(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims))
    return f"{text}.{_text(_key().sign(text.encode(), padding.PKCS1v15(), hashes.SHA256()))}"


class _Answer(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        client, secret = map(unquote_plus, login.split(":"))
        server.forms.append(form)
        status, body = server.answer or (401, {"error": "invalid_client"})
        if not server.answer and (secret, form["grant_type"]) == (SECRET, "client_credentials"):
            server.tokens.append(signed_token(client, server.seconds, form.get("audience", AUDIENCE)))
            status, body = 200, {"access_token": server.tokens[-1], "expires_in": server.seconds}
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextmanager
def token_endpoint():
    """Its tokens last `seconds`. Set `answer` to a status and a body to have it give those instead."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Answer) as server:
        server.seconds, server.answer, server.forms, server.tokens = 3600, None, [], []
        server.url = f"http://127.0.0.1:{server.server_port}/token"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
