"""Each dose against placebo, and which doses are claimed."""

from collections.abc import Iterator, Sequence
from typing import Any

from service.analyses.analysis import Analysis
from service.reports.chances import stated
from service.reports.digits import MISSING, number
from service.reports.page import Table
from service.reports.testing import p_value
from service.reports.trial.scales import ARM_FORMATS, ArmFormat
from service.reports.units import DoseUnit
from service.schemas.analyses import FinalResponse, InterimResponse
from service.schemas.testing import Comparison
from service.stats.endpoints.arms import Arms

_LEAST_P = 1e-4


def about_claims(work: Analysis[Any], comparisons: Sequence[Comparison]) -> Iterator[str]:
    if work.test is None or all(each.claim is None for each in comparisons):
        return
    held = f"with the chance of any false claim held at {stated(work.test.alpha)}"
    if claimed := [each.dose for each in comparisons if each.claim]:
        yield f"Dose by dose, {held}, an effect is shown for {DoseUnit.of(work.dose_unit).doses(claimed)}."
    else:
        yield f"Dose by dose, {held}, no dose is shown to beat placebo."


def comparisons_table(work: Analysis[Any], comparisons: Sequence[Comparison], level: float) -> Table:
    arms = next(iter(work.stages.values()))
    form = ARM_FORMATS[work.endpoint.link, arms.likelihood]
    columns = {DoseUnit.of(work.dose_unit).header: [number(each.dose) for each in comparisons]}
    if any(each.n for each in comparisons):
        columns["Patients"] = [f"{each.n or 0:,}" for each in comparisons]
    rows = map(form.compared, comparisons)
    means, errors, differences, difference_errors, intervals = map(list, zip(*rows, strict=True))
    if not arms.over_placebo:
        columns[form.compared_header(adjusted=bool(arms.adjustment) or len(work.stages) > 1)] = means
        columns["SE"] = errors
    columns["Difference"] = differences
    columns["Its SE"] = difference_errors
    columns[f"{stated(level)} interval"] = intervals
    columns["Two-sided p"] = [_p(each.p_two_sided) for each in comparisons]
    if any(each.adjusted_p is not None for each in comparisons):
        columns["Adjusted p"] = [_p(each.adjusted_p) for each in comparisons]
    if any(each.claim is not None for each in comparisons):
        columns["Claim"] = [{True: "yes", False: "no", None: MISSING}[each.claim] for each in comparisons]
    note = " ".join(_notes(work, arms, form, has_claims="Adjusted p" in columns))
    return Table("Each dose against placebo", list(columns), list(zip(*columns.values(), strict=True)), note)


def _p(value: float | None) -> str:
    return f"under {_LEAST_P:g}" if value is not None and value < _LEAST_P else p_value(value)


def _notes(work: Analysis[Any], arms: Arms, form: ArmFormat, *, has_claims: bool) -> Iterator[str]:
    is_final = isinstance(work.response, FinalResponse)
    yield "No curve is assumed. The intervals and the two-sided p are not adjusted for the number of doses."
    yield from form.about_differences()
    if arms.adjustment:
        yield "The means and differences are adjusted for the covariates."
    if is_final:
        yield "The differences and their intervals allow for each block's level, but ignore the adaptation."
        yield from form.about_blocks(arms)
    if not has_claims:
        return
    if is_final:
        yield (
            "The adjusted p is one-sided, and allows for the doses and for the adaptation: a closed test combines the "
            "stages' Dunnett tests (Posch and others 2005). A dose that was dropped, or had no patient in stage 2, is "
            "never claimed."
        )
    else:
        yield "The adjusted p is one-sided, from the step-down Dunnett test."
    if isinstance(work.response, InterimResponse):
        yield "It is of the pilot alone: nothing is claimed at an interim."
