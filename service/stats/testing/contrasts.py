"""MCP-Mod's multiple contrast test (Bretz, Pinheiro and Branson 2005).

For a shape μ the optimal contrast is c ∝ n·(μ − μ̄), with μ̄ the mean over patients. Its statistic is
t = Σ c·mean/(s·√Σ c²/n), where s² is the variance within arms. For means with a general covariance S, c ∝ S⁻¹(μ − μ̄)
(Pinheiro and others 2014).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, Integers, column, floats, joined, pick
from service.stats.curves.candidates import Candidate
from service.stats.curves.curve import Curve, Truth
from service.stats.curves.scaling import guessed_shape, in_proportion, largest_effect
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.precision import Precision
from service.stats.testing.max_t import EXACT, ROUGH, SMALLEST_P, MaxT, max_t, survival_bounds

HARMLESS_BIAS = 0.05  # a bias of t that moves a level of 0.025 to 0.028 at most
_AT_A_TIME = 256  # rough distributions, to spare the memory


class Tested(ABC):
    """A test on a batch of data sets. One that can give no p-value counts as p = 1."""

    @property
    @abstractmethod
    def p_values(self) -> Floats:
        """[data set]: one-sided, and good to 0.1% of themselves. Each design costs a numerical integral."""

    @property
    @abstractmethod
    def p_bounds(self) -> Floats:
        """[lower or upper, data set]: bounds on the p-values, in closed form."""

    @property
    @abstractmethod
    def loose_bounds(self) -> Floats:
        """The same from one t alone and from Bonferroni's inequality, which cost far less."""

    @abstractmethod
    def take(self, which: Integers) -> "Tested":
        """For some of the data sets."""

    @abstractmethod
    def rough_p(self, which: Integers) -> Floats:
        """The p-values of the data sets numbered `which`, to about 1% of themselves."""

    @property
    @abstractmethod
    def design_suffices(self) -> Flags:
        """[data set]: whether its doses and numbers could give a p-value, whatever the responses."""

    def rejects(self, alpha: float, precision: Precision) -> Flags:
        """[data set]. At fast precision the bounds decide most, and only the others have a p-value computed."""
        if precision.is_full:
            return self.p_values <= alpha
        rejected, undecided = _settled(self.loose_bounds, alpha)
        if undecided.size:
            near = self.take(undecided)
            rejected[undecided], nearest = _settled(near.p_bounds, alpha)
            if nearest.size:
                rejected[undecided[nearest]] = near.rough_p(nearest) <= alpha
        return rejected


def _settled(bounds: Floats, alpha: float) -> tuple[Flags, Integers]:
    """Which data sets are sure to reject, and the numbers of those that may."""
    lower, upper = bounds
    rejected = np.asarray(upper <= alpha)
    return rejected, np.flatnonzero((lower <= alpha) & ~rejected)


@dataclass(frozen=True)
class Contrasts(Tested):
    """The test of one stage. The last axis has length 1 where the data sets share a design."""

    blocks: tuple[Arms, ...]  # each has its own intercept, and their arms follow one another
    unit: Floats  # [shape, arm, data set]: on the whitened means, of length 1; 0 for a shape with none
    t: Floats  # [shape, data set]; NaN where there is none
    df: Floats  # [data set]

    @property
    def doses(self) -> Floats:
        """[arm, data set]. Differences from placebo have no coefficient for it."""
        return joined([each.dose[each.estimated] for each in self.blocks])

    def by_block(self, values: Floats) -> list[Floats]:
        """Values [..., arm, data set], cut where each block ends."""
        return np.split(values, np.cumsum([len(each.dose) for each in self.blocks[:-1]]), axis=-2)

    @property
    def on_means(self) -> Floats:
        """[shape, arm, data set]: what gives t·σ."""
        parts = zip(self.blocks, self.by_block(self.unit), strict=True)
        return joined([block.on_means(part)[:, block.estimated] for block, part in parts])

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
        has_contrast = np.reshape(exists.any(axis=0), (-1, 1, 1))
        return floats(np.where(has_contrast, unit @ unit.transpose(0, 2, 1), 1.0))

    def distribution(self, member: int = 0) -> MaxT:
        """Of one data set's largest t."""
        correlation = self.correlation[min(member, len(self.correlation) - 1)]
        exact = _exact(np.round(correlation, 13).tobytes(), len(self.unit))
        return replace(exact, df=pick(self.df, slice(member, member + 1)))

    @cached_property
    def adjusted_p(self) -> Floats:
        """[shape, data set]; NaN where there is no t."""
        adjusted = np.full_like(self.t, np.nan)
        for member in np.flatnonzero(np.isfinite(self.largest)).tolist():
            exists = ~np.isnan(self.t[:, member])
            adjusted[exists, member] = self.distribution(member).survival(self.t[exists, member])
        return adjusted

    @property
    def p_values(self) -> Floats:
        return floats(np.fmin.reduce(self.adjusted_p, initial=1.0))

    @cached_property
    def p_bounds(self) -> Floats:
        return np.nan_to_num(survival_bounds(self.correlation, self.df, self.largest), nan=1.0)

    @cached_property
    def loose_bounds(self) -> Floats:
        one_tail = np.nan_to_num(special.stdtr(self.df, -self.largest), nan=1.0)
        return floats(np.clip([one_tail, len(self.t) * one_tail], SMALLEST_P, 1))

    def take(self, which: Integers) -> "Contrasts":
        blocks = tuple(block.take(which) for block in self.blocks)
        return Contrasts(blocks=blocks, unit=pick(self.unit, which), t=pick(self.t, which), df=pick(self.df, which))

    def rough_p(self, which: Integers) -> Floats:
        p = np.ones(which.size)
        has_t = np.isfinite(self.largest[which])
        p[has_t] = self.roughly(which[has_t], MaxT.survival, self.largest[which[has_t]])
        return p

    def roughly(self, which: Integers, ask: Callable[[MaxT, Floats], Floats], values: Floats) -> Floats:
        """`ask(distribution, values)` for some data sets, each with its own value."""
        answers = np.empty(which.size)
        for start in range(0, which.size, _AT_A_TIME):
            some = slice(start, start + _AT_A_TIME)
            correlation = self.correlation[which[some]] if len(self.correlation) > 1 else self.correlation
            answers[some] = ask(max_t(correlation, pick(self.df, which[some]), ROUGH), values[some])
        return answers


@dataclass(frozen=True, kw_only=True, eq=False)
class ContrastTest:
    shapes: tuple[Candidate, ...]
    direction: int  # 1 for a response that should rise, −1 for one that should fall
    alpha: float  # one-sided
    endpoint: Endpoint
    span: tuple[float, float]  # the planned doses. Each shape's largest effect is turned in that direction

    @cached_property
    def _truths(self) -> list[Truth]:
        return [Truth(each.curve.plain, guessed_shape(each.curve, each.guess, self.span)) for each in self.shapes]

    @cached_property
    def _largest_effects(self) -> Floats:
        return floats([largest_effect(each, self.span) for each in self._truths])

    def means(self, dose: Floats) -> Floats:
        """[shape, arm, data set], turned in the test's direction."""
        means = np.stack([each.curve.mean(dose, each.theta)[0] for each in self._truths])
        return floats(self.direction * np.sign(self._largest_effects)[:, None, None] * means)

    def unit_effects(self, dose: Floats) -> Floats:
        """[shape, arm, data set]: each shape's effects over the lowest planned dose, as shares of its largest."""
        rise = self.means(dose) - self.means(column([self.span[0]]))
        return floats(self.direction * rise / np.abs(self._largest_effects)[:, None, None])

    def apply(self, *blocks: Arms) -> Contrasts:
        """To one stage, which is one block of patients or two."""
        tested = tuple(map(self.endpoint.for_test, blocks))
        unit = self._optimal_contrasts(tested)
        estimate = (unit * joined([each.centred(each.mean) for each in tested])).sum(axis=1)
        error = self.endpoint.pure_error(*tested)
        t = estimate / np.sqrt(error.variance) - self.excess_bias(unit, blocks)
        exists = unit.any(axis=1) & (error.variance > self.least_variance(tested[0])) & (error.df > 0)
        df = self.endpoint.contrast_df(tested, unit, error)
        return Contrasts(blocks=tested, unit=unit, t=np.where(exists, t, np.nan), df=df)

    def least_variance(self, arms: Arms) -> Floats | float:
        """An estimated σ² that is only rounding error would make any difference significant."""
        return self.endpoint.rounding(arms) ** 2 if self.endpoint.sigma is None else 0.0

    def _optimal_contrasts(self, blocks: Sequence[Arms]) -> Floats:
        """As `Contrasts.unit`."""
        shapes = [(block, self._shapes_for(block)) for block in blocks]
        centred = joined([block.centred(means) for block, means in shapes])
        uncentred = joined([np.sqrt(block.weight) * means for block, means in shapes])
        length = np.linalg.norm(centred, axis=1, keepdims=True)
        varies = length > 1e-12 * np.linalg.norm(uncentred, axis=1, keepdims=True)
        return np.where(varies, centred / length, 0.0)

    def _shapes_for(self, arms: Arms) -> Floats:
        """With no placebo arm, the lowest dose is the control. A shape that is better there than on average, as an
        umbrella is beyond its peak, would take a harmful drug for an effective one. So it is levelled."""
        shapes = self.means(arms.dose)
        if not arms.dose[0].any() and arms.n[0].all():
            return shapes
        given = np.where(arms.n > 0, arms.dose, np.inf)
        lowest = given.min(axis=0)
        benefit = self.direction * shapes
        at_lowest = np.where(given == lowest, benefit, -np.inf).max(axis=1)
        average = (arms.weight * benefit).sum(axis=1) / arms.weight.sum(axis=0)
        misleads = (lowest > 0) & (at_lowest > average)
        return floats(shapes * ~misleads[:, None])

    def excess_bias(self, unit: Floats, blocks: Sequence[Arms]) -> Floats | float:
        """[shape, data set]: what is taken off each t, so that with no effect its mean is no more than is harmless."""
        biases = [self.endpoint.test_bias(each) for each in blocks]
        if all(each is None for each in biases):
            return 0.0
        centred = [
            np.zeros_like(block.n) if bias is None else block.centred(bias)
            for block, bias in zip(blocks, biases, strict=True)
        ]
        return floats(np.maximum((unit * joined(centred)).sum(axis=1) - HARMLESS_BIAS, 0))

    def seconds(self, arms: int) -> float:
        """Roughly, for one data set at fast precision."""
        return 2e-6 + 1e-7 * len(self.shapes) * (len(self.shapes) + arms)


@lru_cache(maxsize=32)
def _exact(correlation: bytes, shapes: int) -> MaxT:
    """The slow part depends on the correlation alone, which designs of the same proportions share."""
    return max_t(np.frombuffer(correlation).reshape(1, shapes, shapes), floats([np.inf]), EXACT)


@lru_cache(maxsize=64)
def needed_for_shape(curve: Curve, span: tuple[float, float]) -> list[int]:
    """The parameters that do more than shift or scale the curve. Found by trying, at θ all over the box."""

    samples = in_proportion(curve, curve.samples, span)

    def shapes(theta: Floats) -> Floats:
        means = curve.mean(column(np.linspace(*span, 16)), theta)[0]
        means -= means.mean(axis=0)
        return floats(means / np.linalg.norm(means, axis=0))

    def changes_shape(j: int) -> bool:
        changed = samples.copy()
        changed[j] *= 1.7
        gaps = np.abs(shapes(changed) - shapes(samples)).max(axis=0)
        return bool(np.count_nonzero(gaps > 1e-6) > np.count_nonzero(gaps <= 1e-6))

    return [j for j in range(curve.size) if j in curve.nonlinear or changes_shape(j)]
