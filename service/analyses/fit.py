"""What does this one data set say?"""

import numpy as np

from service.analyses import cautions, present
from service.analyses.inference import infer
from service.analyses.read_data import check_fittable, read_stage
from service.analyses.read_model import read_curve
from service.analyses.read_plan import read_span
from service.analyses.workings import Workings
from service.schemas.analyses import FitRequest, FitResponse
from service.stats.estimate import estimate


def fit(request: FitRequest) -> FitResponse:
    return work_out_fit(request).response


@np.errstate(all="ignore")
def work_out_fit(request: FitRequest) -> Workings[FitResponse]:
    arms = read_stage(request.data, "/data")
    low, top = read_span("/data", None, arms, targeted=bool(request.targets))
    curve = read_curve(request.model, low, top)
    check_fittable(curve, arms.dose, "/data", "the data set")
    fitted = estimate(curve, arms, request.sigma)
    inference = infer(fitted, request, top)
    response = FitResponse(
        fit=present.fit(fitted),
        intervals=inference.intervals(),
        targets=inference.targets(),
        warnings=[*cautions.about_fit(fitted), *inference.cautions()],
        provenance=present.provenance(request),
    )
    return Workings(response, {"Data": arms}, fitted, inference)
