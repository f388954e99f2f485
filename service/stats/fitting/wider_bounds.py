"""Whether a default bound holds a fit back from where the data put it."""

from dataclasses import replace

import numpy as np

from service.stats.curves.domain import undefined_at
from service.stats.fitting.estimate import Estimate, estimate

_LEVEL = 0.99  # of the test that the fit improves
_WIDENINGS = 4


def with_room(fitted: Estimate) -> Estimate | None:
    """The fit under wider default bounds, if it lies well inside them and is clearly better.

    An estimate that runs to every new bound, as Emax does on a straight line, gives None: no bounds would do.
    """
    widened = fitted
    arms = fitted.arms
    if fitted.status != "at_bound" or not _is_clear(fitted, 0.0):  # not even a perfect fit would be
        return None
    for _ in range(_WIDENINGS):
        curve = replace(widened.curve, bounds=_widened(widened))
        if curve.bounds == widened.curve.bounds or undefined_at(curve, float(arms.dose.min()), float(arms.dose.max())):
            break
        widened = estimate(curve, arms, fitted.endpoint)
    return widened if widened.status == "interior" and _is_clear(fitted, widened.fits.least[0]) else None


def _widened(fitted: Estimate) -> dict[str, tuple[float, float]]:
    """Each default bound that is within a factor of 2 of the estimate moves out by a factor of 10."""
    curve = fitted.curve
    bounds = dict(fitted.curve.bounds)
    for name in curve.default_bounds:
        lower, upper = bounds[name]
        value = fitted.theta[curve.parameters.index(name), 0]
        if value < 2 * lower:
            lower = float(f"{lower / 10:.12g}")
        if value > upper / 2:
            upper *= 10
        bounds[name] = (lower, upper)
    return bounds


def _is_clear(fitted: Estimate, lack_of_fit: float) -> bool:
    """The likelihood-ratio test of the fit against one with this lack of fit."""
    variance = fitted.endpoint.variance(fitted.arms, np.array([lack_of_fit]), fitted.curve.size)[0]
    return bool(fitted.fits.least[0] - lack_of_fit > fitted.reference(_LEVEL).critical[0] ** 2 * variance)
