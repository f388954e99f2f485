"""Scenarios, rules and figures, in a trial statistician's words."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from service.reports import wording
from service.reports.digits import number, printable, values
from service.schemas.simulation import Figure, RuleResult, ScenarioResult, SimulationResult
from service.stats.curves.builtin import FAMILIES
from service.stats.rules import BENCHMARK, RULES

REJECTION_NAMES = "type I error", "power", "rate of false claims for a harmful drug"
_FIGURES = {"curve": "the dose-response curve", "total": "all parameters together"}
_PARAMETERS = {"e0": "E0", "emax": "Emax", "ed50": "ED50", "hill": "Hill"}


def parameter_name(name: str) -> str:
    return _PARAMETERS.get(name, name)


def figure_name(result: SimulationResult, figure: str) -> str:
    if figure in result.parameters:
        return parameter_name(figure)
    return _FIGURES.get(figure) or f"log {parameter_name(figure.removeprefix('log_'))}"


def rule_name(rule: str) -> str:
    if rule == BENCHMARK.name:
        return "Fixed design"
    words = rule.replace("_", " ")
    return f"Adaptive, {words}" if RULES[rule].adapts else words.capitalize()


def pilot_size(scenario: ScenarioResult) -> int:
    return sum(arm.n for arm in scenario.stage1)


def curve_title(result: SimulationResult, scenario: ScenarioResult) -> str:
    curve = scenario.curve or result.model
    return FAMILIES[curve.name].title if curve and curve.name in FAMILIES else "Formula"


def named_values(named: Mapping[str, float]) -> str:
    return values({parameter_name(name): value for name, value in named.items()})


def scenario_names(result: SimulationResult, *, guess: bool = True) -> list[str]:
    """The user's label, and whatever sets a scenario apart from the others that have that label, or none."""
    groups: dict[str | None, list[dict[str, str]]] = {}
    traits = [_traits(result, each, guess=guess) for each in result.scenarios]
    for scenario, own in zip(result.scenarios, traits, strict=True):
        groups.setdefault(scenario.label, []).append(own)
    differing = {
        label: {key for own in group for key in own if len({each[key] for each in group if key in each}) > 1}
        for label, group in groups.items()
    }
    names = []
    for scenario, own in zip(result.scenarios, traits, strict=True):
        words = [printable(scenario.label), *(text for key, text in own.items() if key in differing[scenario.label])]
        names.append(", ".join(filter(None, words)) or own["curve"])
    return [
        name[0].upper() + name[1:] if not (each.label or name[0] == "σ") else name
        for name, each in zip(names, result.scenarios, strict=True)
    ]


def numbered_names(result: SimulationResult) -> list[str]:
    return [f"{index}. {name}" for index, name in enumerate(scenario_names(result), 1)]


def _traits(result: SimulationResult, scenario: ScenarioResult, *, guess: bool) -> dict[str, str]:
    title, flat = curve_title(result, scenario), scenario.largest_effect == 0
    traits = {"curve": "no effect" if flat else f"{title} curve"}
    if not flat:
        traits |= {f"{title} {name}": f"true {named_values({name: value})}" for name, value in scenario.truth.items()}
    if guess:
        traits |= {f"guess {name}": f"guessed {named_values({name: value})}" for name, value in scenario.guess.items()}
    return traits | {
        "sigma": f"σ {number(scenario.sigma)}",
        "size": f"{pilot_size(scenario):,} + {scenario.stage2_n or 0:,} patients",
        "wait": f"{number(scenario.weeks_to_response or 0)}-week wait",
    }


class Watched(NamedTuple):
    """The quantity whose coverage goes with a figure."""

    name: str
    coverage: Callable[[str, RuleResult], Figure]  # by method


def watched(result: SimulationResult, figure: str) -> Watched | None:
    if (
        figure == "curve"
        and figure not in result.parameters
        and (targets := result.scenarios[0].rules[BENCHMARK.name].targets)
    ):
        return Watched(wording.target_name(targets[0]).lower(), lambda method, found: found.targets[0].coverage[method])
    shared = [
        name for name in result.parameters if all(name in each.rules[BENCHMARK.name].mse for each in result.scenarios)
    ]
    if not shared:
        return None
    name = next((name for name in shared if figure in (name, f"log_{name}")), shared[-1])
    return Watched(parameter_name(name), lambda method, found: found.coverage[method][name])


def numbers(indices: Sequence[int]) -> str:
    """Of scenarios, counted from 1, as in "1, 3 to 6"."""
    runs = [[index + 1 for _, index in run] for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def rejection_name(result: SimulationResult, scenario: ScenarioResult) -> str:
    """What the share of trials that reject is called: one of `REJECTION_NAMES`."""
    falling = result.request.get("test", {}).get("direction") == "decreasing"
    effect = (scenario.largest_effect or 0) * (-1 if falling else 1)
    return REJECTION_NAMES[0 if effect == 0 else 1 if effect > 0 else 2]
