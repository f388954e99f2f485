"""Running sums over replicates, in memory that does not grow with them."""

import numpy as np

from service.stats.arrays import Floats, Integers, floats
from service.stats.compiled.blocks import LANE_NUMBERS, largest_lane, read, sum_of_lanes
from service.stats.compiled.jit import kernel
from service.stats.compiled.lanes import WIDTH, load, most, spread, where

# The columns of a table of sums. PEAK, the largest |a|, merges by maximum and the others by addition.
COUNT, A, B, AA, BB, AB, PEAK = range(7)


def add_pairs(sums: Floats, a: Floats, b: Floats, size: int, rows: Integers) -> None:
    """Add `size` replicates of paired figures [figure, replicate]. A pair with a NaN is left out.

    `rows` is [a or b, sum]: the figures that each sum pairs.
    """
    _add_pairs(sums, floats(a), floats(b), rows, size, LANE_NUMBERS)


@kernel
def _add_pairs(sums: Floats, first: Floats, second: Floats, rows: Integers, size: int, lanes: Floats) -> None:
    for row in range(len(sums)):
        own = first[rows[0, row]]
        other = second[rows[1, row]]
        if own.size == other.size == 1:  # the same for every replicate
            x = own[0]
            y = other[0]
            if not np.isnan(x + y):
                for index, term in enumerate((1.0, x, y, x * x, y * y, x * y)):
                    sums[row, index] += size * term
                sums[row, PEAK] = max(sums[row, PEAK], abs(x))
            continue
        count = sum_a = sum_b = sum_aa = sum_bb = sum_ab = peak = spread(0.0)
        for start in range(0, size, WIDTH):
            a = read(own, start)
            b = read(other, start)
            counted = (abs(a) + abs(b) >= 0.0) & (load(lanes) < size - start)
            a = where(counted, a, 0.0)
            b = where(counted, b, 0.0)
            count += where(counted, 1.0, 0.0)
            sum_a += a
            sum_b += b
            sum_aa += a * a
            sum_bb += b * b
            sum_ab += a * b
            peak = most(abs(a), peak)
        for index, total in enumerate((count, sum_a, sum_b, sum_aa, sum_bb, sum_ab)):
            sums[row, index] += sum_of_lanes(total)
        sums[row, PEAK] = max(sums[row, PEAK], largest_lane(peak))
