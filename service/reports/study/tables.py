"""The tables in the report of a simulation. Most have a row for each scenario, and a column for each rule."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter

from service.reports import wording
from service.reports.digits import MISSING, as_percent, number, printable, with_error
from service.reports.page import Table
from service.reports.study.names import (
    REJECTION_NAMES,
    curve_title,
    figure_name,
    named_values,
    numbered_names,
    parameter_name,
    pilot_size,
    rejection_name,
    rule_name,
    watched,
)
from service.reports.study.sweep import Sweep, sweep
from service.schemas.simulation import NO_FIGURE, Figure, RuleResult, ScenarioResult, SimulationResult
from service.stats.rules import BENCHMARK


def _by_rule(
    result: SimulationResult,
    caption: str,
    read: Callable[[RuleResult], Figure | None],
    shown: Callable[[Figure], str] = with_error,
    *,
    only: Callable[[ScenarioResult], bool] = lambda _: True,
    note: str = "",
) -> Table:
    """It has no rows, and so is left out, where no scenario has the figure."""
    rows = []
    for name, scenario in zip(numbered_names(result), result.scenarios, strict=True):
        figures = [read(each) or NO_FIGURE for each in scenario.rules.values()]
        if only(scenario) and any(each.value is not None for each in figures):
            rows.append([name, *map(shown, figures)])
    return Table(caption, ["Scenario", *map(rule_name, result.scenarios[0].rules)], rows, note)


def scenario_table(result: SimulationResult) -> Table:
    scenarios = result.scenarios
    columns = {
        "Scenario": numbered_names(result),
        "True curve": [f"{curve_title(result, each)}: {named_values(each.truth)}" for each in scenarios],
        "Guess": [named_values(each.guess) or MISSING for each in scenarios],
        "Largest effect": [number(each.largest_effect) for each in scenarios],
        "σ": [number(each.sigma) for each in scenarios],
        "Pilot": [f"{pilot_size(each):,}" for each in scenarios],
        "Stage 2": [number(each.stage2_n, 1) for each in scenarios],
        "Of them, pending": [number(each.pending, 1) for each in scenarios],
    }
    columns = {header: cells for header, cells in columns.items() if set(cells) != {MISSING}}
    note = "Parameters are in log odds, and effects in probability." * (result.request.get("endpoint") == "binary")
    return Table(
        "The truth and the size in each",
        list(columns),
        list(zip(*columns.values(), strict=True)),
        note,
        2 + ("Guess" in columns),
    )


def rejection_tables(result: SimulationResult) -> Iterator[Table]:
    def has(name: str, scenario: ScenarioResult) -> bool:
        return rejection_name(result, scenario) == name

    for name in REJECTION_NAMES:
        yield _by_rule(result, name[0].upper() + name[1:], attrgetter("reject"), as_percent, only=partial(has, name))
    if result.request.get("plan", {}).get("futility"):
        note = "It ignores the adaptation, but a trial that stopped for futility shows no effect."
    else:
        note = "It ignores the interim. For the fixed design, it is the usual test of a trial of one stage."
    yield _by_rule(
        result, "Trials in which the pooled test shows an effect", attrgetter("reject_pooled"), as_percent, note=note
    )


def conduct_tables(result: SimulationResult) -> Iterator[Table]:
    if result.request.get("plan", {}).get("futility"):
        note = "They count as showing no effect, and are in no figure on the estimates."
        yield _by_rule(result, "Trials stopped for futility", attrgetter("stopped"), as_percent, note=note)
        yield _by_rule(result, "Mean number of patients enrolled", attrgetter("patients"))
    yield _by_rule(result, "Mean duration, in weeks", attrgetter("weeks"))


def error_tables(result: SimulationResult, figure: str) -> Iterator[Table]:
    name, first = figure_name(result, figure), result.scenarios[0].rules[BENCHMARK.name]
    if found := sweep(result, figure):
        yield _sweep_table(found, name)
    note = "The fixed design's mean squared error over the rule's: 1.2 is worth 20% more patients."
    yield _by_rule(result, f"Efficiency for {name}", lambda each: each.efficiency[figure], note=note)
    yield _by_rule(result, f"Mean squared error of {name}", lambda each: each.mse_of(figure))
    for index, target in enumerate(first.targets):
        yield _by_rule(result, f"{wording.target_name(target)}: mean squared error", partial(_of_target, index, None))
        if any(each.targets[index].missing for scenario in result.scenarios for each in scenario.rules.values()):
            caption = f"{wording.target_name(target)}: trials that found no such dose"
            note = "They are not in its mean squared error, which may therefore flatter."
            yield _by_rule(result, caption, partial(_missing, result.replicates, index), as_percent, note=note)
    if first.selected:
        yield _selected(result, list(first.selected))
    else:
        caption = "Trials whose estimate is at a bound, in the scenarios that have any"
        yield _by_rule(result, caption, attrgetter("final_at_bound"), as_percent, only=_has_bound)


def _missing(replicates: int, index: int, found: RuleResult) -> Figure:
    completed = max(replicates - (found.stopped_trials or 0), 1)
    share = found.targets[index].missing / completed
    return Figure(value=share, se=(share * (1 - share) / completed) ** 0.5)


def _has_bound(scenario: ScenarioResult) -> bool:
    return any(each.final_at_bound.value for each in scenario.rules.values())


def coverage_tables(result: SimulationResult, figure: str) -> Iterator[Table]:
    first, quantity = result.scenarios[0].rules[BENCHMARK.name], watched(result, figure)
    for method in first.coverage:
        if quantity and quantity.name in map(parameter_name, result.parameters):
            caption = f"Coverage of the {method} interval for {quantity.name}"
            yield _by_rule(result, caption, partial(quantity.coverage, method), as_percent)
        for index, target in enumerate(first.targets):
            caption = f"{wording.target_name(target)}: coverage of the {method} interval"
            yield _by_rule(result, caption, partial(_of_target, index, method), as_percent)


def _of_target(index: int, method: str | None, found: RuleResult) -> Figure:
    return found.targets[index].coverage[method] if method else found.targets[index].mse


def _selected(result: SimulationResult, labels: list[str]) -> Table:
    """Under the last rule, since the rules differ little in this."""
    rule = list(result.scenarios[0].rules)[-1]
    rows = [
        [name, *map(as_percent, (each.rules[rule].selected or {}).values())]
        for name, each in zip(numbered_names(result), result.scenarios, strict=True)
    ]
    return Table("How often each curve fits best", ["Scenario", *map(printable, labels)], rows, f"{rule_name(rule)}.")


def _sweep_table(found: Sweep, figure: str) -> Table:
    best = found.options[0]
    rows = [
        [
            rule_name(each.rule),
            f"{each.n1:,}",
            with_error(each.over(best)),
            "best" if each is best else "within error" * each.ties(best),
        ]
        for each in found.options
    ]
    note = "Geometric means over the truths, guesses and σ. “Within error” is within two standard errors of the best."
    return Table(
        f"Pilot sizes and rules, by the mean squared error of {figure}",
        ["Rule", "Pilot", "Error over the best", ""],
        rows,
        note,
    )
