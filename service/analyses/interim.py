"""What does the pilot say, and where do the remaining patients go?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import as_seeds, seed_used
from service.requests.protocol import Trial, read_interim
from service.requests.rules import check_rounding, check_shares_kept
from service.responses import parts
from service.responses.bayes import bayes_result
from service.responses.decision import comparisons, decision_result
from service.responses.intervals import candidate_results, target_results
from service.responses.testing import outlook_result, pilot_result
from service.schemas.analyses import InterimRequest, InterimResponse
from service.schemas.outputs import ResultWarning
from service.stats.endpoints.arms import pool
from service.stats.intervals.inference import Inference
from service.stats.precision import FULL
from service.stats.protocol import Interim, Pilots
from service.stats.rules import ALTERNATIVE
from service.stats.rules.allocation import Allocation
from service.warnings.bayes import about_posterior
from service.warnings.design import (
    about_assumed_curve,
    about_design,
    about_guess,
    about_inefficiency,
    about_rule,
    about_shares,
    cost_of_trust,
)
from service.warnings.endpoint import about_pilot_size, about_stage2, about_stages
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals
from service.warnings.shape import about_left_out, about_shape, about_unchecked
from service.warnings.stages import about_doses, about_pending, about_subjects
from service.warnings.testing import about_outlook, about_untested_model


@np.errstate(all="ignore")
def interim(request: InterimRequest) -> Analysis[InterimResponse]:
    trial = read_interim(request)
    protocol = trial.protocol
    pilot = trial.data.stages.first
    step = protocol.interim(Pilots(pilot), FULL, pending=trial.pending, dropped=trial.dropped)
    if step.allocation:
        check_shares_kept(step.allocation)
        check_rounding(step.allocation)
    alternative = _alternative(step)
    inference = protocol.infer(step.fits, FULL, seeds=as_seeds(request.seed)) if step.fits and protocol.curves else None
    stages = trial.data.stages
    response = InterimResponse(
        decision=decision_result(protocol, step.findings, stages, step.pilot_rejects),
        bayes=bayes_result(protocol, step.posterior, trial.doses),
        comparisons=comparisons(protocol, stages, protocol.closed_test(pilot, (), FULL, trial.dropped), final=False),
        fit=parts.fit(inference.candidate_fits.estimate) if inference else None,
        design=parts.design(step.allocation, trial.candidates) if step.allocation else parts.no_design(request.plan),
        alternative=parts.design(alternative, trial.candidates) if alternative else None,
        targets=target_results(inference) if inference else [],
        candidates=candidate_results(inference) if inference else None,
        test=pilot_result(step),
        outlook=outlook_result(step),
        warnings=list(_warnings(request, trial, step, inference, alternative)),
        provenance=parts.provenance(request, seed_used(request.seed, protocol)),
    )
    return Analysis(
        response=response,
        candidates=trial.candidates,
        endpoint=protocol.endpoint,
        test=protocol.test,
        stages={"Stage 1": pilot},
        inference=inference,
        pending=trial.pending,
        planned_doses=request.plan.doses or (),
        outlook=step.outlook,
        bayes=protocol.bayes,
        posterior=step.posterior,
        decision=protocol.decision,
        dropped=trial.dropped.tolist(),
        dose_unit=request.dose_unit,
        allocation=step.allocation,
        alternative=alternative,
    )


def _alternative(step: Interim) -> Allocation | None:
    """A design that does not trust a doubtful pilot wholly."""
    rule = step.plan.rule
    if not (step.allocation and step.fits and rule.curves):
        return None
    if rule.uses_prior or step.fits.estimate.status == "interior":
        return None
    cautious = ALTERNATIVE(beliefs=rule.beliefs, space=rule.space, endpoint=rule.endpoint)
    alternative = replace(step.plan, rule=cautious).allocate(step.evidence, step.pending, step.dropped, FULL)
    check_rounding(alternative)
    return replace(alternative, resized=step.allocation.resized)


def _warnings(
    request: InterimRequest, trial: Trial, step: Interim, inference: Inference | None, alternative: Allocation | None
) -> Iterator[ResultWarning]:
    protocol = trial.protocol
    pilot = step.pilots.arms
    rule = step.plan.rule
    allocation = step.allocation
    stage2 = reduce(pool, [block.design for block in (step.pending, allocation and allocation.unobserved) if block])
    yield from about_outlook(step)
    yield from about_untested_model(trial.candidates if protocol.curves else protocol.curves, protocol.test)
    yield from about_stages(request, [request.stage1])
    yield from about_subjects({"/stage1": request.stage1})
    yield from about_doses(pilot, rule.space.high, "the plan")
    yield from about_pilot_size(request.stage1, pilot)
    yield from about_posterior(protocol, step.posterior)
    yield from about_assumed_curve(request, trial.candidates)
    yield from _about_pilot_fit(trial, step)
    yield from about_guess(trial.candidates, request.plan.guess)
    if allocation:
        yield from about_rule(allocation.rule, trial.candidates, pilot, request.plan)
        yield from about_design(allocation, "stage 2")
    if step.pending:
        yield from about_pending(request.plan, pilot, step.pending)
        yield from about_shares(stage2, request.plan)
    yield from about_stage2(protocol.endpoint, pilot, stage2)
    if allocation:
        yield from about_unchecked(allocation, pilot, "stage 2")
    if alternative:
        yield from about_inefficiency(alternative, "the alternative")
    if inference and protocol.targets:
        yield from about_intervals(inference, tested=protocol.test is not None)
        yield from about_shape(inference, trial.candidates, trial.span)


def _about_pilot_fit(trial: Trial, step: Interim) -> Iterator[ResultWarning]:
    if (fits := step.fits) is None:
        return
    allocation = step.allocation
    if allocation and allocation.has_criterion:
        yield from about_left_out(trial.candidates, fits.curves, "the pilot is analysed and stage 2 is allocated")
        yield from about_left_out(fits.curves, allocation.rule.beliefs.candidates, "stage 2 is allocated")
    else:
        yield from about_left_out(trial.candidates, fits.curves, "the pilot is analysed")
    yield from about_fit(fits, cost_of_trust(allocation, fits) if allocation else "")
