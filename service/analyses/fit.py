"""What does this one data set say?"""

import numpy as np

from service.analyses import cautions, present
from service.analyses.inference import infer
from service.analyses.read_data import check_fittable, largest_dose, read_stage
from service.analyses.read_model import read_curve
from service.schemas.analyses import FitRequest, FitResponse
from service.stats.estimate import estimate


@np.errstate(all="ignore")
def fit(request: FitRequest) -> FitResponse:
    arms = read_stage(request.data, "/data")
    curve = read_curve(request.model, largest_dose("/data", arms.dose))
    check_fittable(curve, arms.dose, "/data", "the data set")
    fitted = estimate(curve, arms, request.sigma)
    return FitResponse(
        fit=present.fit(fitted),
        intervals=infer(fitted, request.level).intervals(),
        warnings=cautions.about_fit(fitted),
        provenance=present.provenance(request),
    )
