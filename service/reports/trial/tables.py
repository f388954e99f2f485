"""The tables in the report of an analysis."""

from collections.abc import Iterator
from typing import Any

from service.analyses.analysis import Analysis
from service.reports import wording
from service.reports.digits import MISSING, number, percent, printable, span
from service.reports.page import Table
from service.reports.testing import contrast_tables
from service.schemas.candidates import CandidateFit
from service.schemas.outputs import Fit, Interval, TargetResult
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.likelihood import BINOMIAL
from service.stats.links import Link

_MOST_ARMS = 100


def trial_tables(work: Analysis[Any], level: float) -> Iterator[Table]:
    answer = work.response
    for caption, design in (
        ("Design", getattr(answer, "design", None)),
        ("Alternative", getattr(answer, "alternative", None)),
    ):
        if design and design.arms:
            rows = [[number(arm.dose), f"{arm.n:,}", f"{arm.weight:.3f}"] for arm in design.arms]
            note = (
                f"Efficiency at least {percent(design.efficiency_bound)}; rounding "
                f"keeps {percent(design.rounding_efficiency)}."
            )
            yield Table(f"{caption}, by the `{design.rule}` rule", ["Dose", "Patients", "Weight"], rows, note)
    if errors := getattr(answer, "standard_errors", None):
        targets = {f"target dose, under {label}": each for label, each in (answer.target_standard_errors or {}).items()}
        rows = [[printable(name), number(each)] for name, each in (errors | targets).items()]
        yield Table("Expected standard errors", ["Of", "SE"], rows, "A dash needs a value that the guess lacks.")
    if answer.test:
        yield from contrast_tables(answer.test)
    if work.inference:
        best = work.inference.recommended
        if answer.candidates:
            yield _candidates(answer.candidates)
        caption = "Estimates of the best curve" if answer.candidates else "Estimates"
        curve, arms = work.inference.fitted.curve, work.inference.fitted.arms
        # Differences from placebo set the intercept by definition.
        pinned = curve.parameters[curve.intercept] if arms.over_placebo and curve.intercept is not None else None
        yield _estimates(caption, answer.fit, pinned, _best_first(getattr(answer, "intervals", {}), best), level)
        if answer.fit.covariates:
            yield _covariates(answer.fit)
        yield _targets(answer.targets, best, level)
    yield from (_arms(name, arms, link=work.endpoint.link) for name, arms in work.stages.items())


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


def _estimates(
    caption: str, fit: Fit, pinned: str | None, intervals: dict[str, dict[str, Interval]], level: float
) -> Table:
    methods = list(intervals)
    rows = [
        [
            name,
            number(fit.estimates[name], error),
            number(error and float(f"{error:.3g}")),
            *(span(intervals[method][name]) for method in methods),
        ]
        for name, error in fit.standard_errors.items()
        if name != pinned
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


def _arms(name: str, arms: Arms, *, link: Link) -> Table:
    doses, n, means, spread = arms.dose[:, 0], arms.n[:, 0], arms.mean[:, 0], float(arms.mean.std()) / 10
    columns = {
        "Dose": list(map(number, doses)),
        "Patients": [f"{each:,.0f}" if arms.counted else MISSING for each in n],
    }
    if arms.likelihood is BINOMIAL:
        columns["Responders"] = [f"{count:,.0f} ({share:.1%})" for count, share in zip(n * means, means, strict=True)]
    else:
        header = "Over placebo" if arms.over_placebo else "Adjusted mean" if arms.adjustment else "Mean response"
        columns[header if link.is_identity else link.predictor_name] = [number(mean, spread) for mean in means]
    note = f"The first {_MOST_ARMS} of {doses.size:,} doses." * (doses.size > _MOST_ARMS)
    return Table(name, list(columns), list(zip(*columns.values(), strict=True))[:_MOST_ARMS], note)


def _targets(targets: list[TargetResult], best: str, level: float) -> Table:
    methods = _best_first(targets[0].intervals if targets else {}, best)
    rows = [
        [wording.target_name(each), number(each.estimate), *(span(each.intervals[method]) for method in methods)]
        for each in targets
    ]
    return Table("Targets", ["Target", "Estimate", *(f"{100 * level:g}% {each}" for each in methods)], rows)
