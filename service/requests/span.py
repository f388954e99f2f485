"""The doses that a request's curve has to serve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.errors import InvalidInputError
from service.schemas.inputs import FinalPlan, Target
from service.schemas.numbers import SMALLEST
from service.stats.endpoints.arms import Arms


class Span(NamedTuple):
    low: float  # the curve must be defined from here
    top: float
    lowest_active: float  # the least dose above 0


def read_span(pointer: str, plan: FinalPlan | None, data: Arms | None, targets: Sequence[Target] = ()) -> Span:
    """Over the plan and the data. A target that is measured from placebo needs the curve from dose 0."""
    planned = (plan.doses or plan.dose_range or ()) if plan else ()
    doses = np.append(planned, data.dose if data else ())
    if doses.max() < SMALLEST:
        raise InvalidInputError(pointer, "Every dose is 0, and a curve needs several distinct doses. Add some.")
    needed = [target.amount if target.kind == "mean" else 0.0 for target in targets if target.kind != "dose"]
    low = 0.0 if plan and plan.criterion.kind != "D" else min([float(doses.min()), *needed])
    return Span(low=low, top=float(doses.max()), lowest_active=float(doses[doses >= SMALLEST].min()))
