"""The posterior for normal arm means. Given the shape, σ and a component of the placebo prior, it is conjugate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, floats, widen
from service.stats.bayes.mixtures import NormalMixture
from service.stats.bayes.prior import UNSEEN_TOP_SDS, CurvePrior
from service.stats.bayes.shapes import Shapes
from service.stats.compiled.blocks import LANE_NUMBERS, largest_lane, read, sum_of_lanes, write
from service.stats.compiled.elementary import exp
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, load, most, spread, sqrt, where
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.quadrature import gamma_nodes

_MOST_ON_WIDEST = 0.1  # of the weight, on the largest node of σ. Of five nodes it has about 0.01
_MOST_WIDENINGS = 30


class _Products(NamedTuple):
    """Inner products under the means' precision, of 1, the shape s and the means y: [trial] or [trial, shape].

    A later block's own level has a flat prior, which leaves of it only the products of s and y about their means.
    """

    ones: Floats
    ones_s: Floats
    ones_y: Floats
    ss: Floats
    sy: Floats
    yy: Floats


class _Normals(NamedTuple):
    """A prior's components, [trial, group]. A flat one has no precision."""

    mean: Floats
    precision: Floats
    log_constant: Floats  # its weight, and what normalises its density


class _Groups(NamedTuple):
    """What the shapes of a group share, once e0 is integrated out. Arrays are [trial, group]."""

    precision: Floats  # 1/σ²
    intercept: Floats  # e0's mean, were δ 0
    intercept_variance: Floats
    effect_precision: Floats  # of δ's prior
    effect_score: Floats  # that precision times its mean
    log_weight: Floats


class _Components(NamedTuple):
    """As in a `NormalMixture`, [trial, group, shape]."""

    weight: Floats
    delta: Floats
    inverse_sd: Floats


def normal_mixture(
    prior: CurvePrior, shapes: Shapes, blocks: Sequence[Arms], endpoint: Endpoint, *, sigma_nodes: int
) -> NormalMixture:
    """`blocks` are independent. The first has the level e0, and each of the others a level of its own.

    A prior far from the data raises σ beyond its nodes. Where there are enough nodes to show that, they follow it.
    """
    widening = np.ones(1)
    for _ in range(_MOST_WIDENINGS):
        mixture = _on_nodes(prior, shapes, blocks, endpoint, sigma_nodes=sigma_nodes, widening=widening)
        if sigma_nodes < 5 or not (prior.effect or prior.placebo):
            break
        weight = mixture.weight.sum(axis=2)
        variance = np.square(mixture.sigma[:, :, 0])
        middle = np.median(variance, axis=1)
        on_widest = (variance == variance.max(axis=1, keepdims=True)) & (variance > middle[:, None])
        if not ((weight * on_widest).sum(axis=1) > _MOST_ON_WIDEST).any():
            break
        widening = widening * (weight * variance).sum(axis=1) / middle
    return mixture


def _on_nodes(
    prior: CurvePrior, shapes: Shapes, blocks: Sequence[Arms], endpoint: Endpoint, *, sigma_nodes: int, widening: Floats
) -> NormalMixture:
    first = blocks[0]
    origin = _mean_of(first)
    products = _products(blocks, shapes, origin)
    precision, log_node_weight = _precision_nodes(blocks, products, endpoint, sigma_nodes, widening)
    placebo = _placebo_prior(prior, first, precision, endpoint)
    parts = placebo.mean.shape[1] // precision.shape[1]  # of the placebo prior
    precision = np.repeat(precision, parts, axis=1)
    groups = _without_intercept(
        products,
        precision,
        placebo=placebo._replace(mean=placebo.mean - origin[:, None]),
        effect=_effect_prior(prior, blocks, precision, endpoint),
        log_node_weight=np.repeat(log_node_weight, parts, axis=1),
    )
    components = _Components(*np.empty((3, *precision.shape, shapes.size)))
    _integrate_delta(products, groups, shapes.weight, LANE_NUMBERS, components)
    has_robust_part = bool(prior.placebo and prior.placebo.robust)
    return NormalMixture(
        shapes=shapes,
        weight=components.weight,
        informative=np.arange(precision.shape[1]) % parts < parts - has_robust_part,
        delta=components.delta,
        inverse_sd=components.inverse_sd,
        intercept=(groups.intercept + origin[:, None])[:, :, None],
        pull_factors=((precision * groups.intercept_variance)[:, :, None], products.ones_s[:, None]),
        intercept_variance=groups.intercept_variance[:, :, None],
        sigma=1 / np.sqrt(precision[:, :, None]),
    )


def _without_intercept(
    products: _Products, precision: Floats, *, placebo: _Normals, effect: _Normals, log_node_weight: Floats
) -> _Groups:
    intercept_precision = precision * products.ones[:, None] + placebo.precision
    intercept = (precision * products.ones_y[:, None] + placebo.precision * placebo.mean) / intercept_precision
    of_priors = placebo.precision * placebo.mean**2 + effect.precision * effect.mean**2
    squares = precision * products.yy[:, None] + of_priors - intercept_precision * intercept**2
    log_constant = log_node_weight + placebo.log_constant + effect.log_constant
    return _Groups(
        precision=floats(precision),
        intercept=floats(intercept),
        intercept_variance=floats(1 / intercept_precision),
        effect_precision=floats(effect.precision),
        effect_score=floats(effect.precision * effect.mean),
        log_weight=floats(log_constant - (np.log(intercept_precision) + squares) / 2),
    )


@kernel
def _integrate_delta(products: _Products, groups: _Groups, prior: Floats, lanes: Floats, found: _Components) -> None:
    """Each component's δ, and its weight: the shape's `prior` times its marginal likelihood. Shapes fill the lanes."""
    for trial in range(len(found.weight)):
        highest = spread(-np.inf)
        for group in range(found.weight.shape[1]):
            precision = groups.precision[trial, group]
            for start in range(0, prior.size, WIDTH):
                crossed = precision * read(products.ones_s[trial], start)
                information = precision * read(products.ss[trial], start) + groups.effect_precision[trial, group]
                information -= crossed * crossed * groups.intercept_variance[trial, group]
                score = precision * read(products.sy[trial], start) + groups.effect_score[trial, group]
                score -= crossed * groups.intercept[trial, group]
                delta = score / information
                log_weight = groups.log_weight[trial, group] + 0.5 * delta * score
                highest = most(log_weight, highest)
                write(found.delta[trial, group], start, delta)
                write(found.inverse_sd[trial, group], start, sqrt(information))
                write(found.weight[trial, group], start, log_weight)
        _normalise(found.weight[trial], found.inverse_sd[trial], prior, lanes, largest_lane(highest))


@inline
def _normalise(weight: Floats, inverse_sd: Floats, prior: Floats, lanes: Floats, highest: float) -> None:
    """`weight` [group, shape] comes as the logs, without the prior and δ's SD."""
    total = spread(0.0)
    for group in range(len(weight)):
        for start in range(0, prior.size, WIDTH):
            own = exp(read(weight[group], start) - highest) * read(prior, start) / read(inverse_sd[group], start)
            total += where(load(lanes) < prior.size - start, own, 0.0)
            write(weight[group], start, own)
    scale = 1 / sum_of_lanes(total)
    for group in range(len(weight)):
        for start in range(0, prior.size, WIDTH):
            write(weight[group], start, scale * read(weight[group], start))


@kernel
def _most_explained(products: _Products, explained: Floats) -> None:
    """[trial]: the regression sum of squares of the best shape."""
    for trial in range(explained.size):
        highest = spread(0.0)
        for start in range(0, products.ss.shape[1], WIDTH):
            ones_s = read(products.ones_s[trial], start)
            centre = ones_s * (1 / products.ones[trial])
            score = read(products.sy[trial], start) - centre * products.ones_y[trial]
            highest = most(score * score / (read(products.ss[trial], start) - centre * ones_s + 1e-300), highest)
        explained[trial] = largest_lane(highest)


def top_has_responses(blocks: Sequence[Arms], top: float) -> Flags:
    """[trial]. A later block on the top dose alone says nothing, since it has its own level."""
    seen = np.zeros(blocks[0].size, dtype=bool)
    for index, block in enumerate(blocks):
        at_top = ((block.dose >= top) & (block.n > 0)).any(axis=0)
        seen |= at_top & (index == 0 or np.count_nonzero(block.n, axis=0) > 1)
    return seen


def _mean_of(block: Arms) -> Floats:
    """[trial]"""
    return floats((block.weight * np.nan_to_num(block.mean)).sum(axis=0) / np.maximum(block.weight.sum(axis=0), 1e-300))


def _products(blocks: Sequence[Arms], shapes: Shapes, origin: Floats) -> _Products:
    """The means are taken from `origin`, to keep their digits."""
    total, *later = (_block_products(block, shapes, origin) for block in blocks)
    for block in later:
        share = 1 / np.maximum(block.ones, 1e-300)
        centre = block.ones_s * share[:, None]
        total = total._replace(
            ss=total.ss + (block.ss - block.ones_s * centre),
            sy=total.sy + (block.sy - block.ones_y[:, None] * centre),
            yy=total.yy + (block.yy - block.ones_y**2 * share),
        )
    return total


def _block_products(block: Arms, shapes: Shapes, origin: Floats) -> _Products:
    y = block.mean - origin
    on_ones = widen(block.on_means(block.whitened(np.ones_like(block.weight))), block.size)
    on_y = block.on_means(block.whitened(y))
    heights = shapes.of_arms(block.dose)
    if block.correlated:
        whitened = block.whitening.transpose(2, 0, 1) @ (np.sqrt(block.weight).T[:, :, None] * heights)
        ss = np.broadcast_to(np.einsum("tas,tas->ts", whitened, whitened), (block.size, shapes.size)).copy()
    else:
        ss = _weighted_sums(on_ones, np.square(heights))
    return _Products(
        ones=floats(on_ones.sum(axis=0)),
        ones_s=_weighted_sums(on_ones, heights),
        ones_y=floats(on_y.sum(axis=0)),
        ss=ss,
        sy=_weighted_sums(on_y, heights),
        yy=floats((on_y * y).sum(axis=0)),
    )


def _weighted_sums(weight: Floats, values: Floats) -> Floats:
    """[trial, shape], of values [trial or 1, arm, shape] with weights [arm, trial]."""
    if len(values) == 1:
        return floats(floats(weight.T) @ values[0])
    return floats((weight.T[:, None] @ values)[:, 0])


def _precision_nodes(
    blocks: Sequence[Arms], products: _Products, endpoint: Endpoint, count: int, widening: Floats
) -> tuple[Floats, Floats]:
    """Nodes [trial, node] for 1/σ², whose prior is flat in the log, and the logs of their weights.

    They are those of its posterior under the best shape and flat priors, which is gamma. The weights divide that out.
    Their σ² is multiplied by `widening` [trial].
    """
    size = products.yy.size
    pure = [endpoint.pure_error(block) for block in blocks]
    if any(np.isinf(each.df).any() for each in pure):
        return np.full((size, 1), 1 / pure[0].variance[0]), np.zeros((size, 1))
    within = sum(np.where(each.df > 0, each.variance * each.df, 0.0) for each in pure)
    observations = sum(each.df + np.count_nonzero(block.n, axis=0) for each, block in zip(pure, blocks, strict=True))
    df = widen(floats(observations - (len(blocks) - 1) - 2), size)
    explained = np.empty(size)
    _most_explained(products, explained)
    lack_of_fit = np.maximum(products.yy - products.ones_y**2 / products.ones - explained, 0)
    lack_of_fit += (widening - 1) * (within + lack_of_fit)
    nodes = gamma_nodes(np.maximum(df, 1) / 2, count)
    precision = nodes.at * 2 / (within + lack_of_fit)[:, None]
    powers = (df + 2 - np.maximum(df, 1))[:, None] / 2
    return precision, np.log(nodes.weight) + powers * np.log(precision) + precision * lack_of_fit[:, None] / 2


def _placebo_prior(prior: CurvePrior, first: Arms, precision: Floats, endpoint: Endpoint) -> _Normals:
    """For each node of σ in turn."""
    if prior.placebo is None:
        return _vague(precision, endpoint)
    patient = endpoint.patient_variance(first, prior.placebo.overall_mean, np.zeros((1, 1)))[0]
    weight, mean, variance = prior.placebo.components((patient[:, None] / precision)[:, :, None])
    by_group = (len(precision), -1)
    return _Normals(
        mean=(mean + np.zeros_like(variance)).reshape(by_group),
        precision=(1 / variance).reshape(by_group),
        log_constant=(np.log(weight) - np.log(variance) / 2).reshape(by_group),
    )


def _effect_prior(prior: CurvePrior, blocks: Sequence[Arms], precision: Floats, endpoint: Endpoint) -> _Normals:
    zero = np.zeros_like(precision)
    if prior.effect:
        return _Normals(mean=zero + prior.effect.mean, precision=zero + prior.effect.sd**-2, log_constant=zero)
    if not endpoint.has_sigma:
        return _vague(precision, endpoint)
    is_flat = top_has_responses(blocks, prior.shapes.top)[:, None]
    return _Normals(
        mean=zero,
        precision=np.where(is_flat, 0.0, precision / UNSEEN_TOP_SDS**2),
        log_constant=np.where(is_flat, 0.0, np.log(precision) / 2),
    )


def _vague(like: Floats, endpoint: Endpoint) -> _Normals:
    """Flat, or for log odds normal about 0."""
    zero = np.zeros_like(like)
    return _Normals(mean=zero, precision=zero + endpoint.link.vague_sd**-2, log_constant=zero)
