"""The page at /app opens a comparison of designs that another client submitted."""

from playwright.sync_api import expect

from tests.end_to_end.test_page import App
from tests.service.reports.test_comparison import LABEL, ONE_STAGE
from tests.service.reports.test_decided_study import MIX, TRIAL
from tests.support.simulations import result_of, submit


def test_a_comparison_is_listed_and_its_report_table_and_plot_open(page, stack):
    path = submit(stack, TRIAL | {"title": "Compared", "scenarios": [MIX], "designs": [ONE_STAGE, {}]})
    result_of(stack, path)
    assert "Patients enrolled, on average" in stack.get(f"{path}/plot").text

    app = App(page, stack)
    app.click("Plan")
    job = page.locator("#jobs li").filter(has_text="Compared")
    expect(job).to_contain_text("120 trials: finished")
    with page.expect_download() as saved:
        job.get_by_role("button", name="Save CSV").click()
    assert LABEL in saved.value.path().read_text(encoding="utf-8-sig")
    job.get_by_role("button", name="Open report").click()
    expect(app.report).to_contain_text("The designs side by side")
    app.check()
