"""The plots of one trial's analyses, by the name that `panel` takes."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from service.analyses.analysis import Analysis
from service.reports.canvas import GUIDE, SERIES, Plot, dose_axis, log_ticks, say
from service.reports.trial.candidate_plots import contrasts_plot, draw_candidates, shapes_plot
from service.reports.trial.posterior_plots import posterior_plots
from service.reports.units import DoseUnit
from service.responses.intervals import by_estimand
from service.schemas.analyses import InterimResponse
from service.stats.arrays import Floats, floats
from service.stats.curves.curve import Curve
from service.stats.design.closed_form import has_closed_form
from service.stats.design.optimal import locally_optimal
from service.stats.intervals.bootstrap import BootstrapLimits
from service.stats.intervals.inference import Inference
from service.stats.intervals.mixture import Mixture, MixtureLimits
from service.stats.precision import FULL
from service.stats.rules.allocation import Allocation

_AXES_OF_DOSES = {"Dose", "Middle dose", "ED50"}


def trial_plots(work: Analysis[Any], level: float) -> dict[str, Plot]:
    plots = posterior_plots(work, level)
    if inference := work.inference:
        data = work.endpoint.link.means_name
        curve = "and the fitted curve with its pointwise Wald band"
        if inference.by_curve:
            curve = "each curve with its weight, and the averaged curve with its pointwise bootstrap band"
        caption = f"{data} with their {100 * level:g}% intervals, {curve}."
        plots["fit"] = Plot(caption, [partial(_fit, work, inference)], columns=1)
    allocation = work.allocation
    if allocation and not allocation.has_criterion:
        plots["design"] = Plot("The doses and their patients.", [partial(_doses, allocation, None)], columns=1)
    elif allocation:
        plots["design"] = Plot(
            "The doses and their patients, and the sensitivity. A design is optimal if no allowed dose rises above the "
            "line, bar doses that a `max` share holds back.",
            [partial(_doses, allocation, work.alternative), partial(_sensitivity, allocation)],
        )
        if has_closed_form(allocation.rule.curves, allocation.rule.space):
            plots["middle_dose"] = Plot(
                "The best middle dose for each ED50.", [partial(_middle_dose, allocation)], columns=1, row_height=2.7
            )
    if inference and inference.estimands.labels and not isinstance(work.response, InterimResponse):
        panels = [partial(_intervals, inference, row) for row in range(len(inference.estimands.labels))]
        columns = 2 if len(panels) in (2, 4) else 3
        plots["intervals"] = Plot(
            "The intervals. An arrow marks a side that a bound sets.", panels, columns=columns, row_height=1.55
        )
        if isinstance(mixture := inference.limits.get(Mixture.name), MixtureLimits):
            shape = inference.fitted.curve.nonlinear
            row = int(shape[0]) if shape.size else inference.fitted.curve.size - 1
            plots["density"] = Plot(
                "The estimate's error as the mixture describes it, against the normal density of the design that was "
                "run. The log scale shows the tails.",
                [partial(_density, inference, mixture.errors[row, 0], row, scale) for scale in ("linear", "log")],
                row_height=2.6,
                shared_legend=True,
            )
    plots |= _about_shapes(work)
    unit = DoseUnit.of(work.dose_unit)
    return {
        name: replace(plot, panels=[partial(_with_unit, panel, unit) for panel in plot.panels])
        for name, plot in plots.items()
    }


def _with_unit(panel: Callable[[Axes], None], unit: DoseUnit, axes: Axes) -> None:
    """Draw the panel, and name the unit on each axis of doses."""
    panel(axes)
    for axis in (axes.xaxis, axes.yaxis):
        name, bracket, scale = axis.get_label_text().partition(" (")
        if unit.text and name in _AXES_OF_DOSES:
            axis.set_label_text(f"{name} in {unit.text}{bracket}{scale}")


def _about_shapes(work: Analysis[Any]) -> dict[str, Plot]:
    plots = {}
    if work.candidates.averaged or work.test:
        doses, low, high = _extent(work)
        if shapes := shapes_plot(work.candidates, work.test, (low, high), doses):
            plots["shapes"] = shapes
    if work.response.test:
        plots["contrasts"] = contrasts_plot(work.response.test)
    return plots


def _extent(work: Analysis[Any]) -> tuple[Floats, float, float]:
    """The doses given, and the range to draw."""
    if work.stages:
        doses = np.unique(np.concatenate([arms.dose[:, 0] for arms in work.stages.values()]))
        return doses, doses.min(), max(doses.max(), work.allocation.rule.space.high if work.allocation else 0)
    assert work.allocation is not None
    return work.allocation.arms.dose, work.allocation.rule.space.low, work.allocation.rule.space.high


def _fit(work: Analysis[Any], inference: Inference, axes: Axes) -> None:
    fitted = inference.fitted
    level = inference.level
    x = dose_axis(axes, *_extent(work))
    link = work.endpoint.link
    critical = fitted.reference(level).critical[0] * np.sqrt(fitted.variance[0])
    name = "Averaged curve" if inference.by_curve else f"{fitted.curve.family.title}, fitted"
    axes.plot(x, inference.mean(x), color="black", linewidth=1.4, label=name, zorder=2.5)
    if len(inference.by_curve) > 1:
        draw_candidates(inference, x, axes)
    for style, (name, arms) in zip(SERIES, work.stages.items(), strict=False):
        many = len(arms.dose) > 60
        shown = np.vstack([arms.mean.T, work.endpoint.arm_limits(arms, critical)])
        means, *limits = shown if arms.likelihood.link is link else link.response(shown)
        errors = np.abs(limits - means) if np.isfinite(critical) and not many else None
        look = style | {
            "linestyle": "none",
            "markersize": 2 if many else 5,
            "markerfacecolor": "white" if style is SERIES[0] else None,
        }
        axes.errorbar(arms.dose[:, 0], means, errors, capsize=3, label=name, **look)
    if (band := _band(inference, x, critical)) is not None:
        bottom, top = axes.get_ylim()
        axes.fill_between(x, *band, color="#DDDDDD", zorder=0, label=f"{100 * level:g}% band")
        # At a bound the band can be so wide that it would flatten the data.
        margin = (top - bottom) / 2
        _keep_within(axes, bottom - margin, top + margin)
    axes.set_ylabel("Over placebo" if fitted.arms.over_placebo else link.response_name)
    least, most = link.response_range
    _keep_within(axes, least - 0.02, most + 0.02)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _keep_within(axes: Axes, least: float, most: float) -> None:
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, least), min(top, most))


def _band(inference: Inference, x: Floats, critical: float) -> Floats | None:
    """[lower or upper, dose]. `critical` is the half-width for one patient's response."""
    fitted = inference.fitted
    drawn = inference.limits.get(inference.recommended)
    if isinstance(drawn, BootstrapLimits):
        pieces = np.array_split(x, 40)  # so that many draws take little memory
        return np.hstack([drawn.of(partial(_means, piece))[:, :, 0] for piece in pieces])
    if not (fitted.regular and np.isfinite(critical)):
        return None
    gradients = fitted.curve.gradient(x[None], fitted.theta).transpose(2, 0, 1)
    half = critical * np.sqrt(fitted.information.variance(gradients)[:, 0])
    band = fitted.curve.mean(x[None], fitted.theta)[0] + np.outer([-1, 1], half)
    return fitted.curve.link.response(band)


def _means(doses: Floats, curve: Curve, theta: Floats) -> Floats:
    return floats(curve.response.mean(doses[:, None], theta)[0])


def _doses(allocation: Allocation, alternative: Allocation | None, axes: Axes) -> None:
    designs = [each for each in (allocation, alternative) if each]
    labels = [[f"{dose:.4g}" for dose in each.arms.dose] for each in designs]
    ticks = sorted({label for each in labels for label in each}, key=float)
    width = 0.8 / len(designs)
    for index, (design, own) in enumerate(zip(designs, labels, strict=True)):
        offset = width * (index - (len(designs) - 1) / 2)
        positions = np.array([ticks.index(label) for label in own]) + offset
        is_alternative = design is alternative
        bars = axes.bar(
            positions,
            design.arms.n,
            width,
            color=SERIES[index]["color"],
            hatch="///" if is_alternative else "",
            edgecolor="white",
            label=f"alternative ({design.rule.name})" if is_alternative else design.rule.name,
        )
        if len(ticks) <= 12:
            axes.bar_label(bars, fmt="%.0f", fontsize=8)
    step = math.ceil(len(ticks) / 20)
    axes.set_xticks(range(0, len(ticks), step), ticks[::step], rotation=0 if sum(map(len, ticks)) < 26 else 90)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(xlabel="Dose", ylabel="Patients", title="Design")
    axes.margins(y=0.28 if alternative else 0.12)
    if alternative:
        axes.legend(ncols=2, loc="upper center", columnspacing=0.8, handlelength=1.2)


def _sensitivity(allocation: Allocation, axes: Axes) -> None:
    proof = allocation.proof
    space = allocation.rule.space
    support = allocation.arms.dose
    dose_axis(axes, support, space.low, space.high)
    as_points = space.doses is not None and space.doses.size <= 60
    axes.plot(
        proof.doses,
        proof.sensitivity,
        color=SERIES[0]["color"],
        marker="." if as_points else "",
        linestyle="" if as_points else "-",
    )
    given = support[(support >= space.low) & (support <= space.high)]
    axes.plot(
        given, np.interp(given, proof.doses, proof.sensitivity), "o", color="black", fillstyle="none", markersize=7
    )
    # With no constraint the line is the design's own mean sensitivity, which is 1.
    axes.axhline(proof.level if space.shares or space.treated else 1, linestyle="--", **GUIDE)
    axes.set(ylabel="Sensitivity", title="Sensitivity; circles are doses given", ylim=(0, 1.08 * axes.get_ylim()[1]))


def _middle_dose(allocation: Allocation, axes: Axes) -> None:
    curve = allocation.rule.largest
    space = allocation.rule.space
    atoms = allocation.atoms[0]
    j = int(curve.nonlinear[0])
    used = float(np.exp(atoms.weight[:, 0] @ np.log(atoms.theta[j, :, 0])))
    wide = not 0.02 * space.high < used < space.high
    if wide:
        lower, upper = curve.box[:, j, 0]
        ed50 = np.geomspace(min(used, lower), max(used, upper), 300)
    else:
        ed50 = np.linspace(0, space.high, 300)
    theta = np.ones((curve.size, ed50.size))
    theta[j] = ed50
    axes.plot(ed50, locally_optimal(curve, space, theta, FULL).dose[1], color=SERIES[0]["color"], label="D-optimal")
    if len(allocation.design.dose) == 3:
        axes.plot(used, allocation.design.dose[1, 0], "s", color=SERIES[1]["color"], label="This design")
    if wide:
        axes.set_xscale("log")
        log_ticks(axes.xaxis, ed50[-1] / ed50[0])
    axes.set(xlabel="ED50", ylabel="Middle dose")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _intervals(inference: Inference, row: int, axes: Axes) -> None:
    """`row` counts the parameters, and then the targets."""
    methods = list(inference.limits)
    title = inference.estimands.labels[row]
    parameters = len(inference.estimands.parameters)
    if row < parameters:
        estimate = inference.fitted.theta[row, 0]
    else:
        estimate = inference.target_estimates[row - parameters]
        target = inference.estimands.targets[row - parameters]
        if target.is_dose:
            title = f"dose for {target.label}"
    axes.set_title(title, fontsize=8.5)
    ends = np.array([inference.limits[method].ends[:, row, 0] for method in methods])
    if not np.isfinite(ends).all(axis=1).any():
        say(axes, "No interval")
        return
    for y, (method, style) in enumerate(zip(methods, SERIES, strict=False)):
        limited = by_estimand(inference, method)[row].limited_by_bounds
        axes.plot(ends[y], [y, y], color=style["color"], linewidth=3 if method == inference.recommended else 1.5)
        for end, arrow, side in zip(ends[y], "<>", ("lower", "upper"), strict=True):
            axes.plot(end, y, arrow if side in limited else "|", color=style["color"], markersize=7)
    if np.isfinite(estimate) and not inference.fitted.flat:
        axes.axvline(estimate, **GUIDE)
    least = np.nanmin(ends)
    most = np.nanmax(ends)
    if least > 0 and most > 30 * least and np.isfinite(most):
        axes.set_xscale("log")
        log_ticks(axes.xaxis, most / least * 4)
        axes.xaxis.get_major_locator().set_params(numticks=4)  # type: ignore[call-arg]
    else:
        axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.set_yticks(range(len(methods)), methods)
    axes.set_ylim(len(methods) - 0.5, -0.5)
    axes.margins(x=0.1)


def _density(inference: Inference, errors: Floats, row: int, scale: str, axes: Axes) -> None:
    normal = np.sqrt(inference.fitted.covariance[row, row])
    typical = max(normal, np.nan_to_num(np.median(errors), posinf=0.0))
    x = np.linspace(-1, 1, 301) * typical * (4 if scale == "linear" else 8)
    quantiles = (np.arange(2000) + 0.5) / 2000
    components = np.sort(errors)[(quantiles * errors.size).astype(int), None]
    for style, name, spread in zip(SERIES, ("Mixture", "Normal"), (components, np.array([[normal]])), strict=False):
        density = np.mean(np.exp(-0.5 * (x / spread) ** 2) / spread, axis=0) / np.sqrt(2 * np.pi)
        axes.plot(x, density, label=name, **style | {"marker": ""})
    axes.set(
        xlabel=f"Error in {inference.estimands.labels[row]}",
        ylabel="Density, log scale" if scale == "log" else "Density",
        yscale=scale,
    )
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if scale == "log":
        axes.set_ylim(1e-6 / normal, 1 / normal)
        log_ticks(axes.yaxis, 1e6)
