"""What the report of a simulation says."""

from collections.abc import Iterator

from service.reports import wording
from service.reports.digits import number, printable, with_error
from service.reports.page import Report, Table
from service.reports.study_plots import settings, study_plots, watched
from service.reports.sweep import Option, Sweep, sweep
from service.reports.testing import about_test
from service.schemas.simulation import Figure, RuleResult, SimulationResult
from service.stats.endpoints.binary import Binary
from service.stats.endpoints.normal import Normal
from service.stats.rules import BENCHMARK, RULES


def study_report(result: SimulationResult, figure: str) -> Report:
    first, found = result.scenarios[0].rules, sweep(result, figure)
    return Report(
        kind="Simulation of a two-stage trial",
        title=result.request.get("title"),
        conclusion=[
            *_about_power(result),
            *(_about_sweep(found, figure) if found else ()),
            *_conclusion(result, figure),
        ],
        plots=study_plots(result, figure).values(),
        tables=[*([_sweep_table(found, figure)] if found else []), *_tables(result, figure)],
        method=[
            *wording.about_curves(
                [result.model] if result.model else result.candidates or [],
                Binary() if result.request.get("endpoint") == "binary" else Normal(),
            ),
            wording.about_rules(first),
            f"Each scenario has {result.replicates:,} simulated trials, and every rule meets the same random numbers. "
            "Efficiency is the mean squared error without adapting over that with the rule: 1.2 is worth 20% more "
            "patients. Every ± in a table is one Monte Carlo standard error.",
            *(about_test(combined=True) if first[BENCHMARK.name].reject else ()),
            *wording.about_intervals(first[BENCHMARK.name].coverage),
        ],
        answer=result,
        request=result.request,
    )


def _option_name(option: Option) -> str:
    return f"`{option.rule}` with a pilot of {option.n1:,}"


def _about_sweep(found: Sweep, figure: str) -> Iterator[str]:
    best, *others = found.options
    over = f"Over {found.settings} setting{'s' * (found.settings > 1)}, the least error in {figure} is that of"
    if tied := [_option_name(option) for option in others if option.ties(best)]:
        more = f" and {len(tied) - 4} more" * (len(tied) > 4)
        close = ", ".join(tied[:4]) + more
        yield f"{over} {_option_name(best)}, but the difference is within Monte Carlo error for {close}."
    else:
        ratio = with_error(others[0].over(best))
        yield f"{over} {_option_name(best)}. The next best, {_option_name(others[0])}, has {ratio} times its MSE."
    if not found.same_total:
        yield "The pilot sizes differ in their total number of patients too, which favours the larger totals."


def _sweep_table(found: Sweep, figure: str) -> Table:
    best = found.options[0]
    rows = [
        [
            each.rule,
            f"{each.n1:,}",
            with_error(each.over(best)),
            "best" if each is best else "within error" * each.ties(best),
        ]
        for each in found.options
    ]
    note = "Geometric means over the truths, guesses and σ. “Within error” is within two standard errors of the best."
    return Table(
        f"Pilot sizes and rules, by the MSE of {figure}", ["Rule", "Pilot", "MSE over the best", ""], rows, note
    )


def _range(figures: list[Figure]) -> str:
    known = [each.value for each in figures if each.value is not None]
    if len(known) < 2:
        return with_error(figures[0])
    return f"{number(min(known), 0.1)} to {number(max(known), 0.1)}"


def _about_power(result: SimulationResult) -> Iterator[str]:
    for flat, name in ((True, "With no effect, the type I error"), (False, "With an effect, the power")):
        scenarios = [each for each in result.scenarios if (each.largest_effect == 0) == flat]
        by_rule = {
            rule: [found for each in scenarios if (found := each.rules[rule].reject)]
            for rule in result.scenarios[0].rules
        }
        if by_rule[BENCHMARK.name]:
            yield f"{name} is {'; '.join(f'{_range(found)} under `{rule}`' for rule, found in by_rule.items())}."


def _conclusion(result: SimulationResult, figure: str) -> Iterator[str]:
    count, rules = len(result.scenarios), result.scenarios[0].rules
    real = [rule for rule in rules if RULES[rule].adapts]
    verdicts = {}
    for rule in real:
        found = [each.rules[rule].efficiency[figure] for each in result.scenarios]
        scores = [((each.value or 1) - 1) / (each.se or 1e-300) for each in found]
        verdicts[rule] = sum(score > 2 for score in scores), sum(score < -2 for score in scores), _range(found)
    safe = [f"`{rule}`" for rule, (wins, losses, _) in verdicts.items() if wins and not losses]
    if not real:
        yield "No adaptive rule was simulated, so this says nothing on whether adapting pays."
    elif safe:
        yield f"Adapting pays with {' and with '.join(safe)}: it gains, and loses in no scenario."
    elif any(wins for wins, _, _ in verdicts.values()):
        yield "Whether adapting pays depends on the scenario: no rule gains without also losing somewhere."
    else:
        yield "Adapting does not pay here: no rule is clearly better than keeping the first design."
    for rule, (wins, losses, spread) in verdicts.items():
        close = f", and {count - wins - losses} within Monte Carlo error" * (count > wins + losses)
        yield (
            f"On the error of {figure}, `{rule}` has efficiency {spread}. "
            f"Of {count} scenario{'s' * (count > 1)}: {wins} better than not adapting, {losses} worse{close}."
        )
    if not (quantity := watched(result, figure)):
        return
    for method in rules[BENCHMARK.name].coverage:
        covered = [quantity.coverage(method, each.rules[rule]) for each in result.scenarios for rule in real or rules]
        yield f"The {method} interval holds the true {quantity.name} in a share of {_range(covered)} of the trials."


def _tables(result: SimulationResult, figure: str) -> Iterator[Table]:
    labels = [f"{index}: {label}" for index, label in enumerate(settings(result.scenarios))]
    captions = list(_tabled(result, figure, result.scenarios[0].rules[BENCHMARK.name]))
    cells = [[_tabled(result, figure, found) for found in each.rules.values()] for each in result.scenarios]
    for caption in captions:
        rows = [[label, *(with_error(cell[caption]) for cell in row)] for label, row in zip(labels, cells, strict=True)]
        yield Table(caption, ["Scenario", *result.scenarios[0].rules], rows)


def _tabled(result: SimulationResult, figure: str, found: RuleResult) -> dict[str, Figure]:
    """One rule's cell in each table, by its caption."""
    tests = {"Share of trials that show an effect": found.reject, "The same, by the pooled test": found.reject_pooled}
    cells = {caption: each for caption, each in tests.items() if each} | {
        f"Efficiency for {figure}": found.efficiency[figure],
        f"Mean squared error of {figure}": found.mse_of(figure),
        "Share of final estimates at a bound": found.final_at_bound,
    }
    cells |= {
        f"Share of trials with {printable(label)} as the best curve": each
        for label, each in (found.selected or {}).items()
    }
    if (quantity := watched(result, figure)) and quantity.name in result.parameters:
        cells |= {
            f"Coverage of the {each} interval for {quantity.name}": quantity.coverage(each, found)
            for each in found.coverage
        }
    for target in found.targets:
        cells[f"{wording.target_name(target)}: mean squared error"] = target.mse
        cells |= {f"{wording.target_name(target)}: {method} coverage": each for method, each in target.coverage.items()}
    return cells
