import pytest
from playwright.sync_api import expect

from tests.console.browsing import CHROMIUM, Console, launch
from tests.tools import tool

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")  # Playwright holds this thread's event loop, which other modules need
def browser():
    with launch(tool(*CHROMIUM)) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A laptop west of UTC. The test fails on a script error, a policy breach or an outside request."""
    context = browser.new_context(viewport={"width": 1366, "height": 768}, timezone_id="America/Los_Angeles")
    page, faults = context.new_page(), []
    local = ("http://127.0.0.1:", "file:", "blob:")
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    page.on(
        "console",
        lambda said: said.type != "error" or "Failed to load" in said.text or faults.append(said.text),
    )
    yield page
    context.close()
    assert faults == []


@pytest.fixture
def serve():
    started = []

    def serve(*arguments, **options):
        started.append(Console(*arguments, **options))
        return started[-1]

    yield serve
    for console in started:
        console.stop()
