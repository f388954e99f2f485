"""Responders and non-responders: binomial arms, whose curve is on the logit scale."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from service.stats.arrays import Floats, floats
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import SimulatedEndpoint, StageDrawer


@dataclass(frozen=True)
class Binary(SimulatedEndpoint):
    description = "are binary. The curve is that of the log odds of a response, and the likelihood is binomial"

    def whole_log_likelihood(self, arms: Arms, lack_of_fit: float) -> float:
        """Of the single patients, so without the binomial coefficients."""
        return -float(np.sum(arms.n * _entropy(arms.mean))) - lack_of_fit / 2

    def level_lack_of_fit(self, arms: Arms) -> float:
        overall = np.average(arms.mean, axis=0, weights=arms.n)
        return 2 * float(np.sum(arms.n * (_entropy(overall) - _entropy(arms.mean))))

    def for_test(self, arms: Arms) -> Arms:
        """Anscombe's (1948) arcsine, whose variance is close to 1/n at any rate. Score contrasts reject too often."""
        angles = 2 * np.arcsin(np.sqrt((arms.n * arms.mean + 3 / 8) / (arms.n + 3 / 4)))
        return replace(arms, mean=angles, binomial=False)

    def redraw(self, arms: Arms, variance: Floats, df: Floats, size: int, random: Generator) -> Arms:
        """Half a patient is added to each outcome, or an arm at 0% would be drawn as certain."""
        return _drawn(arms.dose, arms.n, _smoothed(arms), size, random)

    def arm_limits(self, arms: Arms, half_width: float) -> Floats:
        """Wilson's."""
        n, share, z = arms.n[:, 0], arms.mean[:, 0], half_width
        reach = z * np.sqrt(share * (1 - share) * n + z**2 / 4)
        return floats((n * share + z**2 / 2 + np.outer([-1, 1], reach)) / (n + z**2))

    def draw_pilots(
        self,
        design: Arms,
        expected: Floats,
        sigma: Floats,
        size: int,
        for_means: Generator,
        for_spread: Generator | None,
    ) -> Arms:
        return _drawn(design.dose, design.n, expected, size, for_means)

    def shared_noise(
        self, arms: int, patients: int, sigma: float, size: int, for_means: Generator, for_spread: Generator | None
    ) -> StageDrawer:
        """Every design starts from one seed. Designs that differ soon fall out of step, so they share little."""
        seed = for_means.integers(2**63)
        return lambda dose, n, expected: _drawn(dose, n, expected, size, np.random.default_rng(seed))


def _drawn(dose: Floats, n: Floats, chance: Floats, size: int, random: Generator) -> Arms:
    responders = random.binomial(n.astype(np.int64), chance, (len(dose), size))
    return Arms(dose, n, floats(responders / np.maximum(n, 1)), np.zeros(1), int(n[:, 0].sum()), binomial=True)


def _entropy(share: Floats) -> Floats:
    return floats(special.entr(share) + special.entr(1 - share))


def _smoothed(arms: Arms) -> Floats:
    return floats((arms.n * arms.mean + 0.5) / (arms.n + 1))


def empirical_logits(arms: Arms) -> Arms:
    """A least squares problem whose minima lie near those of the deviance."""
    share = _smoothed(arms)
    weight = arms.n * share * (1 - share)
    return Arms(arms.dose, floats(weight), floats(np.log(share / (1 - share))), arms.within, arms.observations)


def penalised(arms: Arms, patients: Floats) -> Arms:
    """With this many more patients [data set], half of them responders, spread over the arms by their sizes."""
    added = patients / arms.n.sum(axis=0)
    return replace(arms, n=floats(arms.n * (1 + added)), mean=floats((arms.mean + added / 2) / (1 + added)))
