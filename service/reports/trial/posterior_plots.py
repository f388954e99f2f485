"""The plots of the Bayesian curve and of the decision."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy import interpolate

from service.analyses.analysis import Analysis
from service.reports.canvas import GUIDE, SERIES, Plot, dose_axis
from service.reports.chances import chance, stated
from service.reports.digits import number
from service.reports.trial.decision import none_is_right
from service.reports.trial.posterior import has_block_levels
from service.reports.trial.scales import SCALES
from service.schemas.decision import DecisionResult
from service.stats.arrays import Floats, floats
from service.stats.bayes.checks import Checks, level_of
from service.stats.bayes.decision import Decision
from service.stats.bayes.posterior import BayesianCurve, Posterior
from service.stats.endpoints.endpoint import Reference

_KNOTS = 24  # each costs a search for two quantiles of the mixture
_MOST_ERROR_BARS = 60
_MOST_LABELLED_BARS = 9


def posterior_plots(work: Analysis[Any], level: float) -> dict[str, Plot]:
    if work.bayes is None or work.posterior is None:
        return {}
    curve = partial(_curve, work, work.bayes, work.posterior, level)
    plots = {"posterior": Plot(_caption(work, work.posterior, level), [curve], columns=1)}
    if work.decision and (found := work.response.decision):
        plots["decision"] = Plot(
            f"The effect over placebo with its pointwise {stated(level)} credible band, against the dashed line of "
            "the least effect worth having; circles are the doses that phase 3 could use. Beside it, the probability "
            "that each is the right dose, or that none is. The hatched bar is the one chosen: the posterior median.",
            [partial(_effect, work, work.decision, work.posterior, level), partial(_right_dose, found)],
        )
    return plots


def _caption(work: Analysis[Any], posterior: Posterior, level: float) -> str:
    first, *later = posterior.blocks
    link = work.endpoint.link
    data = link.means_name if first.likelihood.link is link else "The estimates of the log odds"
    text = (
        f"{data} with their {stated(level)} intervals, and the Bayesian curve: its posterior mean and pointwise "
        f"{stated(level)} credible band."
    )
    if first.over_placebo:
        return text
    if later:
        return (
            f"{text} The curve and its band are at stage 1's level. Each later block is drawn as it was observed, "
            "and has a level of its own: its thin line is the curve, moved to the level that fits that block best."
        )
    if has_block_levels(work):
        return f"{text} The means are of all stages together. They are adjusted to stage 1's level, as the curve is."
    return text


class _Line(NamedTuple):
    dose: Floats
    mean: Floats


def _draw_band(work: Analysis[Any], posterior: Posterior, level: float, axes: Axes, *, over_placebo: bool) -> _Line:
    """The posterior is read at a few doses along the axis, with more near placebo, and interpolated between them."""
    x = dose_axis(axes, floats([each.dose for each in work.response.bayes.doses]), 0, posterior.top)
    scale = axes.xaxis.get_transform()
    knots = scale.transform(floats([posterior.top])) * np.linspace(0, 1, _KNOTS) ** 2
    doses = np.clip(scale.inverted().transform(knots), 0, posterior.top)
    # One dose at a time, since a mixture may have a million components.
    found = [np.ravel(posterior.at_doses(dose, level, over_placebo=over_placebo)) for dose in doses[:, None]]
    mean, lower, upper = interpolate.PchipInterpolator(knots, found)(scale.transform(x)).T
    axes.plot(x, mean, color="black", linewidth=1.4, label="Posterior mean", zorder=2.5)
    axes.fill_between(x, lower, upper, color="#DDDDDD", zorder=0, label=f"{stated(level)} credible band")
    return _Line(dose=x, mean=floats(mean))


def _curve(work: Analysis[Any], bayes: BayesianCurve, posterior: Posterior, level: float, axes: Axes) -> None:
    posterior = bayes.on_scale_of_data(posterior)
    blocks = posterior.blocks
    first = blocks[0]
    line = _draw_band(work, posterior, level, axes, over_placebo=first.over_placebo)
    df = sum(bayes.endpoint.pure_error(block).df[0] for block in blocks)
    half_width = Reference(level, floats([df])).critical[0] * math.sqrt(Checks(bayes, posterior).error_variance)
    link = first.likelihood.link
    for style, name, block in zip(SERIES, _block_names(work, len(blocks)), blocks, strict=False):
        means = block.mean[:, 0]
        errors = np.abs(bayes.endpoint.arm_limits(block, half_width) - means)
        look = style | {"linestyle": "none", "markersize": 5, "markerfacecolor": "white" if block is first else None}
        shown = errors if means.size <= _MOST_ERROR_BARS else None
        axes.errorbar(block.dose[:, 0], means, shown, capsize=3, label=name, **look)
        if block is not first and not block.over_placebo:
            moved = link.response(link.predictor(line.mean) + level_of(block, posterior))
            axes.plot(
                line.dose, moved, linewidth=0.8, label=f"Curve at the level of {name.lower()}", **style | {"marker": ""}
            )
    if first.over_placebo:
        axes.set_ylabel("Over placebo")
    else:
        own = bayes.endpoint.link
        axes.set_ylabel(own.response_name if link is own else own.predictor_name)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _block_names(work: Analysis[Any], blocks: int) -> list[str]:
    if blocks == len(work.stages):
        return list(work.stages)
    return ["All stages"] if blocks == 1 else ["Stage 1", "Pending", "Stage 2"]


def _effect(work: Analysis[Any], decision: Decision, posterior: Posterior, level: float, axes: Axes) -> None:
    line = _draw_band(work, posterior, level, axes, over_placebo=True)
    offered = floats([each.dose for each in work.response.decision.doses])
    effects = np.interp(offered, line.dose, line.mean)
    axes.plot(offered, effects, "o", color="black", fillstyle="none", markersize=6)
    axes.axhline(0, **GUIDE)
    axes.axhline(decision.effect, linestyle="--", color=SERIES[1]["color"], linewidth=1.2)
    label = SCALES[work.endpoint.link].effect_axis
    axes.set(title="Effect over placebo", ylabel=label)


def _right_dose(found: DecisionResult, axes: Axes) -> None:
    doses = [*(each.dose for each in found.doses), None]
    shares = [*(each.is_right for each in found.doses), none_is_right(found)]
    colours = [GUIDE["color"] if dose is None else SERIES[0]["color"] for dose in doses]
    bars = axes.bar(range(len(doses)), [share or 0 for share in shares], color=colours, edgecolor="white")
    bars[doses.index(found.dose)].set_hatch("///")
    if len(doses) <= _MOST_LABELLED_BARS:
        axes.bar_label(bars, [chance(share).replace(" ", "\n") for share in shares], fontsize=8)
    names = ["None" if dose is None else number(dose) for dose in doses]
    ticks = range(len(doses) - 1, -1, -math.ceil(len(doses) / 20))
    axes.set_xticks(ticks, [names[tick] for tick in ticks], rotation=0 if sum(map(len, names)) < 26 else 90)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.margins(y=0.16)
    axes.set_yticks([tick for tick in axes.get_yticks() if tick <= min(axes.get_ylim()[1], 1.001)])
    axes.set(title="Which dose is right", xlabel="Dose", ylabel="Probability")
