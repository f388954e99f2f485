"""The inverse normal combination of two stages' tests (Lehmacher and Wassmer 1999).

With no effect, stage 2's p-value is uniform whatever the pilot showed and however stage 2 was placed. So
z = √w·Φ⁻¹(1 − p₁) + √(1 − w)·Φ⁻¹(1 − p₂) is standard normal, if w was fixed beforehand.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, floats
from service.stats.testing.contrasts import Contrasts
from service.stats.testing.max_t import SMALLEST_P


def combined_z(p1: Floats, p2: Floats, weight: float) -> Floats:
    return floats(-np.sqrt(weight) * special.ndtri(p1) - np.sqrt(1 - weight) * special.ndtri(p2))


def combined_p(p1: Floats, p2: Floats, weight: float) -> Floats:
    return np.maximum(special.ndtr(-combined_z(p1, p2, weight)), SMALLEST_P)


def default_weight(n1: int, planned_n2: int) -> float:
    return n1 / (n1 + planned_n2)


@dataclass(frozen=True)
class Combination:
    """The test at the end of a two-stage trial, with the test that ignores the adaptation beside it."""

    first: Contrasts
    second: Contrasts
    pooled: Contrasts
    weight: float

    @property
    def z(self) -> float:
        """For one trial."""
        return float(combined_z(floats(self.first.p_value), floats(self.second.p_value), self.weight)[0])

    @property
    def p_value(self) -> float:
        return max(float(special.ndtr(-self.z)), SMALLEST_P)

    def rejections(self, alpha: float) -> Flags:
        """[combination or pooled, trial], for a batch."""
        combined = _rejects(partial(combined_p, weight=self.weight), [self.first, self.second], alpha)
        return np.stack([combined, _rejects(floats, [self.pooled], alpha)])


def _rejects(combine: Callable[..., Floats], stages: list[Contrasts], alpha: float) -> Flags:
    """Bounds on the stages' p-values decide most trials, and only the others have theirs computed."""
    lower, p = combine(*(stage.p_bounds for stage in stages))
    if (undecided := np.flatnonzero((lower <= alpha) & (p > alpha))).size:
        p[undecided] = combine(*(stage.rough_p(undecided) for stage in stages))
    return np.asarray(p <= alpha)
