"""Draw the docs' pictures: the rules' efficiency, and the page, which needs Chromium."""

import json
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from scripts.tables import DOCS
from service.reports.documents import study_picture
from tests.support.browser import launch
from tests.support.processes import Processes, serve
from tests.support.trials import scenario, simulate_here


def efficiency() -> None:
    scenarios = [scenario(25, guess, sigma) for sigma in (0.1, 0.25) for guess in (8, 12, 17, 25, 35, 50, 75, 100)]
    result = simulate_here(scenarios=scenarios, rules=["local", "posterior"], replicates=100_000)
    (DOCS / "efficiency.png").write_bytes(study_picture(json.dumps(result).encode(), form="png"))


def example_in_page() -> None:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes, sync_playwright() as playwright:
        page = launch(playwright).new_page(viewport={"width": 1366, "height": 1230})
        page.goto(str(serve(processes).client().base_url.join("app")))
        page.get_by_role("button", name="One stage").click()
        expect(page.get_by_role("table")).to_be_visible()
        page.get_by_role("button", name="Run the analysis").click()
        expect(page.frame_locator("#report").locator("body")).to_contain_text("Conclusion", timeout=60_000)
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=DOCS / "page.png")


if __name__ == "__main__":
    efficiency()
    example_in_page()
