"""Pictures that need the study itself, which is rebuilt from its request: the true curves, and single trials."""

import contextlib
import textwrap
from functools import partial, reduce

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
from service.stats.arrays import floats
from service.stats.endpoints.arms import pool
from service.stats.fitting.averaging import CurveFits
from service.stats.simulation.trials import Experiment, Outcome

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
        curves.setdefault(repr((each.curve, each.truth)), []).append(index)
    panels = [partial(_truth, study, result, indices) for indices in curves.values()]
    cut = f" The first {_MOST_CURVES} of {len(panels)} are shown." * (len(panels) > _MOST_CURVES)
    caption = f"The true curves, with the scenarios that have each. Circles are the pilot's doses.{cut}"
    return {
        "scenarios": Plot(
            caption, panels[:_MOST_CURVES], 2 if len(panels) in (2, 4) else 3, 2.0, share={"sharey": True}
        )
    }


def _truth(study: Study, result: SimulationResult, indices: list[int], axes: Axes) -> None:
    scenario, truth = result.scenarios[indices[0]], study.values(study.settings[indices[0]])[0]
    doses = floats([arm.dose for arm in scenario.stage1])
    x = dose_axis(axes, doses, study.span.low, study.span.top)
    axes.plot(x, truth.mean(x[:, None]), color=SERIES[0]["color"])
    axes.plot(doses, truth.mean(doses[:, None]), "o", color="black", fillstyle="none")
    name = printable(scenario.label) or ("No effect" if scenario.largest_effect == 0 else curve_title(result, scenario))
    axes.set_title(textwrap.fill(f"{name} ({numbers(indices)})", 34, max_lines=2, placeholder="…"))
    if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
        axes.set_ylabel("Chance of a response" if truth.curve.logit else "Mean response")


def example_trials(result: SimulationResult) -> list[Block]:
    """Three trials, drawn from the study's seed and not chosen for their outcome."""
    if not (study := _rebuilt(result)):
        return []
    blocks: list[Block] = []
    names, count = numbered_names(result), len(result.scenarios)
    for draw, index in enumerate((0, count // 2, count - 1)):
        experiment = study.experiment(study.settings[index])
        rule = next((each for each in reversed(experiment.rules) if each.adapts), experiment.rules[0])
        (batch,) = experiment.run(1, np.random.SeedSequence(result.seed, spawn_key=(count, draw)))
        outcome = batch.outcomes[rule.name]
        caption = f"Example {draw + 1}. Scenario {names[index]}. {rule_name(rule.name)}. {_story(outcome)}"
        panels = [partial(each, experiment, batch.pilots, outcome) for each in (_responses, _patients)]
        blocks.append(Plot(caption, panels, row_height=2.3, shared_legend=True))
    return blocks


def _has_stopped(outcome: Outcome) -> bool:
    return outcome.stopped is not None and bool(outcome.stopped[0])


def _story(outcome: Outcome) -> str:
    if _has_stopped(outcome):
        return "It stopped for futility at the interim."
    if outcome.rejections is None:
        return ""
    return "The final test showed an effect." if outcome.rejections[0, 0] else "The final test showed no effect."


def _responses(experiment: Experiment, pilots: CurveFits, outcome: Outcome, axes: Axes) -> None:
    stopped, doses = _has_stopped(outcome), experiment.pilot.dose[:, 0]
    x = dose_axis(axes, doses, min(doses.min(), experiment.space.low), max(doses.max(), experiment.space.high))[:, None]
    fits, later = (pilots, []) if stopped else (outcome.fits, [reduce(pool, outcome.blocks)])
    axes.plot(x, experiment.truth.mean(x), linestyle="--", label="Truth", **GUIDE)
    axes.plot(x, fits.curves.average.response.mean(x, fits.theta)[0], color="black", label="Fitted curve")
    for style, name, arms in zip(SERIES, ("Pilot", "Stage 2"), [pilots.arms, *later], strict=False):
        seen = arms.n[:, 0] > 0
        axes.plot(arms.dose[seen, 0], arms.mean[seen, 0], label=name, **style | {"linestyle": "none"})
    axes.set_ylabel("Share of responders" if pilots.arms.binomial else "Mean response")


def _patients(experiment: Experiment, pilots: CurveFits, outcome: Outcome, axes: Axes) -> None:
    pilot, pending = experiment.pilot, experiment.space.pending
    later = (
        ((pending.dose, pending.n) if pending else (pilot.dose, 0 * pilot.n))
        if _has_stopped(outcome)
        else outcome.enrolled
    )
    doses, below = np.union1d(pilot.dose, later[0][later[1] > 0]), 0.0
    for style, (dose, n) in zip(SERIES, ((pilot.dose, pilot.n), later), strict=False):
        counts = (doses[:, None] == dose[:, 0]) @ n[:, 0]
        axes.bar(
            range(doses.size),
            counts,
            bottom=below,
            color=style["color"],
            hatch="///" * (style is SERIES[1]),
            edgecolor="white",
        )
        below = below + counts
    step = -(-doses.size // 10)
    axes.set_xticks(range(0, doses.size, step), [number(float(f"{dose:.3g}")) for dose in doses[::step]])
    axes.set(xlabel="Dose", ylabel="Patients enrolled")
