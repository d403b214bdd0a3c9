"""Headless Chromium, and a console for it to visit."""

import asyncio
import re
import subprocess
import threading
from contextlib import AsyncExitStack, closing, contextmanager
from http.client import HTTPConnection

from playwright.sync_api import sync_playwright

from stream.console.server import listening
from stream.console.settings import ConsoleSettings
from stream.console.state import ConsoleState
from stream.messages.views import Answer
from tests.broker import COMMAND, environment, wait_for

CHROMIUM = ("chromium", "chromium-browser", "google-chrome")
# Chromium resolves no name but loopback's, so that it cannot call home.
_FLAGS = [
    "--disable-gpu",
    "--disable-lcd-text",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def launch(executable):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=_FLAGS)


@contextmanager
def console_command(deployment):
    """`ami-stream console`, once it has read the topic: its process and its address."""
    command = [*COMMAND, "console", *deployment.flags, "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment()) as process:
        try:
            address = re.search(r"http://(\S+)/", said := process.stderr.readline())
            assert address, said + process.stderr.read()

            def ready():
                with closing(HTTPConnection(address[1], timeout=60)) as connection:
                    connection.request("GET", "/ready")
                    return connection.getresponse().status == 200

            wait_for(ready, "the console")
            yield process, address[0]
        finally:
            process.terminate()


class Console:
    """The real server on a thread of its own, with the test in the place of Kafka."""

    def __init__(self, alerts=(), token=None, port=0, state=None, answer=None, **settings):
        """`answer` is what the workers say to any question."""
        self.sent, self.refusal, self.answer = [], None, answer or Answer()
        self.state = state or ConsoleState(self._send, feed="live", ask=self._ask)
        self.state.add(alerts)
        self._loop, self._stack = asyncio.new_event_loop(), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        settings = ConsoleSettings(port=port, token=token, **settings)
        self.url = self._wait(self._stack.enter_async_context(listening(self.state, settings)))

    async def _send(self, feedback):
        if self.refusal:
            raise self.refusal
        self.sent.append(feedback)

    async def _ask(self, question):
        if self.refusal:
            raise self.refusal
        return self.answer

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def call(self, function, *arguments):
        self._loop.call_soon_threadsafe(function, *arguments)

    def publish(self, *alerts):
        self.call(self.state.add, alerts)

    def stop(self):
        if not self._loop.is_closed():
            self._wait(self._stack.aclose())
            self.call(self._loop.stop)
            self._thread.join()
            self._loop.close()
