"""The nodes of a scanned grid that are lower than all their neighbours."""

import numpy as np

from service.stats.arrays import Floats, Integers
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, most, spread, store, where

NONE = -1.0


def lowest_dips(table: Floats, neighbours: Integers, count: int, slack: float) -> Floats:
    """[rank, data set]: the node of each of the lowest dips, or `NONE`.

    A dip is passed over if it is above the lowest node by more than `slack` times the highest.
    """
    nodes = np.empty((count, table.shape[1]))
    _lowest_dips(table, neighbours, slack, scratch(len(table)), scratch(2, count), nodes)
    return nodes


@kernel
def _lowest_dips(
    table: Floats, neighbours: Integers, slack: float, block: Floats, ranking: Floats, nodes: Floats
) -> None:
    for start in range(0, table.shape[1], WIDTH):
        lowest, highest = spread(np.inf), spread(0.0)
        for node in range(len(table)):
            height = read(table[node], start)
            store(block[node], height)
            lowest, highest = least(height, lowest), most(height, highest)
        ceiling = lowest + slack * highest
        for rank in range(len(nodes)):
            store(ranking[0, rank], np.inf)
            store(ranking[1, rank], NONE)
        for node in range(len(table)):
            height = load(block[node])
            if not anywhere(height <= ceiling):
                continue
            earlier = later = spread(np.inf)
            for other in neighbours[node]:
                if other < node:
                    earlier = least(earlier, load(block[other]))
                else:
                    later = least(later, load(block[other]))
            # Strict on one side, so that a plateau gives one dip and not many.
            dip = (height < earlier) & (height <= later) & (height <= ceiling)
            if anywhere(dip):
                _rank(ranking, where(dip, height, np.inf), spread(node))
        for rank in range(len(nodes)):
            write(nodes[rank], start, load(ranking[1, rank]))


@inline
def _rank(ranking: Floats, height: Lanes, node: Lanes) -> None:
    for rank in range(ranking.shape[1]):
        held_height, held_node = load(ranking[0, rank]), load(ranking[1, rank])
        lower = height < held_height
        store(ranking[0, rank], where(lower, height, held_height))
        store(ranking[1, rank], where(lower, node, held_node))
        height, node = where(lower, held_height, height), where(lower, held_node, node)
