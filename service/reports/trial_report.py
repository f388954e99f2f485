"""What the report of an analysis says."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from service.analyses.analysis import Analysis
from service.reports import wording
from service.reports.digits import MISSING, number, percent, printable, span
from service.reports.page import Report, Table
from service.reports.testing import about_test, contrast_tables, verdict
from service.reports.trial_plots import trial_plots
from service.responses import parts
from service.schemas.analyses import DesignResponse, FinalResponse, FitResponse, InterimResponse, ModelRequest
from service.schemas.candidates import CandidateFit
from service.schemas.outputs import Design, Fit, Interval, TargetResult
from service.stats.endpoints.arms import Arms
from service.stats.intervals import recommended

_KINDS: dict[type, str] = {
    DesignResponse: "Design of a pilot",
    FitResponse: "Dose-response fit",
    InterimResponse: "Interim analysis",
    FinalResponse: "Final analysis",
}
_MOST_ARMS = 100


def trial_report(request: ModelRequest, work: Analysis[Any]) -> Report:
    level = getattr(request, "level", 0.95)
    conclusion = list(_conclusion(work, level))
    if count := len(work.response.warnings):
        conclusion.append(f"Read the {f'{count} warnings' if count > 1 else 'warning'} below before acting on this.")
    return Report(
        kind=_KINDS[type(work.response)],
        title=request.title,
        conclusion=conclusion,
        plots=trial_plots(work, level).values(),
        tables=list(_tables(work, level)),
        method=list(_method(work)),
        answer=work.response,
        request=request.model_dump(mode="json", exclude={"title", "data", "stage1", "stage2"}, exclude_none=True),
    )


def _doses(design: Design) -> str:
    if len(design.arms) > 8:
        return f"the {len(design.arms)} doses in the table below"
    *first, last = (f"{arm.n:,} at dose {number(arm.dose)}" for arm in design.arms)
    return f"{', '.join(first)} and {last}" if first else last


def _with_interval(estimate: float | None, interval: Interval, level: float) -> str:
    if interval.lower is None:
        return f"{number(estimate)}, with no interval"
    bounded = "; a bound of the model, not the data, sets the starred limit" * bool(interval.limited_by_bounds)
    return f"{number(estimate)} ({100 * level:g}% interval {span(interval)}{bounded})"


def _conclusion(work: Analysis[Any], level: float) -> Iterator[str]:
    answer = work.response
    if answer.test and not isinstance(answer, DesignResponse):
        yield verdict(answer.test)
    if isinstance(answer, InterimResponse) and answer.alternative:
        yield "The pilot does not pin the curve down. Compare the two designs below before dosing anyone."
    if isinstance(answer, DesignResponse | InterimResponse):
        design, patients = answer.design, sum(arm.n for arm in answer.design.arms)
        yield f"The `{design.rule}` rule places the {patients:,} patients as follows: {_doses(design)}."
    if isinstance(answer, DesignResponse):
        yield (
            f"If the {'prior' if design.prior else 'guess'} is right, this is at least "
            f"{percent(design.efficiency_bound)} as "
            "efficient as the best design that the plan allows, and whole patients keep "
            f"{percent(design.rounding_efficiency)} of that."
        )
        if answer.compared_efficiency is not None:
            yield f"Your own design is {percent(answer.compared_efficiency)} as efficient, patient for patient."
        if answer.test:
            yield verdict(answer.test)
        return
    best = _recommended(work)
    if answer.candidates:
        yield _about_candidates(answer.candidates)
    else:
        yield _about_fit(answer.fit, getattr(answer, "intervals", {}).get(best, {}), level)
    if work.inference and work.listed.logit:
        ends = np.sort(work.inference.fitted.arms.dose[:, 0])[[0, -1]]
        low, high = (
            f"{rate:.1%} at dose {number(dose)}" for dose, rate in zip(ends, work.inference.mean(ends), strict=True)
        )
        yield f"The fitted chance of a response is {low}, and {high}. Effects are differences in that chance."
    if isinstance(answer, InterimResponse) and answer.alternative:
        yield f"A design that does not trust this pilot wholly is {_doses(answer.alternative)}."
    for target in answer.targets:
        name, interval = wording.target_name(target), target.intervals[best]
        found = (
            "not reached by the fitted curve"
            if target.estimate is None
            else _with_interval(target.estimate, interval, level)
        )
        yield f"{name}: {found}."


def _recommended(work: Analysis[Any]) -> str:
    return recommended(candidates=work.listed.averaged).name


def _about_candidates(candidates: list[CandidateFit]) -> str:
    best, *others = sorted(candidates, key=lambda each: -each.weight)
    rivals = [f"{printable(each.label)} ({each.weight:.0%})" for each in others if each.weight > 0.1]
    ahead = f", ahead of {', '.join(rivals)}" * bool(rivals)
    return (
        f"Of the curves, {printable(best.label)} fits the {_whom(best.fit)} best, with {best.weight:.0%} of the "
        f"weight{ahead}."
    )


def _whom(fit: Fit) -> str:
    return f"{fit.n:,} patients" if fit.n else "estimates"


def _about_fit(fit: Fit, intervals: dict[str, Interval], level: float) -> str:
    if None in fit.estimates.values():
        return f"The {_whom(fit)} show no change of response with dose, so the curve's shape is unknown."
    names = list(fit.model.bounds) or fit.parameters[1:] or fit.parameters
    parts = [
        f"{name} at "
        f"{_with_interval(fit.estimates[name], intervals[name], level) if intervals else number(fit.estimates[name])}"
        for name in names
    ]
    doubt = {
        "interior": "",
        "at_bound": " An estimate is at a bound of the model: these data do not pin the curve down.",
        "not_identified": " Other values fit just as well: these data do not pin the curve down.",
    }
    return f"The {_whom(fit)} put {' and '.join(parts)}.{doubt[fit.status]}"


def _tables(work: Analysis[Any], level: float) -> Iterator[Table]:
    answer = work.response
    for caption, design in (
        ("Design", getattr(answer, "design", None)),
        ("Alternative", getattr(answer, "alternative", None)),
    ):
        if design:
            rows = [[number(arm.dose), f"{arm.n:,}", f"{arm.weight:.3f}"] for arm in design.arms]
            note = (
                f"Efficiency at least {percent(design.efficiency_bound)}; rounding "
                f"keeps {percent(design.rounding_efficiency)}."
            )
            yield Table(f"{caption}, by the `{design.rule}` rule", ["Dose", "Patients", "Weight"], rows, note)
    if answer.test:
        yield from contrast_tables(answer.test)
    if work.inference:
        best = _recommended(work)
        if answer.candidates:
            yield _candidates(answer.candidates)
        caption = "Estimates of the best curve" if answer.candidates else "Estimates"
        yield _estimates(caption, answer.fit, _best_first(getattr(answer, "intervals", {}), best), level)
        if answer.fit.covariates:
            yield _covariates(answer.fit)
        yield _targets(answer.targets, best, level)
    yield from (_arms(name, arms, logit=work.listed.logit) for name, arms in work.stages.items())


def _best_first(by_method: dict[str, Any], best: str) -> dict[str, Any]:
    return {method: by_method[method] for method in sorted(by_method, key=lambda method: (method != best, method))}


def _candidates(candidates: list[CandidateFit]) -> Table:
    rows = [
        [
            printable(each.label),
            f"{each.weight:.3f}",
            number(each.fit.aic, 1),
            ", ".join(f"{name} {number(value)}" for name, value in each.fit.estimates.items())
            + " (at a bound)" * (each.fit.status == "at_bound"),
        ]
        for each in candidates
    ]
    return Table("The curves", ["Curve", "Weight", "AIC", "Estimates"], rows)


def _estimates(caption: str, fit: Fit, intervals: dict[str, dict[str, Interval]], level: float) -> Table:
    methods = list(intervals)
    rows = [
        [
            name,
            number(fit.estimates[name], error),
            number(error and float(f"{error:.3g}")),
            *(span(intervals[method][name]) for method in methods),
        ]
        for name, error in fit.standard_errors.items()
    ]
    notes = [
        fit.probabilities and "The parameters are in log odds.",
        fit.sigma is not None and f"σ = {number(fit.sigma)}.",
        fit.df is not None and f"There are {number(fit.df, 1)} degrees of freedom.",
        f"AIC {number(fit.aic, 1)}. A star marks a limit that a bound sets.",
    ]
    note = " ".join(str(each) for each in notes if each)
    return Table(
        caption, ["Parameter", "Estimate", "SE", *(f"{100 * level:g}% {each}" for each in methods)], rows, note
    )


def _covariates(fit: Fit) -> Table:
    errors = fit.covariate_standard_errors or {}
    rows = [
        [printable(name), number(value, errors[name]), number(errors[name])]
        for name, value in (fit.covariates or {}).items()
    ]
    return Table("Covariates", ["Covariate", "Coefficient", "SE"], rows)


def _arms(name: str, arms: Arms, *, logit: bool) -> Table:
    doses, n, means, spread = arms.dose[:, 0], arms.n[:, 0], arms.mean[:, 0], float(arms.mean.std()) / 10
    columns = {
        "Dose": list(map(number, doses)),
        "Patients": [f"{each:,.0f}" if arms.counted else MISSING for each in n],
    }
    if arms.binomial:
        columns["Responders"] = [f"{count:,.0f} ({share:.1%})" for count, share in zip(n * means, means, strict=True)]
    else:
        header = "Over placebo" if arms.over_placebo else "Adjusted mean" if arms.adjustment else "Mean response"
        columns["Log odds" if logit else header] = [number(mean, spread) for mean in means]
    note = f"The first {_MOST_ARMS} of {doses.size:,} doses." * (doses.size > _MOST_ARMS)
    return Table(name, list(columns), list(zip(*columns.values(), strict=True))[:_MOST_ARMS], note)


def _targets(targets: list[TargetResult], best: str, level: float) -> Table:
    methods = _best_first(targets[0].intervals if targets else {}, best)
    rows = [
        [wording.target_name(each), number(each.estimate), *(span(each.intervals[method]) for method in methods)]
        for each in targets
    ]
    return Table("Targets", ["Target", "Estimate", *(f"{100 * level:g}% {each}" for each in methods)], rows)


def _method(work: Analysis[Any]) -> Iterator[str]:
    listed = work.listed
    first, *others = wording.about_curves(
        list(map(parts.candidate, listed.listed)) if listed.averaged else [parts.model(listed.curves[0])], work.endpoint
    )
    yield first + " σ was given." * bool(work.inference and work.inference.fitted.known_sigma)
    yield from others
    if work.inference and (adjusted := work.inference.fitted.arms.adjustment):
        yield (
            f"The analysis is adjusted for {', '.join(map(printable, adjusted.names))}, which enter additively. The "
            "curve and the arm means are at their averages."
        )
    for design in filter(None, (getattr(work.response, "design", None), getattr(work.response, "alternative", None))):
        aim = "all parameters together (D-optimality)" if design.criterion == "D" else "the plan's target dose"
        yield f"{wording.about_rules([design.rule], design.prior)} Efficiency is for estimating {aim}."
    if work.test:
        yield from about_test(combined=isinstance(work.response, InterimResponse | FinalResponse))
    if work.inference and (methods := getattr(work.response, "intervals", work.inference.limits)):
        yield " ".join(wording.about_intervals(methods))
    if (mixture := getattr(work.response, "mixture", None)) and mixture.draws:
        yield (
            f"The mixture rests on {mixture.draws:,} redrawn pilots, of which "
            f"{percent(mixture.pilot_at_bound)} ended on a bound."
        )
