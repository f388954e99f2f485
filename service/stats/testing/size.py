"""A trial of one stage, before it is run: its power and its precision at any size, and the least size for either."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from service.stats.arrays import Flags, Floats, floats
from service.stats.curves.curve import Truth
from service.stats.curves.targets import Target
from service.stats.design.rounding import whole_patients
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import SimulatedEndpoint
from service.stats.fitting.information import information
from service.stats.testing.contrasts import Contrasts, ContrastTest
from service.stats.testing.counted_power import counted_power
from service.stats.testing.power import EXACT_POINTS, chance_of_exceeding

FEW_COUNTS = 2  # an arm that expects its rarer outcome less often than this is beyond normal theory
_SECANT_STEPS = 8  # after these, the search for a size falls back on bisection


@dataclass(frozen=True, kw_only=True)
class FixedTrial:
    doses: Floats  # [arm, 1]
    ratios: Floats  # [arm, 1]
    dropout: float
    truths: tuple[Truth, ...]
    sigma: float  # 1 for an endpoint that has none
    endpoint: SimulatedEndpoint

    @cached_property
    def step(self) -> int:
        """The fewest patients that keep the ratios exactly; 1 where that would take over five an arm."""
        relative = (self.ratios[:, 0] / self.ratios.min()).tolist()
        simple = [Fraction(each).limit_denominator(12) for each in relative]
        if not np.allclose(relative, [float(each) for each in simple], rtol=1e-9, atol=0):
            return 1
        step = int(sum(simple) * math.lcm(*(each.denominator for each in simple)))
        return step if step <= 5 * len(simple) else 1

    @cached_property
    def means(self) -> Floats:
        """[arm, truth]"""
        return np.hstack([each.mean(self.doses) for each in self.truths])

    def enrolled(self, n: int) -> Floats:
        return whole_patients(self.ratios / self.ratios.sum(), n)

    def completers(self, n: int) -> Arms:
        """As many as are expected, whole or not."""
        kept = self.enrolled(n) * (1 - self.dropout)
        return Arms.enrolled(self.doses, kept)

    def contrasts(self, test: ContrastTest, n: int) -> Contrasts:
        return test.apply(self.completers(n))

    def rarer_outcomes(self, n: int) -> Floats:
        """[truth]: the fewest responders or non-responders that an arm expects; infinite for a measured response."""
        least, most = self.endpoint.link.response_range
        return floats((self.completers(n).n * np.minimum(self.means - least, most - self.means)).min(axis=0))

    def has_few_counts(self, n: int) -> Flags:
        """[truth]"""
        return self.rarer_outcomes(n) < FEW_COUNTS

    def power(self, test: ContrastTest, n: int) -> Floats:
        """[truth]: the chance that the largest t exceeds the critical value."""
        arms = self.completers(n)
        contrasts = test.apply(arms)
        if not contrasts.design_suffices[0]:
            return np.zeros(len(self.truths))
        critical = contrasts.distribution().coarse.critical_values(floats([test.alpha]))
        power = self._noncentral_power(test, arms, contrasts, critical)
        enrolled = Arms.enrolled(self.doses, self.enrolled(n))
        for truth in np.flatnonzero(self.has_few_counts(n)):
            power[truth] = counted_power(
                test, critical[0], enrolled, rates=self.means[:, [truth]], dropout=self.dropout
            )
        return power

    def _noncentral_power(self, test: ContrastTest, arms: Arms, contrasts: Contrasts, critical: Floats) -> Floats:
        expected = replace(arms, mean=self.means)
        means, variances = self.endpoint.test_moments(arms.n, expected.mean)
        unit = contrasts.unit[:, :, 0]
        shifts = contrasts.on_means[:, :, 0] @ means / self.sigma - test.excess_bias(contrasts.unit, [expected])
        noncentrality = np.where(unit.any(axis=1), shifts.T, -1e9)  # a shape with no contrast never rejects
        covariance = np.einsum("sa,ab,ta->bst", unit, variances, unit)
        return chance_of_exceeding(noncentrality, covariance, critical, contrasts.df, EXACT_POINTS)

    def half_widths(self, target: Target, level: float, n: int) -> Floats:
        """[truth]: of the Wald interval, were that curve known to be the true one. NaN where there is none."""
        arms = self.completers(n)
        widths = []
        for curve, theta in self.truths:
            gradient = target.gradient(curve, theta)[None]
            variance = information(curve, arms.dose, arms.n, theta).variance(gradient)[0, 0]
            critical = self.endpoint.reference(level, arms, curve.size).critical[0]
            widths.append(critical * self.sigma * math.sqrt(variance))
        return floats(widths)

    def least_size(self, shortfall: Callable[[int], float], at_zero: float, most: int) -> int | None:
        """The least size up to `most` whose `shortfall` is not positive, or None.

        The search is by secants in √n, kept within a bracket. It is quickest if the shortfall falls in line with √n,
        from about `at_zero` with no patients. It counts in multiples of `step`.
        """
        too_few = math.ceil(len(self.doses) / self.step) - 1
        enough = most // self.step + 1
        tried = [(0.0, at_zero)]
        steps = math.ceil(20 * len(self.doses) / self.step)
        while enough - too_few > 1:
            steps = min(max(steps, too_few + 1), enough - 1)
            found = shortfall(steps * self.step)
            tried.append((math.sqrt(steps), found))
            if found <= 0:
                enough = steps
            else:
                too_few = steps
            root = _secant_root(*tried[-2:]) if len(tried) <= _SECANT_STEPS else math.nan
            steps = math.ceil(root**2) if 0 < root < 1e6 else min(4 * steps, (too_few + enough) // 2)
        n = enough * self.step
        return n if n <= most else None


def _secant_root(earlier: tuple[float, float], later: tuple[float, float]) -> float:
    """Where the line through two points crosses zero. NaN if it is level."""
    x0, y0 = earlier
    x1, y1 = later
    return x1 - y1 * (x1 - x0) / (y1 - y0) if y1 != y0 else math.nan
