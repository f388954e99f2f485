"""Wald intervals, from the information of the design that was really run."""

import numpy as np

from service.stats.fitting.information import observed_information
from service.stats.intervals.method import Fitted, Limits, Method, symmetric


class Wald(Method):
    name = "wald"
    description = "The Wald interval is the estimate ± a multiple of its standard error, for the doses that were given."
    needs_information = True

    def limits(self, fitted: Fitted) -> Limits:
        estimands, theta = fitted.estimands, fitted.fits.theta
        observed = observed_information(estimands.curve, fitted.arms, theta)
        errors = np.sqrt(fitted.variance * observed.variance(estimands.gradients(theta)))
        return Limits(symmetric(fitted, fitted.reference.critical * np.where(np.isinf(errors), np.nan, errors)))
