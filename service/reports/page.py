"""A report as one self-contained, printable HTML page."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from service.reports.canvas import Plot, render
from service.reports.digits import printable, printable_json, without_controls
from service.schemas.outputs import Provenance, ResultWarning


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1  # at the left. They wrap, and the others are figures


Block = str | ResultWarning | Plot | Table


@dataclass(frozen=True)
class Report:
    kind: str
    title: str | None
    sections: Mapping[str, Sequence[Block]]  # by heading. The first is the conclusion, and an empty one is left out
    provenance: Provenance
    request: dict[str, Any]  # without the patients' data

    def html(self) -> bytes:
        """Users' text may be in any block, a warning too, so the page is made printable as a whole."""
        page = _template().render(report=self, title=printable(self.title), request=printable_json(self.request))
        return "\n".join(map(without_controls, page.split("\n"))).encode()


def _inline(plot: Plot) -> Markup:
    text = render([plot], title=None, form="svg").decode()
    return Markup(text[text.index("<svg") :])


def _with_code(text: str) -> Markup:
    """Escape the text, then set what stands in backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"prose": _with_code, "svg": _inline}
    environment.tests |= {
        "plot": lambda block: isinstance(block, Plot),
        "table": lambda block: isinstance(block, Table),
    }
    return environment.get_template("report.html")
