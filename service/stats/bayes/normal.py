"""The posterior for normal arm means. Given the shape, σ and a component of the placebo prior, it is conjugate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.stats.arrays import Flags, Floats, floats, widen
from service.stats.bayes.mixtures import NormalMixture
from service.stats.bayes.prior import UNSEEN_TOP_SDS, CurvePrior
from service.stats.bayes.shapes import Shapes
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.quadrature import gamma_nodes


class _Products(NamedTuple):
    """Inner products under the means' precision, of 1, the shape s and the means y. Arrays are [trial, 1, shape or 1].

    A later block's own level has a flat prior, which leaves of it only the products of s and y about their means.
    """

    ones: Floats
    ones_s: Floats
    ones_y: Floats
    ss: Floats
    sy: Floats
    yy: Floats


class _Normals(NamedTuple):
    """A prior's components, [trial, group, 1]. A flat one has no precision."""

    mean: Floats
    precision: Floats
    log_constant: Floats  # its weight, and what normalises its density


def normal_mixture(
    prior: CurvePrior, shapes: Shapes, blocks: Sequence[Arms], endpoint: Endpoint, *, sigma_nodes: int
) -> NormalMixture:
    """`blocks` are independent. The first has the level e0, and each of the others a level of its own."""
    first = blocks[0]
    origin = _by_trial((first.weight * np.nan_to_num(first.mean)).sum(axis=0) / first.weight.sum(axis=0))
    products = _products(blocks, shapes, origin)
    precision, log_node_weight = _precision_nodes(blocks, products, endpoint, sigma_nodes)
    placebo = _placebo_prior(prior, first, precision, endpoint)
    components = placebo.mean.shape[1] // precision.shape[1]
    precision = np.repeat(precision, components, axis=1)
    effect = _effect_prior(prior, blocks, precision, endpoint)

    # Integrate e0 out, and then δ.
    placebo_mean = placebo.mean - origin
    intercept_precision = precision * products.ones + placebo.precision
    intercept = (precision * products.ones_y + placebo.precision * placebo_mean) / intercept_precision
    crossed = precision * products.ones_s
    pull = crossed * (1 / intercept_precision)
    delta_precision = precision * products.ss + effect.precision - crossed * pull
    delta_score = precision * products.sy + effect.precision * effect.mean - crossed * intercept
    delta = delta_score / delta_precision
    inverse_sd = np.sqrt(delta_precision)

    squares = precision * products.yy + placebo.precision * placebo_mean**2 + effect.precision * effect.mean**2
    squares -= intercept_precision * intercept**2
    of_group = np.repeat(log_node_weight, components, axis=1) + placebo.log_constant + effect.log_constant
    exponent = delta * delta_score
    exponent += 2 * of_group - np.log(intercept_precision) - squares
    exponent -= exponent.max(axis=(1, 2), keepdims=True)
    exponent *= 0.5
    weight = np.exp(exponent, out=exponent)
    weight *= shapes.weight / inverse_sd
    weight *= 1 / weight.sum(axis=(1, 2), keepdims=True)
    has_robust_part = bool(prior.placebo and prior.placebo.robust)
    return NormalMixture(
        shapes=shapes,
        weight=weight,
        informative=np.arange(precision.shape[1]) % components < components - has_robust_part,
        delta=delta,
        inverse_sd=inverse_sd,
        intercept=intercept + origin,
        pull=pull,
        intercept_variance=1 / intercept_precision,
        sigma=1 / np.sqrt(precision),
    )


def top_has_responses(blocks: Sequence[Arms], top: float) -> Flags:
    """[trial]. A later block on the top dose alone says nothing, since it has its own level."""
    seen = np.zeros(blocks[0].size, dtype=bool)
    for index, block in enumerate(blocks):
        at_top = ((block.dose >= top) & (block.n > 0)).any(axis=0)
        seen |= at_top & (index == 0 or np.count_nonzero(block.n, axis=0) > 1)
    return seen


def _by_trial(values: Floats) -> Floats:
    return values[:, None, None]


def _products(blocks: Sequence[Arms], shapes: Shapes, origin: Floats) -> _Products:
    """The means are taken from `origin`, to keep their digits."""
    first, *later = (_block_products(block, shapes, origin) for block in blocks)
    for block in later:
        share = 1 / np.maximum(block.ones, 1e-300)
        centre = block.ones_s * share
        first = first._replace(
            ss=first.ss + (block.ss - block.ones_s * centre),
            sy=first.sy + (block.sy - block.ones_y * centre),
            yy=first.yy + (block.yy - block.ones_y**2 * share),
        )
    return first


def _block_products(block: Arms, shapes: Shapes, origin: Floats) -> _Products:
    y = block.mean - origin[:, 0, 0]
    on_ones = widen(block.on_means(block.whitened(np.ones_like(block.weight))), block.size)
    on_y = block.on_means(block.whitened(y))
    heights = shapes.at(block.dose.T[:, :, None])  # [trial or 1, arm, shape]
    if block.correlated:
        whitened = block.whitening.transpose(2, 0, 1) @ (np.sqrt(block.weight).T[:, :, None] * heights)
        ss = np.einsum("tas,tas->ts", whitened, whitened)[:, None]
    else:
        ss = _weighted_sums(block.weight, np.square(heights))
    return _Products(
        ones=_by_trial(on_ones.sum(axis=0)),
        ones_s=_weighted_sums(on_ones, heights),
        ones_y=_by_trial(on_y.sum(axis=0)),
        ss=ss,
        sy=_weighted_sums(on_y, heights),
        yy=_by_trial((on_y * y).sum(axis=0)),
    )


def _weighted_sums(weight: Floats, values: Floats) -> Floats:
    """[trial, 1, shape], of values [trial or 1, arm, shape] with weights [arm, trial]."""
    if len(values) == 1:
        return floats(floats(weight.T) @ values[0])[:, None]
    return floats(weight.T[:, None] @ values)


def _precision_nodes(
    blocks: Sequence[Arms], products: _Products, endpoint: Endpoint, count: int
) -> tuple[Floats, Floats]:
    """Nodes [trial, node, 1] for 1/σ², whose prior is flat in the log, and the logs of their weights.

    They are those of its posterior under the best shape and flat priors, which is gamma. The weights divide that out.
    """
    pure = [endpoint.pure_error(block) for block in blocks]
    if any(np.isinf(each.df).any() for each in pure):
        known = np.full_like(products.yy, 1 / pure[0].variance[0])
        return known, np.zeros_like(known)
    within = sum(np.where(each.df > 0, each.variance * each.df, 0.0) for each in pure)
    observations = sum(each.df + np.count_nonzero(block.n, axis=0) for each, block in zip(pure, blocks, strict=True))
    df = widen(floats(observations - (len(blocks) - 1) - 2), blocks[0].size)
    centre = products.ones_s / products.ones
    explained = np.square(products.sy - centre * products.ones_y) / (products.ss - centre * products.ones_s + 1e-300)
    lack_of_fit = np.maximum(products.yy - products.ones_y**2 / products.ones - explained.max(axis=2, keepdims=True), 0)
    nodes = gamma_nodes(np.maximum(df, 1) / 2, count)
    precision = nodes.at[:, :, None] * 2 / (_by_trial(floats(within)) + lack_of_fit)
    powers = _by_trial(df + 2 - np.maximum(df, 1)) / 2
    return precision, np.log(nodes.weight[:, :, None]) + powers * np.log(precision) + precision * lack_of_fit / 2


def _placebo_prior(prior: CurvePrior, first: Arms, precision: Floats, endpoint: Endpoint) -> _Normals:
    """For each node of σ in turn."""
    if prior.placebo is None:
        return _vague(precision, endpoint)
    patient = endpoint.patient_variance(first, prior.placebo.overall_mean, np.zeros((1, 1)))[0]
    weight, mean, variance = prior.placebo.components(_by_trial(patient) / precision)
    by_group = (len(precision), -1, 1)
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
    is_flat = top_has_responses(blocks, prior.shapes.top)[:, None, None]
    return _Normals(
        mean=zero,
        precision=np.where(is_flat, 0.0, precision / UNSEEN_TOP_SDS**2),
        log_constant=np.where(is_flat, 0.0, np.log(precision) / 2),
    )


def _vague(like: Floats, endpoint: Endpoint) -> _Normals:
    """Flat, or for log odds normal about 0."""
    zero = np.zeros_like(like)
    return _Normals(mean=zero, precision=zero + endpoint.link.vague_sd**-2, log_constant=zero)
