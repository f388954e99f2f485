"""What a pilot and a prior say of the searched parameters: the profile likelihood times the prior, on a grid."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from service.stats.arms import Arms
from service.stats.arrays import Floats, pick, widen
from service.stats.curve import Curve
from service.stats.fitting.grid import lattice
from service.stats.fitting.scan import scan

# Nodes an axis, by the number of searched parameters.
_NODES_FOR_ONE, _NODES_FOR_BATCH = (1, 513, 65, 25), (1, 48, 32, 10)
_CUTS_FOR_ONE, _CUTS_FOR_BATCH = (1, 48, 11, 6), (1, 10, 5, 3)
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Prior:
    """Normal on the scale of positions, cut to the box. Arrays are [searched parameter, 1]."""

    median: Floats  # φ
    sd: Floats  # infinite for a flat prior


@dataclass(frozen=True)
class Belief:
    position: Floats  # [searched parameter, node, data set]
    weight: Floats  # [node, data set]


def prior_belief(curve: Curve, prior: Prior) -> Belief:
    centre, reach = curve.position(prior.median), 6 * prior.sd
    centre = np.clip(centre, *curve.position_box)
    window = np.clip([centre - reach, centre + reach], *curve.position_box)
    count = _NODES_FOR_ONE[curve.searched.size]
    position = _spread_over(window, count)
    return Belief(position, _normalised(_log_prior(curve, prior, position), curve.searched.size, count))


def posterior(curve: Curve, prior: Prior, pilots: Arms, estimates: Floats, variance: float | None) -> Belief:
    """With no `variance`, σ is profiled out too. Where the mass falls on a few nodes, the grid closes in on it."""
    q = curve.searched.size
    count = (_NODES_FOR_ONE if pilots.size == 1 else _NODES_FOR_BATCH)[q]
    window, position = curve.position_box, _spread_over(curve.position_box, count)
    log_density = _log_density(curve, prior, pilots, position, variance)
    weight = _normalised(log_density, q, count)
    which, part, peak = np.arange(pilots.size), weight, log_density.max(axis=0)
    for _ in range(10 if q else 0):
        margins = [_margin(part, q, count, k) for k in range(q)]
        sharp = np.flatnonzero(np.max([margin.max(axis=0) for margin in margins], axis=0) > min(14 / count, 0.5))
        if not sharp.size:
            break
        which, window = which[sharp], pick(window, sharp)
        narrower = _around_mass(window, [margin[:, sharp] for margin in margins])
        # A spike at the estimate can hide between the nodes.
        some, spike = pilots.take(which), curve.position(estimates[curve.searched][:, which])
        matters = _log_density(curve, prior, some, spike[:, None], variance)[0] > peak[sharp] - 10
        margin = (window[1] - window[0]) / (count - 1)
        narrower[0] = np.where(matters, np.minimum(narrower[0], spike - margin), narrower[0])
        narrower[1] = np.where(matters, np.maximum(narrower[1], spike + margin), narrower[1])
        window = np.clip(narrower, *curve.position_box)
        finer = _spread_over(window, count)
        log_density = _log_density(curve, prior, some, finer, variance)
        part, peak = _normalised(log_density, q, count), log_density.max(axis=0)
        if position.shape[2] < pilots.size:
            position = widen(position, pilots.size).copy()
        position[:, :, which], weight[:, which] = finer, part
    return Belief(position, weight)


def condensed(curve: Curve, belief: Belief) -> Belief:
    """A few atoms with the same mean and variance on each axis, since a design costs in proportion to its atoms.

    Each axis is cut at evenly spaced normal scores of its margin, so that the tails keep atoms of their own.
    """
    q, (nodes, size) = curve.searched.size, belief.weight.shape
    if not q:
        return belief
    count, cuts = round(nodes ** (1 / q)), (_CUTS_FOR_ONE if size == 1 else _CUTS_FOR_BATCH)[q]
    edges = special.ndtr(np.linspace(-1, 1, cuts - 1) * special.ndtri(1 - cuts**-1.6))
    cell = np.zeros((*[count] * q, size), dtype=np.int64)
    for k in range(q):
        margin = _margin(belief.weight, q, count, k)
        part = np.searchsorted(edges, np.cumsum(margin, axis=0) - margin / 2)
        cell += (part * cuts**k).reshape(count, *[1] * (q - 1 - k), size)
    index = (cell.reshape(nodes, size) * size + np.arange(size)).ravel()

    def sums(values: Floats) -> Floats:
        return np.bincount(index, values.ravel(), cuts**q * size).reshape(-1, size).astype(float)

    weight, position = sums(belief.weight), np.empty((q, cuts**q, size))
    for k, axis in enumerate(belief.position):
        mean = (belief.weight * axis).sum(axis=0)
        weighted = belief.weight * (axis - mean)
        offset = sums(weighted) / np.maximum(weight, 1e-300)
        lost = (weighted * (axis - mean)).sum(axis=0) / np.maximum((weight * offset**2).sum(axis=0), 1e-300)
        position[k] = np.clip(mean + offset * np.sqrt(np.minimum(lost, 2)), *curve.position_box[:, k])
    used = (weight > 0).any(axis=1)
    return Belief(position[:, used], weight[used])


def _spread_over(window: Floats, count: int) -> Floats:
    share = lattice((np.linspace(0, 1, count),) * window.shape[1])[:, :, None]
    return np.asarray(window[0][:, None] * (1 - share) + window[1][:, None] * share)


def _log_prior(curve: Curve, prior: Prior, position: Floats) -> Floats:
    z = (position - curve.position(prior.median)[:, None]) / prior.sd[:, None]
    return np.asarray(-0.5 * np.square(z).sum(axis=0))


def _log_density(curve: Curve, prior: Prior, pilots: Arms, position: Floats, variance: float | None) -> Floats:
    density = scan(curve, pilots, curve.phi(position))
    if variance is None:
        density += pilots.within + (1e-13 * np.abs(pilots.mean).max()) ** 2 * pilots.patients + 1e-300
        np.log(density, out=density)
        density *= -pilots.observations / 2
    else:
        density *= -0.5 / variance
    density += _log_prior(curve, prior, position)
    return density


def _normalised(log_density: Floats, q: int, count: int) -> Floats:
    """Weights by the trapezoid rule."""
    weight = log_density - log_density.max(axis=0)
    np.exp(np.maximum(weight, -300, out=weight), out=weight)
    grid = weight.reshape(*[count] * q, -1)
    for k in range(q):
        np.moveaxis(grid, k, 0)[:: count - 1] *= 0.5
    weight *= 1 / weight.sum(axis=0)
    return np.asarray(weight)


def _margin(weight: Floats, q: int, count: int, k: int) -> Floats:
    return weight if q == 1 else weight.reshape(count**k, count, -1, weight.shape[1]).sum(axis=(0, 2))


def _around_mass(window: Floats, margins: list[Floats]) -> Floats:
    last = len(margins[0]) - 1
    first_node = np.array([np.argmax(margin > _NEGLIGIBLE, axis=0) - 1 for margin in margins])
    last_node = np.array([last + 1 - np.argmax(margin[::-1] > _NEGLIGIBLE, axis=0) for margin in margins])
    return np.asarray(window[0] + (window[1] - window[0]) * np.stack([first_node, last_node]) / last)
