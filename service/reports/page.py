"""A report as one self-contained, printable HTML page."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from service.reports.canvas import Plot, render
from service.reports.digits import printable
from service.schemas.analyses import Answer


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True)
class Report:
    kind: str
    title: str | None
    conclusion: Sequence[str]
    plots: Iterable[Plot]
    tables: Sequence[Table]
    method: Sequence[str]
    answer: Answer
    request: dict[str, Any]  # without the patients' data

    def html(self) -> bytes:
        figures = [(plot.caption, _inline(render([plot], None, "svg"))) for plot in self.plots]
        request = json.dumps(self.request, ensure_ascii=False)
        return _template().render(report=self, title=printable(self.title), figures=figures, request=request).encode()


def _inline(svg: bytes) -> Markup:
    text = svg.decode()
    return Markup(text[text.index("<svg") :])


def _with_code(text: str) -> Markup:
    """Escape the text, then set what stands in backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["prose"] = _with_code
    return environment.get_template("report.html")
