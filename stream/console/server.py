"""Serves the console on a port."""

import asyncio
import os
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from stream.console.api import build_app
from stream.console.settings import ConsoleSettings
from stream.console.state import ConsoleState
from stream.errors import InputError


@asynccontextmanager
async def listening(state: ConsoleState, settings: ConsoleSettings) -> AsyncIterator[str]:
    """Serve while the block runs. Gives the page's address."""
    # No access log: an address can hold a meter's id.
    app = build_app(state, settings.load_token(), settings.user_header)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.host, settings.port).start()
        except OSError as error:
            cause = error.strerror if isinstance(error, socket.gaierror) else os.strerror(error.errno or 0)
            raise InputError(
                f"cannot listen on {settings.host}:{settings.port} ({cause}): choose another --host or --port"
            ) from None
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        yield f"http://{host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()


def say_where(address: str) -> None:
    print(f"The console is at {address} (Ctrl-C stops it)", file=sys.stderr, flush=True)


def serve(
    state: ConsoleState, settings: ConsoleSettings, on_listening: Callable[[str], object] = say_where
) -> None:
    """Until interrupted."""

    async def run() -> None:
        async with listening(state, settings) as address:
            on_listening(address)
            await asyncio.Event().wait()

    asyncio.run(run())
