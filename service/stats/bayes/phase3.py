"""The power of a later trial of two equal arms, one dose against placebo."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from service.stats.arrays import Floats, floats


@dataclass(frozen=True, kw_only=True)
class Phase3:
    n: int  # in all
    alpha: float  # one-sided

    def of_means(self, benefit: Floats, *, sd: Floats, doubt: Floats | float = 0.0) -> Floats:
        """Of Student's t test, by the normal approximation to the noncentral t (Abramowitz and Stegun 26.7.10).

        `sd` is that of one patient's difference from another on placebo. The benefit is normal, with the SD `doubt`.
        """
        df = self.n - 2
        critical = -special.stdtrit(df, self.alpha)
        per_unit = math.sqrt(self.n / 2) / sd
        spread = np.sqrt(1 + critical**2 / (2 * df) + (per_unit * doubt) ** 2)
        return floats(special.ndtr((per_unit * benefit - critical * (1 - 1 / (4 * df))) / spread))

    def of_rates(self, placebo: Floats, active: Floats, direction: float) -> Floats:
        """Of the score test of two proportions, by normal theory."""
        pooled = (placebo + active) / 2
        needed = -special.ndtri(self.alpha) * np.sqrt(2 * pooled * (1 - pooled))
        sd = np.sqrt(placebo * (1 - placebo) + active * (1 - active))
        return floats(special.ndtr((direction * (active - placebo) * math.sqrt(self.n / 2) - needed) / (sd + 1e-300)))
