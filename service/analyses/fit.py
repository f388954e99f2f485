"""What does this one data set say?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.analyses.estimates import about_estimates, estimates, seed_used
from service.requests.candidates import fittable, read_curves
from service.requests.data import read_stage
from service.requests.intervals import read_methods
from service.requests.span import read_span
from service.requests.targets import read_targets
from service.requests.testing import read_test
from service.responses import parts
from service.responses.testing import contrast_result
from service.schemas.analyses import FitRequest, FitResponse
from service.stats.endpoints.normal import Normal
from service.stats.fitting.averaging import fit_thoroughly
from service.stats.intervals.inference import infer
from service.warnings.testing import about_stage, about_verdict


@np.errstate(all="ignore")
def fit(request: FitRequest) -> Analysis[FitResponse]:
    arms = read_stage(request.data, "/data")
    span = read_span("/data", None, arms, request.targets)
    listed, endpoint = read_curves(request, span), Normal(request.sigma)
    curves = fittable(listed, arms.dose, "/data", "the data set")
    targets, test = read_targets(request.targets, span.top), read_test(request, listed, span, endpoint)

    every = fit_thoroughly(curves, arms, endpoint)
    methods = read_methods(request, every)
    inference = infer(every, targets, request.level, methods, request.seed or 0)
    result, warnings = None, []
    if test:
        found = test.apply(arms)
        result = contrast_result(test, found)
        warnings = [*about_stage(found, "these data")] or [*about_verdict(found.p_value, test.alpha)]
    response = FitResponse(
        **estimates(inference, methods),
        test=result,
        warnings=[*warnings, *about_estimates(inference, listed, span, tested=bool(test))],
        provenance=parts.provenance(request, seed_used(request.seed, methods)),
    )
    return Analysis(response, listed, test, {"Data": arms}, inference)
