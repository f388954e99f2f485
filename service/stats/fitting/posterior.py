"""What a pilot and a prior say of the searched parameters: the profile likelihood times the prior, on a grid."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, lattice, pick, widen
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.fitting.scan import scan
from service.stats.precision import Precision

# Nodes an axis, by the number of searched parameters.
_FULL_NODES = (1, 513, 65, 25)
_FAST_NODES = (1, 48, 32, 10)
# The same for the atoms that a distribution is condensed to.
_FULL_CUTS = (1, 48, 11, 6)
_FAST_CUTS = (1, 10, 5, 3)
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Prior:
    """Normal on the scale of positions, cut to the box. Arrays are [searched parameter, 1]."""

    median: Floats  # φ
    sd: Floats  # infinite for a flat prior


@dataclass(frozen=True)
class Distribution:
    position: Floats  # [searched parameter, node, data set]
    weight: Floats  # [node, data set]


def prior_distribution(curve: Curve, prior: Prior) -> Distribution:
    centre, reach = curve.position(prior.median), 6 * prior.sd
    centre = np.clip(centre, *curve.position_box)
    window = np.clip([centre - reach, centre + reach], *curve.position_box)
    count = _FULL_NODES[curve.searched.size]
    position = _spread_over(window, count)
    return Distribution(position, _normalised(_log_prior(curve, prior, position), curve.searched.size, count))


def posterior(
    curve: Curve, prior: Prior, pilots: Arms, estimates: Floats, endpoint: Endpoint, precision: Precision
) -> Distribution:
    """Where the mass falls on a few nodes, the grid closes in on it."""
    q = curve.searched.size
    count = (_FULL_NODES if precision.is_full else _FAST_NODES)[q]
    window, position = curve.position_box, _spread_over(curve.position_box, count)
    log_density = _log_density(curve, prior, pilots, position, endpoint)
    weight = _normalised(log_density, q, count)
    if not q:
        return Distribution(position, weight)
    spike = curve.position(estimates[curve.searched])
    summit = _log_density(curve, prior, pilots, spike[:, None], endpoint)[0]
    which, part, to_beat = np.arange(pilots.size), weight, np.full(pilots.size, -np.inf)
    for turn in range(16):
        peak, margins = log_density.max(axis=0), [_margin(part, q, count, k) for k in range(q)]
        heaviest = np.max([margin.max(axis=0) for margin in margins], axis=0)
        # A spike at the estimate can hide between the nodes altogether.
        sharp, hidden = heaviest > min(14 / count, 0.5), summit[which] > peak + 1
        spilt = _spilt(curve, window, margins) if turn else np.zeros((2, q, 1), dtype=bool)
        again = np.flatnonzero(sharp | hidden | spilt.any(axis=(0, 1)))
        if not again.size:
            break
        which, window, spilt = which[again], pick(window, again), np.broadcast_to(spilt, (2, q, peak.size))[:, :, again]
        width, centre = window[1] - window[0], spike[:, which]
        near = np.stack([centre - 2 * width / count, centre + 2 * width / count])
        around = _around_mass(window, [margin[:, again] for margin in margins]) + spilt * [[[-1]], [[1]]] * width
        matters = summit[which] > peak[again] - 10
        around = np.where(matters, [np.minimum(around[0], near[0]), np.maximum(around[1], near[1])], around)
        # A spike on a wide plateau gets a window of its own, which then has to hold more mass than the plateau.
        stuck = matters & sharp[again] & (around[1] - around[0] > 0.7 * width).all(axis=0) & ~spilt.any(axis=(0, 1))
        apart = hidden[again] | stuck
        plateau = _log_mass(peak[again], part[:, again], window) + np.log1p(-np.minimum(heaviest[again], 1))
        to_beat[which] = np.where(apart, np.maximum(plateau, to_beat[which]), to_beat[which])
        window = np.clip(np.where(apart, near, around), *curve.position_box)
        finer = _spread_over(window, count)
        log_density = _log_density(curve, prior, pilots.take(which), finer, endpoint)
        part = _normalised(log_density, q, count)
        wins = _log_mass(log_density.max(axis=0), part, window) > to_beat[which]
        if position.shape[2] < pilots.size:
            position = widen(position, pilots.size).copy()
        position[:, :, which[wins]], weight[:, which[wins]] = finer[:, :, wins], part[:, wins]
    return Distribution(position, weight)


def weighing_seconds(curve: Curve, arms: int) -> float:
    """For the posterior of one pilot, at fast precision."""
    q = curve.searched.size
    return float(_FAST_NODES[q] ** q * (1e-8 * q + arms * curve.evaluation_seconds * curve.link.fitting_cost))


def fast_atoms(curve: Curve) -> int:
    return int(_FAST_CUTS[curve.searched.size] ** curve.searched.size)


def _log_mass(peak: Floats, weight: Floats, window: Floats) -> Floats:
    """The integral over a window, up to a constant, from the highest log density in it and its share."""
    return np.asarray(peak - np.log(weight.max(axis=0)) + np.log(window[1] - window[0]).sum(axis=0))


def _spilt(curve: Curve, window: Floats, margins: list[Floats]) -> Flags:
    """[lower or upper, axis, data set]: where a window cuts off mass that the box would allow."""
    edges = np.array([[margin[end] / margin.max(axis=0) for margin in margins] for end in (0, -1)])
    return np.asarray((edges > 1e-3) & (window != curve.position_box))


def condensed(curve: Curve, distribution: Distribution, precision: Precision) -> Distribution:
    """A few atoms with the same mean and variance on each axis, since a design costs in proportion to its atoms.

    Each axis is cut at evenly spaced normal scores of its margin, so that the tails keep atoms of their own.
    """
    q, (nodes, size) = curve.searched.size, distribution.weight.shape
    if not q:
        return distribution
    count, cuts = round(nodes ** (1 / q)), (_FULL_CUTS if precision.is_full else _FAST_CUTS)[q]
    edges = special.ndtr(np.linspace(-1, 1, cuts - 1) * special.ndtri(1 - cuts**-1.6))
    cell = np.zeros((*[count] * q, size), dtype=np.int64)
    for k in range(q):
        margin = _margin(distribution.weight, q, count, k)
        part = np.searchsorted(edges, np.cumsum(margin, axis=0) - margin / 2)
        cell += (part * cuts**k).reshape(count, *[1] * (q - 1 - k), size)
    index = (cell.reshape(nodes, size) * size + np.arange(size)).ravel()

    def sums(values: Floats) -> Floats:
        return np.bincount(index, values.ravel(), cuts**q * size).reshape(-1, size).astype(float)

    weight, position = sums(distribution.weight), np.empty((q, cuts**q, size))
    for k, axis in enumerate(distribution.position):
        mean = (distribution.weight * axis).sum(axis=0)
        weighted = distribution.weight * (axis - mean)
        offset = sums(weighted) / np.maximum(weight, 1e-300)
        lost = (weighted * (axis - mean)).sum(axis=0) / np.maximum((weight * offset**2).sum(axis=0), 1e-300)
        position[k] = np.clip(mean + offset * np.sqrt(np.minimum(lost, 2)), *curve.position_box[:, k])
    used = (weight > 0).any(axis=1)
    return Distribution(position[:, used], weight[used])


def _spread_over(window: Floats, count: int) -> Floats:
    share = lattice((np.linspace(0, 1, count),) * window.shape[1])[:, :, None]
    return np.asarray(window[0][:, None] * (1 - share) + window[1][:, None] * share)


def _log_prior(curve: Curve, prior: Prior, position: Floats) -> Floats:
    z = (position - curve.position(prior.median)[:, None]) / prior.sd[:, None]
    return np.asarray(-0.5 * np.square(z).sum(axis=0))


def _log_density(curve: Curve, prior: Prior, pilots: Arms, position: Floats, endpoint: Endpoint) -> Floats:
    density = endpoint.log_likelihood(pilots, scan(curve, pilots, curve.phi(position)))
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
