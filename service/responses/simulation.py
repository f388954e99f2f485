"""A finished scenario's tally as its part of the result."""

from collections.abc import Sequence
from typing import Any

from service.requests.designs import DesignedStudy
from service.requests.scenarios import Case
from service.requests.study import Study
from service.responses import parts
from service.responses.estimate_figures import EstimateFigures
from service.responses.outcome_figures import OutcomeFigures
from service.schemas import simulation as schemas
from service.schemas.simulation import SimulationRequest
from service.stats.simulation.scales import Scales
from service.stats.simulation.tally import Tally
from service.stats.simulation.trials import Experiment


def scenario_result(study: Study, case: Case, scales: Scales, tally: Tally) -> schemas.ScenarioResult:
    experiment = scales.experiment
    rules = [each.plan.rule for each in experiment.protocols.values() if each.plan]
    with_prior = next((rule for rule in rules if rule.uses_prior), None)
    return schemas.ScenarioResult(
        **_truth(study, case, experiment),
        **_design(case, experiment),
        prior=parts.prior(with_prior, study.for_rules) if with_prior else None,
        rules={
            rule: schemas.RuleResult(**_figures(study.request, scales, tally, rule)) for rule in experiment.protocols
        },
    )


def compared_result(
    designs: Sequence[DesignedStudy], scenario: int, scales: Sequence[Scales], tally: Tally
) -> schemas.ScenarioResult:
    """`scales` are by design."""
    results = []
    for design, own in zip(designs, scales, strict=True):
        (rule,) = own.experiment.protocols
        study = design.study
        figures = _figures(study.request, own, tally, rule, design.prefix)
        results.append(
            schemas.DesignResult(label=design.label, **_design(study.cases[scenario], own.experiment), **figures)
        )
    first = designs[0].study
    return schemas.ScenarioResult(
        **_truth(first, first.cases[scenario], scales[0].experiment), stage1=[], prior=None, rules={}, designs=results
    )


def _truth(study: Study, case: Case, experiment: Experiment) -> dict[str, Any]:
    stated = case.truth
    truth = experiment.scenario.curve
    parameters = dict(stated.parameters)
    if truth and stated.effect is not None:
        parameters = dict(zip(truth.curve.parameters, truth.theta[:, 0].tolist(), strict=True))
    is_fitted_model = study.candidates and not stated.curve
    drugs = stated.drugs
    return {
        "label": case.label,
        "curve": parts.model(truth.curve) if truth and not is_fitted_model else None,
        "truth": parameters,
        "arms": [schemas.ArmOfTruth(**arm.model_dump()) for arm in stated.arms] if stated.arms else None,
        "drugs": schemas.DrugsOfTruth(**{"placebo": 0.0} | drugs.model_dump()) if drugs else None,
        "largest_effect": parts.number(experiment.scenario.largest_effect(study.truth_span.top)),
        "guess": dict(case.design.guess),
        "sigma": stated.sigma,
        "weeks_to_response": case.conduct.weeks_to_response if case.conduct else None,
    }


def _design(case: Case, experiment: Experiment) -> dict[str, Any]:
    pilot = experiment.first_stage
    protocol = experiment.benchmark
    return {
        "stage1": [
            schemas.PilotArm(dose=dose, n=int(n)) for dose, n in zip(pilot.dose.flat, pilot.n.flat, strict=True)
        ],
        "stage2_n": experiment.n2,
        "pending": case.conduct.pending(experiment.n2) if case.conduct else None,
        "stage1_weight": protocol.stage1_weight if protocol.test else None,
    }


def _figures(request: SimulationRequest, scales: Scales, tally: Tally, rule: str, prefix: str = "") -> dict[str, Any]:
    outcomes = OutcomeFigures(request, scales, tally, rule, prefix)
    estimates = EstimateFigures(request, scales, tally, rule, prefix)
    return outcomes.fields() | estimates.fields()
