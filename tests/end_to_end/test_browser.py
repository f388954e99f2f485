"""Swagger UI in headless Chromium, with no outside network."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.processes import serve
from tests.support.simulations import result_of


def opened(page, method, path):
    summary = page.locator(f'.opblock-summary-path[data-path="{path}"]')
    operation = page.locator(f".opblock-{method}").filter(has=summary)
    operation.locator(".opblock-summary-control").click()
    return operation


def execute(operation, status):
    """Press Execute, and return the body that the page shows."""
    operation.get_by_role("button", name="Execute").click()
    shown = operation.locator(".live-responses-table tbody")
    expect(shown.locator(".response-col_status")).to_have_text(re.compile(f"^{status}"))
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
