"""How a finished study was set up.

This reads the stored request as JSON and not by its schema, since another version may have stored it. The earliest
results hold no request at all.
"""

from collections.abc import Mapping
from typing import Any

from service.schemas.simulation import ArmOfTruth, RuleResult, ScenarioResult, SimulationResult
from service.stats.endpoints import ENDPOINTS
from service.stats.endpoints.endpoint import Endpoint
from service.stats.endpoints.estimates import ByArm
from service.stats.rules import BENCHMARK, RULES

Json = Mapping[str, Any]


def plan_of(result: SimulationResult) -> Json:
    return result.request.get("plan") or {}


def conduct_of(result: SimulationResult) -> Json:
    return result.request.get("conduct") or {}


def effect_test_of(result: SimulationResult) -> Json:
    """Empty with no test."""
    return result.request.get("test") or {}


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


def first_figures(result: SimulationResult) -> RuleResult:
    """The benchmark's in the first scenario. They show which targets, intervals and tests the study has."""
    return result.scenarios[0].rules[BENCHMARK.name]
