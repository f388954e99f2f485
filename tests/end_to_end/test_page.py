"""The page at /app, as a statistician uses it."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.processes import serve
from tests.support.trials import answer, arms, placed

DOSES, MEANS = [0, 10, 30, 100], [0.1, 0.9, 1.4, 1.7]
PILOT = "dose,n,mean,sd\n" + "".join(f"{x},14,{y},1.5\n" for x, y in zip(DOSES, MEANS, strict=True))
MARKUP = "<img src=x onerror=alert(1)>'"


class App:
    def __init__(self, page, client):
        self.page, self.errors, self.addresses = page, [], []
        page.on("console", lambda line: line.type in ("error", "warning") and self.errors.append(line.text))
        page.on("request", lambda request: self.addresses.append(request.url))
        page.goto(f"{client.base_url}/app".replace("//app", "/app"))
        self.report = page.frame_locator("#report").locator("body")

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()

    def field(self, label):
        return self.page.get_by_label(label).locator("visible=true").first

    def fill(self, texts):
        for label, text in texts.items():
            self.field(label).fill(text)

    def pick(self, text, name="trial.csv"):
        self.field("Drop or pick a file").set_input_files(
            {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
        )

    def check(self, *refusals):
        """The browser itself logs each 4xx answer, which is how the service asks a question or refuses."""
        assert [each for each in self.errors if not any(f"status of {code}" in each for code in refusals)] == []
        found = Axe().run(self.page, options={"iframes": False}).response["violations"]
        assert [
            (each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")
        ] == []


@pytest.fixture
def app(page, stack):
    return App(page, stack)


def test_the_example_reaches_a_report_in_two_clicks_and_fits_a_tablet(app):
    app.page.set_viewport_size({"width": 768, "height": 1024})
    app.click("One stage")
    expect(app.page.get_by_role("table")).to_contain_text("1.58")
    app.click("Run the analysis")
    expect(app.report).to_contain_text("An effect was shown")
    assert app.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    with app.page.expect_download() as saved:
        app.click("Save")
    assert "An effect was shown" in saved.value.path().read_text()
    app.check()


def test_a_file_goes_to_an_interim_report_and_each_script_gives_the_same(app, stack, tmp_path):
    app.pick(PILOT)
    app.field("a pilot").check()
    app.field("An effective drug").select_option("raises it")
    app.field("Patients planned").fill("100")
    app.page.get_by_text("More options").first.click()
    app.field("Title").fill(MARKUP)
    app.field("Title").press("Enter")
    plan = {"n": 100, "doses": DOSES, "rule": "posterior", "include_stage1": True}
    design = answer(stack, "/interim", {"candidates": "standard", "stage1": arms(DOSES, MEANS, 14, 1.5), "plan": plan})[
        "design"
    ]
    sentence = f"follows: {placed(design)[1][0]} at dose 0"
    expect(app.report).to_contain_text(sentence)
    expect(app.report.locator("h1")).to_have_text(MARKUP)
    app.page.get_by_text("as a script").click()
    app.check()

    has_r = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(curl)"], capture_output=True).returncode
    )
    programs = {"Python": sys.executable, "curl": shutil.which("curl") and "sh", "R": has_r and "Rscript"}
    (tmp_path / "trial.csv").write_text(PILOT)
    for language in (name for name, program in programs.items() if program):
        app.field("Language").select_option(language)
        (tmp_path / "script").write_text(app.field("Script").input_value())
        subprocess.run(["env", "no_proxy=127.0.0.1", programs[language], "script"], cwd=tmp_path, check=True)
        assert sentence in (tmp_path / "interim_report.html").read_text()
        assert json.loads((tmp_path / "import.json").read_text())["read"]["patients"] == 56
        (tmp_path / "interim_report.html").unlink()


def test_an_ambiguous_file_offers_its_choices_and_its_text_stays_text(app):
    rows = [f"{x}\t{x / 50 + k}\t{9 - k}" for x in DOSES for k in range(3)]
    app.field("Or paste cells").fill("\n".join([f"dose\t{MARKUP}\tother", *rows, "30\t\t"]))
    expect(app.page.get_by_role("button", name=MARKUP)).to_be_visible()
    app.check(422)
    app.page.get_by_role("button", name=MARKUP).press("Enter")
    expect(app.page.get_by_role("row").last).to_have_text(re.compile(r"100\s*3\s*3\s*1"))
    expect(app.page.locator("#data-first")).to_contain_text("Left out: 1 row (14): no response")
    expect(app.page.locator("img")).to_have_count(0)


def test_a_binary_trial_goes_to_its_final_analysis_under_saved_settings(app, stack):
    app.click("Two stages, binary")
    expect(app.field("that has ended")).to_be_checked()
    expect(app.page.get_by_role("table")).to_have_count(2)
    with app.page.expect_download() as saved:
        app.click("Save settings")
    assert "responders" not in saved.value.path().read_text()

    app.page.reload()
    app.page.locator("#settings-file").set_input_files(saved.value.path())
    app.pick("dose,n,responders\n0,20,2\n10,20,6\n30,20,7\n100,20,9\n")
    app.field("that has ended").check()
    app.field("Or paste cells of stage 2").fill("dose,n,responders\n0,75,8\n100,70,30")
    expect(app.page.get_by_role("table")).to_have_count(2)
    app.click("Run the analysis")
    expect(app.report).to_contain_text("An effect was shown: the combination test")
    expect(app.report).to_contain_text("Effect at dose 100")
    expect(app.report).to_contain_text(f"{80 / 230:.4f}")
    app.check()


def test_nothing_of_an_example_or_an_earlier_file_is_analysed_unseen(app):
    app.click("A pilot")
    expect(app.field("Doses that may")).to_have_value("0, 1, 2, 4, 6, 8")
    app.pick("dose,n,responders\n0,20,2\n50,20,6\n200,20,9\n")
    expect(app.page.locator("[name=endpoint]")).to_have_value("binary")
    app.pick(PILOT + "50,14,,\n")
    app.field("a pilot").check()
    expect(app.field("Doses that may")).to_have_value("0, 10, 30, 100")
    expect(app.field("Patients planned")).to_have_value("")

    app.field("An effective drug").select_option("raises it")
    app.fill({"Patients planned": "160", "dosed already": "0=20, 100=20"})
    with app.page.expect_download() as saved:
        app.click("Save settings")
    app.page.locator("#settings-file").set_input_files(saved.value.path())
    expect(app.page.locator("#status")).to_contain_text("are loaded")
    held = []
    app.page.route("**/interim/report", lambda route: held.append(route))
    with app.page.expect_request("**/interim/report"):
        app.click("Run the analysis")
    app.field("An effective drug").select_option("lowers it")
    held[0].continue_()
    expect(app.report).to_contain_text("allocates the 120 patients")
    expect(app.report).to_contain_text("Left out: 1 row")
    expect(app.page.locator("#notice")).to_contain_text("have changed since")
    app.field("a whole trial").check()
    expect(app.page.get_by_text("have a plan for two stages")).to_be_visible()


def test_stages_whose_doses_are_in_different_units_are_refused(app):
    app.pick(PILOT.replace("dose", "dose (mg)"))
    app.field("that has ended").check()
    app.field("Or paste cells of stage 2").fill("dose (g),n,mean,sd\n0,50,0.1,1.5\n0.1,50,1.6,1.5")
    expect(app.page.get_by_role("table")).to_have_count(2)
    app.field("An effective drug").select_option("raises it")
    app.field("Patients planned").fill("100")
    app.click("Run the analysis")
    expect(app.page.get_by_role("alert")).to_contain_text("in mg and in g")


def test_an_error_appears_beside_its_field_even_a_folded_one(app):
    app.pick(PILOT)
    expect(app.page.get_by_role("table")).to_be_visible()
    app.click("Run the analysis")
    expect(app.field("An effective drug")).to_be_focused()
    app.field("An effective drug").select_option("lowers it")
    app.page.locator("[name=alpha]").evaluate("input => input.value = '0,025'")
    app.click("Run the analysis")
    expect(app.field("One-sided level")).to_have_accessible_description(re.compile("a point for decimals"))
    app.field("One-sided level").fill("0.025")
    app.field("Dose-response curves").select_option("My own candidates")
    app.click("Run the analysis")
    expect(app.field("Guess of ed50")).to_have_accessible_description(re.compile("Give a value"))
    app.check(422)


def test_a_trial_is_sized_designed_and_simulated_with_a_key(kernels, page, processes):
    key = "a-key-for-the-page-tests"
    app = App(page, serve(processes, MIDCOURSE_API_KEYS=key).client())
    app.field("API key").fill(key)
    app.click("Use this key")
    expect(page.locator("#key-form")).to_be_hidden()
    app.click("Plan")
    app.fill({"Doses that may": "0, 1, 2, 4, 6, 8", "Largest effect": "1", "SD of a response": "2.12"})
    app.field("An effective drug").select_option("raises it")
    expect(page.get_by_alt_text("The shape of each candidate")).to_be_visible()
    app.click("Get the size")
    expect(app.report).to_contain_text("With 312 patients")
    expect(app.field("Patients in the pilot")).to_have_value("102")
    for effect, pilot in (("0.5", "408"), ("1", "102")):
        app.field("Largest effect").fill(effect)
        app.click("Get the size")
        expect(app.field("Patients in the pilot")).to_have_value(pilot)
    app.click("Get the best one-stage design")
    expect(app.report).to_contain_text("allocates the 312 patients")

    app.field("Trials in each").fill("10000000")
    app.click("Start the simulation")
    job = page.locator("#jobs li").first
    expect(job).to_contain_text(re.compile(r"% done, about .* left"))
    app.click("Cancel")
    expect(job).to_contain_text("cancelled")
    app.field("Trials in each").fill("100")
    app.click("Start the simulation")
    expect(job).to_contain_text("600 trials: finished")
    with page.expect_download() as saved:
        app.click("Save CSV")
    assert "No effect" in saved.value.path().read_text()
    app.click("Open report")
    expect(app.report).to_contain_text("With no effect, the type I error")
    app.check(401)
    assert page.evaluate("localStorage.length + sessionStorage.length + document.cookie.length") == 0
    assert not any(key in address for address in app.addresses)


def test_the_simulated_weight_reaches_the_interim_whatever_the_pilots_dropout(app):
    weight = app.page.locator("[name=stage1_weight]")
    app.click("Plan")
    app.field("An effective drug").select_option("raises it")
    app.fill({"Doses that may": "0, 10, 30, 100", "Largest effect": "1", "SD of a response": "1.5", "Dropout": "0.25"})
    app.fill({"Patients in the pilot": "80", "Patients planned": "140", "Trials in each": "20"})
    app.page.get_by_text("More options").first.click()
    app.field("Title").fill(f"Carried\u202e{MARKUP}")
    app.click("Start the simulation")
    # Of 80 patients, 60 are expected to respond: 60 / (60 + 140).
    expect(weight).to_have_value("0.3")

    app.field("Patients planned").fill("180")
    app.field("Patients planned").blur()
    expect(weight).to_have_value("")
    app.field("Patients planned").fill("140")
    app.click("Open report")
    expect(weight).to_have_value("0.3")
    app.check()
    with app.page.expect_download() as saved:
        app.click("Save settings")

    app.page.reload()
    app.click("Plan")
    expect(app.page.locator("#jobs li").first).to_contain_text(f"Carried {MARKUP}")
    app.click("Analyse")
    app.page.locator("#settings-file").set_input_files(saved.value.path())
    app.pick(PILOT)  # 56 responses, for which the default would be 0.2857
    app.field("a pilot").check()
    expect(app.page.get_by_role("table")).to_be_visible()
    with app.page.expect_response("**/interim/report") as interim:
        app.click("Run the analysis")
    assert interim.value.ok
    assert interim.value.request.post_data_json["test"]["stage1_weight"] == 0.3


def test_a_script_shows_control_characters_as_escapes_and_sends_them_unchanged(app):
    title = "a\u202eb\u2066c\x85d\x7fe\u2028f\U000e0041 é'"
    app.pick(PILOT)
    expect(app.page.get_by_role("table")).to_be_visible()
    app.field("An effective drug").select_option("raises it")
    app.page.locator("[name=title]").evaluate("(input, title) => input.value = title", title)
    app.click("Run the analysis")
    app.page.get_by_text("as a script").click()
    for language in ("curl", "R", "Python"):
        app.field("Language").select_option(language)
        script = app.field("Script").input_value()
        assert script.replace("\n", "").isprintable()
        assert json.loads(re.search(r'"title": (".*"),', script)[1]) == title


def test_the_page_has_a_strict_policy_and_swagger_ui_links_to_it(stack):
    policy = stack.get("/app").headers["content-security-policy"]
    assert (policy.startswith("default-src 'none'"), "unsafe" in policy) == (True, False)
    assert "[the page](app)" in stack.get("/openapi.json").json()["info"]["description"]
    assert stack.get("/app/routes.py").json()["code"] == "not_found"
