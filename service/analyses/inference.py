"""The intervals of one fit, by every method that applies."""

from dataclasses import dataclass, field

import numpy as np

from service.analyses import present
from service.schemas.analyses import Intervals
from service.stats.arrays import Floats
from service.stats.estimands import Estimands
from service.stats.estimate import Estimate
from service.stats.intervals.reference import Reference
from service.stats.intervals.wald import wald


@dataclass
class Inference:
    fitted: Estimate
    estimands: Estimands
    reference: Reference
    limits: dict[str, Floats] = field(default_factory=dict)

    @property
    def symmetric_possible(self) -> bool:
        return self.fitted.regular and self.fitted.sigma > 0

    @property
    def nothing(self) -> Floats:
        return np.full_like(self.estimands.box, np.nan)

    def intervals(self) -> Intervals:
        names = self.fitted.curve.parameters
        return {
            method: dict(zip(names, present.intervals(limits, self.estimands.box), strict=False))
            for method, limits in self.limits.items()
        }


def infer(fitted: Estimate, level: float) -> Inference:
    reference = Reference(level, fitted.df if fitted.known_sigma is None else None)
    found = Inference(fitted, Estimands(fitted.curve), reference)
    found.limits["wald"] = (
        wald(found.estimands, fitted.arms, fitted.theta, fitted.variance, reference)
        if found.symmetric_possible
        else found.nothing
    )
    return found
