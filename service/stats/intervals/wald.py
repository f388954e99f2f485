"""Wald intervals, from the information of the design that was really run."""

import numpy as np

from service.stats.arms import Arms
from service.stats.arrays import Floats
from service.stats.estimands import Estimands
from service.stats.information import information
from service.stats.intervals.reference import Reference


def wald(estimands: Estimands, arms: Arms, theta: Floats, variance: Floats, reference: Reference) -> Floats:
    observed = information(estimands.curve, arms.dose, arms.n, theta)
    errors = np.sqrt(variance * observed.variance(estimands.gradients(theta)))
    return symmetric(estimands, theta, reference.critical * np.where(np.isinf(errors), np.nan, errors))


def symmetric(estimands: Estimands, theta: Floats, half_width: Floats) -> Floats:
    """Each estimate ± its half-width, cut to the box."""
    values = estimands.values(theta)
    limits: Floats = np.clip([values - half_width, values + half_width], *estimands.box)
    return limits
