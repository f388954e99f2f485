"""A request's test, checked."""

import math

import numpy as np

from service.errors import InvalidInputError
from service.requests.candidates import standard_curves
from service.requests.guesses import require_guesses
from service.requests.span import Span
from service.schemas.analyses import ModelRequest
from service.schemas.testing import EffectTest
from service.stats.arrays import column
from service.stats.curves.candidates import CurveSet
from service.stats.endpoints.endpoint import Endpoint
from service.stats.testing.combination import default_weight
from service.stats.testing.contrasts import ContrastTest, needed_for_shape


def read_test(request: ModelRequest, curves: CurveSet, planned: Span, endpoint: Endpoint) -> ContrastTest | None:
    """`planned` has the doses that were known before the interim. Stage 2 must have no say in the shapes."""
    if request.test is None:
        return None
    shapes = curves if curves.averaged else standard_curves(planned, planned)
    span = (planned.low, planned.top)
    if planned.low == planned.top:
        raise InvalidInputError("/test", "There is only one dose, so there is nothing to compare. Add doses.")
    require_guesses(shapes, lambda curve: needed_for_shape(curve, span), "/guess", "its contrast depends on it")
    direction = 1 if request.test.direction == "increasing" else -1
    test = ContrastTest(
        shapes=shapes.candidates, direction=direction, alpha=request.test.alpha, endpoint=endpoint, span=span
    )
    for index, means in enumerate(test.means(column(np.linspace(*span, 16)))):
        if not 0 < np.ptp(means) < np.inf:
            raise InvalidInputError(
                f"/candidates/{index}/guess",
                "At this guess the curve is level, or overflows, so it has no shape to test for. Change the guess.",
            )
    return test


def read_stage1_weight(test: EffectTest | None, *, n1: int | None, planned_n2: int | None) -> float:
    """`n1` counts the pilot's responses. With no test, the weight is never used."""
    if test is None:
        return math.nan
    if test.stage1_weight is not None:
        return test.stage1_weight
    if n1 is None or planned_n2 is None:
        also = " and the `n` of the estimates" if n1 is None else ""
        raise InvalidInputError(
            "/test/stage1_weight",
            "The test keeps its level only if the stages' weights were fixed before the interim, so they are not "
            "taken from the size that stage 2 came to. Give the `stage1_weight` that `/interim` echoed, or the "
            f"plan with its `n`{also}.",
        )
    return default_weight(n1, planned_n2)
