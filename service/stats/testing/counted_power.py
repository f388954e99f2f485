"""The power of a binary trial whose counts are too small for normal theory: the test itself, run on the outcomes."""

import math

import numpy as np
from scipy import special

from service.stats import quantiles
from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.likelihood import BINOMIAL
from service.stats.stopping import stop_if_asked
from service.stats.testing.contrasts import ContrastTest
from service.stats.testing.points import normal_points

_TAIL = 1e-6  # of an arm's counts, left out at either end
_MOST_COUNTS = 2**16  # arms times outcomes, which bounds the time
_FEWEST_POINTS = 2**10


def counted_power(test: ContrastTest, critical: float, enrolled: Arms, *, rates: Floats, dropout: float) -> float:
    """The chance that the largest t reaches `critical`. `rates` is [arm, 1].

    It is summed over every outcome where they are few enough. Otherwise, and with dropout, it is averaged over fixed,
    evenly spread ones.
    """
    stop_if_asked()
    fewest, most = (quantiles.binomial(np.full(rates.shape, tail), enrolled.n, rates) for tail in (_TAIL, 1 - _TAIL))
    possible = [int(each) for each in (most - fewest + 1)[:, 0]]
    if not dropout and len(possible) * math.prod(possible) <= _MOST_COUNTS:
        n = enrolled.n
        responders = fewest + np.indices(possible).reshape(len(possible), -1)
        chances = np.exp(_log_binomial(responders, n, rates).sum(axis=0))
    else:
        n, responders = _spread_outcomes(enrolled.n, rates, dropout)
        chances = np.ones(responders.shape[1])
    outcomes = Arms(
        dose=enrolled.dose,
        n=floats(n),
        mean=floats(responders / np.maximum(n, 1)),
        within=np.zeros(1),
        observations=enrolled.patients,
        likelihood=BINOMIAL,
    )
    return float(np.average(test.apply(outcomes).largest >= critical, weights=chances))


def _log_binomial(count: Floats, n: Floats, rate: Floats) -> Floats:
    log_choose = special.gammaln(n + 1) - special.gammaln(count + 1) - special.gammaln(n - count + 1)
    return floats(log_choose + special.xlogy(count, rate) + special.xlog1py(n - count, -rate))


def _spread_outcomes(enrolled: Floats, rates: Floats, dropout: float) -> tuple[Floats, Floats]:
    """The completers and the responders, as [arm, outcome]. The outcomes are equally likely."""
    arms = len(enrolled)
    points = max(2 ** int(math.log2(_MOST_COUNTS / arms)), _FEWEST_POINTS)
    for_responders, for_dropout = np.split(special.ndtr(normal_points(2 * arms, points)), 2)
    n = quantiles.binomial(for_dropout, enrolled, np.full(rates.shape, 1 - dropout)) if dropout else enrolled
    return n, quantiles.binomial(for_responders, n, rates)
