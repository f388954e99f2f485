"""How a finished study was set up.

This reads the stored request as JSON and not by its schema, since another version may have stored it. The earliest
results hold no request at all.
"""

from collections.abc import Mapping
from typing import Any

from service.schemas.simulation import ArmOfTruth, Figure, RuleResult, ScenarioResult, SimulationResult
from service.stats.endpoints import ENDPOINTS
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.estimates import ByArm
from service.stats.rules import BENCHMARK, RULES

Json = Mapping[str, Any]


def design_request(request: Json, listed: int) -> dict[str, Any]:
    """A comparison's request as it is for one of its `designs`."""
    design = request["designs"][listed]
    replaced = ("model", "candidates") if "model" in design or "candidates" in design else ()
    return {name: value for name, value in request.items() if name not in replaced} | dict(design)


def wait_under(request: Json, scenario: int, shown: float | None) -> float | None:
    """The weeks to a response under a design's request. A result has `shown` those under its first design."""
    listed = request.get("scenarios") or []
    stated = listed[scenario] if scenario < len(listed) else request["grid"]
    if "weeks_to_response" not in stated:
        return (request.get("conduct") or {}).get("weeks_to_response")
    return stated["weeks_to_response"] if scenario < len(listed) else shown


def plan_of(result: SimulationResult) -> Json:
    return result.request.get("plan") or {}


def conduct_of(result: SimulationResult) -> Json:
    return result.request.get("conduct") or {}


def effect_test_of(result: SimulationResult) -> Json:
    """Empty with no test."""
    return result.request.get("test") or {}


def decision_of(result: SimulationResult) -> Json:
    """Empty with no decision."""
    return result.request.get("decision") or {}


def true_endpoint(result: SimulationResult) -> Endpoint:
    """That the responses were drawn by."""
    return ENDPOINTS[result.request.get("endpoint") or "normal"]()


def analysed_endpoint(result: SimulationResult) -> Endpoint:
    return ByArm() if result.request.get("variance") == "by_arm" else true_endpoint(result)


def has_two_stages(scenario: ScenarioResult) -> bool:
    """A result that does not give the size of stage 2 is from a version in which every trial had one."""
    return scenario.stage2_n != 0


def has_interim(result: SimulationResult) -> bool:
    """In any scenario."""
    return any(map(has_two_stages, result.scenarios))


def has_nobody_to_allocate(scenario: ScenarioResult) -> bool:
    """Whether the patients who are pending at the interim fill stage 2."""
    return bool(scenario.stage2_n) and scenario.pending == scenario.stage2_n


def completed_trials(result: SimulationResult, figures: RuleResult) -> int:
    """Those that did not stop for futility."""
    return result.replicates - (figures.stopped_trials or 0)


def stage1_size(scenario: ScenarioResult) -> int:
    return sum(arm.n for arm in scenario.stage1)


def true_arms(scenario: ScenarioResult) -> list[ArmOfTruth]:
    """By dose. There are none where the truth is a curve."""
    return sorted(scenario.arms or (), key=lambda arm: arm.dose)


def sds_differ(scenario: ScenarioResult) -> bool:
    return len({arm.sd for arm in true_arms(scenario)}) > 1


def simulated_rules(result: SimulationResult) -> list[str]:
    """The benchmark comes first."""
    return list(result.scenarios[0].rules)


def adaptive_rules(result: SimulationResult) -> list[str]:
    return [rule for rule in simulated_rules(result) if RULES[rule].adapts]


def shown_rule(result: SimulationResult) -> str:
    """The one to show where there is room for one: the last that adapts, if any does."""
    return (adaptive_rules(result) or [BENCHMARK.name])[-1]


def fits_curves(result: SimulationResult) -> bool:
    """By likelihood. Otherwise the Bayesian curve is the only one."""
    figures = first_figures(result)
    return figures.curve_error is not None or figures.bayes is None


def error_of(figures: RuleResult, figure: str) -> Figure:
    """The mean squared error, which is the Bayesian curve's where there is no other."""
    return figures.bayes.curve_error if figures.bayes and not figures.curve_error else figures.mse_of(figure)


def first_figures(result: SimulationResult) -> RuleResult:
    """The first rule's in the first scenario. They show which targets, intervals and tests the study has."""
    return next(iter(result.scenarios[0].rules.values()))
