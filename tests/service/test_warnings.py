"""The catalogue of warnings, against the docs and the code."""

import re

from service.warnings.catalogue import Code
from tests.support.processes import ROOT


def test_the_docs_list_every_warning_with_its_meaning():
    section = (ROOT / "docs" / "api.md").read_text().split("\n## Warnings\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\|[^|]*\| `(\w+)` \| (.+) \|$", section, re.M)
    assert rows == [(code.name.lower(), code.value) for code in Code]


def test_every_warning_in_the_catalogue_is_given_and_none_is_made_outside_it():
    source = "".join(file.read_text() for file in (ROOT / "service").rglob("*.py") if file.name != "catalogue.py")
    assert set(re.findall(r"\bCode\.(\w+)", source)) == {code.name for code in Code}
    assert not re.findall(r"(?<!class )\bResultWarning\(", source)
