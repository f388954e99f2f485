"""From a request, or a stored result, to the bytes of a report or a plot.

matplotlib takes half a second to load, so the modules that draw are imported at the first use.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.size import SizeAnalysis
from service.errors import InvalidInputError
from service.schemas.simulation import SimulationResult
from service.stats.rules import BENCHMARK

if TYPE_CHECKING:
    from service.reports.canvas import Plot

Format = Literal["svg", "png"]
Analyser = Callable[[Any], Analysis[Any]]


@np.errstate(all="ignore")
def trial_page(analysis: Analyser, request: Any) -> bytes:
    from service.reports.trial.report import trial_report
    from service.reports.trial.size import size_report

    work = analysis(request)
    return (size_report(request, work) if isinstance(work, SizeAnalysis) else trial_report(request, work)).html()


@np.errstate(all="ignore")
def trial_picture(analysis: Analyser, panel: str | None, form: Format, request: Any) -> bytes:
    from service.reports.trial.plots import trial_plots
    from service.reports.trial.size import size_plots

    work = analysis(request)
    plots = size_plots(work) if isinstance(work, SizeAnalysis) else trial_plots(work, getattr(request, "level", 0.95))
    return _picture(plots, panel, request.title, form)


@np.errstate(all="ignore")
def study_page(figure: str | None, stored: bytes) -> bytes:
    from service.reports.study.report import study_report

    return study_report(*_read(stored, figure)).html()


@np.errstate(all="ignore")
def study_picture(figure: str | None, panel: str | None, form: Format, stored: bytes) -> bytes:
    from service.reports.study.examples import scenario_plots
    from service.reports.study.plots import study_plots

    result, figure = _read(stored, figure)
    plots = study_plots(result, figure) | (scenario_plots(result) if panel else {})
    return _picture(plots, panel, result.request.get("title"), form)


def _read(stored: bytes, figure: str | None) -> tuple[SimulationResult, str]:
    """The default figure is the first log error, which a few wild replicates do not dominate, if the model is true."""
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
