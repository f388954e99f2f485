"""The Bayesian curve's posterior for a batch of trials, on as many shapes as each trial needs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import elementwise

from service.stats.arrays import Flags, Floats, Integers, floats
from service.stats.bayes.binomial import binomial_mixture
from service.stats.bayes.mixtures import Mixture, Moments, NormalMixture
from service.stats.bayes.normal import normal_mixture
from service.stats.bayes.prior import CurvePrior, NormalPrior
from service.stats.bayes.shapes import WHOLE_SQUARE, Family, ShapePrior, Shapes
from service.stats.curves.targets import Target
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.precision import Precision
from service.stats.stopping import stop_if_asked


@dataclass(frozen=True, kw_only=True)
class _Quadrature:
    shapes: tuple[int, int, int]  # by family. Fibonacci numbers make the best lattices
    sigma_nodes: int
    points: int  # for each shape, where the posterior is not normal
    newton_steps: int
    fewest_effective: float  # shapes, under which a trial needs a finer quadrature


# Steep shapes need as many nodes as typical ones: a low dose's lower limit rests on the few that stay near 0 there.
_FAST = _Quadrature(shapes=(144, 144, 32), sigma_nodes=2, points=8, newton_steps=4, fewest_effective=6)
_FINER = _Quadrature(shapes=(987, 610, 131), sigma_nodes=2, points=4, newton_steps=6, fewest_effective=6)
_FINEST = _Quadrature(shapes=(6765, 4181, 606), sigma_nodes=2, points=2, newton_steps=8, fewest_effective=6)
_FULL = _Quadrature(shapes=(1597, 987, 136), sigma_nodes=5, points=32, newton_steps=12, fewest_effective=40)
_ON_A_RIDGE = (10946, 6765, 209)  # shapes, where closing in does not help
_SURE_DF = 70  # in stage 1. From here one node for σ moves a probability by under 0.003, less than the lattice does
_MOST_ZOOMS = 10
_COMPONENTS_AT_A_TIME = 2**17  # so that a mixture's arrays stay in the processor's cache
_LOWEST_DOSE = 1e-9  # of the top one: a quantile of a dose is sought from here


class Estimates(NamedTuple):
    """Posterior means or medians, with equal-tailed credible limits. A dose beyond the top one is infinite."""

    estimate: Floats
    lower: Floats
    upper: Floats


class _Part(NamedTuple):
    trials: Integers
    mixture: Mixture


@dataclass(frozen=True)
class Posterior:
    """Answers are [..., trial]. A trial with a fault in its data has NaN."""

    parts: Sequence[_Part]  # where a trial is in several, the last counts
    size: int
    top: float
    blocks: Sequence[Arms] = ()  # the data

    def each(self, ask: Callable[[Mixture], Floats]) -> Floats:
        """What `ask` gives as [trial, ...], for the whole batch."""
        return self.each_with_trials(lambda mixture, _: ask(mixture))

    def each_with_trials(self, ask: Callable[[Mixture, Integers], Floats]) -> Floats:
        answers = [ask(part.mixture, part.trials) for part in self.parts]
        gathered = np.empty((self.size, *answers[0].shape[1:]))
        for part, answer in zip(self.parts, answers, strict=True):
            gathered[part.trials] = answer
        return floats(np.moveaxis(gathered, 0, -1))

    @cached_property
    def is_rough(self) -> Flags:
        """[trial]: whether even the finest quadrature left its weight on a few shapes."""
        return self.each(lambda mixture: mixture.effective_shapes) < _FAST.fewest_effective

    def expected(self, doses: Floats, *, over_placebo: bool) -> Floats:
        """[dose, trial]"""
        return self.each(lambda mixture: mixture.expected(doses, over_placebo=over_placebo))

    def moments(self, doses: Floats, *, over_placebo: bool) -> Moments:
        """The mean [dose, trial] and the covariance [dose, dose, trial]."""

        def stacked(mixture: Mixture) -> Floats:
            mean, covariance = mixture.moments(doses, over_placebo=over_placebo)
            return np.concatenate([mean[:, None], covariance], axis=1)

        both = self.each(stacked)
        return Moments(both[0], both[1:])

    def at_doses(self, doses: Floats, level: float, *, over_placebo: bool) -> Estimates:
        """[dose, trial]: the response, or the effect."""
        limits = self.each(lambda mixture: mixture.quantiles(doses, _tails(level), over_placebo=over_placebo))
        return Estimates(self.expected(doses, over_placebo=over_placebo), lower=limits[:, 0], upper=limits[:, 1])

    def of_target(self, target: Target, level: float) -> Estimates:
        """[trial]"""
        posterior = self._on_scale_of(target)
        if target.is_dose:
            shares = np.append(0.5, _tails(level))
            return Estimates(*posterior.each(partial(_dose_quantiles, target, shares, self.top)))
        found = posterior.at_doses(floats([target.amount]), level, over_placebo=target.over_placebo)
        return Estimates(*(each[0] for each in found))

    def reached(self, target: Target) -> Floats:
        """[trial]: the probability that a target dose is at most the top one."""
        ask = partial(_dose_cdf, target, doses=np.full((1, 1), self.top))
        return floats(self._on_scale_of(target).each(ask)[0])

    def _on_scale_of(self, target: Target) -> "Posterior":
        return self.on_link_scale() if target.on_logit else self

    def on_link_scale(self) -> "Posterior":
        return replace(self, parts=[_Part(trials, mixture.on_link_scale()) for trials, mixture in self.parts])


def _tails(level: float) -> Floats:
    return floats([(1 - level) / 2, (1 + level) / 2])


def _dose_cdf(target: Target, mixture: Mixture, doses: Floats) -> Floats:
    """P(the target dose is at most each of the doses [trial, question])."""
    heights = mixture.shapes.highest_up_to(doses[:, :, None])
    if target.kind == "td":
        return mixture.reaches(heights, target.amount)
    if target.kind == "ed":
        return mixture.has_fraction(heights, of=np.ones((1, 1, 1)), fraction=target.amount)
    return mixture.crosses(heights, target.amount)


def _dose_quantiles(target: Target, shares: Floats, top: float, mixture: Mixture) -> Floats:
    """[trial, share], sought in the log of the dose."""
    log_doses = np.zeros((len(mixture.weight), shares.size))

    def excess(log_dose: Floats, index: Integers) -> Floats:
        """The search drops what has converged, and the mixture takes the whole table."""
        asked = index.astype(np.int64)
        log_doses.flat[asked] = log_dose
        return floats((_dose_cdf(target, mixture, top * np.exp(log_doses)) - shares).flat[asked])

    index = np.arange(log_doses.size)
    lowest = np.full(index.size, np.log(_LOWEST_DOSE))
    found = elementwise.find_root(excess, (lowest, np.zeros(index.size)), args=(index,), tolerances={"xatol": 1e-4})
    at_lowest, at_top = found.f_bracket
    outside = np.where(at_lowest > 0, 0.0, np.where(at_top < 0, np.inf, np.nan))
    return floats(np.where(found.success, top * np.exp(found.x), outside).reshape(log_doses.shape))


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesianCurve:
    prior: CurvePrior
    endpoint: Endpoint
    stage_effect: bool = True  # whether each later block of patients has a level of its own

    def posterior(self, blocks: Sequence[Arms], precision: Precision) -> Posterior:
        """`blocks` have independent errors. The first has the level e0, and each of the others a level of its own."""
        trials = np.arange(blocks[0].size)
        parts: list[_Part] = []
        for quadrature in () if precision.is_full else (_FAST, _FINER, _FINEST):
            found = list(self._on_lattice(blocks, trials, quadrature))
            parts += found
            too_few = [part.trials[part.mixture.effective_shapes < quadrature.fewest_effective] for part in found]
            trials = np.concatenate([trials[:0], *too_few])
        for trial in trials[:, None]:
            parts.append(_Part(trial, self._zoomed([block.take(trial) for block in blocks])))
        return Posterior(parts, size=blocks[0].size, top=self.prior.shapes.top, blocks=blocks)

    @property
    def effect_prior(self) -> NormalPrior | None:
        """δ's, as given or as the link implies. None for a flat one, or one that σ must scale."""
        vague_sd = self.endpoint.link.vague_sd
        return self.prior.effect or (NormalPrior(mean=0.0, sd=vague_sd) if vague_sd < math.inf else None)

    def on_scale_of_data(self, posterior: Posterior) -> Posterior:
        """Estimates of log odds are on the curve's own scale, and counts on that of the response."""
        return posterior if posterior.blocks[0].likelihood.link is self.endpoint.link else posterior.on_link_scale()

    def before_data(self, effect: NormalPrior, placebo: float) -> Posterior:
        """The prior in a posterior's form, with δ from `effect` unless it has its own, and e0 as given."""
        shapes = self._lattice(_FULL)
        effect = self.prior.effect or effect
        each = np.ones((1, 1, shapes.size))
        one = np.ones((1, 1, 1))
        mixture = NormalMixture(
            shapes=shapes,
            weight=each * shapes.weight,
            informative=np.ones(1, dtype=bool),
            delta=each * effect.mean,
            inverse_sd=each / effect.sd,
            intercept=one * placebo,
            pull_factors=(0 * one, each),
            intercept_variance=0 * one,
            sigma=one,
        )
        return Posterior([_Part(np.arange(1), self._through_link(mixture))], size=1, top=self.prior.shapes.top)

    def _through_link(self, mixture: NormalMixture) -> Mixture:
        return mixture if self.endpoint.link.is_identity else mixture.as_points(self.endpoint.link, count=16)

    def _lattice(self, quadrature: _Quadrature) -> Shapes:
        return _lattice(self.prior.shapes, quadrature.shapes)

    def components(self, precision: Precision) -> int:
        """About how many one trial's mixture has."""
        return self._components(_FULL if precision.is_full else _FAST)

    def _components(self, quadrature: _Quadrature) -> int:
        groups = quadrature.sigma_nodes if self.endpoint.link.is_identity else quadrature.points
        return sum(quadrature.shapes) * groups * (len(self.prior.placebo.weight) + 1 if self.prior.placebo else 1)

    def _on_lattice(self, blocks: Sequence[Arms], trials: Integers, quadrature: _Quadrature) -> Iterator[_Part]:
        step = max(_COMPONENTS_AT_A_TIME // self._components(quadrature), 1)
        for start in range(0, trials.size, step):
            some = trials[start : start + step]
            yield _Part(
                some, self._mixture([block.take(some) for block in blocks], self._lattice(quadrature), quadrature)
            )

    def _zoomed(self, blocks: Sequence[Arms]) -> Mixture:
        """For one trial. Where its data are precise, each family's lattice closes in on the shapes that fit."""
        mixture = self._mixture(blocks, self._lattice(_FULL), _FULL)
        windows = [WHOLE_SQUARE] * len(Family)
        for _ in range(_MOST_ZOOMS):
            if not mixture.effective_shapes[0] < _FULL.fewest_effective:
                break
            narrower = [_around_mass(mixture, family, window) for family, window in zip(Family, windows, strict=True)]
            heaviest = int(mixture.family_weight.argmax())
            if np.diff(narrower[heaviest]).prod() > 0.8 * np.diff(windows[heaviest]).prod():  # a ridge across it
                return self._mixture(blocks, self.prior.shapes.nodes(_ON_A_RIDGE, narrower), _FULL)
            windows = narrower
            mixture = self._mixture(blocks, self.prior.shapes.nodes(_FULL.shapes, windows), _FULL)
        return mixture

    def _mixture(self, blocks: Sequence[Arms], shapes: Shapes, quadrature: _Quadrature) -> Mixture:
        stop_if_asked()
        if not blocks[0].likelihood.is_least_squares:
            return binomial_mixture(
                self.prior, shapes, blocks, self.endpoint, points=quadrature.points, steps=quadrature.newton_steps
            )
        sigma_nodes = self._sigma_nodes(blocks[0], quadrature)
        return self._through_link(normal_mixture(self.prior, shapes, blocks, self.endpoint, sigma_nodes=sigma_nodes))

    def _sigma_nodes(self, first: Arms, quadrature: _Quadrature) -> int:
        """Fewer where σ is well known. At full precision a prior keeps them all, since a conflict can move σ."""
        if np.min(first.observations) - len(first.dose) < _SURE_DF:
            return quadrature.sigma_nodes
        if quadrature is not _FULL:
            return 1
        return quadrature.sigma_nodes if self.prior.effect or self.prior.placebo else 3


@lru_cache(maxsize=12)
def _lattice(prior: ShapePrior, counts: tuple[int, int, int]) -> Shapes:
    """Designs with one prior share it, and the tables that it keeps."""
    return prior.nodes(counts)


def _around_mass(mixture: Mixture, family: Family, window: Floats) -> Floats:
    """The window [axis, start or end] that holds a family's weight, with a margin of a few gaps of its lattice."""
    own = mixture.shapes.family == family
    weight = mixture.shape_weight[0, own]
    if not weight.any():
        return window
    holding = mixture.shapes.square[:, own][:, weight >= 1e-9 * weight.max()]
    margin = 3 * np.diff(window) / np.sqrt(own.sum())
    around = np.hstack([holding.min(axis=1, keepdims=True) - margin, holding.max(axis=1, keepdims=True) + margin])
    if family is Family.UMBRELLA:  # it has one parameter
        around[1] = window[1]
    return floats(np.clip(around, window[:, :1], window[:, 1:]))
