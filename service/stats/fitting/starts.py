"""Where to start refining: the nodes of a scanned grid that are lower than all their neighbours."""

from typing import NamedTuple

import numpy as np

from service.stats.arrays import Floats, Integers
from service.stats.compiled.blocks import read, scratch
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, store, where
from service.stats.fitting.grid import Grid


class Starts(NamedTuple):
    """Each data set's lowest minimum, in their order, then all the other local minima."""

    owner: Integers  # [start]: its data set
    position: Floats  # [searched parameter, start]
    reach: Floats  # the grid's spacing there


def find_starts(grid: Grid, table: Floats) -> Starts:
    q, room = len(grid.axes), grid.starts * table.shape[1]
    starts = Starts(np.empty(room, dtype=np.int64), np.empty((q, room)), np.empty((q, room)))
    nodes = grid.positions, grid.spacing, grid.neighbours
    count = _find_starts(table, *nodes, grid.slack, scratch(len(table)), scratch(2, grid.starts), starts)
    return Starts(starts.owner[:count], starts.position[:, :count], starts.reach[:, :count])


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
                if rank and ranking[0, rank, at] == np.inf:
                    break
                node, start = np.uint64(ranking[1, rank, at]), np.uint64(count if rank else first + at)
                count += rank > 0
                starts.owner[start] = first + at
                for k in range(len(positions)):
                    starts.position[k, start], starts.reach[k, start] = positions[k, node], spacing[k, node]
                if len(positions) == 1:
                    starts.position[0, start] += _to_vertex(positions[0], block, int(node), at)
    return count


@inline
def _rank_minima(table: Floats, first: int, neighbours: Integers, slack: float, block: Floats, ranking: Floats) -> None:
    """A local minimum is passed over if it is above the lowest node by more than `slack` times the highest."""
    lowest, highest = spread(np.inf), spread(0.0)
    for node in range(len(table)):
        height = read(table[node], first)
        store(block[node], height)
        lowest, highest = least(height, lowest), most(height, highest)
    ceiling = lowest + slack * highest
    for rank in range(ranking.shape[1]):
        store(ranking[0, rank], np.inf)
        store(ranking[1, rank], 0.0)
    for node in range(len(table)):
        height = load(block[node])
        if not anywhere(height <= ceiling):
            continue
        earlier, later = spread(np.inf), ceiling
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
        held_height, held_node = load(ranking[0, rank]), load(ranking[1, rank])
        lower = height < held_height
        store(ranking[0, rank], where(lower, height, held_height))
        store(ranking[1, rank], where(lower, node, held_node))
        height, node = where(lower, held_height, height), where(lower, held_node, node)
        if not anywhere(height < np.inf):
            break


@inline
def _to_vertex(axis: Floats, block: Floats, node: int, at: int) -> float:
    """From a node to the bottom of the parabola through it and its two neighbours. That saves a Newton step."""
    before, after = max(node - 1, 0), min(node + 1, len(axis) - 1)
    back, ahead = axis[node] - axis[before], axis[after] - axis[node]
    pull_back, pull_ahead = back * (block[after, at] - block[node, at]), ahead * (block[before, at] - block[node, at])
    move: float = (ahead * pull_ahead - back * pull_back) / (2 * (pull_back + pull_ahead))
    return move if -back < move < ahead else 0.0
