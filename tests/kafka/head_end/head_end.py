"""A stand-in for a head-end: its Avro schemas, and a schema registry.

The registry is a mock of the routes that are used. AMI_TEST_SCHEMA_REGISTRY names a real one to use instead.
"""

import io
import json
import os
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import ProxyHandler, Request, build_opener

import fastavro

READ = {
    "type": "record",
    "name": "hes.Read",
    "fields": [
        {"name": "end", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "wh", "type": ["null", "double"]},
        {"name": "flag", "type": {"type": "enum", "name": "Flag", "symbols": ["GOOD", "GUESS"]}},
    ],
}
BLOCK = {
    "type": "record",
    "name": "hes.Block",
    "fields": [
        {"name": "serial", "type": "string"},
        {"name": "feeder", "type": "string"},
        {"name": "flow", "type": "string"},
        {"name": "reads", "type": {"type": "array", "items": "hes.Read"}},
    ],
}
LATER_BLOCK = BLOCK | {"fields": [{"name": "firmware", "type": "int", "default": 7}, *BLOCK["fields"]]}
AVRO_PROFILE = """
minutes = 30
stamps = "end"
unit = "Wh"
[columns]
meter = "serial"
group = "feeder"
channel = "flow"
time = "reads[].end"
value = "reads[].wh"
quality = "reads[].flag"
[channels]
FWD = "import"
GEN = "generation"
[qualities]
GOOD = "actual"
GUESS = "estimated"
"""


def framed(number, schema, record):
    named = {}
    fastavro.parse_schema(READ, named)
    fastavro.schemaless_writer(body := io.BytesIO(), fastavro.parse_schema(schema, named), record)
    return b"\0" + number.to_bytes(4) + body.getvalue()


class Registry:
    def __init__(self, url):
        self.url, self.schemas, self.statuses, self.credentials = url, [], [], []

    def register(self, subject, schema, **more):
        body = json.dumps({"schema": json.dumps(schema), **more}).encode()
        headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
        request = Request(f"{self.url}/subjects/{subject}/versions", body, headers)
        with build_opener(ProxyHandler({})).open(request, timeout=30) as response:
            return json.load(response)["id"]

    def register_blocks(self):
        """The ids of both versions, which refer to the schema of a read."""
        self.register("hes-read", READ)
        references = [{"name": "hes.Read", "subject": "hes-read", "version": 1}]
        return [self.register("hes-block", schema, references=references) for schema in (BLOCK, LATER_BLOCK)]


@contextmanager
def mock_registry():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            registry.schemas.append(schema | {"subject": self.path.split("/")[2]})
            self.answer(200, {"id": len(registry.schemas)})

        def do_GET(self):
            registry.credentials.append(self.headers["Authorization"])
            if registry.statuses:
                return self.answer(registry.statuses.pop(0), {"message": "not now"})
            *_, name, _, number = f"/{self.path}".split("/")
            found = [s for s in registry.schemas if name in ("schemas", s["subject"])][int(number) - 1 :]
            return self.answer(200, found[0]) if found else self.answer(404, {"error_code": 40403})

        def answer(self, status, content):
            self.send_response(status)
            self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        registry = Registry(f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield registry
        finally:
            server.shutdown()


@contextmanager
def any_registry():
    if url := os.environ.get("AMI_TEST_SCHEMA_REGISTRY"):
        yield Registry(url)
    else:
        with mock_registry() as registry:
            yield registry
