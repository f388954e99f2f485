"""What a pilot and a prior say of the searched parameters: the profile likelihood times the prior, on a grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from service.stats.arrays import Flags, Floats, Integers, floats, lattice, pick, widen
from service.stats.compiled import bulk
from service.stats.compiled.blocks import member
from service.stats.compiled.jit import kernel
from service.stats.curves.curve import Curve
from service.stats.endpoints.arms import Arms
from service.stats.endpoints.endpoint import Endpoint
from service.stats.fitting.scan import scan
from service.stats.precision import Precision

_NEGLIGIBLE = 1e-7
_MOST_REFINEMENTS = 16


@dataclass(frozen=True, kw_only=True)
class _Resolution:
    """Counts on each axis, by the number of searched parameters from none to three."""

    nodes: tuple[int, ...]  # of the quadrature
    atoms: tuple[int, ...]  # that a distribution is condensed to


_FULL = _Resolution(nodes=(1, 513, 65, 25), atoms=(1, 48, 11, 6))
_FAST = _Resolution(nodes=(1, 48, 32, 10), atoms=(1, 10, 5, 3))


@dataclass(frozen=True)
class Prior:
    """Normal on the scale of positions, cut to the box. Arrays are [searched parameter, 1]."""

    median: Floats  # φ
    sd: Floats  # infinite for a flat prior


@dataclass(frozen=True)
class Distribution:
    position: Floats  # [searched parameter, node, data set]
    weight: Floats  # [node, data set]


@dataclass(frozen=True, kw_only=True)
class _Quadrature:
    """The posterior on evenly spaced nodes over a window of the box."""

    window: Floats  # [lower or upper, axis, data set]
    position: Floats  # [axis, node, data set]
    weight: Floats  # [node, data set]
    peak: Floats  # [data set]: the highest log density at a node


@dataclass(frozen=True, kw_only=True)
class _Unresolved:
    """The data sets of a quadrature whose nodes do not resolve their posterior, and why. The last axis is theirs."""

    index: Integers  # in that quadrature
    window: Floats
    peak: Floats
    margins: list[Floats]  # for each axis, [node, data set]
    plateau_mass: Floats  # the log of the mass, less that of the heaviest node of any margin
    sharp: Flags  # one node of a margin has much of the mass
    hidden: Flags  # a spike at the estimate lies between the nodes altogether
    spilt: Flags  # [lower or upper, axis, data set]: the window cuts off mass


def prior_distribution(curve: Curve, prior: Prior) -> Distribution:
    q = curve.searched.size
    count = _FULL.nodes[q]
    centre = np.clip(curve.position(prior.median), *curve.position_box)
    window = np.clip([centre - 6 * prior.sd, centre + 6 * prior.sd], *curve.position_box)
    position = _spread_over(window, count)
    return Distribution(position, _normalised(_log_prior(curve, prior, position), q, count))


def posterior(
    curve: Curve, prior: Prior, pilots: Arms, estimates: Floats, endpoint: Endpoint, precision: Precision
) -> Distribution:
    """Quadrature nodes and their weights for each pilot, whose fitted θ is in `estimates`.

    The nodes first span the whole box. Where the mass falls on a few of them, their window closes in on it.
    """
    q = curve.searched.size
    count = (_FULL if precision.is_full else _FAST).nodes[q]

    def integrate(arms: Arms, window: Floats) -> _Quadrature:
        nodes = _spread_over(window, count)
        log_density = _log_density(curve, prior, arms, nodes, endpoint)
        peak = log_density.max(axis=0)
        return _Quadrature(window=window, position=nodes, weight=_normalised(log_density, q, count), peak=peak)

    latest = integrate(pilots, curve.position_box)
    position = latest.position
    weight = latest.weight
    if not q:
        return Distribution(position, weight)

    estimate = curve.position(estimates[curve.searched])
    at_estimate = _log_density(curve, prior, pilots, estimate[:, None], endpoint)[0]
    members = np.arange(pilots.size)
    mass_to_beat = np.full(pilots.size, -np.inf)
    for _ in range(_MOST_REFINEMENTS):
        unresolved = _find_unresolved(curve, latest, count, at_estimate[members])
        if unresolved is None:
            break
        members = members[unresolved.index]
        window, leaves_plateau = _next_window(unresolved, count, estimate[:, members], at_estimate[members])
        latest = integrate(pilots.take(members), np.clip(window, *curve.position_box))

        # A spike that gets a window of its own has to hold more mass than the plateau that it leaves.
        so_far = mass_to_beat[members]
        mass_to_beat[members] = np.where(leaves_plateau, np.maximum(unresolved.plateau_mass, so_far), so_far)
        wins = _log_mass(latest.peak, latest.weight, latest.window) > mass_to_beat[members]
        if position.shape[2] < pilots.size:
            position = widen(position, pilots.size).copy()
        position[:, :, members[wins]] = latest.position[:, :, wins]
        weight[:, members[wins]] = latest.weight[:, wins]
    return Distribution(position, weight)


def _find_unresolved(curve: Curve, quadrature: _Quadrature, count: int, at_estimate: Floats) -> _Unresolved | None:
    """None if the nodes serve every data set. `at_estimate` is the log density at each one's estimate."""
    q = curve.searched.size
    margins = [_margin(quadrature.weight, q, count, k) for k in range(q)]
    heaviest = np.max([margin.max(axis=0) for margin in margins], axis=0)
    sharp = heaviest > min(14 / count, 0.5)
    hidden = at_estimate > quadrature.peak + 1
    spilt = _spilt(curve, quadrature.window, margins)
    index = np.flatnonzero(sharp | hidden | spilt.any(axis=(0, 1)))
    if not index.size:
        return None
    window = pick(quadrature.window, index)
    peak = quadrature.peak[index]
    mass = _log_mass(peak, quadrature.weight[:, index], window)
    return _Unresolved(
        index=index,
        window=window,
        peak=peak,
        margins=[margin[:, index] for margin in margins],
        plateau_mass=mass + np.log1p(-np.minimum(heaviest[index], 1)),
        sharp=sharp[index],
        hidden=hidden[index],
        spilt=spilt[:, :, index],
    )


def _next_window(unresolved: _Unresolved, count: int, estimate: Floats, at_estimate: Floats) -> tuple[Floats, Flags]:
    """A window around the mass or, for a spike on a wide plateau, around the estimate alone; and where it is that."""
    lower, upper = unresolved.window
    width = upper - lower
    near_estimate = np.stack([estimate - 2 * width / count, estimate + 2 * width / count])
    widening = np.where(unresolved.spilt, np.stack([-width, width]), 0.0)
    around_mass = _around_mass(unresolved.window, unresolved.margins) + widening

    estimate_matters = at_estimate > unresolved.peak - 10
    around_both = [np.minimum(around_mass[0], near_estimate[0]), np.maximum(around_mass[1], near_estimate[1])]
    window = np.where(estimate_matters, around_both, around_mass)

    hardly_narrower = (window[1] - window[0] > 0.7 * width).all(axis=0)
    stuck = estimate_matters & unresolved.sharp & hardly_narrower & ~unresolved.spilt.any(axis=(0, 1))
    leaves_plateau = unresolved.hidden | stuck
    return np.where(leaves_plateau, near_estimate, window), leaves_plateau


def weighing_seconds(curve: Curve, arms: int) -> float:
    """For the posterior of one pilot, at fast precision."""
    q = curve.searched.size
    each_node = 1e-8 * q + arms * curve.evaluation_seconds * curve.link.fitting_cost
    return float(_FAST.nodes[q] ** q * each_node)


def fast_atoms(curve: Curve) -> int:
    return int(_FAST.atoms[curve.searched.size] ** curve.searched.size)


def _log_mass(peak: Floats, weight: Floats, window: Floats) -> Floats:
    """The integral over a window, up to a constant, from the highest log density in it and its share."""
    return np.asarray(peak - np.log(weight.max(axis=0)) + np.log(window[1] - window[0]).sum(axis=0))


def _spilt(curve: Curve, window: Floats, margins: list[Floats]) -> Flags:
    """[lower or upper, axis, data set]: where a window cuts off mass that the box would allow."""
    if window is curve.position_box:
        return np.zeros((2, len(margins), margins[0].shape[1]), dtype=bool)
    edges = np.array([[margin[end] / margin.max(axis=0) for margin in margins] for end in (0, -1)])
    return np.asarray((edges > 1e-3) & (window != curve.position_box))


def condensed(curve: Curve, distribution: Distribution, precision: Precision) -> Distribution:
    """A few atoms with the same mean and variance on each axis, since a design costs in proportion to its atoms.

    Each axis is cut at evenly spaced normal scores of its margin, so that the tails keep atoms of their own.
    """
    q = curve.searched.size
    if not q:
        return distribution
    size = distribution.weight.shape[1]
    cuts = (_FULL if precision.is_full else _FAST).atoms[q]
    cell = _cells(distribution.weight, q, cuts)
    origin = distribution.position[:, :1]  # positions are taken from it, to keep their digits
    sums = _CellSums(weight=np.zeros((cuts**q, size)), first=np.zeros((q, cuts**q, size)), second=np.zeros((q, size)))
    _add_by_cell(cell, floats(distribution.weight), floats(distribution.position - origin), sums)

    mean = sums.first.sum(axis=1, keepdims=True)
    offset = (sums.first - mean * sums.weight) / np.maximum(sums.weight, 1e-300)
    variance = np.maximum(sums.second[:, None] - mean**2, 0)
    between_cells = np.maximum((sums.weight * offset**2).sum(axis=1, keepdims=True), 1e-300)
    stretch = np.sqrt(np.minimum(variance / between_cells, 2))  # makes up for the variance within cells
    position = np.clip(origin + mean + offset * stretch, *curve.position_box[:, :, None])
    used = (sums.weight > 0).any(axis=1)
    return Distribution(position[:, used], sums.weight[used])


class _CellSums(NamedTuple):
    weight: Floats  # [cell, data set]
    first: Floats  # [axis, cell, data set]: of weight times position
    second: Floats  # [axis, data set]: of weight times its square, over all cells


@kernel
def _add_by_cell(cell: Integers, weight: Floats, position: Floats, sums: _CellSums) -> None:
    for node in range(len(weight)):
        for index in range(weight.shape[1]):
            sums.weight[cell[node, index], index] += weight[node, index]
        for k in range(len(position)):
            for index in range(weight.shape[1]):
                at = member(position[k, node], index)
                sums.first[k, cell[node, index], index] += weight[node, index] * at
                sums.second[k, index] += weight[node, index] * at * at


def _cells(weight: Floats, q: int, cuts: int) -> Integers:
    """[node, data set]: the cell that each node falls in, when each of q axes is cut into `cuts` parts."""
    nodes, size = weight.shape
    count = round(nodes ** (1 / q))
    edges = special.ndtr(np.linspace(-1, 1, cuts - 1) * special.ndtri(1 - cuts**-1.6))
    cell = np.zeros((*[count] * q, size), dtype=np.int64)
    for k in range(q):
        margin = _margin(weight, q, count, k)
        part = np.searchsorted(edges, np.cumsum(margin, axis=0) - margin / 2)
        cell += (part * cuts**k).reshape(count, *[1] * (q - 1 - k), size)
    return cell.reshape(nodes, size)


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
    weight = bulk.exp(np.maximum(weight, -300, out=weight))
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
