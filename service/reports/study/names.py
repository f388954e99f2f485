"""Scenarios, rules and figures, in a trial statistician's words."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

from service.reports import wording
from service.reports.digits import number, printable, values, with_error
from service.reports.study.settings import effect_test_of, first_figures, has_two_stages, stage1_size, true_arms
from service.schemas.simulation import Coverage, DrugsOfTruth, Figure, RuleResult, ScenarioResult, SimulationResult
from service.stats.curves.builtin import FAMILIES
from service.stats.rules import BENCHMARK, RULES

_FIGURES = {"curve": "the dose-response curve", "total": "all parameters together"}
_PARAMETERS = {"e0": "E0", "emax": "Emax", "ed50": "ED50", "hill": "Hill"}
_MOST_NUMBERS = 12  # in a list that stands in a sentence or a name


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves "ED50" and "σ" as they are."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def in_prose(items: Sequence[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def number_list(amounts: Iterable[float | None]) -> str:
    """A long list loses its middle."""
    shown = [number(each) for each in amounts]
    if len(shown) > _MOST_NUMBERS:
        shown = [*shown[:3], "…", *shown[-2:]]
    return ", ".join(shown)


def figure_range(figures: Sequence[Figure], shown: Callable[[Figure], str] = with_error) -> str:
    """One figure with its error, or the least and the most of several."""
    known = [each.value for each in figures if each.value is not None]
    if len(known) < 2:
        return shown(max(figures, key=lambda each: each.value is not None))
    ends = [Figure(value=float(f"{end:.3g}"), se=None) for end in (min(known), max(known))]
    return " to ".join(dict.fromkeys(map(shown, ends)))


def dose_unit(result: SimulationResult) -> str:
    """Empty where it is not known."""
    return printable(result.request.get("dose_unit"))


def dose_list(result: SimulationResult, doses: Iterable[float]) -> str:
    return f"{number_list(doses)} {dose_unit(result)}".rstrip()


def dose_heading(result: SimulationResult, dose: float) -> str:
    return dose_list(result, [dose]) if dose_unit(result) else f"Dose {number(dose)}"


def parameter_name(name: str) -> str:
    return _PARAMETERS.get(name, name)


def named_values(named: Mapping[str, float]) -> str:
    return values({parameter_name(name): value for name, value in named.items()})


def figure_name(result: SimulationResult, figure: str) -> str:
    if figure in result.parameters:
        return parameter_name(figure)
    return _FIGURES.get(figure) or f"log {parameter_name(figure.removeprefix('log_'))}"


def rule_name(rule: str) -> str:
    """For a heading or a legend."""
    if rule == BENCHMARK.name:
        return "Fixed design"
    words = rule.replace("_", " ")
    return f"Adaptive, {words}" if RULES[rule].adapts else words.capitalize()


def the_rule(rule: str) -> str:
    """For a sentence."""
    return "the fixed design" if rule == BENCHMARK.name else f"the {rule.replace('_', ' ')} rule"


def truth_title(result: SimulationResult, scenario: ScenarioResult) -> str:
    if scenario.arms:
        return "Arm by arm"
    if scenario.drugs:
        return "Drugs"
    curve = scenario.curve or result.model
    return FAMILIES[curve.name].title if curve and curve.name in FAMILIES else "Formula"


def numbered_names(result: SimulationResult) -> list[str]:
    return [f"{index}. {name}" for index, name in enumerate(scenario_names(result), 1)]


def scenario_names(result: SimulationResult, *, with_guess: bool = True) -> list[str]:
    """The user's label, and whatever sets a scenario apart from the others that have that label, or none."""
    traits = [_traits(result, each, with_guess=with_guess) for each in result.scenarios]
    by_label: dict[str | None, list[dict[str, str]]] = {}
    for scenario, own in zip(result.scenarios, traits, strict=True):
        by_label.setdefault(scenario.label, []).append(own)
    differing = {label: _differing(group) for label, group in by_label.items()}
    names = []
    for scenario, own in zip(result.scenarios, traits, strict=True):
        words = [text for trait, text in own.items() if trait in differing[scenario.label]]
        if label := printable(scenario.label):
            names.append(", ".join([label, *words]))
        else:
            names.append(capitalised(", ".join(words) or own["kind"]))
    return names


def _differing(group: Sequence[Mapping[str, str]]) -> set[str]:
    """The traits that take several values among the scenarios that have them."""
    seen: dict[str, set[str]] = {}
    for traits in group:
        for trait, text in traits.items():
            seen.setdefault(trait, set()).add(text)
    return {trait for trait, texts in seen.items() if len(texts) > 1}


def _traits(result: SimulationResult, scenario: ScenarioResult, *, with_guess: bool) -> dict[str, str]:
    """All that could tell a scenario from another, each in words."""
    traits = _truth_traits(result, scenario)
    if with_guess:
        traits |= {f"guess {name}": f"guessed {named_values({name: value})}" for name, value in scenario.guess.items()}
    if sds := [arm.sd for arm in true_arms(scenario) if arm.sd is not None]:
        traits["spread"] = f"SDs ({number_list(sds)})" if len(set(sds)) > 1 else f"σ {number(sds[0])}"
    elif scenario.sigma is not None:
        traits["spread"] = f"σ {number(scenario.sigma)}"
    if has_two_stages(scenario):
        traits["size"] = f"{stage1_size(scenario):,} + {scenario.stage2_n or 0:,} patients"
    else:
        traits["size"] = f"{stage1_size(scenario):,} patients"
    traits["wait"] = f"{number(scenario.weeks_to_response or 0)}-week wait"
    return traits


def _truth_traits(result: SimulationResult, scenario: ScenarioResult) -> dict[str, str]:
    arms = true_arms(scenario)
    if scenario.largest_effect == 0:
        if arms:
            return {"kind": "no effect", "level": f"mean {number(arms[0].mean)}"}
        if scenario.drugs:
            return {"kind": "no effect", "level": f"mean {number(scenario.drugs.placebo)}"}
        if "e0" in scenario.truth:
            return {"kind": "no effect", "e0": f"true E0 {number(scenario.truth['e0'])}"}
        return {"kind": "no effect"}
    if arms:
        return {
            "kind": f"means ({number_list(arm.mean for arm in arms)})",
            "doses": f"on doses ({number_list(arm.dose for arm in arms)})",
        }
    if scenario.drugs:
        return {"kind": "drugs"} | drugs_traits(scenario.drugs)
    title = truth_title(result, scenario)
    parameters = {f"{title} {name}": f"true {named_values({name: value})}" for name, value in scenario.truth.items()}
    return {"kind": f"{title} curve"} | parameters


def drugs_traits(drugs: DrugsOfTruth) -> dict[str, str]:
    return {
        "median": f"median effect {number(drugs.effect)}",
        "log SD": f"log SD {number(drugs.log_sd)}",
        "inactive": f"{100 * drugs.inactive:g}% inactive",
        "placebo": f"placebo {number(drugs.placebo)}",
    }


def has_true_target(scenario: ScenarioResult, row: int) -> bool:
    """Drugs have a true value each, which the result does not list."""
    target = scenario.rules[BENCHMARK.name].targets[row]
    return target.truth is not None or target.mse.value is not None


def scenario_numbers(indices: Sequence[int]) -> str:
    """Counted from 1, as in "1, 3 to 6"."""
    words = []
    for _, pairs in groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0]):
        run = [index + 1 for _, index in pairs]
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else list(map(str, run))
    return ", ".join(words)


def which_scenarios(result: SimulationResult, indices: Sequence[int]) -> str:
    """To follow "in"."""
    if len(indices) == 1:
        return f"scenario {scenario_numbers(indices)}"
    if len(indices) == len(result.scenarios):
        return "every scenario"
    return f"scenarios {scenario_numbers(indices)}"


class Covered(NamedTuple):
    """A quantity whose intervals were simulated."""

    name: str
    coverage: Callable[[str, RuleResult], Coverage]  # by method


def covered_quantity(result: SimulationResult, figure: str) -> Covered | None:
    """The one whose coverage goes with a figure: for the curve, the target with a truth in most scenarios."""
    benchmarks = [each.rules[BENCHMARK.name] for each in result.scenarios]
    targets = first_figures(result).targets
    truths = [sum(has_true_target(each, row) for each in result.scenarios) for row in range(len(targets))]
    if figure == "curve" and figure not in result.parameters and any(truths):
        row = truths.index(max(truths))
        name = wording.target_name(targets[row]).lower()
        return Covered(name, lambda method, figures: figures.targets[row].coverage[method])
    shared = [name for name in result.parameters if all(name in each.mse for each in benchmarks)]
    if not shared:
        return None
    parameter = next((name for name in shared if figure in (name, f"log_{name}")), shared[-1])
    return Covered(parameter_name(parameter), lambda method, figures: figures.coverage[method][parameter])


class Rejection(StrEnum):
    """What the share of trials that reject is called."""

    TYPE_I_ERROR = "type I error"
    POWER = "power"
    MIXED = "power over active and inactive drugs together"
    FALSE_CLAIM = "rate of false claims for a harmful drug"

    @property
    def is_wanted(self) -> bool:
        return self in (Rejection.POWER, Rejection.MIXED)


def rejection_kind(result: SimulationResult, scenario: ScenarioResult) -> Rejection:
    if not scenario.largest_effect:
        return Rejection.TYPE_I_ERROR
    fall_is_good = effect_test_of(result).get("direction") == "decreasing"
    falls = scenario.largest_effect < 0
    if falls != fall_is_good:
        return Rejection.FALSE_CLAIM
    return Rejection.MIXED if scenario.drugs and scenario.drugs.inactive else Rejection.POWER
