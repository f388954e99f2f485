"""The intervals and targets of one real data set."""

from dataclasses import dataclass

import numpy as np

from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.fitting.estimate import Estimate
from service.stats.intervals import METHODS
from service.stats.intervals.method import Adaptation, Fitted, Limits


@dataclass(frozen=True)
class Inference:
    fitted: Estimate
    estimands: Estimands
    level: float
    limits: dict[str, Limits]  # by method; NaN where the fit cannot carry it

    @property
    def target_estimates(self) -> list[float]:
        values = self.estimands.values(self.fitted.theta)[self.fitted.curve.size :, 0].tolist()
        pairs = zip(self.estimands.targets, values, strict=True)
        return [np.nan if self.fitted.flat and target.is_dose else value for target, value in pairs]


def infer(
    fitted: Estimate,
    targets: tuple[Target, ...],
    level: float,
    adaptation: Adaptation | None = None,
    draws: int = 0,
    seed: int = 0,
) -> Inference:
    """By every method that applies."""
    estimands, limits = Estimands(fitted.curve, targets), {}
    data = estimands, fitted.grid, fitted.arms, fitted.fits, fitted.variance, fitted.reference(level)
    for name, method in METHODS.items():
        if method.needs_adaptation and adaptation is None:
            continue
        if fitted.sigma > 0 and (fitted.regular or not method.needs_information):
            limits[name] = method(draws).limits(Fitted(*data, np.random.default_rng(seed), adaptation, thorough=True))
        else:
            limits[name] = Limits(np.full_like(estimands.box, np.nan))
    return Inference(fitted, estimands, level, limits)
