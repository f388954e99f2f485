"""Percentile intervals from a parametric bootstrap that chooses the curve afresh in each draw.

The arm means are redrawn about their observed values, not about a fitted curve, so the draws assume no curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from service.stats.arrays import Floats, Integers, pick, widen
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.curves.estimands import Estimands
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint, PureError
from service.stats.fitting.averaging import CurveFits, Fitter, Reader, read_best
from service.stats.intervals.method import Adaptation, Draws, Fitted, Limits, Method, batches_of_draws, owners
from service.stats.precision import fast
from service.stats.rules.rule import Rule

# Arm means in one batch of draws, which bounds the memory.
_MOST_MEANS = 2**20


@dataclass(frozen=True, kw_only=True)
class BootstrapLimits(Limits):
    """At full precision the draws are kept, for a plot's band and each curve's own limits."""

    curves: CurveSet
    thetas: list[Floats]  # by curve: [parameter, draw]
    best: Integers  # [draw]
    level: float

    def of(self, read: Reader) -> Floats:
        """[lower or upper, figure, data set], of any figures that can be read off each draw's best curve."""
        return self._percentiles(read_best(self.curves, self.thetas, self.best, read))

    def alone(self, k: int, estimands: Estimands) -> Limits:
        return Limits(_cut(self._percentiles(estimands.values(self.thetas[k])), estimands))

    def _percentiles(self, values: Floats) -> Floats:
        return _percentiles(values.reshape(len(values), self.ends.shape[2], -1), self.level)


class Bootstrap(Method):
    name = "bootstrap"
    description = (
        "The bootstrap interval redraws the arm means about their observed values, allowing for any error in σ, fits "
        "every curve to each draw, keeps the best by AIC, and takes percentiles. With several curves it is the one to "
        "report."
    )
    serves_candidates = on_request = True

    def nested_draws(self, rule: type[Rule]) -> int:
        return self.draws

    def seconds(self, estimands: Estimands, fitter: Fitter, arms: int, adaptation: Adaptation | None) -> float:
        return self.draws * bootstrap_seconds(fitter, len(estimands.targets), arms)

    def limits(self, fitted: Fitted) -> Limits:
        fits = fitted.candidate_fits
        estimands = fitted.estimands
        error = _error(fits)
        precision = fast(float(np.fmin.reduce(error.variance)))
        fitter = Fitter(fits.curves, fits.endpoint, fits.grids)
        if fitted.precision.is_full:  # the draws are fitted fast all the same, and need coarser grids
            fitter = Fitter.near(fits.arms.dose, fits.curves, fits.endpoint, precision)
        centres = fits.endpoint.to_redraw(fits.arms, fits.curves.average.response.mean(fits.arms.dose, fits.theta)[0])

        def read(curve: Curve, theta: Floats) -> Floats:
            own = theta[: len(estimands.parameters)]
            return np.vstack([own, *(target.value(curve, theta) for target in estimands.targets)])

        values = []
        kept = []
        most = min(fitter.batch_size, _MOST_MEANS // len(fits.arms.dose))
        for batch in batches_of_draws(fitted.seeds, self.draws, most):
            refitted = fitter.fit(_redrawn(fits.endpoint, centres, error, batch), precision)
            thetas = [each.theta for each in refitted.fits]
            best = refitted.best
            if len(thetas) > 1:
                tie_breaks = np.hstack([each.random.random((len(thetas), each.size)) for each in batch])
                best = refitted.best_of_equals(tie_breaks)
            values.append(read_best(fits.curves, thetas, best, read))
            if fitted.precision.is_full:
                kept.append([best, *thetas])
        by_data_set = np.hstack(values).reshape(estimands.box.shape[1], fits.arms.size, self.draws)
        ends = _cut(_percentiles(by_data_set, fitted.level), estimands)
        if not kept:
            return Limits(ends)
        best, *thetas = map(np.hstack, zip(*kept, strict=True))
        return BootstrapLimits(ends, curves=fits.curves, thetas=thetas, best=best, level=fitted.level)


def _redrawn(endpoint: Endpoint, centres: Arms, error: PureError, batch: Sequence[Draws]) -> Arms:
    means = []
    within = []
    for member, size, random in batch:
        own = slice(member, member + 1)
        drawn = endpoint.redraw(
            centres.take(own), PureError(pick(error.variance, own), pick(error.df, own)), size, random
        )
        means.append(drawn.mean)
        within.append(widen(drawn.within, size))
    return replace(centres.take(owners(batch)), mean=np.hstack(means), within=np.concatenate(within))


def bootstrap_seconds(fitter: Fitter, targets: int, arms: int) -> float:
    """For one draw."""
    return fitter.seconds(arms) + 1e-7 * (len(fitter.grids) + 3 * targets) + 1e-8 * arms


def _error(fits: CurveFits) -> PureError:
    """σ² and its degrees of freedom: from within the arms, or failing that from the best curve's residuals."""
    pure = fits.endpoint.pure_error(fits.arms)
    has_pure_error = (pure.variance > 0) & (pure.df > 0)
    if has_pure_error.all():
        return pure
    lack_of_fit = np.choose(fits.best, [each.lack_of_fit for each in fits.fits])
    df = fits.arms.free - np.choose(fits.best, [curve.size for curve in fits.curves.curves])
    return PureError(
        variance=np.where(has_pure_error, pure.variance, np.where(df > 0, lack_of_fit / df, np.nan)),
        df=np.where(has_pure_error, pure.df, np.maximum(df, 1.0)),
    )


def _percentiles(values: Floats, level: float) -> Floats:
    """Over the last axis, as the (B + 1)·α/2-th from each end. A target dose that a draw never reaches counts as ∞."""
    rank = max(int((values.shape[-1] + 1) * (1 - level) / 2 + 1e-9), 1)
    places = [rank - 1, values.shape[-1] - rank]
    return np.moveaxis(np.partition(np.where(np.isnan(values), np.inf, values), places)[..., places], -1, 0)


def _cut(ends: Floats, estimands: Estimands) -> Floats:
    """There is no interval if even its lower end is out of reach."""
    return np.where(ends[0] < np.inf, np.clip(ends, *estimands.box), np.nan)
