"""The tables in the report of a simulation.

A figure is a `Column`. `_by_rule` sets the rules side by side for one figure, and `by_figure` sets several figures
side by side. Both leave out what no scenario has, and name no rule in a trial of one stage.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

from service.reports import wording
from service.reports.digits import MISSING, as_percent, number, printable, with_error
from service.reports.page import Table
from service.reports.study.names import (
    Rejection,
    capitalised,
    covered_quantity,
    dose_heading,
    drugs_traits,
    figure_name,
    named_values,
    numbered_names,
    parameter_name,
    rejection_kind,
    rule_name,
    truth_title,
)
from service.reports.study.settings import (
    completed_trials,
    error_of,
    first_figures,
    fits_curves,
    has_interim,
    plan_of,
    simulated_rules,
    stage1_size,
    true_arms,
    true_endpoint,
)
from service.reports.study.sweep import Sweep, sweep
from service.schemas.simulation import NO_FIGURE, Figure, RuleResult, ScenarioResult, SimulationResult

MOST_DOSE_COLUMNS = 10


@dataclass(frozen=True)
class Column:
    heading: str
    read: Callable[[RuleResult], Figure | None]
    shown: Callable[[Figure], str] = with_error

    def cell(self, figures: RuleResult) -> str:
        return self.shown(self.read(figures) or NO_FIGURE)


def _share_of_trials(read: Callable[[RuleResult], Figure | None]) -> Column:
    return Column("Share of trials", read, shown=as_percent)


def _by_rule(
    result: SimulationResult,
    caption: str,
    column: Column,
    *,
    only: Callable[[ScenarioResult], bool] = lambda _: True,
    note: str = "",
) -> Table:
    """A row for each scenario that has the figure, and a column for each rule."""
    rows = []
    for name, scenario in zip(numbered_names(result), result.scenarios, strict=True):
        cells = [column.cell(each) for each in scenario.rules.values()]
        if only(scenario) and set(cells) != {MISSING}:
            rows.append([name, *cells])
    headings = list(map(rule_name, simulated_rules(result))) if has_interim(result) else [column.heading]
    return Table(caption, ["Scenario", *headings], rows, note=note)


def by_figure(result: SimulationResult, caption: str, columns: Sequence[Column], *, note: str = "") -> Table:
    """A row for each scenario and rule, and a column for each figure that some row has."""
    all_figures = [figures for scenario in result.scenarios for figures in scenario.rules.values()]
    columns = [column for column in columns if any(column.cell(each) != MISSING for each in all_figures)]
    names_rules = has_interim(result)
    rows = []
    for name, scenario in zip(numbered_names(result), result.scenarios, strict=True):
        for rule, figures in scenario.rules.items():
            labels = [name, rule_name(rule)] if names_rules else [name]
            cells = [column.cell(figures) for column in columns]
            if any(cell != MISSING for cell in cells):
                rows.append([*labels, *cells])
    headings = ["Scenario", "Design"] if names_rules else ["Scenario"]
    header = [*headings, *(column.heading for column in columns)]
    return Table(caption, header, rows, note=note, text_columns=len(headings))


def scenario_tables(result: SimulationResult) -> Iterator[Table]:
    yield _scenario_table(result)
    yield _arm_table(result)


def _scenario_table(result: SimulationResult) -> Table:
    scenarios = result.scenarios
    texts = {
        "Scenario": numbered_names(result),
        "Truth": [_truth_in_words(result, each) for each in scenarios],
        "Guess": [named_values(each.guess) or MISSING for each in scenarios],
    }
    figures = {
        "Largest effect": [number(each.largest_effect) for each in scenarios],
        "σ": ["by arm" if each.arms and each.arms[0].sd else number(each.sigma) for each in scenarios],
    }
    sizes = [f"{stage1_size(each):,}" for each in scenarios]
    if result.designs:
        del texts["Guess"]  # like the sizes, it belongs to each design
    elif has_interim(result):
        figures["Pilot"] = sizes
        figures["Stage 2"] = [number(each.stage2_n, 1) for each in scenarios]
        figures["Of them, pending"] = [number(each.pending, 1) for each in scenarios]
    else:
        figures["Patients"] = sizes
    columns = _without_empty(texts | figures)
    note = ""
    if not true_endpoint(result).has_sigma:
        has_curves = any(each.truth for each in scenarios)
        note = (
            "Parameters are in log odds, and effects in probability." if has_curves else "Effects are in probability."
        )
    if any(each.drugs for each in scenarios):
        note += " With drugs, each trial has a shape and a log-normal largest effect of its own, whose median is shown."
    rows = list(zip(*columns.values(), strict=True))
    caption = "The truth in each" if result.designs else "The truth and the size in each"
    return Table(caption, list(columns), rows, note.strip(), text_columns=len(_without_empty(texts)))


def _without_empty(columns: Mapping[str, list[str]]) -> dict[str, list[str]]:
    return {heading: cells for heading, cells in columns.items() if set(cells) != {MISSING}}


def _truth_in_words(result: SimulationResult, scenario: ScenarioResult) -> str:
    title = truth_title(result, scenario)
    if scenario.drugs:
        return f"{title}: {', '.join(drugs_traits(scenario.drugs).values())}"
    return title if scenario.arms else f"{title}: {named_values(scenario.truth)}"


def _arm_table(result: SimulationResult) -> Table:
    """The truths that were given arm by arm. Doses are columns, unless there are too many for a page."""
    cells: dict[str, dict[float, str]] = {}
    for name, scenario in zip(numbered_names(result), result.scenarios, strict=True):
        for arm in true_arms(scenario):
            sd = arm.sd or scenario.sigma
            cells.setdefault(name, {})[arm.dose] = f"{number(arm.mean)} ({number(sd)})" if sd else number(arm.mean)
    quantity = "mean (SD)" if true_endpoint(result).has_sigma else "probability of a response"
    caption = f"The true {quantity} in each arm"
    doses = sorted({dose for by_dose in cells.values() for dose in by_dose})
    if len(doses) > MOST_DOSE_COLUMNS:
        rows = [[name, number(dose), cell] for name, by_dose in cells.items() for dose, cell in by_dose.items()]
        return Table(caption, ["Scenario", "Dose", capitalised(quantity)], rows)
    rows = [[name, *(by_dose.get(dose, MISSING) for dose in doses)] for name, by_dose in cells.items()]
    return Table(caption, ["Scenario", *(dose_heading(result, dose) for dose in doses)], rows)


def rejection_tables(result: SimulationResult) -> Iterator[Table]:
    for kind in Rejection:
        yield _rejection_table(result, kind)
    if not has_interim(result):
        return
    if plan_of(result).get("futility"):
        note = "It ignores the adaptation, but a trial that stopped for futility shows no effect."
    else:
        note = "It ignores the interim. For the fixed design, it is the usual test of a trial of one stage."
    pooled = _share_of_trials(attrgetter("reject_pooled"))
    yield _by_rule(result, "Trials in which the pooled test shows an effect", pooled, note=note)


def _rejection_table(result: SimulationResult, kind: Rejection) -> Table:
    column = _share_of_trials(attrgetter("reject"))
    return _by_rule(result, capitalised(kind), column, only=lambda scenario: rejection_kind(result, scenario) is kind)


def conduct_tables(result: SimulationResult) -> Iterator[Table]:
    if plan_of(result).get("futility"):
        note = "They count as showing no effect, and are in no figure on the estimates."
        yield _by_rule(result, "Trials stopped for futility", _share_of_trials(attrgetter("stopped")), note=note)
    if plan_of(result).get("futility") or plan_of(result).get("resize"):
        yield _by_rule(result, "Mean number of patients enrolled", Column("Patients", attrgetter("patients")))
    yield _by_rule(result, "Mean duration, in weeks", Column("Weeks", attrgetter("weeks")))


def allocation_tables(result: SimulationResult) -> Iterator[Table]:
    """Where the plan has more doses than fit on a page, those with the most patients have the columns."""
    if not has_interim(result):
        return
    all_figures = [figures for scenario in result.scenarios for figures in scenario.rules.values()]
    totals: dict[float, float] = defaultdict(float)
    for figures in all_figures:
        for dose, share in _stage2_shares(figures).items():
            totals[dose] += share
    doses = sorted(sorted(totals, key=totals.__getitem__, reverse=True)[:MOST_DOSE_COLUMNS])

    def on(dose: float) -> Column:
        heading = dose_heading(result, dose)
        return Column(heading, lambda each: Figure(value=_stage2_shares(each)[dose], se=None), shown=as_percent)

    def on_others(figures: RuleResult) -> float:
        shares = _stage2_shares(figures)
        return max(1 - sum(shares[dose] for dose in doses), 0)

    columns = list(map(on, doses))
    if any(on_others(each) > 1e-9 for each in all_figures):
        columns.append(Column("Other doses", lambda each: Figure(value=on_others(each), se=None), shown=as_percent))
    if "dose_range" in plan_of(result):
        median = Column("Median inner dose", lambda each: each.stage2_doses.interior_quantiles.get("50"), _to_its_error)
        columns.append(median)
    error = max((each.share.se or 0 for figures in all_figures for each in figures.stage2_doses.shares), default=0)
    points = max(math.ceil(1000 * error), 1) / 10
    notes = [f"Any pending patients are included. No share's Monte Carlo error is above {points:g} points."]
    if plan_of(result).get("futility"):
        notes.append("A trial that stopped counts with the allocation that it would have had.")
    yield by_figure(result, "The mean allocation of stage 2", columns, note=" ".join(notes))


def _stage2_shares(figures: RuleResult) -> dict[float, float]:
    return {each.dose: each.share.value or 0 for each in figures.stage2_doses.shares}


def error_tables(result: SimulationResult, figure: str) -> Iterator[Table]:
    name = figure_name(result, figure)
    if found := sweep(result, figure):
        yield _sweep_table(found, name)
    yield from _posterior_tables(result)
    if not fits_curves(result):
        return
    if _compares_rules(result):
        efficiency = Column("Efficiency", lambda each: each.efficiency[figure])
        note = "The fixed design's mean squared error over the rule's: 1.2 is worth 20% more patients."
        yield _by_rule(result, f"Efficiency for {name}", efficiency, note=note)
    yield _by_rule(result, f"Mean squared error of {name}", Column("MSE", lambda each: error_of(each, figure)))
    yield _bias_table(result, figure)
    for row in range(len(first_figures(result).targets)):
        yield _target_table(result, row)
    if selected := first_figures(result).selected:
        yield _selection_table(result, list(selected))
    else:
        caption = "Trials whose estimate is at a bound, in the scenarios that have any"
        yield _by_rule(result, caption, _share_of_trials(attrgetter("final_at_bound")), only=_reaches_bound)


def _posterior_tables(result: SimulationResult) -> Iterator[Table]:
    if bayes := first_figures(result).bayes:
        error = Column("MSE", attrgetter("bayes.curve_error"))
        yield _by_rule(result, "Mean squared error of the Bayesian curve", error)
        for row, target in enumerate(bayes.targets):
            yield _posterior_target_table(result, row, f"{wording.target_name(target)}, by the Bayesian curve")


def _posterior_target_table(result: SimulationResult, row: int, caption: str) -> Table:
    def read(name: str) -> Callable[[RuleResult], Figure | None]:
        return lambda figures: getattr(figures.bayes.targets[row], name) if figures.bayes else None

    columns = [
        Column("Bias", read("bias")),
        Column("MSE", read("mse")),
        Column("Coverage", read("coverage"), shown=as_percent),
    ]
    note = (
        f"Coverage is of the {100 * result.request['level']:g}% credible limits. Bias and MSE omit the trials in which "
        "the estimate or the truth is beyond the top dose, and may flatter."
    )
    return by_figure(result, caption, columns, note=note)


def _compares_rules(result: SimulationResult) -> bool:
    return len(simulated_rules(result)) > 1


def _reaches_bound(scenario: ScenarioResult) -> bool:
    return any(each.final_at_bound.value for each in scenario.rules.values())


def _bias_table(result: SimulationResult, figure: str) -> Table:
    """It has no rows with candidates, which share no parameters. Each target has its bias in its own table."""

    def column(key: str) -> Column:
        return Column(figure_name(result, key), lambda each: each.bias.get(key))

    keys = dict.fromkeys([*result.parameters, figure])
    note = "The mean of the final estimates, less the truth."
    return by_figure(result, "Bias of the parameters", list(map(column, keys)), note=note)


def _target_table(result: SimulationResult, row: int) -> Table:
    def missing(figures: RuleResult) -> Figure:
        completed = max(completed_trials(result, figures), 1)
        share = figures.targets[row].missing / completed
        return Figure(value=share, se=math.sqrt(share * (1 - share) / completed))

    columns = [
        Column("Truth", lambda each: Figure(value=each.targets[row].truth, se=None)),
        Column("Median", lambda each: each.targets[row].quantiles.get("50"), shown=_to_its_error),
        Column("Bias", lambda each: each.targets[row].bias),
        Column("MSE", lambda each: each.targets[row].mse),
    ]
    notes = []
    if _compares_rules(result):
        columns.append(Column("Efficiency", lambda each: each.targets[row].efficiency))
    if any(each.targets[row].missing for scenario in result.scenarios for each in scenario.rules.values()):
        columns.append(Column("Not found", missing, shown=as_percent))
        notes.append(
            "“Not found” are the trials that found no such dose. The other figures omit them, and may flatter."
        )
        if any(each.drugs for each in result.scenarios):
            notes.append("With drugs it also counts the trials whose drug has no such dose.")
    return by_figure(result, wording.target_name(first_figures(result).targets[row]), columns, note=" ".join(notes))


def _to_its_error(figure: Figure) -> str:
    return number(figure.value, figure.se and 10 * figure.se)


def _selection_table(result: SimulationResult, labels: list[str]) -> Table:
    """Under the last rule, since the rules differ little in this."""
    rule = simulated_rules(result)[-1]
    rows = []
    for name, scenario in zip(numbered_names(result), result.scenarios, strict=True):
        shares = scenario.rules[rule].selected or {}
        rows.append([name, *map(as_percent, shares.values())])
    note = f"{rule_name(rule)}." if has_interim(result) else ""
    return Table("How often each curve fits best", ["Scenario", *map(printable, labels)], rows, note=note)


def _sweep_table(found: Sweep, figure: str) -> Table:
    rows = []
    for option in found.options:
        if option is found.best:
            remark = "best"
        elif found.ties(option):
            remark = "within error"
        else:
            remark = ""
        rows.append([rule_name(option.rule), f"{option.n1:,}", with_error(option.over(found.best)), remark])
    return Table(
        f"Pilot sizes and rules, by the mean squared error of {figure}",
        ["Rule", "Pilot", "Error over the best", ""],
        rows,
        note="Geometric means over the truths, guesses and σ. “Within error” allows for the number of options.",
    )


def coverage_tables(result: SimulationResult, figure: str) -> Iterator[Table]:
    for method in first_figures(result).coverage:
        yield from _coverage_tables(result, figure, method)


def _coverage_tables(result: SimulationResult, figure: str, method: str) -> Iterator[Table]:
    def of_target(row: int) -> Column:
        return _share_of_trials(lambda each: each.targets[row].coverage[method])

    quantity = covered_quantity(result, figure)
    if quantity and quantity.name in map(parameter_name, result.parameters):
        column = _share_of_trials(lambda each: quantity.coverage(method, each))
        yield _by_rule(result, f"Coverage of the {method} interval for {quantity.name}", column)
    for row, target in enumerate(first_figures(result).targets):
        yield _by_rule(result, f"{wording.target_name(target)}: coverage of the {method} interval", of_target(row))
