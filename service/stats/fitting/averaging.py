"""Every curve of a set fitted to the same data, and weighed by AIC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, Integers, column, floats
from service.stats.curves.candidates import CurveSet
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.fitting.estimate import Estimate, residual_sd, shape_is_arbitrary
from service.stats.fitting.grid import COARSE, FINE, Grid, make_grid
from service.stats.fitting.search import Fits, batch_size, fit_seconds
from service.stats.fitting.separation import fit_finitely
from service.stats.precision import FULL, Precision

Reader = Callable[[Curve, Floats], Floats]  # figures [figure, data set] of a curve at θ


@dataclass(frozen=True)
class Fitter:
    curves: CurveSet
    endpoint: Endpoint
    grids: tuple[Grid, ...]

    @classmethod
    def near(cls, doses: Floats, curves: CurveSet, endpoint: Endpoint, precision: Precision) -> "Fitter":
        """For data at or near these doses."""
        effort = FINE if precision.is_full else COARSE
        return cls(curves, endpoint, tuple(make_grid(curve, doses, effort) for curve in curves.curves))

    @property
    def batch_size(self) -> int:
        return min(map(batch_size, self.grids))

    def seconds(self, arms: int) -> float:
        return sum(fit_seconds(grid, arms) for grid in self.grids)

    def fit(self, arms: Arms, precision: Precision) -> "CurveFits":
        fits = tuple(fit_finitely(grid, arms, precision) for grid in self.grids)
        return CurveFits(curves=self.curves, endpoint=self.endpoint, arms=arms, grids=self.grids, fits=fits)


@dataclass(frozen=True)
class CurveFits:
    """A batch of data sets, with each curve's fit to each."""

    curves: CurveSet
    endpoint: Endpoint
    arms: Arms
    grids: tuple[Grid, ...]
    fits: tuple[Fits, ...]

    @cached_property
    def scores(self) -> Floats:
        """[curve, data set]: log(weight) − AIC/2, up to a constant; −∞ for a curve that the data cannot fit."""
        sizes = column([curve.size for curve in self.curves.curves])
        lack = np.stack([each.least for each in self.fits])
        scores = self.endpoint.log_likelihood(self.arms, lack) - sizes + np.log(self.curves.weights)
        return np.where((sizes <= self.arms.distinct_doses) & np.isfinite(scores), scores, -np.inf)

    @cached_property
    def best(self) -> Integers:
        return self.scores.argmax(axis=0) if len(self.fits) > 1 else np.zeros(self.arms.size, dtype=np.int64)

    def best_of_equals(self, uniform: Floats) -> Integers:
        """`best`, with ties broken by random numbers [curve, data set].

        Curves with a parameter for every dose all fit exactly, and so tie.
        """
        return np.asarray((self.scores + 1e-4 * uniform).argmax(axis=0))

    @cached_property
    def flat(self) -> dict[Curve, Flags]:
        """[data set]: where each curve's fit is flat, so that its shape could be any."""
        return {
            curve: shape_is_arbitrary(curve, self.arms, fits, self.endpoint)
            for curve, fits in zip(self.curves.curves, self.fits, strict=True)
        }

    @cached_property
    def sigma(self) -> Floats:
        """[data set]: as `residual_sd` has it for the best curve."""
        by_curve = [
            residual_sd(curve, self.arms, fits, self.endpoint)
            for curve, fits in zip(self.curves.curves, self.fits, strict=True)
        ]
        return floats(np.choose(self.best, by_curve)) if len(by_curve) > 1 else by_curve[0]

    def weights(self, among: Sequence[Curve]) -> Floats:
        """[curve, data set], summing to 1 over these curves."""
        if len(among) == 1:
            return np.ones((1, 1))
        return floats(special.softmax(self.scores[[self.curves.curves.index(curve) for curve in among]], axis=0))

    def theta_of(self, curve: Curve) -> Floats:
        return self.fits[self.curves.curves.index(curve)].theta

    def arms_of(self, curve: Curve) -> Arms:
        """With any penalty that its fits have."""
        return self.fits[self.curves.curves.index(curve)].as_fitted(self.arms)

    @cached_property
    def theta(self) -> Floats:
        """Of `curves.average`."""
        if len(self.fits) == 1:
            return self.fits[0].theta
        curves = self.curves.curves
        weights = self.weights(self.curves.curves)
        # A fit that failed has no weight, but its NaN would spread.
        usable = (
            np.where(weight > 0, self.theta_of(curve), curve.samples[:, :1])
            for curve, weight in zip(curves, weights, strict=True)
        )
        return np.vstack([weights, *usable])

    def of_best(self, read: Reader) -> Floats:
        """Figures of each data set's best curve."""
        return read_best(self.curves, [each.theta for each in self.fits], self.best, read)

    def of_member(self, member: int) -> "CurveFits":
        """Those of one data set."""
        arms = self.arms.take(slice(member, member + 1))
        return replace(self, arms=arms, fits=tuple(each.of_member(member) for each in self.fits))

    def alone(self, k: int) -> "CurveFits":
        """As if one curve had been the model."""
        curves = CurveSet.of(self.curves.curves[k])
        return replace(self, curves=curves, grids=self.grids[k : k + 1], fits=self.fits[k : k + 1])

    @cached_property
    def estimates(self) -> tuple[Estimate, ...]:
        """For one data set: all that each fit says."""
        return tuple(
            Estimate(curve=grid.curve, arms=self.arms, endpoint=self.endpoint, grid=grid, fits=fits)
            for grid, fits in zip(self.grids, self.fits, strict=True)
        )

    @property
    def estimate(self) -> Estimate:
        """For one data set: the best curve's."""
        return self.estimates[int(self.best[0])]


def fit_curves(curves: CurveSet, arms: Arms, endpoint: Endpoint) -> CurveFits:
    """At full precision."""
    return Fitter.near(arms.dose, curves, endpoint, FULL).fit(arms, FULL)


def read_best(curves: CurveSet, thetas: Sequence[Floats], best: Integers, read: Reader) -> Floats:
    """[figure, data set]. `thetas` holds each curve's fits, and `best` says which counts for each data set."""
    if len(thetas) == 1:
        return read(curves.curves[0], thetas[0])
    order = np.argsort(best, kind="stable")
    groups = [(k, np.flatnonzero(best == k)) for k in np.unique(best)]
    grouped = np.hstack([read(curves.curves[k], thetas[k][:, which]) for k, which in groups])
    found = np.empty_like(grouped)
    found[:, order] = grouped
    return found
