"""MCP-Mod's multiple contrast test (Bretz, Pinheiro and Branson 2005).

For a shape μ the optimal contrast is c ∝ n·(μ − μ̄), with μ̄ the mean over patients. Its statistic is
t = Σ c·mean/(s·√Σ c²/n), where s² is the variance within arms. For means with a general covariance S, c ∝ S⁻¹(μ − μ̄)
(Pinheiro and others 2014).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from service.stats.arrays import Flags, Floats, Integers, column, floats, joined, pick
from service.stats.curves.candidates import Candidate
from service.stats.curves.curve import Curve, Truth
from service.stats.curves.scaling import largest_effect
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.testing.max_t import EXACT, ROUGH, MaxT, bounds_beyond, max_t

_HARMLESS = 0.05  # a bias of t that moves a level of 0.025 to 0.028 at most


@dataclass(frozen=True)
class Contrasts:
    """The test on a batch of data sets. The last axis has length 1 where they share a design."""

    blocks: tuple[Arms, ...]  # each has its own intercept, and their arms follow one another
    unit: Floats  # [shape, arm, data set]: on the whitened means, of length 1; 0 for a shape with none
    t: Floats  # [shape, data set]; NaN where there is none
    df: Floats  # [data set]

    @property
    def doses(self) -> Floats:
        """[arm, data set]. Differences from placebo have no coefficient for it."""
        return joined([each.dose[each.estimated] for each in self.blocks])

    @property
    def on_means(self) -> Floats:
        """[shape, arm, data set]: what gives t·σ."""
        parts = np.split(self.unit, np.cumsum([len(each.dose) for each in self.blocks[:-1]]), axis=1)
        return joined([each.on_means(part)[:, each.estimated] for each, part in zip(self.blocks, parts, strict=True)])

    @property
    def coefficients(self) -> Floats:
        """Of length 1, as they are usually printed."""
        return floats(self.on_means / np.linalg.norm(self.on_means, axis=1, keepdims=True))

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
        return replace(_exact(np.round(self.correlation, 13).tobytes(), len(self.unit)), df=self.df)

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
        p[testable] = self.roughly(which[testable], MaxT.beyond, self.largest[which[testable]])
        return p

    def roughly(self, which: Integers, ask: Callable[[MaxT, Floats], Floats], values: Floats) -> Floats:
        """`ask(distribution, values)` for some data sets of a batch, a few at a time to spare the memory."""
        found = np.empty(which.size)
        for start in range(0, which.size, 256):
            some = slice(start, start + 256)
            correlation = self.correlation[which[some]] if len(self.correlation) > 1 else self.correlation
            found[some] = ask(max_t(correlation, pick(self.df, which[some]), ROUGH), values[some])
        return found


@dataclass(frozen=True)
class ContrastTest:
    shapes: tuple[Candidate, ...]
    direction: int  # 1 for a response that should rise, −1 for one that should fall
    alpha: float  # one-sided
    endpoint: Endpoint
    span: tuple[float, float]  # the planned doses. Each shape's largest effect is turned in that direction

    @cached_property
    def _signs(self) -> Floats:
        truths = (Truth(each.curve.plain, each.curve.completed(each.guess)) for each in self.shapes)
        return floats([self.direction * np.sign(largest_effect(each, self.span)) for each in truths])

    def _means(self, dose: Floats) -> Floats:
        return np.stack([each.curve.mean(dose, each.curve.completed(each.guess))[0] for each in self.shapes])

    def means(self, dose: Floats) -> Floats:
        """[shape, arm, data set], turned in the test's direction."""
        return self._signs[:, None, None] * self._means(dose)

    def apply(self, *blocks: Arms) -> Contrasts:
        """To one stage, which is one block of patients or two."""
        given, blocks = blocks, tuple(map(self.endpoint.for_test, blocks))
        shapes = [self._shapes_for(each) for each in blocks]
        centred = joined([each.centred(means) for each, means in zip(blocks, shapes, strict=True)])
        whole = joined([np.sqrt(each.weight) * means for each, means in zip(blocks, shapes, strict=True)])
        length = np.linalg.norm(centred, axis=1, keepdims=True)
        varies = length > 1e-12 * np.linalg.norm(whole, axis=1, keepdims=True)
        unit, (variance, df) = np.where(varies, centred / length, 0.0), self.endpoint.pure_error(*blocks)
        noisy = variance > np.square(1e-13 * np.abs(blocks[0].mean).max(axis=0)) * (self.endpoint.sigma is None)
        t = (unit * joined([each.centred(each.mean) for each in blocks])).sum(axis=1) / np.sqrt(variance)
        t = t - self.excess_bias(unit, given)
        return Contrasts(blocks, unit, np.where(varies[:, 0] & noisy & (df > 0), t, np.nan), df)

    def _shapes_for(self, arms: Arms) -> Floats:
        """With no placebo arm, the lowest dose is the control. A shape that is better there than on average, as an
        umbrella is beyond its peak, would take a harmful drug for an effective one. So it is levelled."""
        shapes = self.means(arms.dose)
        if not arms.dose[0].any() and arms.n[0].all():
            return shapes
        given, benefit = np.where(arms.n > 0, arms.dose, np.inf), self.direction * shapes
        lowest, average = given.min(axis=0), (arms.weight * benefit).sum(axis=1) / arms.weight.sum(axis=0)
        misleads = (lowest > 0) & (np.where(given == lowest, benefit, -np.inf).max(axis=1) > average)
        return floats(shapes * ~misleads[:, None])

    def excess_bias(self, unit: Floats, blocks: Sequence[Arms]) -> Floats | float:
        """[shape, data set]: what is taken off each t, so that with no effect its mean is no more than is harmless."""
        biases = [self.endpoint.test_bias(each) for each in blocks]
        if all(each is None for each in biases):
            return 0.0
        centred = [
            0 * each.n if bias is None else each.centred(bias) for each, bias in zip(blocks, biases, strict=True)
        ]
        return floats(np.maximum((unit * joined(centred)).sum(axis=1) - _HARMLESS, 0))

    def seconds(self, arms: int) -> float:
        """Roughly, for one data set of a batch."""
        return 2e-6 + 1e-7 * len(self.shapes) * (len(self.shapes) + arms)


@lru_cache(maxsize=32)
def _exact(correlation: bytes, shapes: int) -> MaxT:
    """The slow part depends on the correlation alone, which designs of the same proportions share."""
    return max_t(np.frombuffer(correlation).reshape(1, shapes, shapes), floats([np.inf]), EXACT)


@lru_cache(maxsize=64)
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
