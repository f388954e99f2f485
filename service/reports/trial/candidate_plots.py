"""The plots of an analysis over several curves, and of its test."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from service.reports.canvas import GUIDE, SERIES, Plot, dose_axis, legend_label, say, style_of
from service.reports.chances import weight_among
from service.reports.digits import printable
from service.schemas.testing import CombinationResult, ContrastResult, PlannedTest
from service.stats.arrays import Floats, column, floats
from service.stats.curves.candidates import Candidate, CurveSet
from service.stats.curves.curve import Truth
from service.stats.curves.scaling import guessed_shape, largest_effect
from service.stats.intervals.inference import Inference
from service.stats.testing.contrasts import ContrastTest, needed_for_shape


def shapes_plot(
    candidates: CurveSet, test: ContrastTest | None, span: tuple[float, float], doses: Floats
) -> Plot | None:
    """Of the test's shapes, or else of the candidates whose guess fixes one."""
    shapes = [
        each
        for each in (test.shapes if test else candidates.candidates)
        if np.isfinite(each.guess[needed_for_shape(each.curve, span)]).all()
    ]
    if not shapes:
        return None
    columns = len(shapes)
    if columns > 5:
        columns = 3 if columns == 6 else 4
    return Plot(
        "The candidate shapes at their guesses, each scaled to a largest effect of 1. Circles are the doses given.",
        [partial(_shape, each, test.direction if test else 0, span, doses) for each in shapes],
        columns=columns,
        row_height=1.7,
        share={"sharey": True},
    )


def _shape(shape: Candidate, direction: int, span: tuple[float, float], doses: Floats, axes: Axes) -> None:
    x = dose_axis(axes, doses, *span)
    truth = Truth(shape.curve.plain, guessed_shape(shape.curve, shape.guess, span))
    largest = largest_effect(truth, span)
    start = truth.mean(column(shape.curve.from_zero(*span)))[0, 0]
    unit = largest * direction if direction else abs(largest)
    effects = (truth.mean(x[:, None])[:, 0] - start) / unit
    axes.plot(x, effects, color=SERIES[0]["color"])
    if doses.size <= 30:
        axes.plot(doses, np.interp(doses, x, effects), "o", color="black", fillstyle="none", markersize=4)
    is_linear = axes.get_xscale() == "linear"
    axes.set(title=printable(shape.label), xlabel="Dose" if is_linear else "Dose (log)")
    if is_linear:
        axes.xaxis.set_major_locator(MaxNLocator(3))


def contrasts_plot(test: PlannedTest | ContrastResult | CombinationResult) -> Plot:
    stages: dict[str, PlannedTest | ContrastResult] = (
        {"Stage 1: ": test.stages[0], "Stage 2: ": test.stages[1]}
        if isinstance(test, CombinationResult)
        else {"": test}
    )
    panels = []
    for name, stage in stages.items():
        panels.append(partial(_coefficients, name, stage))
        if isinstance(stage, ContrastResult):
            panels.append(partial(_statistics, name, stage))
    caption = "Each shape's contrast: the weights that it gives to the arm means."
    if len(panels) > len(stages):
        caption += " Beside them, its t statistic. The dashed line is the critical value for those data alone."
    shapes = max(len(stage.contrasts) for stage in stages.values())
    return Plot(caption, panels, row_height=max(2.6, 0.2 * shapes), shared_legend=True)


def _coefficients(name: str, stage: PlannedTest | ContrastResult, axes: Axes) -> None:
    dose_axis(axes, floats(stage.doses), min(stage.doses), max(*stage.doses, 1e-300))
    # Pending patients are a block of their own, so a line does not join them to the rest.
    breaks = np.flatnonzero(np.diff(stage.doses) <= 0) + 1
    doses = np.insert(floats(stage.doses), breaks, np.nan)
    for index, each in enumerate(stage.contrasts):
        coefficients = each.coefficients or np.full(len(stage.doses), np.nan)
        values = np.insert(floats(coefficients), breaks, np.nan)
        axes.plot(doses, values, label=legend_label(each.label), linewidth=1, **style_of(index))
    axes.axhline(0, **GUIDE)
    axes.set(title=f"{name}contrasts".capitalize(), ylabel="Coefficient")


def _statistics(name: str, stage: ContrastResult, axes: Axes) -> None:
    if all(each.t is None for each in stage.contrasts):
        say(axes, f"{name}no test is possible".capitalize())
        return
    for index, each in enumerate(stage.contrasts):
        look = style_of(index) | {"linestyle": "none", "markersize": 6}
        axes.plot(np.nan if each.t is None else each.t, index, **look)
    axes.axvline(0, **GUIDE)
    axes.axvline(stage.critical_value or 0, linestyle="--", color="black", linewidth=1)
    axes.set_yticks(range(len(stage.contrasts)), [printable(each.label)[:20] for each in stage.contrasts])
    axes.set(title=f"{name}statistics".capitalize(), xlabel="t", ylim=(len(stage.contrasts) - 0.5, -0.5))
    axes.margins(x=0.1)


def draw_candidates(inference: Inference, x: Floats, axes: Axes) -> None:
    """Each curve's own fit, with its weight."""
    curves = inference.candidate_fits.curves
    weights = inference.candidate_fits.weights(curves.curves)[:, 0]
    for index, (own, weight) in enumerate(zip(inference.by_curve, weights, strict=True)):
        label = legend_label(f"{curves.label(own.fitted.curve)} ({weight_among(weight, len(weights) - 1)})")
        axes.plot(x, own.mean(x), label=label, linewidth=0.8, alpha=0.8, **style_of(index) | {"marker": ""})
