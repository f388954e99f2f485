"""What are the estimates and their intervals, given that stage 2 was allocated on the pilot?"""

from collections.abc import Iterator

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import about_estimates, as_seeds, estimates
from service.requests.protocol import Trial, read_final
from service.requests.stages import Data
from service.responses import parts
from service.responses.intervals import mixture_summary
from service.responses.testing import combination_result
from service.schemas.analyses import FinalRequest, FinalResponse
from service.schemas.outputs import ResultWarning
from service.stats.endpoints.arms import Arms
from service.stats.fitting.averaging import fit_curves
from service.stats.precision import FULL
from service.stats.protocol import Final
from service.stats.rules.allocation import allocate
from service.stats.rules.evidence import Evidence
from service.warnings.endpoint import about_pilot_size, about_stages
from service.warnings.mixture import about_missing_mixture, about_mixture, about_plan
from service.warnings.stages import about_doses, about_later, about_subjects
from service.warnings.testing import about_combination, about_shapes_assumed, about_shift, about_untested_model


@np.errstate(all="ignore")
def final(request: FinalRequest) -> Analysis[FinalResponse]:
    trial = read_final(request)
    protocol = trial.protocol
    seeds = as_seeds(request.seed)
    step = protocol.final(trial.data.stages, FULL, seeds=seeds, pending=trial.pending, dropped=trial.dropped)
    response = FinalResponse(
        **estimates(step, trial),
        mixture=mixture_summary(step.inference, trial.adaptation.rule) if step.inference and trial.adaptation else None,
        test=combination_result(step),
        warnings=list(_warnings(request, trial, step)),
        provenance=parts.provenance(request, request.seed),
    )
    return Analysis(
        response=response,
        candidates=trial.candidates,
        endpoint=protocol.endpoint,
        test=protocol.test,
        stages=_shown(trial.data),
        inference=step.inference,
        bayes=protocol.bayes,
        posterior=step.posterior,
        decision=protocol.decision,
        dropped=trial.dropped.tolist(),
        dose_unit=request.dose_unit,
    )


def _warnings(request: FinalRequest, trial: Trial, step: Final) -> Iterator[ResultWarning]:
    data = trial.data
    pilot = data.stages.first
    stage2 = data.given[-1]
    if request.test:
        yield from about_combination(step, data)
        yield from about_shapes_assumed(request)
        yield from about_untested_model(trial.candidates, trial.protocol.test)
        if not request.test.stage1_weight:
            yield from about_pilot_size(request.stage1, pilot)
    pools_stages = not request.fits_stage_effect if request.has_curves else request.stage_effect is False
    if data.has_second_test and pools_stages:
        yield from about_shift(data.endpoint, pilot, data.stages.second[-1])
    if request.plan is None:
        yield from about_doses(pilot, float(stage2.dose.max()), "stage 2")
    yield from about_later(request.plan, pilot, data.given[1:])
    yield from about_stages(request, list(request.stages.values()))
    yield from about_subjects(request.stages)
    yield from about_estimates(step, trial)
    if step.inference is None:
        return
    yield from about_mixture(step.inference)
    if trial.adaptation is None:
        yield from about_missing_mixture(request, step.inference)
    else:
        fits = fit_curves(trial.candidates, pilot, data.endpoint)
        planned = allocate(trial.adaptation.rule, Evidence.of_fits(fits), FULL)
        yield from about_plan(planned, pilot, stage2, assumed=request.plan is None)


def _shown(data: Data) -> dict[str, Arms]:
    *pending, stage2 = data.stages.second if data.has_second_test else data.given[1:]
    shown = {"Stage 1": data.stages.first}
    if pending:
        shown["Pending"] = pending[0]
    return shown | {"Stage 2": stage2}
