"""Percentile intervals from a parametric bootstrap that chooses the curve afresh in each draw.

The arm means are redrawn about their observed values, not about a fitted curve, so the draws assume no curve.
"""

from dataclasses import dataclass

import numpy as np

from service.stats.arrays import Floats, Integers, pick
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.fitting.averaging import CurveFits, Fitter, Reader, read_best
from service.stats.fitting.search import batch_tolerance
from service.stats.intervals.method import Adaptation, Fitted, Limits, Method
from service.stats.rules.rule import Rule

# Arm means in one batch of draws, which bounds the memory.
_MOST_MEANS = 2**20


@dataclass(frozen=True, kw_only=True)
class BootstrapLimits(Limits):
    """For one real data set, whose draws are kept."""

    curves: CurveSet
    thetas: list[Floats]  # by curve: [parameter, draw]
    best: Integers  # [draw]
    level: float

    def of(self, read: Reader) -> Floats:
        """[lower or upper, figure, 1], of any figures that can be read off each draw's best curve."""
        return _percentiles(read_best(self.curves, self.thetas, self.best, read)[:, None], self.level)

    def alone(self, k: int, estimands: Estimands) -> Limits:
        return Limits(_cut(_percentiles(estimands.values(self.thetas[k])[:, None], self.level), estimands))


class Bootstrap(Method):
    name = "bootstrap"
    description = (
        "The bootstrap interval redraws the arm means about their observed values, allowing for any error in σ, fits "
        "every curve to each draw, keeps the best by AIC, and takes percentiles. With several curves it is the one to "
        "report."
    )
    serves_candidates = on_request = True

    def nested_draws(self, rule: Rule) -> int:
        return self.draws

    def seconds(self, estimands: Estimands, adaptation: Adaptation, arms: int) -> float:
        return self.draws * bootstrap_seconds(adaptation.fitter, len(estimands.targets), arms)

    def limits(self, fitted: Fitted) -> Limits:
        every, estimands, total = fitted.every, fitted.estimands, fitted.every.arms.size * self.draws
        fitter = Fitter(every.curves, every.endpoint, every.grids)
        if fitted.thorough:
            fitter = Fitter.near(every.arms.dose, every.curves, every.endpoint)
        (variance, df), curve_means = _noise(every), every.curves.average.response.mean(every.arms.dose, every.theta)[0]
        centres = every.endpoint.to_redraw(every.arms, curve_means)
        values, kept = np.empty((estimands.box.shape[1], total)), []

        def read(curve: Curve, theta: Floats) -> Floats:
            own = theta[: len(estimands.parameters)]
            return np.vstack([own, *(target.value(curve, theta) for target in estimands.targets)])

        step = min(fitter.batch_size, _MOST_MEANS // len(every.arms.dose))
        for start in range(0, total, step):
            owner = np.arange(start, min(start + step, total)) // self.draws
            noise = pick(variance, owner), pick(df, owner)
            arms = every.endpoint.redraw(centres.take(owner), *noise, owner.size, fitted.random)
            batch = fitter.fit(arms, batch_tolerance(float(np.fmin.reduce(variance))))
            thetas, best = [each.theta for each in batch.fits], batch.best_of_equals(fitted.random)
            values[:, start : start + owner.size] = read_best(every.curves, thetas, best, read)
            if fitted.thorough:
                kept.append([best, *thetas])
        ends = _percentiles(values.reshape(len(values), fitted.every.arms.size, self.draws), fitted.level)
        if not fitted.thorough:
            return Limits(_cut(ends, estimands))
        best, *thetas = map(np.hstack, zip(*kept, strict=True))
        return BootstrapLimits(_cut(ends, estimands), curves=every.curves, thetas=thetas, best=best, level=fitted.level)


def bootstrap_seconds(fitter: Fitter, targets: int, arms: int) -> float:
    """For one draw."""
    return fitter.seconds(arms) + 1e-7 * (len(fitter.grids) + 3 * targets) + 1e-8 * arms


def _noise(every: CurveFits) -> tuple[Floats, Floats]:
    """σ² and its degrees of freedom: from within the arms, or failing that from the best curve's residuals."""
    variance, df = every.endpoint.pure_error(every.arms)
    if (variance > 0).all() and (df > 0).all():
        return variance, df
    sizes = np.array([curve.size for curve in every.curves.curves])[every.best]
    lack = np.stack([each.lack_of_fit for each in every.fits])[every.best, np.arange(every.arms.size)]
    own, left = (variance > 0) & (df > 0), every.arms.free - sizes
    return np.where(own, variance, np.where(left > 0, lack / left, np.nan)), np.where(own, df, np.maximum(left, 1.0))


def _percentiles(values: Floats, level: float) -> Floats:
    """Over the last axis, as the (B + 1)·α/2-th from each end. A target dose that a draw never reaches counts as ∞."""
    rank = max(int((values.shape[-1] + 1) * (1 - level) / 2 + 1e-9), 1)
    places = [rank - 1, values.shape[-1] - rank]
    return np.moveaxis(np.partition(np.where(np.isnan(values), np.inf, values), places)[..., places], -1, 0)


def _cut(ends: Floats, estimands: Estimands) -> Floats:
    """There is no interval if even its lower end is out of reach."""
    return np.where(ends[0] < np.inf, np.clip(ends, *estimands.box), np.nan)
