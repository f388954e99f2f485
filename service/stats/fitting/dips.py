"""The nodes of a scanned grid that are lower than all their neighbours."""

import numpy as np

from service.stats.arrays import Floats, Integers
from service.stats.compiled.blocks import read, scratch, write
from service.stats.compiled.jit import inline, kernel
from service.stats.compiled.lanes import WIDTH, Lanes, anywhere, least, load, spread, store, where

NONE = -1.0


def lowest_dips(table: Floats, neighbours: Integers, count: int) -> Floats:
    """[rank, data set]: the node of each of the lowest dips, or `NONE`."""
    nodes = np.empty((count, table.shape[1]))
    _lowest_dips(table, neighbours, scratch(len(table)), scratch(2, count), nodes)
    return nodes


@kernel
def _lowest_dips(table: Floats, neighbours: Integers, block: Floats, ranking: Floats, nodes: Floats) -> None:
    for start in range(0, table.shape[1], WIDTH):
        for node in range(len(table)):
            store(block[node], read(table[node], start))
        for rank in range(len(nodes)):
            store(ranking[0, rank], np.inf)
            store(ranking[1, rank], NONE)
        for node in range(len(table)):
            earlier = later = spread(np.inf)
            for other in neighbours[node]:
                if other < node:
                    earlier = least(earlier, load(block[other]))
                else:
                    later = least(later, load(block[other]))
            height = load(block[node])
            # Strict on one side, so that a plateau gives one dip and not many.
            dip = (height < earlier) & (height <= later)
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
