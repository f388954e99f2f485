"""What one trial's data say of the Bayesian curve and its priors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from service.stats.arrays import column
from service.stats.bayes.normal import top_has_responses
from service.stats.bayes.posterior import BayesianCurve, Posterior
from service.stats.bayes.prior import UNSEEN_TOP_SDS, NormalPrior
from service.stats.endpoints.arms import Arms

_MOST_LOG_ODDS = 40


@dataclass(frozen=True)
class Checks:
    bayes: BayesianCurve
    posterior: Posterior

    @cached_property
    def error_variance(self) -> float:
        """σ², from within the arms of all its blocks; or 1 where they carry their own variances."""
        errors = [each for each in map(self.bayes.endpoint.pure_error, self.posterior.blocks) if each.df[0] > 0]
        weights = [min(each.df[0], 1e9) for each in errors]
        return float(np.average([each.variance[0] for each in errors], weights=weights))

    @property
    def effect_prior(self) -> NormalPrior | None:
        """The one that δ had; None where it was flat. One that is scaled by σ is given at σ's estimate."""
        bayes = self.bayes
        if bayes.effect_prior or top_has_responses(self.posterior.blocks, bayes.prior.shapes.top)[0]:
            return bayes.effect_prior
        return NormalPrior(mean=0.0, sd=UNSEEN_TOP_SDS * math.sqrt(self.error_variance))

    @property
    def informative_weight(self) -> float:
        return float(self.posterior.each(lambda mixture: mixture.informative_weight)[0])

    @property
    def patients_borrowed(self) -> float:
        """What the placebo prior's informative part is worth; NaN where one patient's variance is not known."""
        prior = self.bayes.prior.placebo
        first = self.posterior.blocks[0]
        if prior is None or not self.bayes.endpoint.knows_patient_variance(first):
            return math.nan
        of_patient = self.bayes.endpoint.patient_variance(first, prior.overall_mean, column([0]))[0, 0]
        return prior.patients(of_patient * self.error_variance)

    @property
    def placebo_mean(self) -> float:
        """As observed in the first block; NaN where it has no placebo arm."""
        first = self.posterior.blocks[0]
        return math.nan if first.dose.all() else float(first.mean[first.dose == 0][0])

    @property
    def placebo_tail(self) -> float:
        """The chance, under the prior's informative part, of a mean as far out as that on its side."""
        prior = self.bayes.prior.placebo
        first = self.posterior.blocks[0]
        if prior is None or first.dose.all():
            return math.nan
        weight = first.weight[first.dose == 0][0]
        if first.likelihood.is_least_squares:
            return prior.tail_of_mean(self.placebo_mean, math.sqrt(self.error_variance / weight))
        return prior.tail_of_count(round(self.placebo_mean * weight), round(weight))

    @property
    def fit_p_value(self) -> float:
        """An F test of the arm means about the posterior mean, with a level for each block.

        The curve counts for no parameters, which errs on the side of silence. NaN where there is nothing to test.
        """
        endpoint = self.bayes.endpoint
        blocks = self.posterior.blocks
        curve = self.bayes.on_scale_of_data(self.posterior)
        squares = 0.0
        for block in blocks:
            observed = endpoint.for_test(block)
            expected = endpoint.for_test(replace(block, mean=curve.expected(block.dose[:, 0], over_placebo=False)))
            squares += float(np.square(observed.centred(observed.mean - expected.mean)).sum())
        free = sum(len(block.dose) - 1 for block in blocks)
        error_df = min(sum(endpoint.pure_error(endpoint.for_test(block)).df[0] for block in blocks), 1e9)
        return float(special.fdtrc(free, error_df, np.divide(squares / self.error_variance, free)))


def level_of(block: Arms, posterior: Posterior) -> float:
    """The shift of the posterior mean curve, on the scale of the link, that fits a block best."""
    expected = posterior.expected(block.dose[:, 0], over_placebo=False)
    if block.likelihood.is_least_squares:
        ones = block.whitened(np.ones_like(expected))
        return float((ones * block.whitened(block.mean - expected)).sum() / np.square(ones).sum())
    link = block.likelihood.link
    # Where all respond, or none does, the best level is infinite.
    responders = np.clip((block.n * block.mean).sum(), 0.25, block.patients - 0.25)

    def excess(shift: float) -> float:
        return float((block.n * link.response(link.predictor(expected) + shift)).sum() - responders)

    return float(optimize.brentq(excess, -_MOST_LOG_ODDS, _MOST_LOG_ODDS))
