"""The standard errors that a design can expect."""

from typing import NamedTuple

import numpy as np

from service.responses import parts
from service.schemas.outputs import ByName
from service.stats.curves.candidates import CurveSet
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.fitting.information import information


class ExpectedErrors(NamedTuple):
    of_parameters: ByName
    of_target: ByName | None  # by curve


def expected_errors(
    curves: CurveSet, design: Arms, sigma: float, target: Target | None, *, shapes_only: bool
) -> ExpectedErrors:
    """Each curve is at its guess.

    With `shapes_only`, a guess of linear parameters says nothing of the effect's size.
    """
    of_parameters: ByName = {}
    of_target: ByName = {}
    for each in curves.candidates:
        curve = each.curve
        estimands = Estimands(CurveSet.of(each.curve), (target,) if target else ())
        # Two stand-ins for what the guess lacks. An error that differs between them depends on it.
        theta = np.where(np.isnan(each.guess), curve.samples[:, :2] * [1, 1.7], each.guess)
        if shapes_only:
            theta[curve.linear, 1] *= 1.7
        variances = information(curve, design.dose, design.n, theta).variance(estimands.gradients(theta))
        errors, other_errors = sigma * np.sqrt(variances).T
        known = np.where(np.isclose(errors, other_errors, rtol=1e-7, atol=0), errors, np.nan)
        prefix = f"{each.label}." if curves.averaged else ""
        names = [prefix + name for name in curve.parameters]
        of_parameters |= parts.by_name(names, known[: curve.size])
        of_target[each.label] = parts.number(known[-1])
    return ExpectedErrors(of_parameters, of_target if target else None)
