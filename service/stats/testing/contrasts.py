"""MCP-Mod's multiple contrast test (Bretz, Pinheiro and Branson 2005).

For a shape μ the optimal contrast is c ∝ n·(μ − μ̄), with μ̄ the mean over patients. Its statistic is
t = Σ c·mean/(s·√Σ c²/n), where s² is the variance within arms. For means with a general covariance S, c ∝ S⁻¹(μ − μ̄)
(Pinheiro and others 2014).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats, pick
from service.stats.curves.candidates import Candidate
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.testing.max_t import EXACT, ROUGH, MaxT, bounds_beyond, max_t


@dataclass(frozen=True)
class Contrasts:
    """The test on a batch of data sets. The last axis has length 1 where they share a design."""

    arms: Arms
    unit: (
        Floats  # [shape, arm, data set]: on the whitened means, of length 1; 0 for a shape that is level over the doses
    )
    t: Floats  # [shape, data set]; NaN where there is none
    df: Floats  # [data set]

    @property
    def coefficients(self) -> Floats:
        """Of length 1, as they are usually printed. Differences from placebo have none for it."""
        found = self.arms.on_means(self.unit)[:, int(self.arms.over_placebo) :]
        return floats(found / np.linalg.norm(found, axis=1, keepdims=True))

    @cached_property
    def design_suffices(self) -> Flags:
        return np.asarray(self.unit.any(axis=(0, 1)) & (self.df > 0))

    @cached_property
    def largest(self) -> Floats:
        return floats(np.fmax.reduce(self.t, axis=0))

    @cached_property
    def correlation(self) -> Floats:
        """[data set, shape, shape]. A shape with no contrast repeats one that has, which changes no maximum."""
        exists = np.asarray(self.unit.any(axis=1))
        source = np.where(exists, np.arange(len(exists))[:, None], exists.argmax(axis=0))
        unit = np.take_along_axis(self.unit, source[:, None], axis=0).transpose(2, 0, 1)
        return floats(np.where(np.reshape(exists.any(axis=0), (-1, 1, 1)), unit @ unit.transpose(0, 2, 1), 1.0))

    @cached_property
    def distribution(self) -> MaxT:
        """For a batch that shares its design."""
        return max_t(self.correlation, self.df, EXACT)

    @cached_property
    def adjusted_p(self) -> Floats:
        """[shape], for one data set; NaN where there is no t."""
        t = self.t[:, 0]
        return t if np.isnan(t).all() else np.where(np.isnan(t), np.nan, self.distribution.beyond(np.nan_to_num(t)))

    @property
    def p_value(self) -> float:
        """For one data set. One that can give no p-value counts as 1."""
        return float(np.fmin.reduce(self.adjusted_p, initial=1.0))

    @cached_property
    def p_bounds(self) -> Floats:
        """[lower or upper, data set]"""
        return np.nan_to_num(bounds_beyond(self.correlation, self.df, self.largest), nan=1.0)

    def rough_p(self, which: Integers) -> Floats:
        """For some data sets of a batch."""
        p, testable = np.ones(which.size), np.flatnonzero(np.isfinite(self.largest[which]))
        for some in np.array_split(testable, -(-testable.size // 256)) if testable.size else ():
            members = which[some]
            correlation = self.correlation[members] if len(self.correlation) > 1 else self.correlation
            p[some] = max_t(correlation, pick(self.df, members), ROUGH).beyond(self.largest[members])
        return p


@dataclass(frozen=True)
class ContrastTest:
    shapes: tuple[Candidate, ...]
    direction: int  # 1 for a response that should rise, −1 for one that should fall
    alpha: float  # one-sided
    endpoint: Endpoint
    span: tuple[float, float]  # the doses over which each shape's largest effect is turned in that direction

    @cached_property
    def _signs(self) -> Floats:
        means = self._means(column(np.linspace(*self.span, 201)))[:, :, 0]
        effects = means - means[:, :1]
        return floats(self.direction * np.sign(effects[np.arange(len(effects)), np.abs(effects).argmax(axis=1)]))

    def _means(self, dose: Floats) -> Floats:
        return np.stack([each.curve.mean(dose, each.curve.completed(each.guess))[0] for each in self.shapes])

    def means(self, dose: Floats) -> Floats:
        """[shape, arm, data set], turned in the test's direction."""
        return self._signs[:, None, None] * self._means(dose)

    def apply(self, arms: Arms) -> Contrasts:
        arms, means = self.endpoint.for_test(arms), self.means(arms.dose)
        centred = arms.centred(means)
        length = np.linalg.norm(centred, axis=1, keepdims=True)
        varies = length > 1e-12 * np.linalg.norm(np.sqrt(arms.weight) * means, axis=1, keepdims=True)
        unit, (variance, df) = np.where(varies, centred / length, 0.0), self.endpoint.pure_error(arms)
        noisy = variance > np.square(1e-13 * np.abs(arms.mean).max(axis=0)) * (self.endpoint.sigma is None)
        t = (unit * arms.centred(arms.mean)).sum(axis=1) / np.sqrt(variance)
        t = np.where(varies[:, 0] & noisy & (df > 0), t, np.nan)
        return Contrasts(arms, unit, t, df)

    def seconds(self, arms: int) -> float:
        """Roughly, for one data set of a batch."""
        return 2e-6 + 1e-7 * len(self.shapes) * (len(self.shapes) + arms)


def needed_for_shape(curve: Curve, span: tuple[float, float]) -> list[int]:
    """The parameters that do more than shift or scale the curve. Found by trying, at θ all over the box."""

    def shapes(theta: Floats) -> Floats:
        means = curve.mean(column(np.linspace(*span, 16)), theta)[0]
        means -= means.mean(axis=0)
        return floats(means / np.linalg.norm(means, axis=0))

    def changes_shape(j: int) -> bool:
        changed = curve.samples.copy()
        changed[j] *= 1.7
        gaps = np.abs(shapes(changed) - shapes(curve.samples)).max(axis=0)
        return bool(np.count_nonzero(gaps > 1e-6) > np.count_nonzero(gaps <= 1e-6))

    return [j for j in range(curve.size) if j in curve.nonlinear or changes_shape(j)]
