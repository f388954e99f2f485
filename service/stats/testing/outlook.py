"""At the interim: the chance that the combination test will reject.

It does if p₂ is at most the conditional error, so the chance is the power of stage 2's test at that level. Conditional
power takes the fitted curve as true, and predictive power averages over what the pilot leaves open.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats, interpolated, joined, pick, widen
from service.stats.bayes.posterior import Posterior
from service.stats.endpoints.arms import Arms
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.precision import Precision, fast
from service.stats.testing.combination import conditional_error
from service.stats.testing.contrasts import Contrasts, ContrastTest
from service.stats.testing.max_t import MaxT, bounds_on_critical
from service.stats.testing.points import normal_points
from service.stats.testing.power import EXACT_POINTS, ROUGH_POINTS, chance_of_exceeding

# Draws of the pilot's means.
_FULL_DRAWS = 2048
_FAST_DRAWS = 32
_MOST_NODES = 32  # doses, between which a posterior is interpolated
_MARGIN = 0.01  # for the error of a rough chance


class _Statistics(NamedTuple):
    """The normal distribution of the numerators of stage 2's t statistics, over σ."""

    centre: Floats  # [pilot, shape]
    covariance: Floats  # [pilot, shape, shape]


class Forecast(ABC):
    """What a batch of pilots says of stage 2's true means, on the scale of the arm means."""

    @abstractmethod
    def expected(self, doses: Floats) -> Floats:
        """[arm, pilot]: the fitted curve at doses [arm, pilot]."""

    @abstractmethod
    def draws(self, outlook: "Outlook") -> Floats:
        """[arm, draw, pilot]: values at the doses of the outlook's stage 2, with the mean and covariance that the pilot
        leaves them. They are the same at every call."""


@dataclass(frozen=True)
class FittedForecast(Forecast):
    """A flat prior on the pilot's arm means, on the test's scale and with σ at its estimate. For a dose that the pilot
    lacked, the curves are fitted to draws of those means."""

    fits: CurveFits
    fitter: Fitter  # for the draws

    def expected(self, doses: Floats) -> Floats:
        return _fitted_means(self.fits, doses)

    def draws(self, outlook: "Outlook") -> Floats:
        (pilot,) = outlook.first.blocks
        arms = self.fits.arms
        doses = outlook.second.doses
        same_dose = (doses[:, None] == pilot.dose) & (pilot.n > 0)  # [arm of stage 2, arm of the pilot, pilot]
        is_new = ~same_dose.any(axis=1) & outlook.second.unit.any(axis=0)
        # Where the statistics are linear in the pilot's means, the fewest draws give exact moments.
        is_linear = not is_new.any() and arms.likelihood.link.is_identity
        count = _FULL_DRAWS if outlook.precision.is_full else _FAST_DRAWS
        errors = pilot.with_correlation(_matched_normals(len(pilot.dose), 0 if is_linear else count))
        standard_error = outlook.sd / np.sqrt(np.where(pilot.weight > 0, pilot.weight, 1))
        draws = self.fits.endpoint.from_test_scale(pilot.mean[:, None] + errors[:, :, None] * standard_error[:, None])
        means = np.einsum("akb,kdb->adb", widen(floats(same_dose), arms.size), draws)
        if not is_new.any():
            return floats(means)
        owner = np.tile(np.arange(arms.size), draws.shape[1])
        redrawn = replace(arms.take(owner), mean=floats(draws.reshape(len(draws), -1)))
        fits = self.fitter.fit(redrawn, fast(float(np.fmin.reduce(outlook.sd)) ** 2))
        return np.where(is_new[:, None], _fitted_means(fits, pick(doses, owner)).reshape(means.shape), means)


@dataclass(frozen=True)
class PosteriorForecast(Forecast):
    """The Bayesian curve, whose posterior is treated as normal."""

    posterior: Posterior
    response_range: tuple[float, float]
    _expected: dict[bytes, Floats] = field(default_factory=dict)  # a search for a size asks again and again

    def expected(self, doses: Floats) -> Floats:
        key = doses.tobytes()
        if key not in self._expected:
            nodes = _nodes_for(doses)
            self._expected[key] = interpolated(doses, nodes, self.posterior.expected(nodes, over_placebo=False))
        return self._expected[key]

    def draws(self, outlook: "Outlook") -> Floats:
        doses = outlook.second.doses
        nodes = _nodes_for(doses)
        mean, covariance = self.posterior.moments(nodes, over_placebo=False)
        variances, axes = np.linalg.eigh(np.nan_to_num(covariance).transpose(2, 0, 1))
        errors = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ _matched_normals(nodes.size, _FAST_DRAWS)
        draws = [interpolated(doses, nodes, mean + each) for each in errors.transpose(2, 1, 0)]
        least, most = self.response_range
        return floats(np.clip(np.stack(draws, axis=1), least + 1e-9, most - 1e-9))


def _nodes_for(doses: Floats) -> Floats:
    """The doses themselves, unless each trial of a large batch has its own."""
    distinct = np.unique(doses)
    if doses.shape[1] == 1 or distinct.size <= _MOST_NODES:
        return distinct
    return np.unique(np.quantile(distinct, np.linspace(0, 1, _MOST_NODES)))


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """For a batch of pilots."""

    test: ContrastTest
    pilots: Arms
    forecast: Forecast
    first: Contrasts
    second: Contrasts  # the test of stage 2 as it is planned, with no responses
    weight: float
    precision: Precision

    @cached_property
    def predictive_power(self) -> Floats:
        """[pilot]"""
        return self._power(self._predictive)

    @cached_property
    def conditional_power(self) -> Floats:
        """[pilot]"""
        return self._power(self._statistics(self.forecast.expected(self.second.doses)[:, None]))

    def power_with_effect(self, effect: float) -> Floats:
        """[pilot]: the conditional power's mean over the test's shapes, each stretched to this largest effect."""
        link = self.test.endpoint.link
        to_means = self.pilots.likelihood.link
        placebo = to_means.predictor(self.forecast.expected(column([self.test.span[0]])))
        least, most = link.response_range
        rise = link.predictor(np.clip(link.response(placebo) + effect, least + 1e-3, most - 1e-3)) - placebo
        truths = to_means.response(placebo + rise * self.test.unit_effects(self.second.doses))
        powers = [self._power(self._statistics(means[:, None])) for means in truths]
        return floats(np.average(powers, axis=0, weights=[shape.weight for shape in self.test.shapes]))

    @property
    def testable(self) -> Flags:
        """[pilot]. Where a stage can give no p-value both powers are 0, which says nothing of the drug."""
        return np.asarray(self.second.design_suffices & np.isfinite(self.first.largest))

    def is_futile(self, threshold: float) -> Flags:
        """[pilot]: whether it can be tested, and its predictive power is under the threshold."""
        below = self.predictive_power < threshold if self.precision.is_full else self._is_roughly_below(threshold)
        return np.asarray(below & self.testable)

    def _is_roughly_below(self, threshold: float) -> Flags:
        """Bounds on p₁ and on the critical value decide most pilots."""
        second = self.second
        everyone = np.arange(self.pilots.size)
        least_p1, greatest_p1 = self.first.p_bounds
        lenient, _ = bounds_on_critical(second.correlation, second.df, self._level(least_p1))
        _, strict = bounds_on_critical(second.correlation, second.df, self._level(greatest_p1))
        below = self._chance(self._predictive, everyone, lenient, ROUGH_POINTS) < threshold - _MARGIN
        above = self._chance(self._predictive, everyone, strict, ROUGH_POINTS) >= threshold + _MARGIN
        close = np.flatnonzero(self.testable & ~below & ~above)
        if close.size:
            critical = second.roughly(close, MaxT.critical_values, self._level(self.first.rough_p(close)))
            below[close] = self._chance(self._predictive, close, critical, ROUGH_POINTS) < threshold
        return below

    def _power(self, statistics: _Statistics) -> Floats:
        if self.precision.is_full:
            return self._exact_power(statistics)
        power = self._chance(statistics, np.arange(self.pilots.size), self._safe_critical, ROUGH_POINTS)
        return np.where(self.testable, power, 0.0)

    @cached_property
    def _safe_critical(self) -> Floats:
        """From upper bounds on p₁ and on stage 2's tail, so that a power is a little understated."""
        _, greatest_p1 = self.first.p_bounds
        _, strict = bounds_on_critical(self.second.correlation, self.second.df, self._level(greatest_p1), margin=0)
        return floats(strict)

    def _exact_power(self, statistics: _Statistics) -> Floats:
        p1 = self.first.p_values
        power = np.zeros(p1.size)
        for member in np.flatnonzero(self.second.design_suffices & (p1 < 1)):
            own = np.array([member])
            critical = self.second.distribution(int(member)).critical_values(self._level(p1[own]))
            power[own] = self._chance(statistics, own, critical, EXACT_POINTS)
        return power

    def _chance(self, statistics: _Statistics, which: Integers, critical: Floats, points: int) -> Floats:
        df = widen(self.second.df, self.pilots.size)[which]
        return chance_of_exceeding(statistics.centre[which], statistics.covariance[which], critical, df, points)

    def _level(self, p1: Floats) -> Floats:
        return conditional_error(p1, self.weight, self.test.alpha)

    @cached_property
    def sd(self) -> Floats:
        return floats(np.sqrt(self.test.endpoint.pure_error(self.pilots).variance))

    @cached_property
    def _predictive(self) -> _Statistics:
        return self._statistics(self.forecast.draws(self))

    def _statistics(self, means: Floats) -> _Statistics:
        """From draws [arm, draw, pilot] of stage 2's true means."""
        second = self.second
        n = joined([each.n[each.estimated] for each in second.blocks])
        tested = self.test.endpoint.test_moments(n[:, None], means)
        contrasts = widen(second.on_means, self.pilots.size)
        shifts = np.nan_to_num(np.einsum("sab,adb->bsd", contrasts, tested.expectation) / self.sd[:, None, None])
        mean_shift = shifts.mean(axis=2)
        gaps = shifts - mean_shift[:, :, None]
        between_draws = gaps @ gaps.transpose(0, 2, 1) / gaps.shape[2]
        unit = second.unit.transpose(2, 0, 1)
        within_draws = (unit * np.nan_to_num(tested.variance.mean(axis=1).T[:, None])) @ unit.transpose(0, 2, 1)
        expected = [
            replace(block, mean=mean)
            for block, mean in zip(second.blocks, second.by_block(means.mean(axis=1)), strict=True)
        ]
        centre = (mean_shift.T - self.test.excess_bias(second.unit, expected)).T
        return _Statistics(
            centre=np.where(unit.any(axis=2), centre, -1e9),  # a shape with no contrast never passes
            covariance=floats(within_draws + between_draws),
        )


def _fitted_means(fits: CurveFits, doses: Floats) -> Floats:
    """On the scale of the arm means."""
    return fits.arms.likelihood.link.response(fits.curves.average.mean(doses, fits.theta)[0])


def _matched_normals(arms: int, count: int) -> Floats:
    """[arm, draw], whose mean is exactly 0 and whose covariance is exactly the identity."""
    half = normal_points(arms, count // 2) if count >= 4 * arms else np.eye(arms)
    half = floats(np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half))
    return floats(np.hstack([half, -half]))
