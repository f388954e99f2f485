"""Swagger UI in headless Chromium, with no outside network."""

import json
import re
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import serve
from tests.support.simulations import result_of

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE_MS = 60_000

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="There is no Chromium on PATH")


@pytest.fixture(scope="module")
def browser():
    # The browser's own background requests do not pass through a page's routes, so no name resolves either.
    flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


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


def opened(page, method, path):
    summary = page.locator(f'.opblock-summary-path[data-path="{path}"]')
    operation = page.locator(f".opblock-{method}").filter(has=summary)
    operation.locator(".opblock-summary-control").click()
    return operation


def execute(operation, status):
    """Press Execute, and return the body that the page shows."""
    operation.get_by_role("button", name="Execute").click()
    shown = operation.locator(".live-responses-table tbody")
    expect(shown.locator(".response-col_status")).to_have_text(re.compile(f"^{status}"), timeout=PATIENCE_MS)
    return json.loads(shown.locator(".highlight-code pre").text_content())


def test_the_examples_run_and_show_their_answers(stack, page):
    page.goto(str(stack.base_url))

    interim = execute(opened(page, "post", "/interim"), 200)
    assert [arm["dose"] for arm in interim["design"]["arms"]] == pytest.approx([0, 23.07, 150], abs=0.02)

    final = execute(opened(page, "post", "/final"), 200)
    interval = final["intervals"][final["recommended"]]["ed50"]
    assert interval["lower"] < final["fit"]["estimates"]["ed50"] < interval["upper"]

    job = execute(opened(page, "post", "/simulate"), 202)
    result = result_of(stack, job["links"]["self"])
    fetch = opened(page, "get", "/simulate/{id}/result")
    fetch.get_by_placeholder("id").fill(job["id"])
    assert execute(fetch, 200) == result


def test_the_authorize_button_sends_the_key(kernels, processes, page):
    page.goto(str(serve(processes, MIDCOURSE_API_KEYS="a-key-for-the-browser").client().base_url))
    design = opened(page, "post", "/design")
    assert execute(design, 401)["code"] == "unauthorized"

    page.locator(".auth-wrapper button.authorize").click()
    dialog = page.locator(".modal-ux")
    dialog.locator("input").fill("a-key-for-the-browser")
    dialog.locator("button.authorize").click()
    dialog.locator("button.btn-done").click()

    assert [arm["n"] for arm in execute(design, 200)["design"]["arms"]] == [9, 9, 9]


def test_a_file_is_imported_through_the_picker(stack, page, tmp_path):
    table = tmp_path / "pilot.csv"
    table.write_text("dose,response\n0,1\n0,3\n10,4\n10,6\n")
    page.goto(str(stack.base_url))

    operation = opened(page, "post", "/import")
    operation.locator("input[type=file]").set_input_files(table)

    arms = execute(operation, 200)["stages"][0]["arms"]
    assert [(arm["dose"], arm["n"], arm["mean"]) for arm in arms] == [(0, 2, 2), (10, 2, 5)]
