"""The browser, and its pages."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.browser import CHROMIUM, launch

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("There is no Chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def page(browser):
    """A page that fails its test if it asks for anything beyond loopback, or if a script throws."""
    outside, errors = [], []

    def block(route):
        outside.append(route.request.url)
        route.abort()

    with browser.new_context(service_workers="block") as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route(lambda url: urlsplit(url).hostname != "127.0.0.1", block)
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert outside == []
    assert errors == []
