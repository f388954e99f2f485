"""The estimates and intervals of a batch of data sets, and where they are withheld."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.stats.arrays import Flags, Floats, floats
from service.stats.curves.candidates import CurveSet
from service.stats.curves.estimands import Estimands
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.estimate import Estimate, is_flat
from service.stats.intervals import recommended
from service.stats.intervals.method import Fitted, Limits, Method
from service.stats.precision import FULL


@dataclass(frozen=True)
class Inference:
    candidate_fits: CurveFits
    estimands: Estimands
    level: float
    limits: dict[str, Limits]  # by method; NaN where the fit cannot carry it

    @cached_property
    def estimates(self) -> Floats:
        """[estimand, data set]. A flat fit has no target dose."""
        fits = self.candidate_fits
        values = self.estimands.values(fits.theta)
        doses = [row for row, each in enumerate(self.estimands.targets, len(self.estimands.parameters)) if each.is_dose]
        if doses and (flat := is_flat(fits.curves.average, fits.arms, fits.theta, fits.endpoint)).any():
            values[doses] = np.where(flat & np.any(list(fits.flat.values()), axis=0), np.nan, values[doses])
        return values

    @property
    def recommended(self) -> str:
        return recommended(candidates=self.candidate_fits.curves.averaged).name

    @cached_property
    def by_curve(self) -> tuple["Inference", ...]:
        """For candidates: each as if it were the model."""
        if not self.candidate_fits.curves.averaged:
            return ()
        return tuple(map(self._alone, range(len(self.candidate_fits.fits))))

    def _alone(self, k: int) -> "Inference":
        fits = self.candidate_fits.alone(k)
        estimands = Estimands(fits.curves, self.estimands.targets)
        limits = {name: each.alone(k, estimands) for name, each in self.limits.items()}
        return Inference(fits, estimands, self.level, limits)

    # The rest is for a batch of one.

    @property
    def fitted(self) -> Estimate:
        return self.candidate_fits.estimate

    @property
    def target_estimates(self) -> list[float]:
        return [float(value) for value in self.estimates[len(self.estimands.parameters) :, 0]]

    def mean(self, doses: Floats) -> Floats:
        """The response by the fitted curve, or by the averaged one."""
        return floats(self.candidate_fits.curves.average.response.mean(doses[None], self.candidate_fits.theta)[0, 0])


def applies(method: Method, curves: CurveSet, *, has_adaptation: bool) -> bool:
    return (method.serves_candidates or not curves.averaged) and (has_adaptation or not method.needs_adaptation)


def infer(fitted: Fitted, methods: Sequence[Method]) -> Inference:
    """By those of the methods that apply."""
    curves = fitted.candidate_fits.curves
    limits = {
        each.name: _limits(each, fitted)
        for each in methods
        if applies(each, curves, has_adaptation=fitted.adaptation is not None)
    }
    return Inference(fitted.candidate_fits, fitted.estimands, fitted.level, limits)


def _limits(method: Method, fitted: Fitted) -> Limits:
    given = _can_carry(method, fitted)
    if not given.any():
        return Limits.none(fitted.estimands, given.size)
    limits = method.limits(fitted)
    return limits if given.all() else replace(limits, ends=np.where(given, limits.ends, np.nan))


def _can_carry(method: Method, fitted: Fitted) -> Flags:
    """[data set]. Data with no scatter at all do not show that σ is 0."""
    has_sigma = fitted.candidate_fits.sigma > 0
    if not method.needs_information:
        return has_sigma
    regular = np.isfinite(fitted.information.root).all(axis=(0, 1))
    return np.asarray(has_sigma & regular & ~fitted.candidate_fits.flat[fitted.estimands.curve])


def infer_best(inference: Inference, methods: Sequence[Method]) -> Inference:
    """For one data set: the intervals for the parameters of the best curve, by every method."""
    if not inference.by_curve:
        return inference
    own = inference.by_curve[int(inference.candidate_fits.best[0])]
    fitted = Fitted(
        estimands=Estimands(own.candidate_fits.curves),
        candidate_fits=own.candidate_fits,
        level=own.level,
        precision=FULL,
        seeds=np.zeros(1, dtype=np.int64),
    )
    best = infer(fitted, [each for each in methods if not each.serves_candidates])
    shared = {name: Limits(each.ends[:, : own.fitted.curve.size]) for name, each in own.limits.items()}
    return replace(best, limits=best.limits | shared)
