"""One headless Chromium, a server into which a generated wiki is replayed, and an empty one."""

import threading
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright
from servers import served_engine
from tools import require

from nearflow.loadgen import wiki
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.records import Write
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.http.server import address, listen, serve_http

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PATIENCE_MS = 120_000  # A first query or job may have to compile its kernels.


@pytest.fixture(scope="module")
def browser():
    chromium = require("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=chromium, args=QUIET)) as browser,
    ):
        yield browser


@pytest.fixture
def visit(browser):
    """Open a URL. The test fails if the page logs an error or asks another host for anything."""
    pages, faults = [], []

    def visit(url, refusals=False, within=browser, **options):
        """With `refusals`, the browser may log requests that fail. `within` may be a context."""
        origin = "/".join(url.split("/")[:3])

        def logged(message):
            excused = refusals and message.text.startswith("Failed to load resource")
            if message.type in ("error", "warning") and not excused:
                faults.append(message.text)

        def requested(request):
            if not request.url.removeprefix("blob:").startswith(origin + "/"):
                faults.append(request.url)

        pages.append(page := within.new_page(**options))
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", logged)
        page.on("request", requested)
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(url)
        return page

    yield visit
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture(scope="module")
def runtime():
    """A wiki that goes on being edited: its log is replayed round and round."""
    log = EdgeBatch.join(list(wiki.generate(150, 400, 3000, seed=1)))
    stop = threading.Event()

    def replay():
        start = 0
        while not stop.wait(0.2):
            runtime.submit(Write(log[start : start + 20])).result()
            start = (start + 20) % len(log)

    with closing(Embedded(Settings(partitions=3))) as runtime:
        runtime.visible(runtime.submit(Write(log)).result().position).result()
        thread = threading.Thread(target=replay)
        thread.start()
        yield runtime
        stop.set()
        thread.join()


@pytest.fixture(scope="module")
def url(runtime):
    with listen("127.0.0.1", 0) as listener, serve_http(runtime, listener, min_precision=0.05):
        yield address(listener)


@pytest.fixture
def empty(browser):
    with served_engine() as url:
        yield url
        for context in browser.contexts:  # An open page would log that its server has gone.
            context.close()
