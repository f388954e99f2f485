"""Claims for single doses, which hold the familywise error.

A dose is claimed if every intersection of hypotheses that holds it is rejected (Marcus, Peritz and Gabriel 1976). In
one stage an intersection has Dunnett's (1955) test, which makes the step-down test. In two, its Dunnett p-values are
combined with the stages' weights (Posch and others 2005).

An intersection is numbered by its doses' bits, and arrays over them are [intersection, trial].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, Integers, floats, pick, widen
from service.stats.endpoints.arms import Arms
from service.stats.precision import Precision
from service.stats.quadrature import Nodes, gamma_nodes, normal_nodes
from service.stats.testing.combination import combined_p
from service.stats.testing.contrasts import HARMLESS_BIAS, ContrastTest
from service.stats.testing.differences import Differences
from service.stats.testing.max_t import SMALLEST_P

MOST_DOSES = 10
_TERMS_AT_A_TIME = 2**20


@dataclass(frozen=True)
class Dunnett:
    """One stage's comparisons with placebo. Arrays are [dose, trial]."""

    t: Floats  # in the test's direction; −∞ where there is none
    df: Floats  # [trial]
    correlation: Floats  # [trial, dose, dose]

    @classmethod
    def of(cls, test: ContrastTest, blocks: Sequence[Arms], doses: Floats) -> "Dunnett":
        endpoint = test.endpoint
        tested = [endpoint.for_test(block) for block in blocks]
        differences = Differences.of(tested, doses)
        error = endpoint.pure_error(*tested)
        t = test.direction * differences.estimate / differences.root_variance / np.sqrt(error.variance)
        biases = [endpoint.bias_against_placebo(block) for block in blocks]
        if any(each.any() for each in biases):
            t -= np.maximum(
                test.direction * differences.of_means(biases) / differences.root_variance - HARMLESS_BIAS, 0
            )
        exists = np.isfinite(t) & (error.df > 0) & (error.variance > test.least_variance(tested[0]))
        root = np.sqrt(np.einsum("bdd->bd", differences.covariance))
        correlation = differences.covariance / root[:, :, None] / root[:, None]
        df = np.where(error.df > 0, error.df, 1.0)
        if endpoint.weighs_by_arm:  # each comparison has its own degrees of freedom, so it goes on as a normal score
            own_df = np.maximum(_least_arm_df(tested, doses), df)
            t = -np.sign(t) * special.ndtri(np.maximum(special.stdtr(own_df, -np.abs(t)), SMALLEST_P))
            df = np.full_like(df, np.inf)
        return cls(t=np.where(exists, t, -np.inf), df=df, correlation=correlation)

    def take(self, which: Integers) -> "Dunnett":
        correlation = self.correlation[which] if len(self.correlation) > 1 else self.correlation
        return Dunnett(self.t[:, which], pick(self.df, which), correlation)

    @cached_property
    def least_p(self) -> Floats:
        """[intersection, trial]: the least of its doses' own p-values, which its p-value cannot be under."""
        own = np.maximum(special.stdtr(self.df, -self.t), SMALLEST_P)
        return _over_intersections(own, np.minimum, empty=1.0)

    @property
    def bonferroni_p(self) -> Floats:
        """In Šidák's form, which its p-value cannot be over."""
        count = _over_intersections(floats(np.isfinite(self.t)), np.add, empty=0.0)
        return floats(-np.expm1(np.maximum(count, 1) * np.log1p(-self.least_p)))

    def p_values(self, precision: Precision) -> Floats:
        """[intersection, trial]"""
        size = self.t.shape[1]
        factor = _full_nodes() if precision.is_full else normal_nodes(20)
        sigma_nodes = 7 if precision.is_full else 2
        step = max(_TERMS_AT_A_TIME // (2 ** len(self.t) * factor.at.size * sigma_nodes), 1)
        parts = np.split(np.arange(size), range(step, size, step))
        multiplicity = np.hstack([self.take(some)._multiplicity(factor, sigma_nodes) for some in parts])
        return floats(np.fmin(self.least_p * np.maximum(multiplicity, 1), self.bonferroni_p))

    def _multiplicity(self, factor: Nodes, sigma_nodes: int) -> Floats:
        """P(the intersection's largest t passes its observed value) over P(one t does); NaN too far out to tell.

        With correlations λᵢλⱼ, the t are independent given a common normal factor and the estimate of σ. Both
        probabilities are summed on the same nodes, so most of the error cancels.
        """
        doses, size = self.t.shape
        order = np.argsort(self.t, axis=0)  # the last dose of an intersection then has its largest t
        t = np.take_along_axis(self.t, order, axis=0)[:, :, None]
        loading = np.take_along_axis(widen(self._loadings(), size), order, axis=0)[:, :, None]
        scale = _sd_ratios(widen(self.df, size), sigma_nodes)
        ratio = np.repeat(scale.at, factor.at.size, axis=1)  # [trial, node]
        common = np.tile(factor.at, scale.at.shape[1])
        weight = (scale.weight[:, :, None] * factor.weight).reshape(size, -1)
        by_rank = [np.full((1, size), np.nan)]
        for last in range(doses):
            below = special.ndtr(
                (t[last] * ratio - loading[: last + 1] * common) / np.sqrt(1 - loading[: last + 1] ** 2)
            )
            below = np.where(np.isfinite(t[: last + 1]), below, 1.0)
            all_below = below[last] * _over_intersections(below[:last], np.multiply, empty=1.0)
            passes = 1 - np.einsum("itn,tn->it", all_below, weight)
            by_rank.append(np.where(passes[0] > 1e-10, passes / passes[0], np.nan))
        ranked = _over_intersections(floats(2 ** np.argsort(order, axis=0)), np.add, empty=0.0).astype(np.int64)
        return np.take_along_axis(np.vstack(by_rank), ranked, axis=0)

    def _loadings(self) -> Floats:
        """λ [dose, trial]. For independent arms each correlation is exactly λᵢλⱼ. With covariates or two blocks it is
        nearly so (Hsu 1992), and λ is lowered until no product is above its correlation, which is the safe side."""
        doses = len(self.t)
        exists = np.isfinite(self.t).T
        pairs = exists[:, :, None] & exists[:, None] & ~np.eye(doses, dtype=bool)
        correlation = np.clip(self.correlation, 1e-6, 1)
        logs = np.where(pairs, np.log(correlation), 0.0)
        count = exists.sum(axis=1, keepdims=True)
        mean_pair = logs.sum(axis=(1, 2))[:, None] / np.maximum(2 * (count - 1), 1)
        by_least_squares = (logs.sum(axis=2) - mean_pair) / np.maximum(count - 2, 1)
        loading = np.exp(np.minimum(np.where(count > 2, by_least_squares, mean_pair / 2), 0))
        room = np.where(pairs, correlation / loading[:, :, None] / loading[:, None], np.inf).min(axis=2)
        loading *= np.sqrt(np.minimum(room, 1))
        for dose in range(doses):
            loading[:, dose] = np.where(pairs[:, dose], correlation[:, dose] / loading, np.inf).min(
                axis=1, initial=0.995
            )
        return floats(loading.T)


def _least_arm_df(blocks: Sequence[Arms], doses: Floats) -> Floats:
    """[dose, trial]: the lesser of its own and placebo's, which is safe (Mickey and Brown 1966). Welch's are not: with
    three arms of 5 beside a placebo arm of 40, they claimed an inactive dose in 0.032 of trials."""
    least = np.full((doses.size, blocks[0].size), np.inf)
    for block in blocks:
        assert block.covariance is not None
        assert block.covariance.arm_df is not None
        compared = (block.dose == doses[:, None, None]) | (block.dose == 0)
        least = np.minimum(least, np.where(compared, block.covariance.arm_df, np.inf).min(axis=1))
    return least


def _full_nodes() -> Nodes:
    at = np.linspace(-7, 10, 171)
    return Nodes(at, floats(special.softmax(-(at**2) / 2)))


def _sd_ratios(df: Floats, count: int) -> Nodes:
    """[trial, node]: s/σ."""
    if np.isinf(df).all():
        return Nodes(np.ones((df.size, 1)), np.ones((df.size, 1)))
    nodes = gamma_nodes(df / 2, count)
    return Nodes(np.sqrt(2 * nodes.at / df[:, None]), nodes.weight)


def _over_intersections(values: Floats, combine: np.ufunc, *, empty: float) -> Floats:
    """[intersection, ...]: the values [dose, ...] of its doses, combined."""
    combined = np.full((2 ** len(values), *values.shape[1:]), empty)
    for dose, value in enumerate(values):
        combine(combined[: 2**dose], value, out=combined[2**dose : 2 ** (dose + 1)])
    return combined


@dataclass(frozen=True, kw_only=True)
class Claims:
    """The closed test of a batch of trials. Arrays are [dose, trial]."""

    doses: Floats  # the active ones, ascending
    first: Dunnett
    second: Dunnett | None  # None in a trial of one stage
    in_pilot: Flags  # [dose]: whether the first stage was designed to have it
    weight: float
    claimable: Flags
    alpha: float
    precision: Precision

    @cached_property
    def adjusted_p(self) -> Floats:
        return self._adjusted(lambda stage: stage.p_values(self.precision))

    @cached_property
    def claimed(self) -> Flags:
        """At fast precision, bounds on the p-values decide most trials."""
        if self.precision.is_full:
            return self.adjusted_p <= self.alpha
        claimed = self._adjusted(lambda stage: stage.bonferroni_p) <= self.alpha
        might_be = self._adjusted(lambda stage: stage.least_p) <= self.alpha
        undecided = np.flatnonzero((might_be & ~claimed).any(axis=0))
        if undecided.size:
            adjusted = self._adjusted(lambda stage: stage.take(undecided).p_values(self.precision), undecided)
            claimed[:, undecided] = adjusted <= self.alpha
        return claimed

    def _adjusted(self, p_values: Callable[[Dunnett], Floats], trials: Integers | slice = slice(None)) -> Floats:
        """Each dose's largest p-value over its intersections."""
        p = p_values(self.first)
        if self.second:
            later = p_values(self.second)
            has_pilot = _over_intersections(floats(self.in_pilot), np.maximum, empty=0.0)[:, None] > 0
            p = np.where(has_pilot, combined_p(p, later, self.weight), later)
        largest = [p.reshape(-1, 2, 2**dose, p.shape[1])[:, 1].max(axis=(0, 1)) for dose in range(self.doses.size)]
        return np.where(np.broadcast_to(self.claimable, self.first.t.shape)[:, trials], largest, 1.0)
