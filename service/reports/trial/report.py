"""What the report of an analysis says."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from service.analyses.analysis import Analysis
from service.reports import wording
from service.reports.digits import number, percent, printable, span
from service.reports.page import Report
from service.reports.testing import about_standard_shapes, about_test, verdict
from service.reports.trial.plots import trial_plots
from service.reports.trial.tables import designs_of, trial_tables
from service.responses import parts
from service.schemas.analyses import (
    DesignResponse,
    FinalResponse,
    FitResponse,
    InterimRequest,
    InterimResponse,
    ModelRequest,
)
from service.schemas.candidates import CandidateFit
from service.schemas.inputs import Futility
from service.schemas.outputs import Design, Fit, Interval, ModelUsed, TargetResult
from service.schemas.testing import Outlook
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
    conclusion = [*_conclusion(request, work, level), *about_standard_shapes(work.candidates, work.test)]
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
            "Method": list(_method(work)),
        },
        provenance=work.response.provenance,
        request=request.model_dump(mode="json", exclude=_NOT_SETTINGS, exclude_none=True),
    )


def _with_interval(estimate: float | None, interval: Interval, level: float) -> str:
    if interval.lower is None:
        return f"{number(estimate)}, with no interval"
    return f"{number(estimate)} ({_interval_in_words(interval, level)})"


def _interval_in_words(interval: Interval, level: float) -> str:
    text = f"{100 * level:g}% interval {span(interval)}"
    if interval.limited_by_bounds:
        text += "; the starred limit is a bound of the model or the doses, and the truth may lie beyond"
    return text


def _conclusion(request: ModelRequest, work: Analysis[Any], level: float) -> Iterator[str]:
    answer = work.response
    if isinstance(answer, DesignResponse):
        yield from _about_design(answer)
        return
    if answer.test:
        yield verdict(answer.test)
    if isinstance(request, InterimRequest):
        yield from _about_interim(request, work)
    best = _recommended(work)
    if answer.candidates:
        yield _about_candidates(answer.candidates)
    elif answer.fit:
        yield _about_fit(answer.fit, getattr(answer, "intervals", {}).get(best, {}), level)
    if work.inference and not work.endpoint.link.is_identity:
        yield _about_rates(work.inference)
    if isinstance(answer, InterimResponse) and answer.alternative:
        yield f"A design that does not trust this pilot wholly is {wording.arms_in_words(answer.alternative.arms)}."
    for target in answer.targets:
        yield _about_target(target, target.intervals[best], level)


def _about_design(answer: DesignResponse) -> Iterator[str]:
    design = answer.design
    yield _about_allocation(design)
    if design.efficiency_bound is not None:
        yield (
            f"If the {'prior' if design.prior else 'guess'} is right, this is at least "
            f"{percent(design.efficiency_bound)} as efficient as the best design that the plan allows, and whole "
            f"patients keep {percent(design.rounding_efficiency)} of that."
        )
    if answer.compared_efficiency is not None:
        yield f"Your own design is {percent(answer.compared_efficiency)} as efficient, patient for patient."
    if answer.test:
        yield verdict(answer.test)


def _about_interim(request: InterimRequest, work: Analysis[InterimResponse]) -> Iterator[str]:
    answer = work.response
    pending = work.pending
    if answer.outlook and work.outlook:
        if work.outlook.testable[0]:
            yield _about_outlook(answer.outlook)
            yield _about_futility(answer.outlook, request.plan.futility)
        else:
            yield "A stage can give no p-value, so there is no power to report, and futility could not be checked."
    if request.test and request.test.stage1_weight is None:
        n1 = work.stages["Stage 1"].patients
        yield (
            f"Stage 1's weight is the default: the pilot's {n1:,} responses, over those plus the {request.plan.n:,} "
            "patients that stage 2 enrols."
        )
    if answer.alternative:
        yield "The pilot does not pin the curve down. Compare the two designs below before dosing anyone."
    if not answer.design.arms:
        yield "All the patients of stage 2 have a dose already, so none is left to allocate."
        return
    yield _about_allocation(answer.design)
    if pending:
        yield f"They join the {pending.patients:,} of stage 2 who have a dose already."


def _about_allocation(design: Design) -> str:
    patients = sum(arm.n for arm in design.arms)
    arms = wording.arms_in_words(design.arms)
    return f"The `{design.rule}` rule allocates the {patients:,} patients as follows: {arms}."


def _about_rates(inference: Inference) -> str:
    doses = inference.fitted.arms.dose
    ends = np.array([doses.min(), doses.max()])
    low, high = (f"{rate:.1%} at dose {number(dose)}" for dose, rate in zip(ends, inference.mean(ends), strict=True))
    return f"The fitted chance of a response is {low}, and {high}. Effects are differences in that chance."


def _about_target(target: TargetResult, interval: Interval, level: float) -> str:
    name = wording.target_name(target)
    if target.estimate is not None:
        return f"{name}: {_with_interval(target.estimate, interval, level)}."
    if interval.lower is None or interval.lower == interval.upper:
        return f"{name}: not reached by the fitted curve."
    return (
        f"{name}: not reached by the fitted curve, but the data still allow it at doses from {number(interval.lower)} "
        f"up ({_interval_in_words(interval, level)})."
    )


def _recommended(work: Analysis[Any]) -> str:
    return recommended(candidates=work.candidates.averaged).name


def _about_outlook(outlook: Outlook) -> str:
    return (
        f"The chance that the final test shows an effect is {outlook.predictive_power:.0%} (predictive power), or "
        f"{outlook.conditional_power:.0%} if the fitted curve is true (conditional power). Both ignore dropout: they "
        "take every patient of stage 2 to give a response."
    )


def _about_futility(outlook: Outlook, futility: Futility | None) -> str:
    if futility is None:
        return "The plan has no futility rule."
    if futility.predictive_power is None or futility.probability is not None:
        return f"Futility was checked. The plan's rule says to {'stop' if outlook.stop else 'go on'}."
    checked = f"Futility was checked: predictive power is {outlook.predictive_power:.1%}"
    threshold = f"{100 * futility.predictive_power:g}%"
    if outlook.stop:
        return f"The plan's futility rule says to stop. {checked}, under the plan's {threshold}."
    return f"{checked}, and the plan stops only under {threshold}. The trial may go on."


def _about_candidates(candidates: list[CandidateFit]) -> str:
    best, *others = sorted(candidates, key=lambda each: -each.weight)
    rivals = [f"{printable(each.label)} ({each.weight:.0%})" for each in others if each.weight > 0.1]
    ahead = f", ahead of {', '.join(rivals)}" if rivals else ""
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
    estimates = []
    for name in names:
        estimate = fit.estimates[name]
        value = _with_interval(estimate, intervals[name], level) if intervals else number(estimate)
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


def _method(work: Analysis[Any]) -> Iterator[str]:
    if work.candidates:
        yield from _about_curves(work)
    for design in designs_of(work.response).values():
        if design.efficiency_bound is None:
            yield wording.about_rules([design.rule])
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
