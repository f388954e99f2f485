"""A trial of one stage, before it is run: its power and its precision at any size, and the least size for either."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.curves.curve import Truth
from service.stats.curves.targets import Target
from service.stats.design.rounding import whole_patients
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import SimulatedEndpoint
from service.stats.fitting.information import information
from service.stats.testing.contrasts import Contrasts, ContrastTest
from service.stats.testing.power import EXACT_POINTS, chance_of_exceeding


@dataclass(frozen=True)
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

    def power(self, test: ContrastTest, n: int) -> Floats:
        """[truth]"""
        arms = self.completers(n)
        found = test.apply(arms)
        if not found.design_suffices[0]:
            return np.zeros(len(self.truths))
        critical = found.distribution().coarse.critical_values(floats([test.alpha]))
        expected = replace(arms, mean=self.means)
        (means, variances), unit = self.endpoint.test_moments(arms.n, expected.mean), found.unit[:, :, 0]
        shifts = found.on_means[:, :, 0] @ means / self.sigma - test.excess_bias(found.unit, [expected])
        centre = np.where(unit.any(axis=1), shifts.T, -1e9)
        return chance_of_exceeding(
            centre, np.einsum("sa,ab,ta->bst", unit, variances, unit), critical, found.df, EXACT_POINTS
        )

    def half_widths(self, target: Target, level: float, n: int) -> Floats:
        """[truth]: of the Wald interval, were that curve known to be the true one. NaN where there is none."""
        arms, found = self.completers(n), []
        for curve, theta in self.truths:
            variance = information(curve, arms.dose, arms.n, theta).variance(target.gradient(curve, theta)[None])[0, 0]
            found.append(
                self.endpoint.reference(level, arms, curve.size).critical[0] * self.sigma * math.sqrt(variance)
            )
        return floats(found)

    def least_size(self, shortfall: Callable[[int], float], of_nobody: float, most: int) -> int | None:
        """The least size whose `shortfall` is not positive. It is found soonest if that falls in line with √n,
        from about `of_nobody`."""
        low, high = math.ceil(len(self.doses) / self.step) - 1, most // self.step + 1  # too few steps, and enough
        tried = [(0.0, of_nobody)]
        trial = math.ceil(20 * len(self.doses) / self.step)
        while high - low > 1:
            trial = min(max(trial, low + 1), high - 1)
            tried.append((math.sqrt(trial), shortfall(trial * self.step)))
            low, high = (low, trial) if tried[-1][1] <= 0 else (trial, high)
            (x0, y0), (x1, y1) = tried[-2:]
            root = x1 - y1 * (x1 - x0) / (y1 - y0) if y1 != y0 and len(tried) < 9 else math.nan
            trial = math.ceil(root**2) if 0 < root < 1e6 else min(4 * trial, (low + high) // 2)
        return high * self.step if high * self.step <= most else None
