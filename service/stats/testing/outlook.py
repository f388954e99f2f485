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

from service.stats.arrays import Flags, Floats, floats, pick, widen
from service.stats.fitting.averaging import CurveFits, Fitter
from service.stats.fitting.search import batch_tolerance
from service.stats.testing.contrasts import Contrasts, ContrastTest
from service.stats.testing.max_t import MaxT, bounds_on_critical, normal_points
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
        fitted = self._on_test_scale(self.pilots, self.second.doses)
        return self._for_one(*self._moments(fitted[:, None]))

    def is_below(self, threshold: float) -> Flags:
        """[pilot]: of predictive power. Bounds on p₁ and on the critical value decide most pilots of a batch."""
        (centre, covariance), second = self._predictive, self.second
        df, possible = widen(second.df, len(centre)), second.design_suffices & np.isfinite(self.first.largest)
        lenient, strict = (
            bounds_on_critical(second.correlation, second.df, self._level(self.first.p_bounds[side]))[side]
            for side in (0, 1)
        )
        below = ~possible | (chance_beyond(centre, covariance, lenient, df, ROUGH_POINTS) < threshold - _MARGIN)
        least = chance_beyond(centre, covariance, strict, df, ROUGH_POINTS)
        if (close := np.flatnonzero(~below & (least < threshold + _MARGIN))).size:
            critical = second.roughly(close, MaxT.critical_values, self._level(self.first.rough_p(close)))
            below[close] = (
                chance_beyond(centre[close], covariance[close], critical, df[close], ROUGH_POINTS) < threshold
            )
        return np.asarray(below)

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
        errors = _matched_normals(len(shown.dose), (_DRAWS_FOR_BATCH if size > 1 else _DRAWS_FOR_ONE) * bool(new.any()))
        errors = floats(np.linalg.solve(shown.mixing, errors)) if shown.mixing.size else errors
        spread = self._sd / np.sqrt(np.where(shown.weight > 0, shown.weight, 1))
        draws = shown.mean[:, None] + errors[:, :, None] * spread[:, None]  # [arm, draw, pilot]
        means = np.einsum("akb,kdb->adb", widen(floats(same), size), draws)
        if new.any():
            owner = np.tile(np.arange(size), draws.shape[1])
            redrawn = floats(self.test.endpoint.from_test_scale(draws).reshape(len(draws), -1))
            fits = self.fitter.fit(
                replace(self.pilots.arms.take(owner), mean=redrawn), batch_tolerance(float(np.nanmin(self._sd)) ** 2)
            )
            means = np.where(new[:, None], self._on_test_scale(fits, pick(doses, owner)).reshape(means.shape), means)
        return self._moments(means)

    def _on_test_scale(self, fits: CurveFits, doses: Floats) -> Floats:
        curve = fits.curves.average
        return self.test.endpoint.to_test_scale(
            (curve.response if fits.arms.binomial else curve).mean(doses, fits.theta)[0]
        )

    def _moments(self, means: Floats) -> tuple[Floats, Floats]:
        """Stage 2's statistics' centre [pilot, shape] and covariance, from draws [arm, draw, pilot] of its means."""
        size = self.pilots.arms.size
        shifts = np.nan_to_num(
            np.einsum("sab,adb->bsd", widen(self.second.on_means, size), means) / self._sd[:, None, None]
        )
        centre, unit = shifts.mean(axis=2), self.second.unit.transpose(2, 0, 1)
        gaps = shifts - centre[:, :, None]
        covariance = unit @ unit.transpose(0, 2, 1) + gaps @ gaps.transpose(0, 2, 1) / shifts.shape[2]
        return np.where(unit.any(axis=2), centre, -1e9), floats(covariance)


def _matched_normals(arms: int, count: int) -> Floats:
    """[arm, draw], whose mean is exactly 0 and whose covariance is exactly the identity."""
    half = normal_points(arms, count // 2) if count >= 4 * arms else np.eye(arms)
    half = floats(np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half))
    return floats(np.hstack([half, -half]))
