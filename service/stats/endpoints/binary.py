"""Responders and non-responders: binomial arms, whose curve is on the logit scale."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from service.stats.arrays import Floats, column, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import SimulatedEndpoint, StageDrawer


@dataclass(frozen=True)
class Binary(SimulatedEndpoint):
    description = "are binary. The curve is that of the log odds of a response, and the likelihood is binomial"
    in_test = "The contrasts are of each arm's rate under Anscombe's arcsine transformation, with variance 1/n."

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the single patients, so without the binomial coefficients."""
        return -float(np.sum(arms.n * _entropy(arms.mean))) - lack_of_fit / 2

    def level_lack_of_fit(self, arms: Arms) -> float:
        overall = np.average(arms.mean, axis=0, weights=arms.n)
        return 2 * float(np.sum(arms.n * (_entropy(overall) - _entropy(arms.mean))))

    def for_test(self, arms: Arms) -> Arms:
        """Anscombe's (1948) arcsine, whose variance is close to 1/n at any rate. Score contrasts reject too often."""
        return replace(arms, mean=_anscombe(arms.n * arms.mean, arms.n), binomial=False)

    def test_bias(self, arms: Arms) -> Floats | None:
        """Where responders are few, the arcsine of a small arm lies above that of a large one at the same rate."""
        if not np.ptp(arms.n):
            return None
        return self.test_moments(arms.n, (arms.n * arms.mean).sum(axis=0) / arms.n.sum(axis=0))[0]

    def from_test_scale(self, value: Floats) -> Floats:
        return floats(np.sin(np.clip(value, 0, np.pi) / 2) ** 2)

    def to_redraw(self, arms: Arms, fitted: Floats) -> Arms:
        """An arm at 0% must not be drawn as certain. So each gains a patient, half a responder, up to six in all.

        An arm of under five patients shows too little of its own rate, and leans on the curve.
        """
        added, trust = np.minimum(6 / np.count_nonzero(arms.n, axis=0), 1), np.clip((arms.n - 1) / 4, 0, 1)
        own = (arms.n * arms.mean + added / 2) / (arms.n + added)
        return replace(arms, mean=floats(np.clip(trust * own + (1 - trust) * np.nan_to_num(fitted), 0, 1)))

    def redraw(self, arms: Arms, variance: Floats, df: Floats, size: int, random: Generator) -> Arms:
        return _drawn(arms.dose, arms.n, arms.mean, size, random)

    def arm_limits(self, arms: Arms, half_width: float) -> Floats:
        """Wilson's."""
        n, share, z = arms.n[:, 0], arms.mean[:, 0], half_width
        reach = z * np.sqrt(share * (1 - share) * n + z**2 / 4)
        return floats((n * share + z**2 / 2 + np.outer([-1, 1], reach)) / (n + z**2))

    def test_moments(self, n: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """To first order in 1/n; or, where the rarer outcome is expected under 8 times, by summing over its counts."""
        n, rare = np.broadcast_arrays(n, np.minimum(expected, 1 - expected))
        mean = 2 * np.arcsin(np.sqrt(rare)) + (1 - 2 * rare) / (8 * (n + 1 / 2) * np.sqrt(rare * (1 - rare)))
        variance, few, counts = n / (n + 1 / 2), n * rare < 8, column(np.arange(28))
        ratios = np.maximum(n[few] - counts[:-1], 0) / counts[1:] * (rare / (1 - rare))[few]
        chance = np.vstack([np.ones(few.sum()), np.cumprod(ratios, axis=0)])
        chance, angles = chance / chance.sum(axis=0), _anscombe(np.minimum(counts, n[few]), n[few])
        mean[few] = (chance * angles).sum(axis=0)
        variance[few] = n[few] * (chance * (angles - mean[few]) ** 2).sum(axis=0)
        return floats(np.where(expected > 0.5, np.pi - mean, mean)), floats(variance)

    def shared_noise(
        self, arms: int, patients: int, sigma: float, size: int, for_means: Generator, for_spread: Generator | None
    ) -> StageDrawer:
        """Every design starts from one seed. Designs that differ soon fall out of step, so they share little."""
        seed = for_means.integers(2**63)
        return lambda dose, n, expected: _drawn(dose, n, expected, size, np.random.default_rng(seed))


def _drawn(dose: Floats, n: Floats, chance: Floats, size: int, random: Generator) -> Arms:
    responders = random.binomial(n.astype(np.int64), chance, (len(dose), size))
    return Arms(dose, n, floats(responders / np.maximum(n, 1)), np.zeros(1), int(n[:, 0].sum()), binomial=True)


def _anscombe(responders: Floats, n: Floats) -> Floats:
    return floats(2 * np.arcsin(np.sqrt((responders + 3 / 8) / (n + 3 / 4))))


def _entropy(share: Floats) -> Floats:
    return floats(special.entr(share) + special.entr(1 - share))


def empirical_logits(arms: Arms) -> Arms:
    """A least squares problem whose minima lie near those of the deviance."""
    share = (arms.n * arms.mean + 0.5) / (arms.n + 1)
    weight = arms.n * share * (1 - share)
    return Arms(arms.dose, floats(weight), floats(np.log(share / (1 - share))), arms.within, arms.observations)


def penalised(arms: Arms, patients: Floats) -> Arms:
    """With this many more patients [data set], half of them responders, spread over the arms by their sizes."""
    added = patients / arms.n.sum(axis=0)
    return replace(arms, n=floats(arms.n * (1 + added)), mean=floats((arms.mean + added / 2) / (1 + added)))
