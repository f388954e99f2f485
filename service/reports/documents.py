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
def trial_page(request: Any, *, analysis: Analyser) -> bytes:
    from service.reports.trial.report import trial_report
    from service.reports.trial.size import size_report

    work = analysis(request)
    report = size_report(request, work) if isinstance(work, SizeAnalysis) else trial_report(request, work)
    return report.html()


@np.errstate(all="ignore")
def trial_picture(request: Any, *, analysis: Analyser, panel: str | None, form: Format) -> bytes:
    from service.reports.trial.plots import trial_plots
    from service.reports.trial.size import size_plots

    work = analysis(request)
    plots = size_plots(work) if isinstance(work, SizeAnalysis) else trial_plots(work, getattr(request, "level", 0.95))
    return _picture(plots, panel=panel, title=request.title, form=form)


@np.errstate(all="ignore")
def study_page(stored: bytes, *, figure: str | None = None) -> bytes:
    from service.reports.comparison.report import comparison_report
    from service.reports.study.report import study_report

    result = SimulationResult.model_validate_json(stored)
    if result.designs:
        _refuse_figure(figure)
        return comparison_report(result).html()
    return study_report(result, _figure_key(result, figure)).html()


@np.errstate(all="ignore")
def study_picture(stored: bytes, *, form: Format, figure: str | None = None, panel: str | None = None) -> bytes:
    from service.reports.comparison.designs import read_comparison
    from service.reports.comparison.plots import comparison_plots
    from service.reports.study.examples import scenario_plots
    from service.reports.study.plots import study_plots
    from service.reports.study.truths import rebuilt

    result = SimulationResult.model_validate_json(stored)
    if result.designs:
        _refuse_figure(figure)
        plots = comparison_plots(read_comparison(result))
    else:
        plots = study_plots(result, _figure_key(result, figure))
    if panel and panel not in plots:
        plots = plots | scenario_plots(result, rebuilt(result))
    return _picture(plots, panel=panel, title=result.request.get("title"), form=form)


def _refuse_figure(asked: str | None) -> None:
    if asked is not None:
        raise InvalidInputError("", "A comparison of `designs` takes no query parameter `figure`. Remove it.")


def _figure_key(result: SimulationResult, asked: str | None) -> str:
    """The default figure is the first log error, which a few wild replicates do not dominate, if the model is true."""
    efficiencies = [scenario.rules[BENCHMARK.name].efficiency for scenario in result.scenarios]
    keys = [key for key in efficiencies[0] if all(key in each for each in efficiencies)] or ["curve"]
    if asked is not None and asked not in keys:
        raise InvalidInputError("", f"The query parameter `figure` must be one of: {', '.join(keys)}.")
    if asked:
        return asked
    if keys == ["curve"] or any(scenario.curve or scenario.arms or scenario.drugs for scenario in result.scenarios):
        return "curve"
    log_errors = (key for key in keys if key not in (*result.parameters, "total", "curve"))
    return next(log_errors, "total")


def _picture(plots: dict[str, "Plot"], *, panel: str | None, title: str | None, form: Format) -> bytes:
    from service.reports.canvas import render

    if panel is not None and panel not in plots:
        raise InvalidInputError("", f"Here the query parameter `panel` must be one of: {', '.join(plots)}.")
    shown = [plots[panel]] if panel else list(plots.values())
    return render(shown, title=title, form=form)
