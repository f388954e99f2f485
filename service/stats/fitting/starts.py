"""Where to start refining: the local minima of a scanned grid or, for a hyperbola at three doses, a closed form."""

from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import read, scratch
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, store, where
from service.stats.endpoints.arms import Arms
from service.stats.fitting.grid import Grid

# Rows of a ranking of local minima [row, rank], from the lowest up.
_HEIGHT, _NODE = range(2)


class Starts(NamedTuple):
    """Each data set's lowest minimum, in their order, then all the other local minima."""

    owner: Integers  # [start]: its data set
    position: Floats  # [searched parameter, start]
    reach: Floats  # the grid's spacing there


def has_exact_start(grid: Grid, arms: Arms) -> bool:
    """Whether a hyperbola, such as the Emax curve, is fitted to three doses, which needs no scan."""
    hyperbola = grid.curve.half_effect_dose is not None and grid.curve.searched.size == 1
    three_doses = arms.shared and len(arms.dose) == 3 and arms.n.all() and len(set(arms.dose[:, 0])) == 3
    return bool(hyperbola and three_doses and arms.is_weighted_least_squares and arms.covariance is None)


def exact_start(grid: Grid, arms: Arms) -> Starts:
    """The ED50 whose curve passes through the means or, if that is out of bounds, the better bound.

    With slopes s₁ and s₂ from the first arm to the others, ED50 = (s₂x₂ − s₁x₁)/(s₁ − s₂). The centred shape turns one
    way as ED50 grows, by under half a turn, so the lack of fit has no other minimum between the bounds.
    """
    x = arms.dose[:, 0]
    y = arms.mean
    slope1 = (y[1] - y[0]) * (1 / (x[1] - x[0]))
    slope2 = (y[2] - y[0]) * (1 / (x[2] - x[0]))
    ed50 = (slope2 * x[2] - slope1 * x[1]) / (slope1 - slope2)
    position = grid.curve.position(ed50[None])
    lower, upper = grid.axes[0][[0, -1]]
    inside = (position > lower) & (position < upper)
    position = np.where(inside, position, _better_bound(grid, arms))
    reach = np.full_like(position, grid.spacing.min())
    return Starts(owner=np.arange(arms.size), position=floats(position), reach=reach)


def _better_bound(grid: Grid, arms: Arms) -> Floats:
    """[data set]: the end of the grid's one axis at which the shape explains more of the means."""
    lower, upper = grid.axes[0][[0, -1]]
    shapes = grid.curve.basis(arms.dose, grid.curve.theta(grid.phi[:, [0, -1]]))[1]  # f₂, after the intercept
    centred = arms.centred(shapes)
    contrasts = arms.on_means(centred / np.linalg.norm(centred, axis=0))
    at_lower, at_upper = np.abs(contrasts.T @ (arms.mean - arms.mean[0]))
    return floats(np.where(at_upper > at_lower, upper, lower))


def find_starts(grid: Grid, table: Floats) -> Starts:
    """The nodes that are lower than all their neighbours, in a table of the lack of fit [node, data set]."""
    q = len(grid.axes)
    capacity = grid.starts * table.shape[1]
    starts = Starts(
        owner=np.empty(capacity, dtype=np.int64), position=np.empty((q, capacity)), reach=np.empty((q, capacity))
    )
    block = scratch(len(table))
    ranking = scratch(2, grid.starts)
    count = _find_starts(table, grid.positions, grid.spacing, grid.neighbours, grid.slack, block, ranking, starts)
    return Starts(owner=starts.owner[:count], position=starts.position[:, :count], reach=starts.reach[:, :count])


@kernel
def _find_starts(
    table: Floats,
    positions: Floats,
    spacing: Floats,
    neighbours: Integers,
    slack: float,
    block: Floats,
    ranking: Floats,
    starts: Starts,
) -> int:
    count: int = table.shape[1]
    for first in range(0, table.shape[1], WIDTH):
        _rank_minima(table, first, neighbours, slack, block, ranking)
        for at in range(min(WIDTH, table.shape[1] - first)):
            for rank in range(ranking.shape[1]):
                if rank and ranking[_HEIGHT, rank, at] == np.inf:
                    break
                node = np.uint64(ranking[_NODE, rank, at])
                start = np.uint64(count if rank else first + at)
                if rank:
                    count += 1
                starts.owner[start] = first + at
                for k in range(len(positions)):
                    starts.position[k, start] = positions[k, node]
                    starts.reach[k, start] = spacing[k, node]
                if len(positions) == 1:
                    starts.position[0, start] += _to_vertex(positions[0], block, int(node), at)
    return count


@inline
def _rank_minima(table: Floats, first: int, neighbours: Integers, slack: float, block: Floats, ranking: Floats) -> None:
    """A local minimum is passed over if it is above the lowest node by more than `slack` times the highest."""
    lowest = spread(np.inf)
    highest = spread(0.0)
    for node in range(len(table)):
        height = read(table[node], first)
        store(block[node], height)
        lowest = least(height, lowest)
        highest = most(height, highest)
    ceiling = lowest + slack * highest
    for rank in range(ranking.shape[1]):
        store(ranking[_HEIGHT, rank], np.inf)
        store(ranking[_NODE, rank], 0.0)
    for node in range(len(table)):
        height = load(block[node])
        if not anywhere(height <= ceiling):
            continue
        earlier = spread(np.inf)
        later = ceiling
        for index in range(neighbours.shape[1]):
            other = np.uint64(neighbours[node, index])
            if other < np.uint64(node):
                earlier = least(earlier, load(block[other]))
            else:
                later = least(later, load(block[other]))
        # Strict on one side, so that a plateau gives one local minimum and not many.
        minimum = (height < earlier) & (height <= later)
        if anywhere(minimum):
            _insert(ranking, where(minimum, height, np.inf), spread(node))


@inline
def _insert(ranking: Floats, height: Lanes, node: Lanes) -> None:
    for rank in range(ranking.shape[1]):
        held_height = load(ranking[_HEIGHT, rank])
        held_node = load(ranking[_NODE, rank])
        lower = height < held_height
        store(ranking[_HEIGHT, rank], where(lower, height, held_height))
        store(ranking[_NODE, rank], where(lower, node, held_node))
        height = where(lower, held_height, height)
        node = where(lower, held_node, node)
        if not anywhere(height < np.inf):
            break


@inline
def _to_vertex(axis: Floats, block: Floats, node: int, at: int) -> float:
    """From a node to the bottom of the parabola through it and its two neighbours. That saves a Newton step."""
    before = max(node - 1, 0)
    after = min(node + 1, len(axis) - 1)
    back = axis[node] - axis[before]
    ahead = axis[after] - axis[node]
    pull_back = back * (block[after, at] - block[node, at])
    pull_ahead = ahead * (block[before, at] - block[node, at])
    move: float = (ahead * pull_ahead - back * pull_back) / (2 * (pull_back + pull_ahead))
    return move if -back < move < ahead else 0.0
