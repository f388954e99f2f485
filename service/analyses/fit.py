"""What does this one data set say?"""

import numpy as np

from service.analyses.analysis import Analysis
from service.requests.data import check_fittable, read_stage
from service.requests.model import read_curve
from service.requests.span import read_span
from service.requests.targets import read_targets
from service.responses import parts
from service.responses.intervals import parameter_intervals, target_results
from service.schemas.analyses import FitRequest, FitResponse
from service.stats.endpoints.normal import Normal
from service.stats.fitting.estimate import estimate
from service.stats.intervals.inference import infer
from service.warnings.fit import about_fit
from service.warnings.intervals import about_intervals


@np.errstate(all="ignore")
def fit(request: FitRequest) -> Analysis[FitResponse]:
    arms = read_stage(request.data, "/data")
    span = read_span("/data", None, arms, request.targets)
    curve = read_curve(request.model, span)
    check_fittable(curve, arms.dose, "/data", "the data set")

    fitted = estimate(curve, arms, Normal(request.sigma))
    inference = infer(fitted, read_targets(request.targets, span.top), request.level)
    response = FitResponse(
        fit=parts.fit(fitted),
        intervals=parameter_intervals(inference),
        targets=target_results(inference),
        warnings=[*about_fit(fitted), *about_intervals(inference)],
        provenance=parts.provenance(request),
    )
    return Analysis(response, {"Data": arms}, fitted, inference)
