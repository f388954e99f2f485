"""At the interim: the chance that the combination test will reject.

It does if p₂ is at most the conditional error 1 − Φ((z_α − √w·z₁)/√(1 − w)), so the chance is the power of stage 2's
test at that level. Conditional power takes the fitted curve as true. Predictive power has a flat prior on the pilot's
arm means, on the test's scale and with σ at its estimate. For a dose that the pilot lacked, the curves are fitted to
draws of those means, and the mean and covariance of what they say are used.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, floats, joined, pick, widen
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.fitting.search import batch_tolerance
from service.stats.testing.contrasts import Contrasts, ContrastTest
from service.stats.testing.max_t import MaxT, bounds_on_critical
from service.stats.testing.points import normal_points
from service.stats.testing.power import EXACT_POINTS, ROUGH_POINTS, chance_beyond

_DRAWS_FOR_ONE, _DRAWS_FOR_BATCH = 2048, 32
_MARGIN = 0.01  # for the error of a rough chance


@dataclass(frozen=True)
class Outlook:
    """For a batch of pilots. `second` is the test of stage 2 as it is planned, with no responses."""

    test: ContrastTest
    pilots: CurveFits
    fitter: Fitter  # for draws of the pilot
    first: Contrasts
    second: Contrasts
    weight: float

    @property
    def predictive_power(self) -> float:
        """For one pilot."""
        return self._for_one(*self._predictive)

    @property
    def conditional_power(self) -> float:
        """For one pilot."""
        return self._for_one(*self._moments(_fitted(self.pilots, self.second.doses)[:, None]))

    @property
    def testable(self) -> Flags:
        """[pilot]. Where a stage can give no p-value both powers are 0, which says nothing of the drug."""
        return np.asarray(self.second.design_suffices & np.isfinite(self.first.largest))

    def is_below(self, threshold: float) -> Flags:
        """[pilot]: of predictive power. Bounds on p₁ and on the critical value decide most pilots of a batch."""
        (centre, covariance), second = self._predictive, self.second
        df = widen(second.df, len(centre))
        lenient, strict = (
            bounds_on_critical(second.correlation, second.df, self._level(self.first.p_bounds[side]))[side]
            for side in (0, 1)
        )
        below = chance_beyond(centre, covariance, lenient, df, ROUGH_POINTS) < threshold - _MARGIN
        least = chance_beyond(centre, covariance, strict, df, ROUGH_POINTS)
        if (close := np.flatnonzero(self.testable & ~below & (least < threshold + _MARGIN))).size:
            critical = second.roughly(close, MaxT.critical_values, self._level(self.first.rough_p(close)))
            below[close] = (
                chance_beyond(centre[close], covariance[close], critical, df[close], ROUGH_POINTS) < threshold
            )
        return np.asarray(below & self.testable)

    def _for_one(self, centre: Floats, covariance: Floats) -> float:
        if self.first.p_value == 1 or not self.second.design_suffices[0]:
            return 0.0
        critical = self.second.distribution.critical_values(self._level(floats([self.first.p_value])))
        return float(chance_beyond(centre, covariance, critical, self.second.df, EXACT_POINTS)[0])

    def _level(self, p1: Floats) -> Floats:
        needed = (np.sqrt(self.weight) * special.ndtri(p1) - special.ndtri(self.test.alpha)) / np.sqrt(1 - self.weight)
        return floats(np.clip(special.ndtr(-needed), 1e-30, 1 - 1e-6))

    @cached_property
    def _sd(self) -> Floats:
        return floats(np.sqrt(self.test.endpoint.pure_error(self.pilots.arms)[0]))

    @cached_property
    def _predictive(self) -> tuple[Floats, Floats]:
        (shown,), doses, size = self.first.blocks, self.second.doses, self.pilots.arms.size
        same = (doses[:, None] == shown.dose) & (shown.n > 0)  # [arm of stage 2, arm of the pilot, pilot]
        new = ~same.any(axis=1) & self.second.unit.any(axis=0)
        linear = not (new.any() or self.pilots.arms.binomial)  # then the fewest draws give exact moments
        errors = _matched_normals(len(shown.dose), 0 if linear else _DRAWS_FOR_BATCH if size > 1 else _DRAWS_FOR_ONE)
        errors = floats(np.linalg.solve(shown.mixing, errors)) if shown.mixing.size else errors
        spread = self._sd / np.sqrt(np.where(shown.weight > 0, shown.weight, 1))
        draws = self.test.endpoint.from_test_scale(shown.mean[:, None] + errors[:, :, None] * spread[:, None])
        means = np.einsum("akb,kdb->adb", widen(floats(same), size), draws)  # [arm, draw, pilot]
        if new.any():
            owner = np.tile(np.arange(size), draws.shape[1])
            redrawn = floats(draws.reshape(len(draws), -1))
            fits = self.fitter.fit(
                replace(self.pilots.arms.take(owner), mean=redrawn), batch_tolerance(float(np.nanmin(self._sd)) ** 2)
            )
            means = np.where(new[:, None], _fitted(fits, pick(doses, owner)).reshape(means.shape), means)
        return self._moments(means)

    def _moments(self, means: Floats) -> tuple[Floats, Floats]:
        """Stage 2's statistics' centre [pilot, shape] and covariance, from draws [arm, draw, pilot] of its means."""
        size, second, blocks = self.pilots.arms.size, self.second, self.second.blocks
        tested, variances = self.test.endpoint.test_moments(joined([each.n for each in blocks])[:, None], means)
        shifts = np.nan_to_num(
            np.einsum("sab,adb->bsd", widen(second.on_means, size), tested) / self._sd[:, None, None]
        )
        gaps, unit = shifts - shifts.mean(axis=2, keepdims=True), second.unit.transpose(2, 0, 1)
        noise = (unit * np.nan_to_num(variances.mean(axis=1).T[:, None])) @ unit.transpose(0, 2, 1)
        by_block = np.split(means.mean(axis=1), np.cumsum([len(each.dose) for each in blocks[:-1]]))
        expected = [replace(each, mean=mean) for each, mean in zip(blocks, by_block, strict=True)]
        centre = (shifts.mean(axis=2).T - self.test.excess_bias(second.unit, expected)).T
        return np.where(unit.any(axis=2), centre, -1e9), floats(noise + gaps @ gaps.transpose(0, 2, 1) / gaps.shape[2])


def _fitted(fits: CurveFits, doses: Floats) -> Floats:
    curve = fits.curves.average
    return floats((curve.response if fits.arms.binomial else curve).mean(doses, fits.theta)[0])


def _matched_normals(arms: int, count: int) -> Floats:
    """[arm, draw], whose mean is exactly 0 and whose covariance is exactly the identity."""
    half = normal_points(arms, count // 2) if count >= 4 * arms else np.eye(arms)
    half = floats(np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half))
    return floats(np.hstack([half, -half]))
