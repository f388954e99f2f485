"""The report of a simulation, as a document for a protocol's appendix."""

import re
from collections.abc import Iterable, Iterator

from service.reports.page import Block, Report, Table
from service.reports.study import deciding, description, tables
from service.reports.study.examples import example_trials, scenario_plots
from service.reports.study.names import scenario_numbers, which_scenarios
from service.reports.study.plots import study_plots
from service.reports.study.settings import has_interim
from service.reports.study.summary import summary
from service.reports.study.truths import rebuilt
from service.reports.study.verdict import comparison_tables
from service.schemas.outputs import ResultWarning
from service.schemas.simulation import SimulationResult
from service.warnings.catalogue import Code

# A result has these for each scenario, in the words of its JSON. A report has each once, in these words.
_BY_SCENARIO = {
    Code.HEAVY_TAILS: "A few extreme trials dominate some mean squared errors. Those, and any figure made from them, "
    "are less certain than their Monte Carlo errors say.",
    Code.FITS_FAILED: "Some trials gave no finite estimate. They are in no figure on the estimates, so those may "
    "flatter.",
    Code.CRITERION_FELL_BACK: "In some trials the target dose had no design, so stage 2 was D-optimal, as it would be "
    "in a real trial.",
    Code.SINGULAR_INFORMATION: "The true curve's parameters cannot be told apart, as when it is flat. Their errors "
    "reflect the bounds more than the design.",
    Code.TARGET_NOT_REACHED: "A target has no true value, and so no error or coverage: the true curve does not reach "
    "it, or a truth given arm by arm does not say.",
    Code.NOT_TESTABLE: "In some trials or all, a stage was too small or had too few doses to give a p-value. Those "
    "trials cannot show an effect.",
    Code.NO_PLACEBO: "The first stage has no placebo arm, so its test compares the other doses with the lowest.",
    Code.LABELS_AMBIGUOUS: "Two sets of values of the formula's parameters give the true curve, so figures for single "
    "parameters mislead.",
    Code.MIXTURE_UNAVAILABLE: "No trial has a mixture interval, since its theorem does not hold for this design and "
    "analysis. Ask for the profile interval instead.",
}


def study_report(result: SimulationResult, figure: str) -> Report:
    """A section that has nothing to show is left out."""
    plots = study_plots(result, figure)

    def drawn(*names: str) -> list[Block]:
        return [plots[name] for name in names if name in plots]

    def filled(found: Iterable[Table]) -> list[Block]:
        return [table for table in found if table.rows]

    return Report(
        kind="Simulation of a two-stage trial" if has_interim(result) else "Simulation of a one-stage trial",
        title=result.request.get("title"),
        sections={
            "Conclusion": list(summary(result, figure)),
            "The decision": [*filled(deciding.decision_tables(result)), *drawn("decision")],
            "Against the fixed design": filled(comparison_tables(result, figure)),
            "The question": [description.question(result)],
            "The design": list(description.design(result)),
            "Scenarios": [*filled(tables.scenario_tables(result)), *scenario_plots(result, rebuilt(result)).values()],
            "Type I error and power": [*filled(tables.rejection_tables(result)), *drawn("power")],
            "Claims": filled(deciding.claim_tables(result)),
            "Size and duration": filled(tables.conduct_tables(result)),
            "Allocation": filled(tables.allocation_tables(result)),
            "Error of the estimates": [
                *drawn("sweep", "efficiency", "error"),
                *filled(tables.error_tables(result, figure)),
            ],
            "Coverage of the intervals": [*drawn("coverage"), *filled(tables.coverage_tables(result, figure))],
            "Example trials, drawn at random": example_trials(result),
            "Limits of this study": [description.limits(result), *warnings_once(result)],
            "Method": list(description.method(result)),
        },
        provenance=result.provenance,
        request=result.request,
    )


def warnings_once(result: SimulationResult) -> Iterator[ResultWarning]:
    """One of each kind."""
    reworded = {code.name.lower(): text for code, text in _BY_SCENARIO.items()}
    by_code: dict[str, list[ResultWarning]] = {}
    for warning in result.warnings:
        by_code.setdefault(warning.code, []).append(warning)
    for code, warnings in by_code.items():
        message = " ".join(each.message for each in warnings)
        designs = _indices("designs", message)
        if indices := _indices("scenarios", message):
            message = f"{reworded.get(code, warnings[0].message)} This is so in {which_scenarios(result, indices)}."
            if designs:
                message += f" The designs' rows are {scenario_numbers(designs)}, and perhaps their other sizes."
        yield warnings[0].model_copy(update={"message": message})


def _indices(field: str, message: str) -> list[int]:
    return sorted(set(map(int, re.findall(rf"{field}\[(\d+)\]", message))))
