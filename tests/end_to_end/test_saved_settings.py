"""A settings file that a release's page saved still loads. `scripts/record_release.py` set every field in it."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.processes import ROOT

SAVED = sorted((ROOT / "tests" / "release").glob("*/settings.json"))


def shown(page, selector):
    """What the controls of each entry of a list hold."""
    groups = page.locator(f"{selector} fieldset").all()
    return [[control.input_value() for control in group.locator("select, input").all()] for group in groups]


@pytest.mark.parametrize("file", SAVED, ids=lambda file: file.parent.name)
def test_a_released_settings_file_is_loaded_whole_and_saved_again(page, stack, file):
    released = json.loads(file.read_text())
    page.goto(str(stack.base_url.join("/app")))
    page.locator("#settings-file").set_input_files(file)
    expect(page.locator("#status")).to_contain_text("are loaded")

    for name, value in released["fields"].items():
        control = page.locator(f"#settings [name={name}]")
        if isinstance(value, bool):
            expect(control).to_be_checked(checked=value)
        else:
            expect(control).to_have_value(value)
    expect(page.get_by_label("Guess of hill")).to_have_count(1)  # the list of models has arrived
    for selector, entries in (("#curve-list", released["curves"]), ("#target-list", released["targets"])):
        for controls, entry in zip(shown(page, selector), entries, strict=True):
            assert set(entry.values()) <= set(controls)

    with page.expect_download() as download:
        page.get_by_role("button", name="Save settings").click()
    saved = json.loads(download.value.path().read_text())
    assert released["fields"].items() <= saved["fields"].items()
    for part in ("curves", "targets"):
        for before, now in zip(released[part], saved[part], strict=True):
            assert before.items() <= now.items()
