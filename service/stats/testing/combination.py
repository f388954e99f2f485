"""The inverse normal combination of two stages' tests (Lehmacher and Wassmer 1999).

With no effect, stage 2's p-value is uniform whatever the pilot showed and however stage 2 was allocated. So
z = √w·Φ⁻¹(1 − p₁) + √(1 − w)·Φ⁻¹(1 − p₂) is standard normal, if w was fixed beforehand.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, Integers, floats
from service.stats.testing.contrasts import Contrasts, Tested
from service.stats.testing.max_t import SMALLEST_P


def combined_z(p1: Floats, p2: Floats, weight: float) -> Floats:
    return floats(-np.sqrt(weight) * special.ndtri(p1) - np.sqrt(1 - weight) * special.ndtri(p2))


def combined_p(p1: Floats, p2: Floats, weight: float) -> Floats:
    return np.maximum(special.ndtr(-combined_z(p1, p2, weight)), SMALLEST_P)


def conditional_error(p1: Floats, weight: float, alpha: float) -> Floats:
    """The largest p₂ at which the combination rejects: 1 − Φ((z_α − √w·z₁)/√(1 − w))."""
    needed_z = (np.sqrt(weight) * special.ndtri(p1) - special.ndtri(alpha)) / np.sqrt(1 - weight)
    return floats(np.clip(special.ndtr(-needed_z), 1e-30, 1 - 1e-6))


def default_weight(n1: int, planned_n2: int) -> float:
    return n1 / (n1 + planned_n2)


@dataclass(frozen=True)
class Combination(Tested):
    """The test at the end of a batch of two-stage trials."""

    first: Contrasts
    second: Contrasts
    weight: float

    @property
    def z(self) -> Floats:
        return combined_z(self.first.p_values, self.second.p_values, self.weight)

    @property
    def p_values(self) -> Floats:
        return combined_p(self.first.p_values, self.second.p_values, self.weight)

    @property
    def p_bounds(self) -> Floats:
        return combined_p(self.first.p_bounds, self.second.p_bounds, self.weight)

    @property
    def loose_bounds(self) -> Floats:
        return combined_p(self.first.loose_bounds, self.second.loose_bounds, self.weight)

    def take(self, which: Integers) -> "Combination":
        return Combination(self.first.take(which), self.second.take(which), self.weight)

    def rough_p(self, which: Integers) -> Floats:
        return combined_p(self.first.rough_p(which), self.second.rough_p(which), self.weight)

    @property
    def design_suffices(self) -> Flags:
        """Stage 2's, which alone can differ from what was planned."""
        return self.second.design_suffices
