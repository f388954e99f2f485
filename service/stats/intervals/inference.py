"""The intervals and targets of one real data set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.stats.arrays import Floats, floats
from service.stats.curves.estimands import Estimands
from service.stats.curves.targets import Target
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.estimate import Estimate
from service.stats.intervals import recommended
from service.stats.intervals.method import Adaptation, Fitted, Limits, Method


@dataclass(frozen=True)
class Inference:
    every: CurveFits
    estimands: Estimands
    level: float
    limits: dict[str, Limits]  # by method; NaN where the fit cannot carry it
    by_curve: tuple["Inference", ...] = ()  # for candidates: each as if it were the model

    @property
    def fitted(self) -> Estimate:
        return self.every.estimate

    @property
    def recommended(self) -> str:
        return recommended(candidates=self.every.curves.averaged).name

    @cached_property
    def target_estimates(self) -> list[float]:
        values = self.estimands.values(self.every.theta)[len(self.estimands.parameters) :, 0].tolist()
        fitted_means = self.mean(self.every.arms.dose[:, 0])
        flat = any(each.flat for each in self.every.estimates) and not np.ptp(fitted_means) > self.fitted.rounding
        return [
            np.nan if flat and target.is_dose else value
            for target, value in zip(self.estimands.targets, values, strict=True)
        ]

    def mean(self, doses: Floats) -> Floats:
        """The response by the fitted curve, or by the averaged one."""
        return floats(self.every.curves.average.response.mean(doses[None], self.every.theta)[0, 0])


def infer(
    every: CurveFits,
    targets: tuple[Target, ...],
    level: float,
    methods: Sequence[Method],
    seed: int = 0,
    adaptation: Adaptation | None = None,
) -> Inference:
    """With candidates, only the methods that serve them are applied."""

    def limits(method: Method, every: CurveFits, estimands: Estimands) -> Limits:
        fitted = every.estimate
        if fitted.sigma > 0 and (fitted.regular or not method.needs_information):
            return method.limits(
                Fitted(estimands, every, level, np.random.default_rng(seed), adaptation, thorough=True)
            )
        return Limits(np.full_like(estimands.box, np.nan))

    estimands, averaged = Estimands(every.curves, targets), every.curves.averaged
    found = {each.name: limits(each, every, estimands) for each in methods if each.serves_candidates or not averaged}
    by_curve = []
    for k in range(len(every.fits) if averaged else 0):
        alone = every.alone(k)
        own = Estimands(alone.curves, targets)
        by_curve.append(Inference(alone, own, level, {name: each.alone(k, own) for name, each in found.items()}))
    return Inference(every, estimands, level, found, tuple(by_curve))


def infer_best(inference: Inference, methods: Sequence[Method]) -> Inference:
    """The intervals for the parameters of the best curve, by every method."""
    if not inference.by_curve:
        return inference
    own = inference.by_curve[int(inference.every.best[0])]
    best = infer(own.every, (), own.level, [each for each in methods if not each.serves_candidates])
    shared = {name: Limits(each.ends[:, : own.fitted.curve.size]) for name, each in own.limits.items()}
    return replace(best, limits=best.limits | shared)
