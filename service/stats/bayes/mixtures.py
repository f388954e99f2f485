"""A posterior as a finite mixture, and the probabilities and moments that are read off it.

Here, unlike elsewhere, the trials are the first axis: a mixture's arrays are [trial, group, shape], so that the sums
over its components run along memory for one trial as for many. A group is a node of σ, or a point, under one component
of the placebo prior. Doses are [trial or 1, question], and answers are [trial, question].
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from service.stats.arrays import Flags, Floats, Integers, floats
from service.stats.bayes.phase3 import Phase3
from service.stats.bayes.shapes import Family, Shapes
from service.stats.compiled.blocks import LANE_NUMBERS, read, sum_of_lanes
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, least, load, spread, where
from service.stats.links import IDENTITY, Link
from service.stats.quadrature import kronecker

_VALUES_AT_A_TIME = 2**19


class Moments(NamedTuple):
    mean: Floats  # [trial, dose]
    covariance: Floats  # [trial, dose, dose]


@dataclass(frozen=True, kw_only=True)
class Mixture(ABC):
    shapes: Shapes
    weight: Floats  # sums to 1 in each trial
    informative: Flags  # [group]: whether it is under the placebo prior's informative part

    @cached_property
    def shape_weight(self) -> Floats:
        """[trial, shape]"""
        return self.weight[:, 0] if self.weight.shape[1] == 1 else floats(self.weight.sum(axis=1))

    @property
    def effective_shapes(self) -> Floats:
        """[trial]: the number of equal weights that would be as concentrated. A few make a rough quadrature."""
        return floats(1 / np.einsum("ts,ts->t", self.shape_weight, self.shape_weight))

    @property
    def family_weight(self) -> Floats:
        """[trial, family]"""
        return floats(self.shape_weight @ np.eye(len(Family))[self.shapes.family])

    @property
    def informative_weight(self) -> Floats:
        """[trial]"""
        return floats(self.weight[:, self.informative].sum(axis=(1, 2)))

    @abstractmethod
    def on_link_scale(self) -> "Mixture":
        """The same posterior, with responses and effects as the curve's own values, such as log odds."""

    @abstractmethod
    def expected(self, doses: Floats, *, over_placebo: bool) -> Floats:
        """The posterior mean of the response at these doses [dose], or of its difference from placebo's."""

    @abstractmethod
    def moments(self, doses: Floats, *, over_placebo: bool) -> Moments:
        """That mean, with the posterior covariance between the doses."""

    @abstractmethod
    def quantiles(self, doses: Floats, shares: Floats, *, over_placebo: bool) -> Floats:
        """[trial, dose, share]: the posterior quantiles of that response or effect."""

    @abstractmethod
    def reaches(self, heights: Floats, effect: float) -> Floats:
        """P(the effect is this or more, in its direction) with the shapes at `heights` [trial, question, shape]."""

    @abstractmethod
    def has_fraction(self, heights: Floats, of: Floats, fraction: float) -> Floats:
        """P(the effect at `heights` is at least this fraction of that at the heights `of`)."""

    @abstractmethod
    def crosses(self, heights: Floats, response: float) -> Floats:
        """P(this response lies between placebo's and that at `heights`)."""

    @abstractmethod
    def right_dose_cdf(self, doses: Floats, effect: float, fraction: float) -> Floats:
        """For ascending doses [dose]: P(this dose or a lower one reaches the effect, and has the fraction of the
        largest effect among them all)."""

    @abstractmethod
    def power(self, doses: Floats, phase3: Phase3, direction: float, variances: Floats) -> Floats:
        """The posterior mean power of phase 3 at each dose. `variances` [trial, dose] are those of one patient on the
        dose plus one on placebo, over σ², where the link does not imply them."""


@dataclass(frozen=True, kw_only=True)
class NormalMixture(Mixture):
    """In each component δ is normal, and e0 given δ is normal about `intercept` − `pull`·δ."""

    delta: Floats
    inverse_sd: Floats  # of δ
    intercept: Floats  # [trial, group, 1]
    pull_factors: tuple[Floats, Floats]  # by group and by shape. Effects over placebo never need their product
    intercept_variance: Floats  # [trial, group, 1]
    sigma: Floats  # [trial, group, 1]

    def on_link_scale(self) -> "NormalMixture":
        return self

    @cached_property
    def pull(self) -> Floats:
        by_group, by_shape = self.pull_factors
        return by_group * by_shape

    @cached_property
    def _delta_by_shape(self) -> Floats:
        return floats(np.einsum("tgs,tgs->ts", self.weight, self.delta))

    @cached_property
    def _placebo(self) -> Floats:
        """Each component's mean of e0."""
        return self.intercept - self.pull * self.delta

    def expected(self, doses: Floats, *, over_placebo: bool) -> Floats:
        effects = floats(self._delta_by_shape @ self.shapes.table(doses).T)
        return effects if over_placebo else effects + np.einsum("tgs,tgs->t", self.weight, self._placebo)[:, None]

    def moments(self, doses: Floats, *, over_placebo: bool) -> Moments:
        heights = self.shapes.table(doses)
        effects = self.expected(doses, over_placebo=True)
        variance = 1 / np.square(self.inverse_sd)
        squares = np.einsum("tgs,tgs->ts", self.weight, np.square(self.delta) + variance)
        products = squares @ (heights[:, None] * heights).reshape(-1, self.shapes.size).T
        covariance = products.reshape(-1, doses.size, doses.size) - effects[:, :, None] * effects[:, None]
        if over_placebo:
            return Moments(effects, covariance)
        placebo = np.einsum("tgs,tgs->t", self.weight, self._placebo)
        gaps = self._placebo - placebo[:, None, None]
        of_placebo = np.einsum("tgs,tgs->t", self.weight, gaps**2 + self.intercept_variance + self.pull**2 * variance)
        crossed = np.einsum("tgs,tgs->ts", self.weight, gaps * self.delta - self.pull * variance) @ heights.T
        return Moments(
            mean=effects + placebo[:, None],
            covariance=covariance + crossed[:, :, None] + crossed[:, None] + of_placebo[:, None, None],
        )

    def quantiles(self, doses: Floats, shares: Floats, *, over_placebo: bool) -> Floats:
        """One search serves as many doses as the memory allows, since each search has a cost of its own."""
        step = max(_VALUES_AT_A_TIME // self.weight.size, 1)
        found = []
        for some in np.split(self.shapes.table(doses), range(step, doses.size, step)):
            heights = some[:, None, None]  # [dose, trial, group, shape]
            if over_placebo:
                mean = self.delta * heights
                sd = heights / self.inverse_sd
            else:
                mean = self._placebo + self.delta * heights
                sd = np.sqrt(self.intercept_variance + ((heights - self.pull) / self.inverse_sd) ** 2)
            weight = np.tile(self.weight, (len(some), 1, 1))
            found.append(_normal_quantiles(weight, mean.reshape(weight.shape), sd.reshape(weight.shape), shares))
        return floats(np.vstack(found).reshape(doses.size, -1, shares.size).transpose(1, 0, 2))

    def reaches(self, heights: Floats, effect: float) -> Floats:
        needed = abs(effect) / np.maximum(heights, 1e-100)
        return _survival(self.weight, self.delta, self.inverse_sd, needed, direction=np.sign(effect))

    def has_fraction(self, heights: Floats, of: Floats, fraction: float) -> Floats:
        return floats((self.shape_weight[:, None] * (heights >= fraction * of)).sum(axis=2))

    def crosses(self, heights: Floats, response: float) -> Floats:
        return self._as_points.crosses(heights, response)

    def right_dose_cdf(self, doses: Floats, effect: float, fraction: float) -> Floats:
        heights = self.shapes.table(doses)
        eligible = np.where(heights >= fraction * heights.max(axis=0), heights, 0.0)
        return self.reaches(np.maximum.accumulate(eligible)[None], effect)

    def power(self, doses: Floats, phase3: Phase3, direction: float, variances: Floats) -> Floats:
        by_dose = []
        for height, variance in zip(self.shapes.table(doses), variances.T, strict=True):
            sd = self.sigma * np.sqrt(variance)[:, None, None]
            power = phase3.of_means(direction * self.delta * height, sd=sd, doubt=height / self.inverse_sd)
            by_dose.append((self.weight * power).sum(axis=(1, 2)))
        return np.stack(by_dose, axis=1)

    @cached_property
    def _as_points(self) -> "PointMixture":
        return self.as_points(IDENTITY, count=8)

    def as_points(self, link: Link, count: int) -> "PointMixture":
        """Each component as `count` points, for questions that are not linear."""
        trials, groups, shapes = self.weight.shape
        for_delta, for_placebo = special.ndtri(even_points(2, count * groups, shapes)).reshape(2, count, groups, shapes)
        delta = self.delta[:, None] + for_delta / self.inverse_sd[:, None]
        placebo = (self.intercept[:, None] - self.pull[:, None] * delta) + for_placebo * np.sqrt(
            self.intercept_variance[:, None]
        )
        return PointMixture(
            shapes=self.shapes,
            weight=np.tile(self.weight / count, (1, count, 1)),
            informative=np.tile(self.informative, count),
            link=link,
            placebo=placebo.reshape(trials, -1, shapes),
            delta=delta.reshape(trials, -1, shapes),
        )


@dataclass(frozen=True, kw_only=True)
class PointMixture(Mixture):
    """Each component is one value of e0 and δ, on the scale of the link."""

    link: Link
    placebo: Floats
    delta: Floats

    def on_link_scale(self) -> "PointMixture":
        return replace(self, link=IDENTITY)

    @cached_property
    def _on_placebo(self) -> Floats:
        return self.link.in_bulk(self.placebo.copy())

    def _responses(self, heights: Floats) -> Floats:
        """[trial, question, group, shape]"""
        predictor = self.delta[:, None] * heights[:, :, None]
        predictor += self.placebo[:, None]
        return self.link.in_bulk(predictor)

    def _effects(self, heights: Floats) -> Floats:
        return self._responses(heights) - self._on_placebo[:, None]

    def _at(self, doses: Floats, *, over_placebo: bool) -> Floats:
        heights = self.shapes.table(doses)[None]
        return self._effects(heights) if over_placebo else self._responses(heights)

    def _mean(self, values: Floats | Flags) -> Floats:
        trials, questions, *_ = values.shape
        return floats((floats(values).reshape(trials, questions, -1) @ self.weight.reshape(trials, -1, 1))[:, :, 0])

    def expected(self, doses: Floats, *, over_placebo: bool) -> Floats:
        at = self._effects if over_placebo else self._responses
        return np.hstack([self._mean(at(height[None, None])) for height in self.shapes.table(doses)])

    def moments(self, doses: Floats, *, over_placebo: bool) -> Moments:
        values = self._at(doses, over_placebo=over_placebo)
        mean = self._mean(values)
        gaps = values.reshape(*mean.shape, -1) - mean[:, :, None]
        return Moments(mean, floats((gaps * self.weight.reshape(len(mean), 1, -1)) @ gaps.transpose(0, 2, 1)))

    def quantiles(self, doses: Floats, shares: Floats, *, over_placebo: bool) -> Floats:
        weight = self.weight.reshape(len(self.weight), -1)
        by_dose = []
        for dose in doses[:, None]:
            values = self._at(dose, over_placebo=over_placebo).reshape(weight.shape)
            order = np.argsort(values, axis=1)
            below = np.cumsum(np.take_along_axis(weight, order, axis=1), axis=1)
            rank = np.minimum((below[:, None] < shares[:, None]).sum(axis=2), weight.shape[1] - 1)
            by_dose.append(np.take_along_axis(values, np.take_along_axis(order, rank, axis=1), axis=1))
        return np.stack(by_dose, axis=1)

    def reaches(self, heights: Floats, effect: float) -> Floats:
        least_response, most_response = self.link.response_range
        wanted = self.link.predictor(np.clip(self._on_placebo + effect, least_response, most_response))
        needed = np.where(self.delta * effect > 0, (wanted - self.placebo) / self.delta, np.inf)
        return self._mean(heights[:, :, None] >= needed[:, None])

    def has_fraction(self, heights: Floats, of: Floats, fraction: float) -> Floats:
        return self._mean(np.abs(self._effects(heights)) >= fraction * np.abs(self._effects(of)))

    def crosses(self, heights: Floats, response: float) -> Floats:
        return self._mean((self._responses(heights) - response) * (self._on_placebo[:, None] - response) <= 0)

    def right_dose_cdf(self, doses: Floats, effect: float, fraction: float) -> Floats:
        if not fraction:
            return self.reaches(np.maximum.accumulate(self.shapes.table(doses))[None], effect)
        benefit = np.sign(effect) * self._at(doses, over_placebo=True)
        will_do = benefit >= np.maximum(abs(effect), fraction * benefit.max(axis=1, keepdims=True))
        return self._mean(np.logical_or.accumulate(will_do, axis=1))

    def power(self, doses: Floats, phase3: Phase3, direction: float, variances: Floats) -> Floats:
        on_dose = self._at(doses, over_placebo=False)
        return self._mean(phase3.of_rates(self._on_placebo[:, None], on_dose, direction))


def even_points(dimensions: int, groups: int, shapes: int) -> Floats:
    """[axis, group, shape] in the unit cube, in opposite pairs. Neighbouring shapes fill each other's gaps."""
    half = kronecker(dimensions, shapes * groups // 2).reshape(dimensions, shapes, -1).transpose(0, 2, 1)
    return floats(np.concatenate([half, 1 - half], axis=1))


def _normal_quantiles(weight: Floats, mean: Floats, sd: Floats, shares: Floats) -> Floats:
    """[trial, share]. By Cantelli's inequality the quantiles lie within a known reach of the mixture's mean."""
    centre = np.einsum("tgs,tgs->t", weight, mean)
    overall_sd = np.sqrt(np.einsum("tgs,tgs->t", weight, (mean - centre[:, None, None]) ** 2 + sd**2))
    is_certain = (overall_sd == 0)[:, None, None]  # placebo's own effect
    unit = np.where(is_certain, 1.0, overall_sd[:, None, None])
    standardised = floats((mean - centre[:, None, None]) / unit)
    inverse_sd = floats(np.where(is_certain, 1.0, unit / np.maximum(sd, 1e-100 * unit)))

    def excess(x: Floats, trial: Floats, share: Floats) -> Floats:
        """On the probit scale, where it is nearly linear."""
        survival = np.empty((x.size, 1))
        cuts = np.array(x).reshape(-1, 1, 1)
        _sum_survival(
            weight, standardised, inverse_sd, trial.astype(np.int64).ravel(), cuts, 1.0, LANE_NUMBERS, survival
        )
        return floats(-special.ndtri(np.clip(survival.reshape(x.shape), 1e-12, 1 - 1e-12)) - special.ndtri(share))

    reach = 1.01 / np.sqrt(np.minimum(shares, 1 - shares))
    trials = floats(np.arange(len(weight))[:, None])
    found = elementwise.find_root(
        excess, (-reach, reach), args=(trials, shares), tolerances={"xatol": 1e-7, "xrtol": 0.0, "fatol": 1e-6}
    )
    return floats(centre[:, None] + overall_sd[:, None] * found.x)


def _survival(weight: Floats, mean: Floats, inverse_sd: Floats, cuts: Floats, *, direction: float) -> Floats:
    """[trial, question]: P(direction·X ≥ cut), for cuts [trial or 1, question, shape]."""
    survival = np.empty((len(weight), cuts.shape[1]))
    _sum_survival(
        weight, mean, inverse_sd, np.arange(len(weight)), floats(cuts), float(direction), LANE_NUMBERS, survival
    )
    return floats(np.clip(survival, 0, 1))


@inline
def _normal_cdf(z: Lanes) -> Lanes:
    """To 1.5e-7 (Abramowitz and Stegun 26.2.19)."""
    x = least(abs(z), 10.0)
    base = 0.0000380036 + x * (0.0000488906 + x * 0.0000053830)
    base = 1.0 + x * (0.0498673470 + x * (0.0211410061 + x * (0.0032776263 + x * base)))
    for _ in range(4):
        base = base * base
    tail = 0.5 / base
    return where(z > 0.0, 1.0 - tail, tail)


@kernel
def _sum_survival(
    weight: Floats,
    mean: Floats,
    inverse_sd: Floats,
    trials: Integers,
    cuts: Floats,
    direction: float,
    lanes: Floats,
    survival: Floats,
) -> None:
    """Each row of `survival` is for the trial that `trials` names. The shapes fill the lanes."""
    shapes = weight.shape[2]
    for row, trial in enumerate(trials):
        for question in range(cuts.shape[1]):
            cut = cuts[min(row, len(cuts) - 1), question]
            total = spread(0.0)
            for group in range(weight.shape[1]):
                for start in range(0, shapes, WIDTH):
                    distance = direction * read(mean[trial, group], start) - read(cut, start)
                    chance = _normal_cdf(distance * read(inverse_sd[trial, group], start))
                    total += where(load(lanes) < shapes - start, chance * read(weight[trial, group], start), 0.0)
            survival[row, question] = sum_of_lanes(total)
