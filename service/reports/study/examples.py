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
from service.reports.study.names import numbered_names, rule_name, scenario_numbers, truth_title
from service.reports.study.settings import has_interim, true_arms, true_endpoint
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
    by_truth: dict[str, list[int]] = {}
    for index, scenario in enumerate(result.scenarios):
        arms_sigma = scenario.sigma if scenario.arms else None  # it is drawn only with arms
        by_truth.setdefault(repr((scenario.curve, scenario.truth, true_arms(scenario), arms_sigma)), []).append(index)
    panels = [partial(_truth_panel, study=study, result=result, indices=each) for each in by_truth.values()]
    whose = "the pilot's" if has_interim(result) else "the trial's"
    caption = f"The truths, with the scenarios that have each. Circles are {whose} doses."
    if true_endpoint(result).has_sigma and any(each.arms for each in result.scenarios):
        caption += " A bar is an arm's true mean ± one patient's SD."
    if len(panels) > _MOST_CURVES:
        caption += f" The first {_MOST_CURVES} of {len(panels)} are shown."
    columns = 2 if len(panels) in (2, 4) else 3
    plot = Plot(caption, panels[:_MOST_CURVES], columns=columns, row_height=2.0, share={"sharey": True})
    return {"scenarios": plot}


def _truth_panel(axes: Axes, *, study: Study, result: SimulationResult, indices: list[int]) -> None:
    shown = result.scenarios[indices[0]]
    scenario = study.scenario(study.cases[indices[0]])
    doses = floats([arm.dose for arm in shown.stage1])
    x = dose_axis(axes, doses, study.span.low, study.span.top)
    colour = SERIES[0]["color"]
    _draw_truth(scenario, x, axes, color=colour)
    if isinstance(scenario, ArmScenario) and scenario.endpoint.has_sigma:
        axes.vlines(scenario.doses, scenario.means - scenario.sds, scenario.means + scenario.sds, color=colour, lw=0.8)
    axes.plot(doses, scenario.mean(doses[:, None]), "o", color="black", fillstyle="none")
    name = printable(shown.label) or ("No effect" if shown.largest_effect == 0 else truth_title(result, shown))
    axes.set_title(textwrap.fill(f"{name} ({scenario_numbers(indices)})", 34, max_lines=2, placeholder="…"))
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
    rule = next((each for each in reversed(study.rules) if each.adapts), study.rules[0])
    for draw, index in enumerate((0, count // 2, count - 1)):
        experiment = study.experiment(study.cases[index])
        random = RandomNumbers(seed=result.seed, scenario=index, replicates=range(draw, draw + 1))
        trial = experiment.run(random, experiment.fast_precision)[rule.name]
        sentences = [f"Example {draw + 1}.", f"Scenario {names[index]}."]
        if trial.interim:
            sentences.append(f"{rule_name(rule.name)}.")
        sentences.append(_outcome(trial))
        panels = [partial(panel, experiment, trial) for panel in (_responses, _patients)]
        blocks.append(Plot(" ".join(sentences).strip(), panels, row_height=2.3, shared_legend=True))
    return blocks


def _outcome(trial: Trials) -> str:
    if trial.stopped[0]:
        return "It stopped for futility at the interim."
    if trial.final.reject is None:
        return ""
    test = "The final test" if trial.interim else "The test"
    return f"{test} showed an effect." if trial.final.reject[0] else f"{test} showed no effect."


def _responses(experiment: Experiment, trial: Trials, axes: Axes) -> None:
    doses = experiment.first_stage.dose[:, 0]
    low = min(doses.min(), experiment.doses.low)
    high = max(doses.max(), experiment.doses.high)
    x = dose_axis(axes, doses, low, high)
    first, *later = trial.blocks
    assert trial.final.inference is not None
    fits = trial.final.inference.candidate_fits
    shown = {"Pilot" if trial.interim else "Arm means": first}
    if trial.interim and trial.interim.fits and trial.stopped[0]:
        fits = trial.interim.fits
    elif later:
        shown["Stage 2"] = reduce(pool, later)
    _draw_truth(experiment.scenario, x, axes, linestyle="--", label="Truth", **GUIDE)
    fitted = fits.curves.average.response.mean(x[:, None], fits.theta)[0]
    axes.plot(x, fitted, color="black", label="Fitted curve")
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
