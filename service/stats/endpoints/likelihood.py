"""The likelihoods by which a curve is fitted to arm means."""

from dataclasses import dataclass

from service.stats.links import IDENTITY, LOGIT, Link


@dataclass(frozen=True, kw_only=True, eq=False)
class Likelihood:
    link: Link  # from the arm means to the curve. Log odds that come as estimates are on its scale already
    is_least_squares: bool  # otherwise the kernels reweight, and a maximum may not be finite
    misfit_name: str


GAUSSIAN = Likelihood(link=IDENTITY, is_least_squares=True, misfit_name="residual sum of squares")
BINOMIAL = Likelihood(link=LOGIT, is_least_squares=False, misfit_name="deviance")
