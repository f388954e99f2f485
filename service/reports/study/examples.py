"""Pictures that need the study itself, which is rebuilt from its request: the true curves, and single trials."""

import contextlib
import math
import textwrap
from functools import partial, reduce
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from pydantic import ValidationError

from service.errors import InvalidInputError
from service.reports.canvas import GUIDE, SERIES, Plot, dose_axis
from service.reports.digits import number, printable
from service.reports.page import Block
from service.reports.study.names import curve_title, numbered_names, numbers, rule_name
from service.requests.study import Study, read_study
from service.schemas.simulation import SimulationRequest, SimulationResult
from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import pool
from service.stats.random_numbers import RandomNumbers
from service.stats.simulation.scenario import ArmScenario, Scenario
from service.stats.simulation.trials import Experiment, Trials

_MOST_CURVES = 12


def _rebuilt(result: SimulationResult) -> Study | None:
    """None where this version cannot read the request, so that the rest of the report still opens."""
    with contextlib.suppress(ValidationError, InvalidInputError):
        return read_study(SimulationRequest.model_validate(result.request | {"intervals": []}))
    return None


def scenario_plots(result: SimulationResult) -> dict[str, Plot]:
    if not (study := _rebuilt(result)):
        return {}
    curves: dict[str, list[int]] = {}
    for index, each in enumerate(result.scenarios):
        curves.setdefault(repr((each.curve, each.truth, each.arms)), []).append(index)
    panels = [partial(_truth, study, result, indices) for indices in curves.values()]
    cut = f" The first {_MOST_CURVES} of {len(panels)} are shown." * (len(panels) > _MOST_CURVES)
    caption = f"The true curves, with the scenarios that have each. Circles are the pilot's doses.{cut}"
    return {
        "scenarios": Plot(
            caption, panels[:_MOST_CURVES], 2 if len(panels) in (2, 4) else 3, 2.0, share={"sharey": True}
        )
    }


def _truth(study: Study, result: SimulationResult, indices: list[int], axes: Axes) -> None:
    shown = result.scenarios[indices[0]]
    scenario = study.scenario(study.cases[indices[0]])
    doses = floats([arm.dose for arm in shown.stage1])
    x = dose_axis(axes, doses, study.span.low, study.span.top)
    _draw_truth(scenario, x, axes, color=SERIES[0]["color"])
    axes.plot(doses, scenario.mean(doses[:, None]), "o", color="black", fillstyle="none")
    name = printable(shown.label) or ("No effect" if shown.largest_effect == 0 else curve_title(result, shown))
    axes.set_title(textwrap.fill(f"{name} ({numbers(indices)})", 34, max_lines=2, placeholder="…"))
    if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
        axes.set_ylabel(scenario.endpoint.link.response_name)


def _draw_truth(scenario: Scenario, x: Floats, axes: Axes, **style: Any) -> None:
    """A truth given arm by arm has no line between its doses."""
    if isinstance(scenario, ArmScenario):
        axes.plot(scenario.doses, scenario.means, **style | {"linestyle": "none", "marker": "_", "markersize": 14})
    else:
        axes.plot(x, scenario.mean(x[:, None]), **style)


@np.errstate(all="ignore")
def example_trials(result: SimulationResult) -> list[Block]:
    """Three trials, drawn from the study's seed and not chosen for their outcome."""
    if not (study := _rebuilt(result)):
        return []
    blocks: list[Block] = []
    names = numbered_names(result)
    count = len(result.scenarios)
    for draw, index in enumerate((0, count // 2, count - 1)):
        experiment = study.experiment(study.cases[index])
        rule = next((each for each in reversed(study.rules) if each.adapts), study.rules[0])
        random = RandomNumbers(seed=result.seed, scenario=index, replicates=range(draw, draw + 1))
        trial = experiment.run(random, experiment.fast_precision)[rule.name]
        caption = f"Example {draw + 1}. Scenario {names[index]}. {rule_name(rule.name)}. {_story(trial)}"
        panels = [partial(each, experiment, trial) for each in (_responses, _patients)]
        blocks.append(Plot(caption, panels, row_height=2.3, shared_legend=True))
    return blocks


def _story(trial: Trials) -> str:
    if trial.stopped[0]:
        return "It stopped for futility at the interim."
    if trial.final.reject is None:
        return ""
    return "The final test showed an effect." if trial.final.reject[0] else "The final test showed no effect."


def _responses(experiment: Experiment, trial: Trials, axes: Axes) -> None:
    doses = experiment.first_stage.dose[:, 0]
    x = dose_axis(axes, doses, min(doses.min(), experiment.doses.low), max(doses.max(), experiment.doses.high))
    first, *later = trial.blocks
    fits = trial.final.inference.candidate_fits
    shown = {"Pilot" if trial.interim else "Arms": first}
    if trial.interim and trial.stopped[0]:
        fits = trial.interim.fits
    elif later:
        shown["Stage 2"] = reduce(pool, later)
    _draw_truth(experiment.scenario, x, axes, linestyle="--", label="Truth", **GUIDE)
    axes.plot(x, fits.curves.average.response.mean(x[:, None], fits.theta)[0], color="black", label="Fitted curve")
    for style, (name, arms) in zip(SERIES, shown.items(), strict=False):
        seen = arms.n[:, 0] > 0
        axes.plot(arms.dose[seen, 0], arms.mean[seen, 0], label=name, **style | {"linestyle": "none"})
    axes.set_ylabel(experiment.scenario.endpoint.link.response_name)


def _patients(experiment: Experiment, trial: Trials, axes: Axes) -> None:
    enrolled = [experiment.first_stage]
    if trial.interim and not trial.stopped[0]:
        enrolled.append(reduce(pool, trial.interim.stage2))
    elif experiment.pending:
        enrolled.append(experiment.pending)
    doses = np.unique(np.concatenate([each.dose[each.n > 0] for each in enrolled]))
    below = np.zeros(doses.size)
    for style, hatch, arms in zip(SERIES, ("", "///"), enrolled, strict=False):
        counts = (doses[:, None] == arms.dose[:, 0]) @ arms.n[:, 0]
        axes.bar(range(doses.size), counts, bottom=below, color=style["color"], hatch=hatch, edgecolor="white")
        below = below + counts
    step = math.ceil(doses.size / 10)
    axes.set_xticks(range(0, doses.size, step), [number(float(f"{dose:.3g}")) for dose in doses[::step]])
    axes.set(xlabel="Dose", ylabel="Patients enrolled")
