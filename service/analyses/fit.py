"""What does this one data set say? It is the final step of a trial of one stage."""

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import about_estimates, as_seeds, estimates, seed_used
from service.requests.protocol import read_fit
from service.responses import parts
from service.responses.testing import contrast_result
from service.schemas.analyses import FitRequest, FitResponse
from service.stats.precision import FULL
from service.warnings.endpoint import about_stages
from service.warnings.stages import about_subjects
from service.warnings.testing import about_one_stage_test, about_untested_model


@np.errstate(all="ignore")
def fit(request: FitRequest) -> Analysis[FitResponse]:
    trial = read_fit(request)
    protocol = trial.protocol
    final = protocol.final(trial.data.stages, FULL, seeds=as_seeds(request.seed))
    response = FitResponse(
        **estimates(final, trial),
        test=contrast_result(protocol.test, final.pooled_test) if protocol.test and final.pooled_test else None,
        warnings=[
            *about_one_stage_test(final),
            *about_untested_model(trial.candidates, protocol.test),
            *about_stages(request, [request.data]),
            *about_subjects({"/data": request.data}),
            *about_estimates(final, trial),
        ],
        provenance=parts.provenance(request, seed_used(request.seed, protocol)),
    )
    return Analysis(
        response=response,
        candidates=trial.candidates,
        endpoint=protocol.endpoint,
        test=protocol.test,
        stages={"Data": trial.data.stages.pooled},
        inference=final.inference,
        bayes=protocol.bayes,
        posterior=final.posterior,
        decision=protocol.decision,
        dose_unit=request.dose_unit,
    )
