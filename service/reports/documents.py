"""From a request, or a stored result, to the bytes of a report or a plot.

matplotlib takes half a second to load, so the modules that draw are imported at the first use.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from service.analyses.analysis import Analysis
from service.errors import InvalidInputError
from service.schemas.simulation import SimulationResult
from service.stats.rules import BENCHMARK

if TYPE_CHECKING:
    from service.reports.canvas import Plot

Format = Literal["svg", "png"]
Analyser = Callable[[Any], Analysis[Any]]


@np.errstate(all="ignore")
def trial_page(analysis: Analyser, request: Any) -> bytes:
    from service.reports.trial_report import trial_report

    return trial_report(request, analysis(request)).html()


@np.errstate(all="ignore")
def trial_picture(analysis: Analyser, panel: str | None, form: Format, request: Any) -> bytes:
    from service.reports.trial_plots import trial_plots

    return _picture(trial_plots(analysis(request), getattr(request, "level", 0.95)), panel, request.title, form)


def study_page(figure: str | None, stored: bytes) -> bytes:
    from service.reports.study_report import study_report

    return study_report(*_read(stored, figure)).html()


def study_picture(figure: str | None, panel: str | None, form: Format, stored: bytes) -> bytes:
    from service.reports.study_plots import study_plots

    result, figure = _read(stored, figure)
    return _picture(study_plots(result, figure), panel, result.request.get("title"), form)


def _read(stored: bytes, figure: str | None) -> tuple[SimulationResult, str]:
    """The default figure is the first log error, which a few wild replicates do not rule, if the model is true."""
    result = SimulationResult.model_validate_json(stored)
    every = [each.rules[BENCHMARK.name].efficiency for each in result.scenarios]
    keys = [key for key in every[0] if all(key in each for each in every)]
    if figure is not None and figure not in keys:
        raise InvalidInputError("", f"The query parameter `figure` must be one of: {', '.join(keys)}.")
    if any(each.curve for each in result.scenarios):
        return result, figure or "curve"
    return result, figure or next((key for key in keys if key not in (*result.parameters, "total", "curve")), "total")


def _picture(plots: dict[str, "Plot"], panel: str | None, title: str | None, form: Format) -> bytes:
    from service.reports.canvas import render

    if panel is not None and panel not in plots:
        raise InvalidInputError("", f"Here the query parameter `panel` must be one of: {', '.join(plots)}.")
    return render([plots[panel]] if panel else list(plots.values()), title, form)
