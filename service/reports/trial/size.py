"""The report and the plots of a size."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from service.analyses.size import SizeAnalysis
from service.reports import wording
from service.reports.canvas import GUIDE, Plot, dose_axis, legend_label, style_of
from service.reports.digits import number, percent, printable, values
from service.reports.page import Report, Table
from service.reports.testing import about_standard_shapes, about_test, verdict
from service.reports.trial.candidate_plots import contrasts_plot
from service.schemas.numbers import MOST_PATIENTS
from service.schemas.outputs import TargetEcho
from service.schemas.size import SizeRequest, SizeResponse
from service.stats.testing.size import FEW_COUNTS


def size_plots(work: SizeAnalysis) -> dict[str, Plot]:
    answer = work.response
    what = "Half-width of the interval" if work.sizing.target else "Power"
    caption = f"{what} against the number enrolled, under each curve. The lines cross at this trial."
    plots = {
        "size": Plot(caption, [partial(_against_size, work, what)], columns=1),
        "shapes": Plot(
            "The curves that are assumed. Points are the doses.", [partial(_truths, work)], columns=1, row_height=2.7
        ),
    }
    if answer.test:
        plots["contrasts"] = contrasts_plot(answer.test)
    return plots


def _against_size(work: SizeAnalysis, what: str, axes: Axes) -> None:
    sizing = work.sizing
    answer = work.response
    step = sizing.trial.step
    steps = np.unique(np.ceil(np.linspace(0.15, 2, 20) * answer.n / step)).astype(int)
    sizes = sorted({answer.n, *(n for n in (steps * step).tolist() if 2 * len(answer.arms) <= n <= MOST_PATIENTS)})
    found = [one for n in sizes if (one := sizing.half_width(n) or sizing.power(n))]
    for index, each in enumerate(answer.candidates):
        look = style_of(index) | {"markersize": 3, "linewidth": 0.9}
        axes.plot(sizes, [at.by_candidate[index] for at in found], label=legend_label(each.label), **look)
    if len(answer.candidates) > 1:
        axes.plot(sizes, [at.mean for at in found], color="black", linewidth=2, label="mean")
    axes.axvline(answer.n, **GUIDE)
    axes.axhline(found[sizes.index(answer.n)].mean, **GUIDE)
    axes.set(xlabel="Patients enrolled", ylabel=what, ylim=(0, None if sizing.target else 1.02))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _truths(work: SizeAnalysis, axes: Axes) -> None:
    doses = work.sizing.trial.doses[:, 0]
    x = np.union1d(dose_axis(axes, doses, doses[0], doses[-1]), doses)
    for index, (each, truth) in enumerate(zip(work.response.candidates, work.sizing.trial.truths, strict=True)):
        marks = np.searchsorted(x, doses).tolist()
        axes.plot(x, truth.mean(x[:, None]), label=legend_label(each.label), markevery=marks, **style_of(index))
    axes.set_ylabel(work.endpoint.link.response_name)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def size_report(request: SizeRequest, work: SizeAnalysis) -> Report:
    answer = work.response
    columns = {"Curve": [printable(each.label) for each in answer.candidates]}
    if answer.power:
        columns["Power"] = [f"{each:.1%}" for each in answer.power.by_candidate]
    if answer.half_width:
        columns["Half-width"] = list(map(number, answer.half_width.by_candidate))
    arms = [[number(arm.dose), f"{arm.n:,}"] for arm in answer.arms]
    return Report(
        kind="Sample size",
        title=request.title,
        sections={
            "Conclusion": [*_conclusion(request, answer), *about_standard_shapes(request, work.test)],
            "Warnings": answer.warnings or ["None."],
            "Plots": list(size_plots(work).values()),
            "Tables": [
                Table("Patients enrolled", ["Dose", "Patients"], arms),
                Table("If each curve is true", list(columns), list(zip(*columns.values(), strict=True))),
            ],
            "Method": list(_method(work)),
        },
        provenance=answer.provenance,
        request=request.model_dump(mode="json", exclude={"title"}, exclude_none=True),
    )


def _conclusion(request: SizeRequest, answer: SizeResponse) -> Iterator[str]:
    several = len(answer.candidates) > 1
    if (width := answer.half_width) and request.wanted and request.wanted.target:
        name = wording.target_name(TargetEcho(**request.wanted.target.model_dump())).lower()
        widest = number(width.widest, width.widest / 30)
        worst = f" on average over the curves, and ±{widest} at worst" if several else ""
        yield (
            f"With {answer.n:,} patients, the {100 * request.level:g}% interval for the {name} is expected to be "
            f"±{number(width.mean, width.mean / 30)}{worst}."
        )
    if (power := answer.power) and answer.test:
        worst = f" on average over the curves, and {percent(power.least)} at the least" if several else ""
        yield (
            f"With {answer.n:,} patients, the power is {percent(power.mean)}{worst}, at a one-sided "
            f"{answer.test.alpha:g}."
        )
    if request.wanted:
        yield "That is the least size that keeps the ratios and meets what was wanted."
        if answer.power and any(each.code == "small_arms" for each in answer.warnings):
            yield "With so few responders the power rises unevenly, so some smaller size may meet it too."
    noise = f"an SD of {number(request.sigma)}" if request.sigma else f"a placebo rate of {number(request.placebo)}"
    lost = f"that {100 * request.dropout:g}% of patients drop out" if request.dropout else "no dropout"
    yield f"It assumes a largest effect of {number(abs(request.effect))}, {noise}, and {lost}."
    if answer.test:
        yield verdict(answer.test)


def _method(work: SizeAnalysis) -> Iterator[str]:
    yield (
        f"The trial has one stage. The responses {work.endpoint.description}. Each curve in turn is taken as true, "
        "stretched to the largest effect over dose 0. Each arm keeps its expected number of patients after dropout."
    )
    for each in work.response.candidates:
        yield f"{printable(each.label)} is `{wording.formula(each.curve)}`, with {values(each.truth)}."
    if work.test:
        yield from about_test(work.endpoint, combined=False)
        yield (
            "Power is the chance of passing the critical value, by the noncentral multivariate t or normal "
            "distribution."
        )
        if work.sizing.trial.has_few_counts(work.response.n).any():
            yield (
                f"Under a curve where some arm expects its rarer outcome fewer than {FEW_COUNTS} times, power is "
                "instead counted over the possible numbers of responders, and of dropouts."
            )
    if work.sizing.target:
        yield "A half-width is that of the Wald interval, from the design's information at the true curve."
