"""What the simulated trials decided and claimed: the report's opening, and the tables behind it."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

from service.reports.digits import as_percent
from service.reports.page import Table
from service.reports.study.names import dose_heading, figure_range, in_prose, the_rule, which_scenarios
from service.reports.study.settings import first_figures, has_interim, plan_of, shown_rule, simulated_rules
from service.reports.study.tables import MOST_DOSE_COLUMNS, Column, by_figure
from service.reports.study.truths import Worth, rebuilt, true_scenarios, worths
from service.schemas.simulation import ComparedFigure, Figure, RuleResult, SimulationResult

_HEADINGS: dict[ComparedFigure, str] = {
    "go": "Go",
    "consider": "Consider",
    "stop": "Stop",
    "right_dose": "Right dose",
    "within_one": "Within one dose",
}
_REMARKS = {
    Worth.SOME: "",
    Worth.MIXED: " Those shares are over all the drugs, so some of the go verdicts may be false.",
    Worth.NONE: " There every go is false, and the right choice is no dose.",
}


def about_decisions(result: SimulationResult) -> Iterator[str]:
    """A paragraph for each kind of scenario."""
    if not first_figures(result).decision:
        return
    by_scenario = worths(result, true_scenarios(rebuilt(result)))
    for worth in Worth:
        if indices := [index for index, each in enumerate(by_scenario) if each is worth]:
            yield f"Where {worth} ({which_scenarios(result, indices)}), {_shares(result, indices)}{_REMARKS[worth]}"


def _shares(result: SimulationResult, indices: Sequence[int]) -> str:
    def share(name: ComparedFigure, rule: str) -> str:
        figures = [result.scenarios[index].rules[rule].compared(name) for index in indices]
        return figure_range([each for each in figures if each], as_percent)

    rule = shown_rule(result)
    under = f" under {the_rule(rule)}" if has_interim(result) else ""
    text = (
        f"the verdict{under} is go in {share('go', rule)} of trials, consider in {share('consider', rule)} and stop "
        f"in {share('stop', rule)}. The right dose is chosen in {share('right_dose', rule)}"
    )
    others = [f"{share('right_dose', each)} under {the_rule(each)}" for each in simulated_rules(result) if each != rule]
    return f"{text}, against {in_prose(others)}." if others else f"{text}."


def about_claims(result: SimulationResult) -> Iterator[str]:
    by_rule = [figures for scenario in result.scenarios for figures in scenario.rules.values()]
    if false := [each.claims.false for each in by_rule if each.claims]:
        worst = max(false, key=lambda each: each.value or 0)
        yield f"At worst, a dose that is no better than placebo is claimed in {as_percent(worst)} of trials."


def decision_tables(result: SimulationResult) -> Iterator[Table]:
    decision = first_figures(result).decision
    if decision is None:
        return
    columns = [Column(heading, compared(name), as_percent) for name, heading in _HEADINGS.items()]
    note = "Where no dose has the effect worth having, choosing none is right."
    if plan_of(result).get("futility"):
        note += " A trial that stopped for futility has the verdict stop, and no dose."
    yield by_figure(result, "The verdict and the dose", columns, note=note)
    yield _chosen_table(result, [each.dose for each in decision.chosen])
    if decision.phase3_power:
        power = Column("Power", compared("phase3_power"), as_percent)
        yield by_figure(result, "Phase 3's true power at the chosen dose", [power], note="Over the trials with a go.")


def compared(name: ComparedFigure) -> Callable[[RuleResult], Figure | None]:
    return lambda figures: figures.compared(name)


def _chosen_table(result: SimulationResult, doses: Sequence[float | None]) -> Table:
    """Where there are more doses than fit on a page, those chosen most often have the columns."""
    all_figures = [figures for scenario in result.scenarios for figures in scenario.rules.values()]

    def share(figures: RuleResult, place: int) -> float:
        return (figures.decision.chosen[place].value or 0) if figures.decision else 0

    def column(place: int) -> Column:
        dose = doses[place]
        heading = "None" if dose is None else dose_heading(result, dose)
        return Column(heading, lambda each: Figure(value=share(each, place), se=None), as_percent)

    by_use = sorted(range(len(doses)), key=lambda place: -sum(share(each, place) for each in all_figures))
    note = f"Whatever the verdict. No Monte Carlo error is above {50 / result.replicates**0.5:.2g} points."
    if len(doses) > MOST_DOSE_COLUMNS:
        note += " The doses that are chosen least often are left out."
    columns = list(map(column, sorted(by_use[:MOST_DOSE_COLUMNS])))
    return by_figure(result, "How often each dose is chosen", columns, note=note)


def claim_tables(result: SimulationResult) -> Iterator[Table]:
    if first_figures(result).claims:
        columns = [
            Column("Some dose is claimed", attrgetter("claims.any"), as_percent),
            Column("A false claim", attrgetter("claims.false"), as_percent),
        ]
        note = "A claim is false for a dose that is no better than placebo. That share is the familywise error."
        yield by_figure(result, "Claims for single doses", columns, note=note)
