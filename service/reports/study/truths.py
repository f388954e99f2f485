"""A study's truths, rebuilt from its request, and whether each has a dose that is worth having."""

import contextlib
from enum import StrEnum

import numpy as np
from pydantic import ValidationError

from service.errors import InvalidInputError
from service.reports.study.settings import decision_of, first_figures
from service.requests.designs import read_designs
from service.requests.study import Study, read_study
from service.schemas.simulation import ScenarioResult, SimulationRequest, SimulationResult
from service.stats.arrays import floats
from service.stats.simulation.scenario import Scenario

_ROUNDING = 1e-12  # an effect that is this close to the one worth having has it, as in the simulation


class Worth(StrEnum):
    """Completes "Where …"."""

    SOME = "some dose has the effect worth having"
    MIXED = "each trial has a drug of its own, which may or may not have the effect worth having"
    NONE = "no dose has the effect worth having"


def rebuilt(result: SimulationResult) -> Study | None:
    """Of a comparison, its first design.

    None where this version cannot read the request, so that the rest of the report still opens.
    """
    with contextlib.suppress(ValidationError, InvalidInputError):
        request = SimulationRequest.model_validate(result.request | {"intervals": []})
        return read_designs(request)[0].study if request.designs else read_study(request)
    return None


def true_scenarios(study: Study | None) -> list[Scenario]:
    return [study.scenario(case) for case in study.cases] if study else []


def worths(result: SimulationResult, truths: list[Scenario]) -> list[Worth]:
    """By scenario, over the doses that the decision may choose. Without `truths` it is over all doses."""
    figures = first_figures(result).decision
    assert figures is not None
    effect = decision_of(result)["effect"]
    doses = floats([each.dose for each in figures.chosen if each.dose is not None])
    found = []
    for index, scenario in enumerate(result.scenarios):
        if scenario.drugs:
            found.append(_worth_of_drugs(scenario, effect))
            continue
        effects = truths[index].effects(doses) if truths else floats([scenario.largest_effect or 0])
        found.append(Worth.SOME if np.max(effects / effect) >= 1 - _ROUNDING else Worth.NONE)
    return found


def _worth_of_drugs(scenario: ScenarioResult, effect: float) -> Worth:
    assert scenario.drugs is not None
    median = (scenario.largest_effect or 0) / effect
    all_too_weak = scenario.drugs.log_sd == 0 and median < 1 - _ROUNDING
    return Worth.NONE if median <= 0 or all_too_weak else Worth.MIXED
