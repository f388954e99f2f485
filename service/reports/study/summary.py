"""The findings of a simulation, in sentences."""

import math
from collections.abc import Callable, Iterator

from service.reports.digits import as_percent, with_error
from service.reports.study.names import REJECTION_NAMES, figure_name, rejection_name, watched
from service.reports.study.sweep import Option, Sweep, sweep
from service.schemas.simulation import Figure, ScenarioResult, SimulationResult
from service.stats.rules import BENCHMARK, RULES


def summary(result: SimulationResult, figure: str) -> list[str]:
    found = sweep(result, figure)
    about_sweep = _about_sweep(found, figure_name(result, figure)) if found else ()
    return [*_about_power(result), *about_sweep, *_about_adapting(result, figure), *_about_coverage(result, figure)]


def _option_name(option: Option) -> str:
    return f"{_under(option.rule)} with a pilot of {option.n1:,}"


def _under(rule: str) -> str:
    return "the fixed design" if rule == BENCHMARK.name else f"the {rule.replace('_', ' ')} rule"


def _about_sweep(found: Sweep, figure: str) -> Iterator[str]:
    best, *others = found.options
    over = f"Over {found.settings} setting{'s' * (found.settings > 1)}, the least error in {figure} is that of"
    if tied := [_option_name(option) for option in others if option.ties(best)]:
        more = f" and {len(tied) - 4} more" * (len(tied) > 4)
        close = ", ".join(tied[:4]) + more
        yield f"{over} {_option_name(best)}, but the difference is within Monte Carlo error for {close}."
    else:
        ratio = with_error(others[0].over(best))
        yield (
            f"{over} {_option_name(best)}. The next best, {_option_name(others[0])}, has {ratio} times its mean "
            "squared error."
        )
    if not found.same_total:
        yield "The pilot sizes differ in their total number of patients too, which favours the larger totals."


def _range(figures: list[Figure], shown: Callable[[Figure], str] = with_error) -> str:
    known = [each.value for each in figures if each.value is not None]
    if len(known) < 2:
        return shown(max(figures, key=lambda each: each.value is not None))
    least, most = (shown(Figure(value=float(f"{each(known):.3g}"), se=None)) for each in (min, max))
    return f"{least} to {most}"


def _about_power(result: SimulationResult) -> Iterator[str]:
    for opening, name in zip(("With no effect, the", "With an effect, the", "The"), REJECTION_NAMES, strict=True):
        scenarios = [each for each in result.scenarios if rejection_name(result, each) == name]
        by_rule = {
            rule: [found for each in scenarios if (found := each.rules[rule].reject)]
            for rule in result.scenarios[0].rules
        }
        if by_rule[BENCHMARK.name]:
            yield (
                f"{opening} {name} is "
                f"{'; '.join(f'{_range(found, as_percent)} under {_under(rule)}' for rule, found in by_rule.items())}."
            )


def _about_adapting(result: SimulationResult, figure: str) -> Iterator[str]:
    count, rules = len(result.scenarios), result.scenarios[0].rules
    real = [rule for rule in rules if RULES[rule].adapts]
    verdicts = {}
    for rule in real:
        found = [each.rules[rule].efficiency[figure] for each in result.scenarios]
        scores = [((each.value or 1) - 1) / (each.se or 1e-300) for each in found]
        verdicts[rule] = sum(score > 2 for score in scores), sum(score < -2 for score in scores), _range(found)
    weaker = {rule: sum(_loses_power(result, each, rule) for each in result.scenarios) for rule in real}
    safe = [_under(rule) for rule, (wins, losses, _) in verdicts.items() if wins and not (losses or weaker[rule])]
    if not real:
        yield "No adaptive rule was simulated, so this says nothing on whether adapting pays."
    elif safe:
        yield f"Adapting pays with {' and with '.join(safe)}: it gains, and loses in no scenario."
    elif any(wins for wins, _, _ in verdicts.values()):
        yield "Whether adapting pays depends on the scenario and the aim: no rule gains without also losing somewhere."
    else:
        yield (
            "Adapting does not pay here for estimation: no rule is clearly better at it than keeping the first design."
        )
    for rule, (wins, losses, spread) in verdicts.items():
        close = f", and {count - wins - losses} within Monte Carlo error" * (count > wins + losses)
        yield (
            f"For estimating {figure_name(result, figure)}, {_under(rule)} has efficiency {spread}. "
            f"Of {count} scenario{'s' * (count > 1)}: {wins} better than not adapting, {losses} worse{close}."
            + f" It has less power than the fixed design in {weaker[rule]}."
            * bool(weaker[rule])
        )


def _loses_power(result: SimulationResult, scenario: ScenarioResult, rule: str) -> bool:
    own, fixed = scenario.rules[rule].reject, scenario.rules[BENCHMARK.name].reject
    if not (own and fixed and rejection_name(result, scenario) == "power"):
        return False
    return (fixed.value or 0) - (own.value or 0) > 2 * math.hypot(own.se or 0, fixed.se or 0)


def _about_coverage(result: SimulationResult, figure: str) -> Iterator[str]:
    rules = result.scenarios[0].rules
    real = [rule for rule in rules if RULES[rule].adapts]
    if not (quantity := watched(result, figure)):
        return
    for method in rules[BENCHMARK.name].coverage:
        covered = [quantity.coverage(method, each.rules[rule]) for each in result.scenarios for rule in real or rules]
        yield f"The {method} interval for {quantity.name} has a coverage of {_range(covered, as_percent)}."
