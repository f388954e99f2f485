"""The tables in the report of an analysis."""

from collections.abc import Iterator
from typing import Any

from service.analyses.analysis import Analysis
from service.reports import wording
from service.reports.digits import MISSING, number, percent, printable, span
from service.reports.page import Table
from service.reports.testing import contrast_tables
from service.reports.trial.comparisons import comparisons_table
from service.reports.trial.decision import decision_table
from service.reports.trial.posterior import posterior_tables
from service.reports.trial.scales import ARM_FORMATS
from service.reports.units import DoseUnit
from service.schemas.analyses import Answer, DesignResponse, InterimResponse
from service.schemas.candidates import CandidateFit
from service.schemas.outputs import Design, Fit, Interval, TargetResult
from service.stats.endpoints.arms import Arms
from service.stats.links import Link

_MOST_ARMS = 100
_MOST_EMPTY_DOSES = 30


def designs_of(answer: Answer) -> dict[str, Design]:
    """Those that allocate anyone, by caption."""
    designs = {}
    if isinstance(answer, DesignResponse | InterimResponse) and answer.design.arms:
        designs["Design"] = answer.design
    if isinstance(answer, InterimResponse) and answer.alternative:
        designs["Alternative"] = answer.alternative
    return designs


def trial_tables(work: Analysis[Any], level: float) -> Iterator[Table]:
    answer = work.response
    unit = DoseUnit.of(work.dose_unit)
    if work.decision and (found := getattr(answer, "decision", None)):
        yield decision_table(work, work.decision, found)
    if isinstance(answer, InterimResponse):
        yield _patients_by_dose(work, unit)
    for caption, design in designs_of(answer).items():
        yield _design(caption, design, unit)
    if work.posterior:
        yield from posterior_tables(work, answer.bayes, level)
    if comparisons := getattr(answer, "comparisons", None):
        yield comparisons_table(work, comparisons, level)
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
        curve = work.inference.fitted.curve
        arms = work.inference.fitted.arms
        # Differences from placebo set the intercept by definition.
        pinned = curve.parameters[curve.intercept] if arms.over_placebo and curve.intercept is not None else None
        yield _estimates(caption, answer.fit, pinned, _best_first(getattr(answer, "intervals", {}), best), level)
        if answer.fit.covariates:
            yield _covariates(answer.fit)
        yield _targets(answer.targets, best, level, unit)
    yield from (_arms(name, arms, unit, link=work.endpoint.link) for name, arms in work.stages.items())


def _design(caption: str, design: Design, unit: DoseUnit) -> Table:
    columns = {
        unit.header: [number(arm.dose) for arm in design.arms],
        "Patients": [f"{arm.n:,}" for arm in design.arms],
        "Weight": [f"{arm.weight:.3f}" for arm in design.arms],
    }
    if block := sum(arm.ratio or 0 for arm in design.arms):
        columns[f"In a block of {block:,}"] = [str(arm.ratio) for arm in design.arms]
    note = ""
    if design.efficiency_bound is not None:
        note = (
            f"Efficiency at least {percent(design.efficiency_bound)}; "
            f"rounding keeps {percent(design.rounding_efficiency)}."
        )
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"{caption}, by the `{design.rule}` rule", list(columns), rows, note)


def _patients_by_dose(work: Analysis[InterimResponse], unit: DoseUnit) -> Table:
    """Every dose of the trial, even one that gets nobody, unless the plan lists too many to show."""
    counts = {
        "Pilot": _counts(work.stages["Stage 1"]),
        "Pending": _counts(work.pending) if work.pending else {},
        "New": {arm.dose: arm.n for arm in work.response.design.arms},
    }
    doses = set().union(*counts.values())
    if len(work.planned_doses) <= _MOST_EMPTY_DOSES:
        doses.update(work.planned_doses)
    rows = []
    for dose in sorted(doses):
        patients = [each.get(dose, 0) for each in counts.values()]
        name = f"{number(dose)} (dropped)" if dose in work.dropped else number(dose)
        rows.append([name, *(f"{n:,}" for n in patients), f"{sum(patients):,}"])
    totals = [sum(each.values()) for each in counts.values()]
    note = "The pilot counts responses. Pending patients have a dose already, and the new ones are allocated now."
    if len(rows) > _MOST_ARMS:
        note += f" These are the first {_MOST_ARMS} of {len(rows):,} doses."
    last_row = ["All", *(f"{n:,}" for n in totals), f"{sum(totals):,}"]
    return Table("Patients by dose", [unit.header, *counts, "Total"], [*rows[:_MOST_ARMS], last_row], note)


def _counts(arms: Arms) -> dict[float, int]:
    return {dose: int(n) for dose, n in zip(arms.dose[:, 0].tolist(), arms.n[:, 0], strict=True)}


def _best_first(by_method: dict[str, Any], best: str) -> dict[str, Any]:
    return {method: by_method[method] for method in sorted(by_method, key=lambda method: (method != best, method))}


def _candidates(candidates: list[CandidateFit]) -> Table:
    rows = []
    for each in candidates:
        estimates = ", ".join(f"{name} {number(value)}" for name, value in each.fit.estimates.items())
        if each.fit.status == "at_bound":
            estimates += " (at a bound)"
        rows.append([printable(each.label), f"{each.weight:.3f}", number(each.fit.aic, 1), estimates])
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
    notes = []
    if fit.probabilities:
        notes.append("The parameters are in log odds.")
    if fit.sigma is not None:
        notes.append(f"σ = {number(fit.sigma)}.")
    if fit.df is not None:
        notes.append(f"There are {number(fit.df, 1)} degrees of freedom.")
    notes.append(f"AIC {number(fit.aic, 1)}. A star marks a limit that a bound sets.")
    headers = ["Parameter", "Estimate", "SE", *(f"{100 * level:g}% {each}" for each in methods)]
    return Table(caption, headers, rows, " ".join(notes))


def _covariates(fit: Fit) -> Table:
    errors = fit.covariate_standard_errors or {}
    rows = [
        [printable(name), number(value, errors[name]), number(errors[name])]
        for name, value in (fit.covariates or {}).items()
    ]
    return Table("Covariates", ["Covariate", "Coefficient", "SE"], rows)


def _arms(name: str, arms: Arms, unit: DoseUnit, *, link: Link) -> Table:
    doses = arms.dose[:, 0]
    n = arms.n[:, 0]
    columns = {
        unit.header: list(map(number, doses)),
        "Patients": [f"{each:,.0f}" if arms.counted else MISSING for each in n],
    }
    header, cells = ARM_FORMATS[link, arms.likelihood].column(arms)
    return _by_dose(name, columns | {header: cells})


def _by_dose(caption: str, columns: dict[str, list[str]]) -> Table:
    rows = list(zip(*columns.values(), strict=True))
    note = f"The first {_MOST_ARMS} of {len(rows):,} doses." if len(rows) > _MOST_ARMS else ""
    return Table(caption, list(columns), rows[:_MOST_ARMS], note)


def _target_heading(target: TargetResult, unit: DoseUnit) -> str:
    name = wording.target_name(target, unit)
    return unit.after(name) if wording.is_dose(target) else name


def _targets(targets: list[TargetResult], best: str, level: float, unit: DoseUnit) -> Table:
    methods = _best_first(targets[0].intervals if targets else {}, best)
    rows = [
        [_target_heading(each, unit), number(each.estimate), *(span(each.intervals[method]) for method in methods)]
        for each in targets
    ]
    return Table("Targets", ["Target", "Estimate", *(f"{100 * level:g}% {each}" for each in methods)], rows)
