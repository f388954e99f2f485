"""The findings of a simulation, in sentences."""

from collections.abc import Iterator

from service.reports.digits import as_percent, with_error
from service.reports.study.comparisons import over_the_level
from service.reports.study.deciding import about_claims, about_decisions
from service.reports.study.names import (
    Rejection,
    counted,
    covered_quantity,
    figure_name,
    figure_range,
    rejection_kind,
    the_rule,
    which_scenarios,
)
from service.reports.study.settings import (
    adaptive_rules,
    effect_test_of,
    error_of,
    first_figures,
    has_interim,
    simulated_rules,
)
from service.reports.study.sweep import Option, sweep
from service.reports.study.verdict import verdict
from service.schemas.simulation import SimulationResult
from service.stats.rules import BENCHMARK

_OPENINGS = {
    Rejection.TYPE_I_ERROR: "With no effect, the",
    Rejection.POWER: "With an effect, the",
    Rejection.MIXED: "The",
    Rejection.FALSE_CLAIM: "The",
}
_MOST_TIES = 4  # that are named


def summary(result: SimulationResult, figure: str) -> Iterator[str]:
    yield from about_decisions(result)
    yield from _about_rejections(result)
    yield from _about_level(result)
    yield from about_claims(result)
    if has_interim(result):
        yield from _about_sweep(result, figure)
        yield from verdict(result, figure)
    else:
        yield _about_error(result, figure)
    yield from _about_coverage(result, figure)


def _about_rejections(result: SimulationResult) -> Iterator[str]:
    if not first_figures(result).reject:
        return
    for kind, opening in _OPENINGS.items():
        scenarios = [each for each in result.scenarios if rejection_kind(result, each) is kind]
        if not scenarios:
            continue
        shares = []
        for rule in simulated_rules(result):
            share = figure_range([found for each in scenarios if (found := each.rules[rule].reject)], as_percent)
            shares.append(f"{share} under {the_rule(rule)}" if has_interim(result) else share)
        yield f"{opening} {kind} is {'; '.join(shares)}."


def _about_level(result: SimulationResult) -> Iterator[str]:
    for rule, indices in over_the_level(result).items():
        test = f"Under {the_rule(rule)} the test" if has_interim(result) else "The test"
        yield (
            f"{test} does not keep its level of {effect_test_of(result)['alpha']:g} in "
            f"{which_scenarios(result, indices)}: it makes more false claims than Monte Carlo error explains."
        )


def _about_error(result: SimulationResult, figure: str) -> str:
    errors = [error_of(each.rules[BENCHMARK.name], figure) for each in result.scenarios]
    name = figure_name(result, figure)
    if all(each.value is None for each in errors):
        return (
            f"The error of {name} could not be measured. That needs trials with finite estimates, and a truth at dose "
            "0 and at every planned dose."
        )
    return f"The mean squared error of {name} is {figure_range(errors)}."


def _option_name(option: Option) -> str:
    return f"{the_rule(option.rule)} with a pilot of {option.n1:,}"


def _about_sweep(result: SimulationResult, figure: str) -> Iterator[str]:
    if not (found := sweep(result, figure)):
        return
    best, *others = found.options
    opening = (
        f"Over {counted(found.settings, 'setting')}, the least error in {figure_name(result, figure)} is that of "
        f"{_option_name(best)}"
    )
    if tied := [_option_name(option) for option in others if found.ties(option)]:
        named = ", ".join(tied[:_MOST_TIES])
        if len(tied) > _MOST_TIES:
            named += f" and {len(tied) - _MOST_TIES} more"
        yield f"{opening}, but the difference is within Monte Carlo error for {named}."
    else:
        ratio = with_error(others[0].over(best))
        yield f"{opening}. The next best, {_option_name(others[0])}, has {ratio} times its mean squared error."
    if not found.same_total:
        yield "The pilot sizes differ in their total number of patients too, which favours the larger totals."


def _about_coverage(result: SimulationResult, figure: str) -> Iterator[str]:
    if not (quantity := covered_quantity(result, figure)):
        return
    rules = adaptive_rules(result) or simulated_rules(result)
    for method in first_figures(result).coverage:
        covered = [quantity.coverage(method, each.rules[rule]) for each in result.scenarios for rule in rules]
        if all(each.no_interval.value == 1 for each in covered):
            yield f"No trial has a {method} interval for {quantity.name}."
        else:
            yield f"The {method} interval for {quantity.name} has a coverage of {figure_range(covered, as_percent)}."
