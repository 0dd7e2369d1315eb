"""Headless Chromium. A test that uses `page` fails on any console error."""

import shutil

import pytest

from tests.support.processes import PATIENCE_S

# Without these Chromium calls home at every start.
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    playwright.expect.set_options(timeout=1000 * PATIENCE_S)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    errors = []

    def note(message):
        # Chromium itself logs each attempt to reach a sink that has gone.
        if message.type in ("error", "warning") and "WebSocket connection to" not in message.text:
            errors.append(message.text)

    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.set_default_timeout(1000 * PATIENCE_S)
    page.on("console", note)
    page.on("pageerror", errors.append)
    yield page
    page.close()
    assert not errors, errors


def centres(page, selector):
    """Of the matching SVG shapes, in their chart's pixels, all from one drawing."""
    return page.evaluate(
        """(selector) => [...document.querySelectorAll(selector)]
            .map((shape) => shape.getBBox())
            .map((box) => [box.x + box.width / 2, box.y + box.height / 2])""",
        selector,
    )
