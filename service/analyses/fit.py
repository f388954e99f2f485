"""What does this one data set say?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import about_estimates, estimates, seed_used
from service.requests.candidates import fittable, read_curves
from service.requests.estimates import check_over_placebo
from service.requests.intervals import read_methods
from service.requests.span import read_span
from service.requests.stages import read_data
from service.requests.targets import read_targets
from service.requests.testing import read_test
from service.responses import parts
from service.responses.testing import contrast_result
from service.schemas.analyses import FitRequest, FitResponse
from service.stats.fitting.averaging import fit_thoroughly
from service.stats.intervals.inference import infer
from service.warnings.endpoint import about_stages
from service.warnings.testing import about_blocks, about_stage, about_verdict


@np.errstate(all="ignore")
def fit(request: FitRequest) -> Analysis[FitResponse]:
    endpoint, arms, *_ = read_data(request, {"/data": request.data})
    span = read_span("/data", None, arms, request.targets)
    listed = read_curves(request, span)
    curves = fittable(listed, arms.dose, "/data", "the data set")
    targets, test = (
        read_targets(request.targets, span.top, listed),
        read_test(request, listed, read_span("/data", None, arms), endpoint),
    )
    check_over_placebo(listed, targets, arms)

    every = fit_thoroughly(curves, arms, endpoint)
    methods = read_methods(request, every)
    inference = infer(every, targets, request.level, methods, request.seed or 0)
    result, warnings = None, []
    if test:
        found = test.apply(arms)
        result = contrast_result(test, found)
        warnings = [*about_stage(found, "these data")] or [*about_verdict(found.p_value, test.alpha)]
        warnings += about_blocks(found, "these data")
    response = FitResponse(
        **estimates(inference, methods),
        test=result,
        warnings=[
            *warnings,
            *about_stages(request, [request.data]),
            *about_estimates(inference, listed, span, tested=bool(test)),
        ],
        provenance=parts.provenance(request, seed_used(request.seed, methods)),
    )
    return Analysis(response, listed, endpoint, test, {"Data": arms}, inference)
