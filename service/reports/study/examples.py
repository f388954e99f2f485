"""Pictures that need the study itself, which is rebuilt from its request: the true curves, and single trials."""

import math
import textwrap
from collections.abc import Iterator
from functools import partial, reduce
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from service.reports.canvas import GUIDE, SERIES, Plot, dose_axis
from service.reports.digits import number, printable
from service.reports.page import Block
from service.reports.study.names import dose_list, dose_unit, numbered_names, rule_name, scenario_numbers, truth_title
from service.reports.study.settings import has_interim, shown_rule, true_arms, true_endpoint
from service.reports.study.truths import rebuilt
from service.requests.study import Study
from service.schemas.simulation import SimulationResult
from service.stats.arrays import Floats, floats
from service.stats.bayes.posterior import Posterior
from service.stats.endpoints.arms import pool
from service.stats.random_numbers import RandomNumbers
from service.stats.simulation.scenario import ArmScenario, Scenario
from service.stats.simulation.trials import Experiment, Trials

_MOST_CURVES = 12
_DRUGS_DRAWN = 20
_BAND_POINTS = 40


def scenario_plots(result: SimulationResult, study: Study | None) -> dict[str, Plot]:
    if study is None:
        return {}
    by_truth: dict[str, list[int]] = {}
    for index, scenario in enumerate(result.scenarios):
        arms_sigma = scenario.sigma if scenario.arms else None  # it is drawn only with arms
        truth = repr((scenario.curve, scenario.truth, scenario.drugs, true_arms(scenario), arms_sigma))
        by_truth.setdefault(truth, []).append(index)
    panels = [partial(_truth_panel, study=study, result=result, indices=each) for each in by_truth.values()]
    whose = "the pilot's" if has_interim(result) else "the trial's"
    caption = "The truths, with the scenarios that have each."
    if any(each.stage1 and not each.drugs for each in result.scenarios):
        caption += f" Circles are {whose} doses."
    if any(each.drugs for each in result.scenarios):
        caption += f" Where each trial has a drug of its own, the first {_DRUGS_DRAWN} are drawn."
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
    stage1 = shown.stage1 or [arm for design in shown.designs or () for arm in design.stage1]
    doses = floats([arm.dose for arm in stage1])
    x = dose_axis(axes, np.unique(doses), study.truth_span.low, study.truth_span.top)
    _add_unit(axes, result)
    colour = SERIES[0]["color"]
    if scenario.varies:
        random = RandomNumbers(seed=result.seed, scenario=indices[0], replicates=range(_DRUGS_DRAWN))
        _draw_truth(scenario.of_replicates(random), x, axes, color=colour, linewidth=0.7, alpha=0.6)
    else:
        _draw_truth(scenario, x, axes, color=colour)
    if isinstance(scenario, ArmScenario) and scenario.endpoint.has_sigma:
        axes.vlines(scenario.doses, scenario.means - scenario.sds, scenario.means + scenario.sds, color=colour, lw=0.8)
    if shown.stage1 and not scenario.varies:
        axes.plot(doses, scenario.mean(doses[:, None]), "o", color="black", fillstyle="none")
    name = printable(shown.label) or ("No effect" if shown.largest_effect == 0 else truth_title(result, shown))
    axes.set_title(textwrap.fill(f"{name} ({scenario_numbers(indices)})", 34, max_lines=2, placeholder="…"))
    if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
        axes.set_ylabel(scenario.endpoint.link.response_name)


def _add_unit(axes: Axes, result: SimulationResult) -> None:
    if unit := dose_unit(result):
        axes.set_xlabel(axes.get_xlabel().replace("Dose", f"Dose in {unit}", 1))


def _draw_truth(scenario: Scenario, x: Floats, axes: Axes, **style: Any) -> None:
    """A truth given arm by arm has no line between its doses."""
    if isinstance(scenario, ArmScenario):
        axes.plot(scenario.doses, scenario.means, **style | {"linestyle": "none", "marker": "_", "markersize": 14})
    else:
        axes.plot(x, scenario.mean(x[:, None]), **style)


@np.errstate(all="ignore")
def example_trials(result: SimulationResult) -> list[Block]:
    """Three trials, drawn from the study's seed and not chosen for their outcome."""
    if not (study := rebuilt(result)):
        return []
    blocks: list[Block] = []
    names = numbered_names(result)
    count = len(result.scenarios)
    rule = shown_rule(result)
    for draw, index in enumerate((0, count // 2, count - 1)):
        experiment = study.experiment(study.cases[index])
        random = RandomNumbers(seed=result.seed, scenario=index, replicates=range(draw, draw + 1))
        trial = experiment.run(random, experiment.fast_precision)[rule]
        sentences = [f"Example {draw + 1}.", f"Scenario {names[index]}."]
        if trial.interim:
            sentences.append(f"{rule_name(rule)}.")
        sentences += [*_outcome(trial), *_decided(result, trial)]
        panels = [partial(panel, result, experiment, trial) for panel in (_responses, _patients)]
        blocks.append(Plot(" ".join(sentences), panels, row_height=2.3, shared_legend=True))
    return blocks


def _outcome(trial: Trials) -> Iterator[str]:
    if trial.stopped[0]:
        yield "It stopped for futility at the interim."
    elif trial.final.reject is not None:
        test = "The final test" if trial.interim else "The test"
        yield f"{test} showed an effect." if trial.final.reject[0] else f"{test} showed no effect."


def _decided(result: SimulationResult, trial: Trials) -> Iterator[str]:
    findings = trial.final.findings
    if findings is None:
        return
    decision = findings.decision
    names = [*(dose_list(result, [dose]) for dose in decision.doses), "none"]
    if not trial.stopped[0]:
        verdict = "go" if findings.says_go(trial.final.reject)[0] else "consider"
        if findings.says_stop[0]:
            verdict = "stop"
        yield f"The verdict was {verdict}, and the dose chosen {names[findings.chosen[0]]}."
    yield f"The right dose was {names[decision.right_dose(trial.truth.effects(decision.doses))[0]]}."


def _responses(result: SimulationResult, experiment: Experiment, trial: Trials, axes: Axes) -> None:
    doses = experiment.first_stage.dose[:, 0]
    low = min(doses.min(), experiment.doses.low)
    high = max(doses.max(), experiment.doses.high)
    x = dose_axis(axes, doses, low, high)
    _add_unit(axes, result)
    first, *later = trial.blocks
    fits = trial.final.inference.candidate_fits if trial.final.inference else None
    posterior = trial.final.posterior
    shown = {"Pilot" if trial.interim else "Arm means": first}
    if trial.interim and trial.stopped[0]:
        fits = trial.interim.fits if fits else None
        posterior = trial.interim.posterior
    elif later:
        shown["Stage 2"] = reduce(pool, later)
    _draw_truth(trial.truth, x, axes, linestyle="--", label="Truth", **GUIDE)
    if fits:
        fitted = fits.curves.average.response.mean(x[:, None], fits.theta)[0]
        axes.plot(x, fitted, color="black", label="Fitted curve")
    if posterior:
        _draw_posterior(posterior, x, axes, level=trial.final.protocol.level)
    for style, (name, arms) in zip(SERIES, shown.items(), strict=False):
        seen = arms.n[:, 0] > 0
        axes.plot(arms.dose[seen, 0], arms.mean[seen, 0], label=name, **style | {"linestyle": "none"})
    axes.set_ylabel(experiment.scenario.endpoint.link.response_name)


def _draw_posterior(posterior: Posterior, x: Floats, axes: Axes, *, level: float) -> None:
    doses = x[np.linspace(0, x.size - 1, _BAND_POINTS).astype(int)]
    curve = posterior.at_doses(doses, level, over_placebo=False)
    colour = SERIES[2]["color"]
    axes.plot(doses, curve.estimate[:, 0], color=colour, label=f"Bayesian curve, {100 * level:g}% band")
    axes.fill_between(doses, curve.lower[:, 0], curve.upper[:, 0], color=colour, alpha=0.15, linewidth=0)


def _patients(result: SimulationResult, experiment: Experiment, trial: Trials, axes: Axes) -> None:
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
    _add_unit(axes, result)
