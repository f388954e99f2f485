"""What the report of an analysis says."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from service.analyses.analysis import Analysis
from service.reports import wording
from service.reports.chances import chance, stated, weight_among
from service.reports.digits import number, percent, printable, span
from service.reports.page import Report
from service.reports.testing import about_standard_shapes, about_test, verdict
from service.reports.trial.comparisons import about_claims
from service.reports.trial.decision import about_decision, about_planned_decision
from service.reports.trial.interim import about_allocation, about_interim
from service.reports.trial.plots import trial_plots
from service.reports.trial.posterior import about_borrowing, about_largest_effect, about_prior, about_targets
from service.reports.trial.tables import designs_of, trial_tables
from service.reports.units import DoseUnit
from service.responses import parts
from service.schemas.analyses import (
    DesignRequest,
    DesignResponse,
    FinalResponse,
    FitResponse,
    InterimRequest,
    InterimResponse,
    ModelRequest,
)
from service.schemas.bayes import BayesResult
from service.schemas.candidates import CandidateFit
from service.schemas.outputs import Fit, Interval, ModelUsed, TargetResult
from service.stats.intervals import recommended
from service.stats.intervals.inference import Inference

_KINDS: dict[type, str] = {
    DesignResponse: "Design before any data",
    FitResponse: "Dose-response fit",
    InterimResponse: "Interim analysis",
    FinalResponse: "Final analysis",
}
_NOT_SETTINGS = {"title", "data", "stage1", "stage2", "pending_data"}


def trial_report(request: ModelRequest, work: Analysis[Any]) -> Report:
    level = getattr(request, "level", 0.95)
    conclusion = [*_conclusion(request, work, level), *about_standard_shapes(request, work.test)]
    warnings = work.response.warnings
    if warnings:
        counted = f"{len(warnings)} warnings" if len(warnings) > 1 else "warning"
        conclusion.append(f"Read the {counted} below before acting on this.")
    return Report(
        kind=_KINDS[type(work.response)],
        title=request.title,
        sections={
            "Conclusion": conclusion,
            "Warnings": warnings or ["None."],
            "Plots": list(trial_plots(work, level).values()),
            "Tables": list(trial_tables(work, level)),
            "Prior": list(about_prior(work, work.response.bayes)) if work.bayes else [],
            "Method": list(_method(work)),
        },
        provenance=work.response.provenance,
        request=request.model_dump(mode="json", exclude=_NOT_SETTINGS, exclude_none=True),
    )


def _with_interval(estimate: str, interval: Interval, level: float) -> str:
    if interval.lower is None:
        return f"{estimate}, with no interval"
    return f"{estimate} ({_interval_in_words(interval, level)})"


def _interval_in_words(interval: Interval, level: float) -> str:
    text = f"{100 * level:g}% interval {span(interval)}"
    if interval.limited_by_bounds:
        text += "; the starred limit is a bound of the model or the doses, and the truth may lie beyond"
    return text


def _conclusion(request: ModelRequest, work: Analysis[Any], level: float) -> Iterator[str]:
    answer = work.response
    if isinstance(request, DesignRequest):
        yield from _about_design(request, work)
        return
    if work.decision and answer.decision:
        yield from about_decision(work, work.decision, answer.decision)
    if answer.test:
        yield verdict(answer.test)
    yield from about_claims(work, answer.comparisons or ())
    if isinstance(request, InterimRequest):
        yield from about_interim(request, work)
    if answer.bayes:
        yield from _about_posterior(work, answer.bayes, level)
    yield from _about_likelihood(work, level)


def _about_posterior(work: Analysis[Any], bayes: BayesResult, level: float) -> Iterator[str]:
    if work.decision is None:
        yield about_largest_effect(work, bayes, level)
    yield from about_targets(work, bayes, level)
    if bayes.prior.placebo:
        yield about_borrowing(work, bayes.prior.placebo)
    if work.decision:
        yield "The decision's probabilities come from the Bayesian curve, and rest on the prior that is stated below."
    if work.inference:
        yield "What follows is from maximum likelihood, which uses no prior and no part of the Bayesian curve."


def _about_likelihood(work: Analysis[Any], level: float) -> Iterator[str]:
    answer = work.response
    unit = DoseUnit.of(work.dose_unit)
    best = _recommended(work)
    if answer.candidates:
        yield _about_candidates(answer.candidates)
    elif answer.fit:
        yield _about_fit(answer.fit, getattr(answer, "intervals", {}).get(best, {}), level)
    if work.inference and answer.fit and answer.fit.probabilities:
        yield _about_rates(work.inference, unit)
    if isinstance(answer, InterimResponse) and answer.alternative:
        arms = wording.arms_in_words(answer.alternative.arms, unit)
        yield f"A design that does not trust this pilot wholly is {arms}."
    for target in answer.targets:
        yield _about_target(target, target.intervals[best], level, unit)


def _about_design(request: DesignRequest, work: Analysis[DesignResponse]) -> Iterator[str]:
    answer = work.response
    design = answer.design
    yield about_allocation(design, DoseUnit.of(work.dose_unit))
    if design.efficiency_bound is not None:
        yield (
            f"If the {'prior' if design.prior else 'guess'} is right, this is at least "
            f"{percent(design.efficiency_bound)} as efficient as the best design that the plan allows, and whole "
            f"patients keep {percent(design.rounding_efficiency)} of that."
        )
    if answer.compared_efficiency is not None:
        yield f"Your own design is {percent(answer.compared_efficiency)} as efficient, patient for patient."
    if work.allocation and work.allocation.rule.needs_decision:
        yield _about_design_on_prior(request)
    if work.decision:
        yield from about_planned_decision(work, work.decision)
    if answer.test:
        yield verdict(answer.test)
    if answer.bayes and answer.bayes.prior.placebo:
        yield about_borrowing(work, answer.bayes.prior.placebo)


def _about_design_on_prior(request: DesignRequest) -> str:
    noise = (
        f"σ = {number(request.sigma)}" if request.placebo is None else f"a placebo rate of {stated(request.placebo)}"
    )
    text = f"With no data yet, the rule runs on the prior, at {noise}."
    if not (request.bayes and request.bayes.effect):
        scale = "" if request.placebo is None else ", in log odds"
        text += (
            " For the design alone, the largest effect is taken as normal, with a mean of twice the effect worth "
            f"having and an SD of once{scale}."
        )
    return f"{text} How often this design decides rightly has not been measured here: `/simulate` does that."


def _about_rates(inference: Inference, unit: DoseUnit) -> str:
    doses = inference.fitted.arms.dose
    ends = np.array([doses.min(), doses.max()])
    low, high = (
        f"{chance(rate, 1)} at {unit.dose(dose)}" for dose, rate in zip(ends, inference.mean(ends), strict=True)
    )
    return f"The fitted chance of a response is {low}, and {high}. Effects are differences in that chance."


def _about_target(target: TargetResult, interval: Interval, level: float, unit: DoseUnit) -> str:
    name = wording.target_name(target, unit)
    if target.estimate is not None:
        estimate = unit.amount(number(target.estimate)) if wording.is_dose(target) else number(target.estimate)
        return f"{name}: {_with_interval(estimate, interval, level)}."
    if interval.lower is None or interval.lower == interval.upper:
        return f"{name}: not reached by the fitted curve."
    return (
        f"{name}: not reached by the fitted curve, but the data still allow it at doses from "
        f"{unit.amount(number(interval.lower))} up ({_interval_in_words(interval, level)})."
    )


def _recommended(work: Analysis[Any]) -> str:
    return recommended(candidates=work.candidates.averaged).name


def _about_candidates(candidates: list[CandidateFit]) -> str:
    best, *others = sorted(candidates, key=lambda each: -each.weight)
    rivals = [f"{printable(each.label)} ({chance(each.weight)})" for each in others if each.weight > 0.1]
    ahead = f", ahead of {', '.join(rivals)}" if rivals else ""
    return (
        f"Of the curves, {printable(best.label)} fits the {_whom(best.fit)} best, with "
        f"{weight_among(best.weight, len(others))} of the weight{ahead}."
    )


def _whom(fit: Fit) -> str:
    return f"{fit.n:,} patients" if fit.n else "estimates"


def _about_fit(fit: Fit, intervals: dict[str, Interval], level: float) -> str:
    if None in fit.estimates.values():
        return f"The {_whom(fit)} show no change of response with dose, so the curve's shape is unknown."
    names = list(fit.model.bounds) or fit.parameters[1:] or fit.parameters
    estimates = []
    for name in names:
        estimate = fit.estimates[name]
        value = _with_interval(number(estimate), intervals[name], level) if intervals else number(estimate)
        estimates.append(f"{name} at {value}")
    doubt = {
        "interior": "",
        "at_bound": " An estimate is at a bound of the model: these data do not pin the curve down.",
        "not_identified": " Other values fit just as well: these data do not pin the curve down.",
    }
    return f"The {_whom(fit)} put {' and '.join(estimates)}.{doubt[fit.status]}"


def _about_curves(work: Analysis[Any]) -> Iterator[str]:
    candidates = work.candidates
    used: Sequence[ModelUsed] = [parts.model(candidates.curves[0])]
    if candidates.averaged:
        used = [parts.candidate(each) for each in candidates.candidates]
    first, *others = wording.about_curves(used, work.endpoint)
    if work.inference and work.inference.fitted.known_sigma:
        first += " σ was given."
    yield first
    yield from others
    if work.inference and (adjusted := work.inference.fitted.arms.adjustment):
        yield (
            f"The analysis is adjusted for {', '.join(map(printable, adjusted.names))}, which enter additively. The "
            "curve is at their averages over all patients, and each stage's means at that stage's own."
        )


def _about_data(work: Analysis[Any]) -> Iterator[str]:
    """Where the Bayesian curve is the only one."""
    yield "The Bayesian curve is the only one. To fit others by maximum likelihood, give a `model` or `candidates`."
    if work.endpoint.weighs_by_arm:
        yield "Each arm is weighted by its own estimated variance."
    if covariates := next(iter(work.stages.values())).adjustment:
        yield f"The analysis is adjusted for {', '.join(map(printable, covariates.names))}, which enter additively."


def _about_rule_without_criterion(work: Analysis[Any], name: str) -> str:
    text = wording.about_rules([name])
    if work.allocation and work.allocation.rule.uses_keep:
        text += (
            f" It keeps up to {work.allocation.rule.keep} of the active doses, and the probability that none is right "
            "counts for the top one that is open."
        )
    return text


def _method(work: Analysis[Any]) -> Iterator[str]:
    if work.candidates:
        yield from _about_curves(work)
    elif work.posterior:
        yield from _about_data(work)
    for design in designs_of(work.response).values():
        if design.efficiency_bound is None:
            yield _about_rule_without_criterion(work, design.rule)
            continue
        aim = "all parameters together (D-optimality)" if design.criterion == "D" else "the plan's target dose"
        yield f"{wording.about_rules([design.rule], design.prior)} Efficiency is for estimating {aim}."
    if work.test:
        yield from about_test(work.endpoint, combined=isinstance(work.response, InterimResponse | FinalResponse))
    if work.inference and (methods := getattr(work.response, "intervals", work.inference.limits)):
        yield " ".join(wording.about_intervals(methods))
    if (mixture := getattr(work.response, "mixture", None)) and mixture.draws:
        yield (
            f"The mixture rests on {mixture.draws:,} redrawn pilots, of which "
            f"{percent(mixture.pilot_at_bound)} ended on a bound."
        )
