"""Responders and non-responders: binomial arms, whose curve is on the logit scale."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from service.stats import quantiles
from service.stats.arrays import Floats, column, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Moments, PureError, SimulatedEndpoint, SpreadWanted, for_given_arms
from service.stats.endpoints.likelihood import BINOMIAL, GAUSSIAN
from service.stats.links import LOGIT, Link
from service.stats.random_numbers import BlockNumbers, Use

# Where the rarer outcome is expected under this many times, its moments are summed over these counts.
_FEW = 8
_COUNTS = column(np.arange(28))


@dataclass(frozen=True)
class Binary(SimulatedEndpoint):
    description = "are binary. The curve is that of the log odds of a response, and the likelihood is binomial"
    in_test = "The contrasts are of each arm's rate under Anscombe's arcsine transformation, with variance 1/n."
    likelihood = BINOMIAL
    can_be_adjusted = False

    @property
    def link(self) -> Link:
        return LOGIT

    def sufficient(self, arms: Arms) -> Arms:
        rate = np.round(arms.mean * arms.n) / arms.n  # so that patients and arms give the same digits
        return Arms(arms.dose, arms.n, rate, np.zeros(1), arms.patients, likelihood=BINOMIAL)

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the single patients, so without the binomial coefficients."""
        return -float(np.sum(arms.n * _entropy(arms.mean))) - lack_of_fit / 2

    def intercept_only_lack_of_fit(self, arms: Arms) -> float:
        overall = np.average(arms.mean, axis=0, weights=arms.n)
        return 2 * float(np.sum(arms.n * (_entropy(overall) - _entropy(arms.mean))))

    def rounding(self, arms: Arms) -> Floats:
        """What reweighted least squares leaves, in log odds."""
        return floats([1e-9])

    def for_test(self, arms: Arms) -> Arms:
        """Anscombe's (1948) arcsine, whose variance is close to 1/n at any rate. Score contrasts reject too often."""
        return replace(arms, mean=_anscombe(arms.n * arms.mean, arms.n), likelihood=GAUSSIAN)

    def test_bias(self, arms: Arms) -> Floats | None:
        """Where responders are few, the arcsine of a small arm lies above that of a large one at the same rate."""
        if not np.ptp(arms.n):
            return None
        overall = (arms.n * arms.mean).sum(axis=0) / np.maximum(arms.n.sum(axis=0), 1)
        if arms.n.shape[1] > 1:
            return self.test_moments(arms.n, overall).expectation
        rates, which = np.unique(overall, return_inverse=True)  # data sets of one design share few rates
        return floats(self.test_moments(arms.n, rates).expectation[:, which])

    def bias_against_placebo(self, arms: Arms) -> Floats:
        """At the rate that each arm and placebo have together, since other doses may be active."""
        on_placebo = np.where(arms.dose == 0, arms.n, 0.0)
        n0 = on_placebo.sum(axis=0)
        rate = (arms.n * arms.mean + (on_placebo * arms.mean).sum(axis=0)) / np.maximum(arms.n + n0, 1)
        bias = self.test_moments(arms.n, rate).expectation - self.test_moments(n0[None], rate).expectation
        return np.where(n0 > 0, bias, 0.0)

    def test_moments(self, n: Floats, expected: Floats) -> Moments:
        """To first order in 1/n; or, where the rarer outcome is expected few times, by summing over its counts."""
        n, rare = np.broadcast_arrays(n, np.minimum(expected, 1 - expected))
        mean = 2 * np.arcsin(np.sqrt(rare)) + (1 - 2 * rare) / (8 * (n + 1 / 2) * np.sqrt(rare * (1 - rare)))
        variance = n / (n + 1 / 2)
        few = n * rare < _FEW
        mean[few], variance[few] = _summed_moments(n[few], rare[few])
        return Moments(expectation=floats(np.where(expected > 0.5, np.pi - mean, mean)), variance=floats(variance))

    def from_test_scale(self, value: Floats) -> Floats:
        return floats(np.sin(np.clip(value, 0, np.pi) / 2) ** 2)

    def to_redraw(self, arms: Arms, fitted: Floats) -> Arms:
        """An arm at 0% must not be drawn as certain. So each gains a patient, half a responder, up to six in all.

        An arm of under five patients shows too little of its own rate, and leans on the curve.
        """
        added = np.minimum(6 / np.count_nonzero(arms.n, axis=0), 1)
        own = (arms.n * arms.mean + added / 2) / (arms.n + added)
        trust = np.clip((arms.n - 1) / 4, 0, 1)
        return replace(arms, mean=floats(np.clip(trust * own + (1 - trust) * np.nan_to_num(fitted), 0, 1)))

    def redraw(self, arms: Arms, error: PureError, draws: int, random: Generator) -> Arms:
        return _drawn(arms, arms.mean, for_given_arms(arms, random.random, draws))

    def arm_limits(self, arms: Arms, half_width: float) -> Floats:
        """Wilson's."""
        n = arms.n[:, 0]
        rate = arms.mean[:, 0]
        z = half_width
        reach = z * np.sqrt(rate * (1 - rate) * n + z**2 / 4)
        return floats((n * rate + z**2 / 2 + np.outer([-1, 1], reach)) / (n + z**2))

    def draw(self, design: Arms, mean: Floats, sd: Floats, numbers: BlockNumbers, spread: SpreadWanted) -> Arms:
        """An arm's responders are binomial."""
        return _drawn(design, mean, numbers.uniform(Use.RESPONSE))


def _drawn(design: Arms, chance: Floats, uniform: Floats) -> Arms:
    responders = quantiles.binomial(uniform, design.n, chance)
    rate = floats(responders / np.maximum(design.n, 1))
    return Arms(design.dose, design.n, rate, np.zeros(1), design.observations, likelihood=BINOMIAL)


def _summed_moments(n: Floats, rate: Floats) -> Moments:
    ratios = np.maximum(n - _COUNTS[:-1], 0) / _COUNTS[1:] * (rate / (1 - rate))
    chance = np.vstack([np.ones(n.size), np.cumprod(ratios, axis=0)])
    chance /= chance.sum(axis=0)
    angles = _anscombe(np.minimum(_COUNTS, n), n)
    mean = (chance * angles).sum(axis=0)
    return Moments(expectation=mean, variance=n * (chance * (angles - mean) ** 2).sum(axis=0))


def _anscombe(responders: Floats, n: Floats) -> Floats:
    return floats(2 * np.arcsin(np.sqrt((responders + 3 / 8) / (n + 3 / 4))))


def _entropy(rate: Floats) -> Floats:
    return floats(special.entr(rate) + special.entr(1 - rate))


def empirical_logits(arms: Arms) -> Arms:
    """A least squares problem whose minima lie near those of the deviance."""
    rate = (arms.n * arms.mean + 0.5) / (arms.n + 1)
    weight = arms.n * rate * (1 - rate)
    return Arms(arms.dose, floats(weight), floats(np.log(rate / (1 - rate))), arms.within, arms.observations)


def penalised(arms: Arms, patients: Floats) -> Arms:
    """With this many more patients [data set], half of them responders, spread over the arms by their sizes."""
    added = patients / arms.n.sum(axis=0)
    return replace(arms, n=floats(arms.n * (1 + added)), mean=floats((arms.mean + added / 2) / (1 + added)))
