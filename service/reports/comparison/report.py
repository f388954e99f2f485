"""The report of a comparison: the page on which a team picks its design."""

from service.reports.comparison import adapting, description, matching, recommendation, tables
from service.reports.comparison.designs import read_comparison
from service.reports.comparison.plots import comparison_plots
from service.reports.page import Report
from service.reports.study.examples import scenario_plots
from service.reports.study.report import warnings_once
from service.reports.study.tables import scenario_tables
from service.schemas.simulation import SimulationResult
from service.warnings.catalogue import Code


def comparison_report(result: SimulationResult) -> Report:
    compared = read_comparison(result)
    required = recommendation.requirements(compared)
    pairs = adapting.pairs(compared)
    warnings = list(warnings_once(result))
    on_choice = [each for each in warnings if each.code == Code.RIGHT_DOSES_DIFFER.name.lower()]
    return Report(
        kind="Comparison of designs",
        title=result.request.get("title"),
        sections={
            "Conclusion": [
                *recommendation.about_recommendation(compared, required),
                *description.cautions(compared),
                *on_choice,
                *matching.about_matching(compared),
                *adapting.about_adapting(compared, pairs),
            ],
            "The designs compared": [
                tables.overview(compared),
                recommendation.requirement_table(compared, required),
            ],
            "What more patients buy": [*comparison_plots(compared).values(), *matching.matching_tables(compared)],
            "Whether adapting pays": list(adapting.adapting_tables(compared, pairs)),
            "The designs in words": list(description.designs(compared)),
            "Scenarios": [*scenario_tables(result), *scenario_plots(result, compared.study).values()],
            "Scenario by scenario": list(tables.by_scenario(compared, required)),
            "Limits of this study": [description.limits(compared), *(w for w in warnings if w not in on_choice)],
            "Method": list(description.method(compared)),
        },
        provenance=result.provenance,
        request=result.request,
    )
