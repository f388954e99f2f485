"""Wald intervals, from the information of the design that was really run."""

import numpy as np

from service.stats.intervals.method import Fitted, Limits, Method, symmetric


class Wald(Method):
    name = "wald"
    description = "The Wald interval is the estimate ± a multiple of its standard error, for the doses that were given."
    needs_information = True

    def limits(self, fitted: Fitted) -> Limits:
        gradients = fitted.estimands.gradients(fitted.fits.theta)
        errors = np.sqrt(fitted.variance * fitted.information.variance(gradients))
        return Limits(symmetric(fitted, fitted.reference.critical * np.where(np.isinf(errors), np.nan, errors)))
